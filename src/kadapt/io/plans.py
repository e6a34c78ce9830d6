"""Plan files: a result or a frontier as JSON. Every format ever written stays readable."""

import json
import os
from collections.abc import Callable
from typing import Any, TypeVar, get_args

from kadapt.io.atomic import write_atomically
from kadapt.model.around import checked_rule
from kadapt.model.arrays import INFINITE
from kadapt.model.criterion import MARGIN_RULE, Criterion
from kadapt.model.errors import InputError
from kadapt.model.objectives import OBJECTIVES, TABLE_FIGURES
from kadapt.model.problem import Problem
from kadapt.results.outcome import Holdout, Reoptimized, Status, Witness, WorstCase
from kadapt.results.plan import Plan, check_fit
from kadapt.results.result import FORMAT, NEWER_FORMAT, Frontier, Result, point_of

T = TypeVar("T")

MAX_BYTES = 512 * 2**20
#: The keys that are about a whole frontier. It repeats all others from its last plan.
_OWN = ("question", "status", "two_stage_value", "seconds", "message", "points")
#: The keys that a point has only where they apply.
_OPTIONAL = ("adaptive", "first_stage_variables", "around", "table")
_POSITIONS, _ENDS = "a list of positions in scenarios, from 0", "a list of two numbers"
_REMEDY = "Give a file that min-k, solve or frontier wrote with -o."


def save(result: Result | Frontier | Plan, path: str | os.PathLike[str]) -> None:
    """Write a result, frontier or plan as JSON. The file is replaced whole or not at all."""
    if isinstance(result, Plan):
        result = Result("feasible", "solve", result)
    write_atomically(path, json_text(result.to_dict()))


