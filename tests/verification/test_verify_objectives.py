"""`verify` on results with objectives, outliers, holdouts and witnesses, which are then forged."""

import json
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import kadapt
import kadapt.theory
from kadapt import InputError, Model, Plan, Problem, Result, Scenarios
from kadapt.backends import SOLVERS
from kadapt.cli import main
from kadapt.results.outcome import Holdout, Reoptimized, Witness, WorstCase
from kadapt.verification.tables import witness
from kadapt.verification.tables.linear import LinearTable

#: Each day's cost of the routes a, b and c, and its weight.
COSTS = np.array([[10, 14, 30], [16, 12, 30], [30, 30, 20], [50, 60, 70], [11, 13, 30.0]])
DAYS, WEIGHTS = ["mon", "tue", "wed", "thu", "fri"], [4, 2, 2, 1, 1]
TABLE = Scenarios(COSTS, names=["a", "b", "c"], labels=DAYS, weights=WEIGHTS)


def routes(table=TABLE, sign=1):
    model = Model(
        [0] * 3,
        [[1] * 3],
        1,
        1,
        upper=1,
        integer=True,
        variables=["a", "b", "c"],
        maximize=sign < 0,
    )
    return Problem(model, table, cost=sign * np.eye(3))


def listed(sign=1, **policies):
    def cost(x, y, xi):
        return sign * xi["abc".index(y)]

    policies = policies or {"policies": list("abc")}
    return kadapt.NonlinearProblem(TABLE, cost=cost, maximize=sign < 0, **policies)


def stated(policies, value, **fields):
    plan = Plan({}, [{name: 1} for name in policies])
    fields = {
        "status": "feasible",
        "question": "solve",
        "scenarios": DAYS,
        "tolerance": 1e-6,
    } | fields
    return Result(plan=plan, value=value, **fields)


def fault(result, problem=None, **options):
    check = kadapt.verify(result, problem or routes(), **options)
    assert check.status == "failed"
    return " ".join(check.faults)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("build", [routes, listed])
@pytest.mark.parametrize(
    ("objective", "value", "day"),
    [
        ("worst", 50, "thu"),
        ("mean", 19.3, "thu"),
        ("regret", 10, "wed"),
        ("relative-regret", 0.5, "wed"),
    ],
)
def test_each_objective(build, sign, objective, value, day):
    problem, value = build(sign=sign), value * (1 if "regret" in objective else sign)
    result = stated("a", value, objective=objective, worst=sign * 50, mean=sign * 19.3)
    check = kadapt.verify(result, problem)
    assert check and check.value == pytest.approx(value) and check.worst_case.scenario == day
    for factor in (0.999, 1.001):
        assert "but it is" in fault(replace(result, value=value * factor), problem)
    assert "states a mean of 19" in fault(replace(result, mean=19), problem)
    assert "states a worst case of 49" in fault(replace(result, worst=49), problem)
    assert "does better there" in fault(
        replace(result, worst_case=WorstCase({}, scenario="tue")), problem
    )
    better = 1 if "regret" in objective else sign
    assert kadapt.verify(replace(result, bound=value - better * 0.1), problem)
    assert "beats its stated bound" in fault(replace(result, bound=value + better * 0.1), problem)


def test_a_regret_that_is_stated_as_a_limit():
    result = stated("a", 12, objective="regret", details={"reached": 4})
    assert "largest regret is 12 or better" in str(kadapt.verify(result, routes()))
    assert "but it is 10" in fault(replace(result, value=9))
    assert "never negative" in fault(replace(result, bound=-1))


def test_a_relative_regret_has_the_tolerance_of_the_smallest_optimum():
    problem = routes(Scenarios([[50, 60, 70], [0.25, 9, 9]], names=TABLE.names))
    result = stated("a", 2e-6, objective="relative-regret", scenarios=None)
    assert kadapt.verify(result, problem)
    assert "but it is 0" in fault(replace(result, value=1e-4), problem)


