"""Changes to one key of a saved result, each of which makes the file contradict itself or its plan.

Each comes as a name and the keys that it replaces.
"""

_HOLDOUT = {"count": 1, "served": 1, "share_served": 1, "interval": [0.025, 1]}


def of_result(data):
    """Yield the forgeries of a result that has a plan."""
    yield from _of_counts(data)
    yield from _of_values(data)
    yield from _of_table(data) if data["scenarios"] else _of_set(data)


def _detail(data, **changes):
    return {"details": data["details"] | changes}


def _of_counts(data):
    k, optimal = data["k"], data["status"] == "optimal"
    yield "k", {"k": k + 1}
    yield "infeasible", {"status": "infeasible"}
    yield "question", {"question": "frontier"}
    yield "max_k", _detail(data, max_k=k - 1)
    if data["model"]:
        yield "sense", {"maximize": not data["maximize"]}
    if data["format"] == 2:
        yield "format", {"format": 1}
    if data.get("first_stage_variables"):
        yield "stages", {"first_stage_variables": data["first_stage_variables"] + data["adaptive"]}
    if data["question"] == "solve":
        yield "k_lower for solve", {"k_lower": 1}
        yield "gap for solve", _detail(data, gap="1%")
        return
    yield "relabelled", {"question": "solve"}
    yield "k_lower of 0", {"k_lower": 0}
    yield "gap and regret", _detail(data, gap=1, regret=1)
    if optimal:
        yield "k_lower above k", {"k_lower": k + 1}
        yield "no k_lower", {"k_lower": None}


def _of_values(data):
    value, objective, details = data["value"], data["objective"], data["details"]
    figures = [data[key] for key in ("value", "bound", "two_stage_value", "worst")]
    step = 1 + max(abs(figure) for figure in figures if figure is not None) / 10
    step *= -1 if data["maximize"] and not objective.endswith("regret") else 1
    worse, better = value + step, value - step
    if "reached" not in details:
        yield "better value", {"value": better}
        yield "worse value", {"value": worse}
    yield "beaten bound", {"bound": worse}
    yield "beaten two-stage value", {"two_stage_value": worse}
    yield "reached", _detail(data, reached=worse)
    if data.get("adaptive") or objective.endswith("regret"):
        loose = {"value": worse, "bound": worse, "two_stage_value": None, "worst_case": None}
        yield "loose value", loose | _detail(data, reached=better, target=None)
    if data["status"] == "optimal" and details.get("regret") is None:
        yield "no bound", {"bound": None}
        yield "open gap", {"bound": data["bound"] - step}
    if "target" in details:
        yield "missed target", _detail(data, target=better)
    best = data["two_stage_value"]
    if data["scenarios"] and best is not None and objective in ("worst", "mean"):
        yield "reoptimized below v*", {"reoptimized": {objective: {"value": best - step}}}
        yield "reoptimized above v*", {"reoptimized": {objective: {"bound": best + step}}}


def _of_table(data):
    count, place = len(data["scenarios"]), data["worst_case"]
    kept = next(s for s, i in enumerate(data["assignment"]) if i is not None)
    step = 1 + (abs(data["worst"]) + abs(data["mean"])) / 10
    yield "worst", {"worst": data["worst"] + step}
    yield "outliers", {"outliers": [*data["outliers"], data["scenarios"][kept]]}
    yield "short assignment", {"assignment": data["assignment"][1:]}
    for name, policy in (("unassigned", None), ("unknown policy", data["k"])):
        assignment = list(data["assignment"])
        assignment[kept] = policy
        yield name, {"assignment": assignment}
    yield "witness", {"witness": {"k": 1, "scenarios": ["never"], "indices": [0]}}
    if data["objective"] == "mean" or not data["outliers"]:
        yield "mean", {"mean": data["mean"] + step}
    if data["outliers"]:
        yield "no outliers allowed", _detail(data, outliers=None)
    if data["holdout"]:
        yield "held-out count", {"holdout": data["holdout"] | {"count": 999}}
    else:
        yield "holdout", {"holdout": _HOLDOUT}
    if place:
        yield "place", {"worst_case": place | {"index": count}}
        yield "not attained", {"worst_case": place | {"attained": False}}


def _of_set(data):
    value, place = data["value"], data["worst_case"]
    yield "outliers", {"outliers": ["mon"]}
    yield "assignment", {"assignment": [0]}
    yield "worst", {"worst": value}
    yield "mean", {"mean": value}
    yield "reoptimized", {"reoptimized": {"mean": {"value": value}}}
    yield "witness", {"witness": {"k": 1, "scenarios": ["mon"], "indices": [0]}}
    yield "holdout", {"holdout": _HOLDOUT}
    if place:
        yield "scenarios", {"scenarios": ["mon"]}
        yield "label", {"worst_case": place | {"scenario": "mon"}}
        far = dict.fromkeys(place["point"], 1e12)
        yield "place", {"worst_case": place | {"point": far}}


def of_frontier(data):
    """Yield the forgeries of a frontier that has a plan."""
    points = data["points"]
    last = max(i for i, point in enumerate(points) if point["policies"])

    def at(i, change):
        return {"points": [*points[:i], points[i] | change, *points[i + 1 :]]}

    for name, change in of_result(points[last]):
        if name != "question":
            yield f"last point: {name}", at(last, change)
        if not change.keys() & {"question", "status", "two_stage_value"}:
            yield f"head: {name}", change
    yield "question", {"question": "solve"}
    yield "infeasible", {"status": "infeasible"}
    yield "max_k", at(0, {"max_k": 2})
    yield "min-k", at(0, {"question": "min-k"})
    if last > 0:
        yield "no plan", at(0, {"policies": [], "status": "optimal"})
    if data["two_stage_value"] is not None:
        yield "two-stage value", at(0, {"two_stage_value": data["two_stage_value"] - 1})
    if data["status"] == "optimal":
        yield "no two-stage value", {"two_stage_value": None}
        yield "unproven point", at(0, {"status": "time_limit"})