def json_text(data: dict[str, Any]) -> str:
    """Return strict JSON in ASCII, which survives any terminal and editor."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def load(path: str | os.PathLike[str], problem: Problem | None = None) -> Result | Frontier:
    """Read a plan file. Only `policies` is required, so a plan can be written by hand.

    Args:
        path: The file that `save` or `-o` wrote.
        problem: If given, a plan for another model is refused, and `plan.choose` then takes new
            scenarios as a bare table.
    """
    if problem is not None and not isinstance(problem, Problem):
        raise InputError(
            f"load takes a kadapt.Problem, not a {type(problem).__name__}. Load the file alone, "
            "and give that problem to verify or evaluate."
        )
    try:
        data = _parse(path)
        if "points" not in data:
            return _result(data, problem)
        return _frontier(data, problem)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def with_plan(saved: Result | Frontier, k: int | None = None) -> Result:
    """Return the result that holds the plan to use: of a frontier, that for k, or else the last."""
    if isinstance(saved, Frontier):
        known = [i for i, point in enumerate(saved.points, 1) if point.plan]
        if not known or k not in (None, *known):
            held = f"choose k from {known[0]} to {known[-1]}" if known else "compute it again"
            raise InputError(f"The frontier has no plan{f' for k = {k}' if k else ''}; {held}.")
        return point_of(saved, k or known[-1])
    if saved.k is None:
        raise InputError(f"The file holds no plan (its status is {saved.status}); solve again.")
    if k not in (None, saved.k):
        raise InputError(f"The file holds one plan, with k = {saved.k}; -k picks from a frontier.")
    return saved


def _parse(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the plan ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"a plan file may have at most {MAX_BYTES >> 20} MB. {_REMEDY}")
    try:
        data = json.loads(raw, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is damaged or not JSON ({error}). {_REMEDY}") from None
    if not _is_object(data):
        raise InputError(f"this is not a plan. {_REMEDY}")
    version = _get(data, "format", lambda v: _is_whole(v) and v >= 1, "a whole number from 1")
    if version is not None and version > NEWER_FORMAT:
        raise InputError(
            f"the plan has format {version}, which is newer than this kadapt reads (up to "
            f"{NEWER_FORMAT}). Upgrade kadapt."
        )
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise InputError(f"the key {key!r} appears twice in one object; keep one.")
        data[key] = value
    return data


def _frontier(data: dict[str, Any], problem: Problem | None) -> Frontier:
    """What the file states twice and differently is noted in `details`, for `verify` to report."""
    points = _get(data, "points", _list_of(_is_object), "a list of results") or []
    head = _result(data | {"policies": []}, None)
    results = [_result(point, problem) for point in points]
    for k, point in enumerate(points, 1):
        if point.get("max_k", k) != k:
            results[k - 1].details["stated_max_k"] = point["max_k"]
    planned = [i for i, result in enumerate(results) if result.plan]
    if planned:
        last = points[planned[-1]]
        repeated = [key for key in data if key not in _OWN and (key in last or key in _OPTIONAL)]
        differing = [key for key in repeated if data[key] != last.get(key)]
        if data.get("question") not in (None, "frontier"):
            differing.append("question")
        if differing:
            results[planned[-1]].details["differs"] = differing[0]
    return Frontier(head.status, results, head.two_stage_value, head.seconds, head.message)


def _result(data: dict[str, Any], problem: Problem | None) -> Result:
    if "policies" not in data:
        raise InputError(f'this is not a plan: it has no "policies". {_REMEDY}')
    statuses = get_args(Status)
    status = _get(data, "status", statuses.__contains__, f"one of {', '.join(statuses)}")
    k, k_lower = (_get(data, key, _is_whole, "a whole number") for key in ("k", "k_lower"))
    real = {
        key: _get(data, key, _is_number, "a finite number")
        for key in ("value", "bound", "two_stage_value", "seconds", "worst", "mean")
    }
    details = _get(data, "details", _is_object, "an object") or {}
    objective = _get(data, "objective", _is_objective, f"one of {', '.join(OBJECTIVES)}")
    _within(data, "details", lambda given: _check_details(given, objective))
    plan = _plan(data, problem)
    details = dict(details)  # It takes notes of contradictions, for `verify` to report.
    if k not in (None, len(plan.policies) if plan else 0):
        details["stated_k"] = k
    criterion = Criterion.of(details | {"objective": objective})
    version = data.get("format")
    if version == FORMAT and (criterion.asked or _names(data, "adaptive")):
        details["stated_format"] = FORMAT
    elif _is_whole(version) and FORMAT < data["format"] < criterion.judged_by.file_format:
        details["stated_format"] = version
    maximize = _get(data, "maximize", _is_flag, "true or false")
    if problem and (maximize is None or data.get("model") is None):
        maximize = problem.model.maximize
    return Result(
        status or "feasible",
        _get(data, "question", _is_text, "text") or ("solve" if k_lower is None else "min-k"),
        plan,
        real["value"],
        real["bound"],
        k_lower,
        real["two_stage_value"],
        _get(data, "assignment", _list_of(_is_choice), "a list of positions in policies, from 0"),
        _get(data, "scenarios", _list_of(_is_text), "a list of labels"),
        _worst_case(data),
        real["seconds"] or 0.0,
        bool(maximize),
        _get(data, "tolerance", lambda v: _is_number(v) and 0 < v <= 0.5, "above 0, up to 0.5"),
        _get(data, "message", _is_text, "text"),
        details,
        _names(data, "adaptive"),
        criterion.objective,
        _get(data, "outliers", _list_of(_is_text), "a list of labels") or [],
        real["worst"],
        real["mean"],
        _within(data, "reoptimized", _reoptimized) or {},
        _within(data, "witness", _witness),
        _within(data, "holdout", _holdout),
    )


def _check_details(details: dict[str, Any], objective: str | None) -> None:
    Criterion.of(details | {"objective": objective})
    _get(details, "left_out", _list_of(_is_whole), _POSITIONS)
    _get(details, "margin_rule", lambda rule: rule == MARGIN_RULE, f"{MARGIN_RULE} or absent")
    _get(details, "max_k", lambda v: type(v) is int, "a whole number")
    _figures(details, "target", "reached")


def _reoptimized(data: dict[str, Any]) -> dict[str, Reoptimized]:
    def figures(given: dict[str, Any]) -> Reoptimized:
        return Reoptimized(*_figures(given, "value", "bound"))

    found = {figure.name: _within(data, figure.name, figures) for figure in TABLE_FIGURES}
    return {key: known for key, known in found.items() if known}


def _witness(data: dict[str, Any]) -> Witness:
    return Witness(
        _needed(data, "k", _is_whole, "a whole number"),
        _needed(data, "scenarios", _list_of(_is_text), "a list of labels"),
        _needed(data, "indices", _list_of(_is_whole), _POSITIONS),
        bool(_get(data, "minimal", _is_flag, "true or false")),
    )


def _holdout(data: dict[str, Any]) -> Holdout:
    worst, mean = _figures(data, "worst", "mean")
    return Holdout(
        _needed(data, "count", _is_whole, "a whole number"),
        _needed(data, "served", _is_whole, "a whole number"),
        _needed(data, "share_served", _is_number, "a number from 0 to 1"),
        tuple(_needed(data, "interval", lambda v: _list_of(_is_number)(v) and len(v) == 2, _ENDS)),
        worst,
        mean,
        _get(data, "unserved", _list_of(_is_text), "a list of labels") or [],
        _get(data, "weight_served", _is_number, "a number from 0 to 1"),
    )


def _table(data: dict[str, Any]) -> dict[str, Any]:
    for key in ("columns", "ignore", "context", "first_stage"):
        _get(data, key, _list_of(_is_text), "a list of names")
    for key in ("samples", "seed"):
        _get(data, key, _is_whole, "a whole number")
    _get(data, "weights", _is_text, "a header")
    return {key: value for key, value in data.items() if value is not None}


def _figures(data: dict[str, Any], *keys: str) -> list[Any]:
    return [_get(data, key, _is_number, "a finite number") for key in keys]


def _names(data: dict[str, Any], key: str) -> list[str]:
    return _get(data, key, _list_of(_is_text), "a list of variables' names") or []


def _plan(data: dict[str, Any], problem: Problem | None) -> Plan | None:
    first = _values(_get(data, "first_stage", _is_object, "{name: value}") or {}, "first_stage")
    policies = _get(data, "policies", _list_of(_is_object), "a list of {name: value}")
    for i, policy in enumerate(policies or (), 1):
        for name, value in _values(policy, f"policy {i}").items():
            if first.get(name, value) != value:
                raise InputError(f"policy {i} changes the first-stage value {name!r}; keep one.")
    if not policies:
        return None
    marks: dict[str, Any] = {k: _names(data, k) for k in ("adaptive", "first_stage_variables")}
    if data.get("around") is not None:
        marks["around"] = checked_rule(data["around"], '"around"')
    marks["table"] = _within(data, "table", _table) or {}
    plan = Plan(first, policies, _get(data, "model", _is_text, "a fingerprint"), problem, **marks)
    if problem is not None:
        check_fit(plan, problem)
    return plan


def _worst_case(data: dict[str, Any]) -> WorstCase | None:
    given = _get(data, "worst_case", lambda v: _is_object(v) or type(v) in (str, int), "an object")
    if not _is_object(given):
        return None if given is None else WorstCase({}, scenario=str(given))
    if not given.keys() & {"point", "attained", "scenario", "index"}:
        return WorstCase(_values(given, "worst_case"))
    return WorstCase(
        _values(_get(given, "point", _is_object, "{name: value}") or {}, "worst_case"),
        _get(given, "attained", _is_flag, "true or false") is not False,
        _get(given, "scenario", _is_text, "a label"),
        _get(given, "index", _is_whole, "a whole number"),
    )


def _values(values: dict[str, Any], where: str) -> dict[str, float]:
    for name, value in values.items():
        if not _is_number(value):
            raise InputError(f"{where} gives {name!r} the value {value!r:.40}; give a number.")
    return values


def _get(data: dict[str, Any], key: str, valid: Callable[[Any], bool], wanted: str) -> Any:
    """Return the key's value, or None if it is absent or null."""
    value = data.get(key)
    if value is not None and not valid(value):
        raise InputError(f'"{key}" is {value!r:.40}, but must be {wanted}. Correct the file.')
    return value


def _needed(data: dict[str, Any], key: str, valid: Callable[[Any], bool], wanted: str) -> Any:
    if (value := _get(data, key, valid, wanted)) is None:
        raise InputError(f'"{key}" is missing, but must be {wanted}. Correct the file.')
    return value


def _within(data: dict[str, Any], key: str, read: Callable[[dict[str, Any]], T]) -> T | None:
    """Read the object at a key, if there is one, and name that key in errors."""
    given = _get(data, key, _is_object, "an object")
    try:
        return None if given is None else read(given)
    except InputError as error:
        raise InputError(f'in "{key}": {error}') from None


def _is_objective(value: Any) -> bool:
    return _is_text(value) and value in OBJECTIVES


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool)


def _is_choice(value: Any) -> bool:
    return value is None or _is_whole(value)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < INFINITE**2


def _is_whole(value: Any) -> bool:
    return type(value) is int and abs(value) < 2**63


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_object(value: Any) -> bool:
    return isinstance(value, dict)


def _list_of(valid: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(valid, value))