def test_a_share_of_an_optimum_of_zero():
    table = Scenarios([[1, 0, 2]], names=TABLE.names)
    assert "optimum is 0" in fault(
        stated("a", None, objective="relative-regret", scenarios=None), routes(table)
    )


def test_the_mean_has_its_own_claims():
    fewest = {
        "question": "min-k",
        "status": "optimal",
        "objective": "mean",
        "bound": 16.5,
        "two_stage_value": 16.5,
    }
    assert kadapt.verify(stated("abc", 16.5, k_lower=3, **fewest), routes())
    assert "can do without policy 2" in fault(
        stated("abc", 16.5, k_lower=3, details={"gap": 1}, **fewest)
    )
    assert "mean, 17.3, misses its target" in fault(stated("ac", 17.3, k_lower=2, **fewest))
    result = stated("ab", 18.5, objective="mean", assignment=[0, 1, 0, 0, 0])
    assert kadapt.verify(result, routes())
    assert "worse than that of another" in fault(replace(result, assignment=[0] * 5))
    assert "is beaten by 18.5" in fault(
        replace(result, reoptimized={"mean": Reoptimized(None, 19)})
    )
    assert "but it is 22.6" in fault(
        result, routes(Scenarios(COSTS, names=TABLE.names, labels=DAYS))
    )


def test_a_scenario_of_weight_zero_must_be_feasible(shop):
    days = shop.uncertainty
    table = Scenarios(days.points, names=days.names, labels=days.labels, weights=[1, 0, 1])
    problem = Problem.from_table(shop.model, table, first_stage="open")
    assert "1 scenario: tue" in fault(Plan({"open": 1}, [{"buy": 1}]), problem, objective="mean")


LEFT_OUT = stated(
    "a",
    30,
    outliers=["thu"],
    mean=143 / 9,
    assignment=[0, 0, 0, None, 0],
    details={"outliers": "1", "left_out": [3]},
)


def test_outliers_within_their_budget():
    assert "1 outlier aside" in str(kadapt.verify(LEFT_OUT, routes()))
    assert kadapt.verify(replace(LEFT_OUT, details={"outliers": "10%"}), routes())
    assert kadapt.verify(LEFT_OUT, routes(TABLE.take([3, 0, 4, 2, 1])))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"details": {"left_out": [3]}}, "but none may be left out"),
        ({"details": {"outliers": "9%"}}, "10% of the weight, but 9%"),
        ({"details": {"outliers": "1"}, "outliers": ["wed", "thu"]}, "2 scenarios, but 1"),
        ({"details": {"outliers": "2"}, "outliers": ["thu", "sun"]}, "not all scenarios"),
        ({"details": {"outliers": "9"}, "outliers": DAYS}, "every scenario"),
        ({"outliers": ["wed"]}, "not those of their labels"),
        ({"outliers": []}, "not those of their labels"),
        ({"details": {"outliers": "1", "left_out": [7]}}, "not those of their labels"),
        ({"assignment": [0] * 5}, "but is an outlier"),
        ({"assignment": [None, 0, 0, None, 0]}, "but is no outlier"),
        ({"value": 16}, "but it is 30"),
        ({"mean": 19.3}, "states a mean"),
    ],
)
def test_false_outliers(change, words):
    assert words in fault(replace(LEFT_OUT, **change))


def test_the_copies_of_a_margin_are_left_out_together():
    labels = [f"{day} ({way})" for way in ("up", "down") for day in DAYS]
    result = stated("a", None, scenarios=labels, details={"outliers": "1", "margin": 0.5})
    both = replace(result, outliers=["thu (up)", "thu (down)"])
    assert kadapt.verify(both, listed()).value == pytest.approx(30 + COSTS[:, 0].std() / 2)
    assert "only one of the two" in fault(replace(result, outliers=["thu (up)"]), listed())


def test_a_result_refuses_other_options_and_a_bare_plan_takes_them():
    assert kadapt.verify(LEFT_OUT, routes(), outliers=1, objective="worst")
    for option in ({"outliers": 2}, {"objective": "regret"}, {"margin": 1}, {"holdout": "20%"}):
        with pytest.raises(InputError, match="a plan records it"):
            kadapt.verify(LEFT_OUT, routes(), **option)
    check = kadapt.verify(LEFT_OUT.plan, routes(), objective="regret", outliers=1)
    assert (check.value, check.outliers) == (4, ["wed"])
    with pytest.raises(InputError, match="rows of a table"):
        kadapt.verify(LEFT_OUT, routes(kadapt.Box([0] * 3, 1)))


def test_the_figures_of_a_holdout():
    true = Holdout(2, 2, 1.0, (0.025**0.5, 1.0), 50, 30.5)
    result = stated("a", 30, scenarios=DAYS[:3], holdout=true, details={"holdout": "40%"})
    assert kadapt.verify(result, routes()).holdout.mean == pytest.approx(30.5)
    for change, words in [
        ({"served": 1}, "serves 2 of 2"),
        ({"unserved": ["fri"]}, "are none"),
        ({"interval": (0.9, 1.0)}, "does not follow"),
        ({"worst": 11}, "held-out worst case of 11"),
        ({"mean": 30}, "held-out mean of 30"),
    ]:
        assert words in fault(replace(result, holdout=replace(true, **change)))
    assert "records no holdout" in fault(stated("a", 50, holdout=true))


def fewest(policies="abc", among=(0, 1, 2), **fields):
    """A result of min-k without any regret, for which three routes are needed."""
    k = len(policies)
    found = Witness(k, [DAYS[s] for s in among], list(among))
    own = {"question": "min-k", "status": "optimal", "k_lower": k, "witness": found}
    return stated(policies, 50, **(own | {"details": {"regret": 0}} | fields))


@pytest.mark.parametrize("build", [routes, listed])
def test_a_true_witness_is_proven_again(build):
    check = kadapt.verify(fewest(), build(), optimality=True)
    assert check and check.to_dict()["optimality_checked"] and "No smaller plan" in str(check)
    second = find_spec("pyscipopt") or find_spec("gurobipy")
    assert len(check.solvers) == (0 if build is listed else 2 if second else 1)
    assert not kadapt.verify(fewest(), build()).optimality_checked


@pytest.mark.parametrize("build", [routes, listed])
def test_a_forged_witness_fails(build):
    for forged, words in [
        (fewest(among=(0, 1, 4)), "but 2 will do"),
        (fewest(details={"regret": 0, "outliers": "1"}), "left out"),
        (fewest(among=(0, 1)), "but has 2 scenarios"),
        (fewest(among=(0, 1, 1)), "distinct"),
        (fewest(witness=Witness(3, DAYS[:3], [0, 1, 9])), "distinct"),
        (fewest(witness=Witness(4, DAYS, [*range(5)])), "the plan has 3"),
        (fewest(question="solve"), "only min-k"),
    ]:
        assert words in fault(forged, build(), optimality=True)


def test_a_witness_must_hold_at_the_target_that_the_gap_allows():
    """With a regret of 4, route a serves Tuesday too, and only just."""
    result = fewest(objective="regret", bound=0.0, two_stage_value=0.0, details={"gap": 3.99})
    result = replace(result, value=0.0)
    assert kadapt.verify(result, routes(), optimality=True)
    forged = replace(result, details={"gap": 4, "target": 0.0})
    assert kadapt.verify(forged, routes())
    assert "but 2 will do" in fault(forged, optimality=True)


def test_a_short_table_stands_in_for_a_witness():
    assert kadapt.verify(fewest(witness=None), routes(), optimality=True).optimality_checked
    forged = fewest(witness=None, details={"regret": 0, "outliers": "1"})
    assert "but 2 will do" in fault(forged, optimality=True)


def test_what_cannot_be_proven_does_not_pass(monkeypatch):
    monkeypatch.setattr("kadapt.verification.check._SHORT", 0)
    oracle = listed(oracle=lambda x, xi: "abc"[xi.argmin()])
    held = replace(fewest(), plan=kadapt.evaluate(oracle, list("abc")).plan)
    smaller = Witness(2, DAYS[:2], [0, 1])
    for result, problem, words in [
        (fewest(witness=None), routes(), "no witness"),
        (fewest(witness=smaller), routes(), "a smaller one may exist"),
        (fewest(), routes(TABLE.take([0, 1, 2, 3])), "other scenarios"),
        (fewest(details={}), routes(), "states no target"),
        (stated("a", 50), routes(), "Only min-k"),
        (held, oracle, "listed policies"),
    ]:
        check = kadapt.verify(replace(result, status="feasible"), problem, optimality=True)
        assert (check.status, check.optimality_checked) == ("unproven", False), check.faults
        assert words in " ".join(check.notes)
    open_gap = fewest(witness=smaller, k_lower=2, status="time_limit")
    check = kadapt.verify(open_gap, routes(), optimality=True)
    assert check and not check.optimality_checked and "At least 2 policies" in str(check)
    assert kadapt.verify(fewest(), routes(), optimality=True, time_limit=0).status == "time_limit"


def test_without_a_second_solver(monkeypatch):
    monkeypatch.setattr(witness, "SOLVERS", {"highs": SOLVERS["highs"]})
    check = kadapt.verify(fewest(), routes(), optimality=True)
    assert check.solvers == ["highs"] and "No second solver" in " ".join(check.notes)


def test_the_second_solver_corrects_the_first(monkeypatch):
    pytest.importorskip("pyscipopt")
    serve = LinearTable.serve
    monkeypatch.setattr(
        LinearTable,
        "serve",
        lambda self, *asked: None if self._name == "highs" else serve(self, *asked),
    )
    assert "SCIP found that" in fault(fewest(among=(0, 1, 4)), optimality=True)


def test_on_the_command_line(tmp_path, capsys):
    files, path = (
        kadapt.write(routes(Scenarios(COSTS, names=TABLE.names, labels=DAYS)), tmp_path),
        tmp_path / "plan.json",
    )

    def run(result, *flags):
        kadapt.save(result, path)
        inputs = [str(files["model"]), "--scenarios", str(files["scenarios"])]
        code = main(["verify", str(path), *inputs, "--json", *flags])
        return code, json.loads(capsys.readouterr().out or "{}")

    code, found = run(fewest(), "--optimality")
    assert (code, found["optimality_checked"], found["k_lower"]) == (0, True, 3)
    assert run(fewest(among=(0, 1, 4)), "--optimality")[0] == 1
    assert run(stated("a", 50), "--optimality")[0] == 1
    assert run(fewest(), "--objective", "mean")[0] == 2
    assert run(LEFT_OUT.plan, "--outliers", "1")[1]["outliers"] == ["thu"]


def test_evaluate_and_bound_never_ignore_an_option():
    found = kadapt.evaluate(listed(), ["a"], objective="regret", outliers=1)
    assert (found.value, found.worst, found.outliers) == (4, 50, ["wed"])
    assert kadapt.verify(found) and found.to_dict()["format"] == 2
    assert kadapt.bound(routes(), holdout="60%").k == 2
    box = kadapt.NonlinearProblem(kadapt.Box([0], 1), cost=lambda x, y, xi: (0, [0]), policies=[0])
    for call in (
        lambda: kadapt.bound(routes(), objective="mean"),
        lambda: kadapt.bound(routes(), outliers=1),
        lambda: kadapt.evaluate(box, [0], objective="regret"),
        lambda: kadapt.theory.regions(routes(kadapt.Box([0] * 3, 1)), margin=1),
    ):
        with pytest.raises(InputError, match=r"does not support --|rows of a table"):
            call()
