"""An objective needs a class and a formula. Without either it is refused."""

import json
from dataclasses import replace

import pytest
import trial_objectives

import kadapt
from kadapt import Frontier, InputError, Model, Plan, Problem, Result, Scenarios
from kadapt.model.objectives import OBJECTIVES, Mean
from kadapt.results.outcome import Witness, WorstCase
from kadapt.verification.objectives import FORMULAS

DAYS = ["mon", "tue", "wed", "thu"]
#: Route a has the worst case 50, the mean 26.5, the regrets 0, 4, 10, 0, and 40 in its top two.
COSTS = [[10, 14, 30], [16, 12, 30], [30, 30, 20], [50, 60, 70]]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    trial_objectives.register(monkeypatch)


def routes(sign=1):
    shape = {"upper": 1, "integer": True, "variables": list("abc"), "maximize": sign < 0}
    points = [[sign * cost for cost in day] for day in COSTS]
    table = Scenarios(points, names=list("abc"), labels=DAYS)
    return Problem.from_table(Model([0] * 3, [[1] * 3], 1, 1, **shape), table)


def stated(policies, value, objective="top-two", **fields):
    plan = Plan({}, [{name: 1} for name in policies])
    usual = {"status": "feasible", "question": "solve", "scenarios": DAYS, "tolerance": 1e-6}
    return Result(plan=plan, value=value, objective=objective, **(usual | fields))


def faults(result):
    return " ".join(kadapt.verify(result, routes()).faults)


def test_every_objective_has_a_formula():
    assert {type(objective) for objective in OBJECTIVES.values()} == set(FORMULAS)


@pytest.mark.parametrize("base", [trial_objectives.NeverCalled, Mean])
def test_an_objective_without_a_formula_is_refused(base, monkeypatch):
    risk = type("Risk", (base,), {"name": "cvar", "noun": "CVaR"})
    monkeypatch.setitem(OBJECTIVES, "cvar", risk())
    result = stated("a", 26.5, "cvar")
    for given in (result, Frontier("feasible", [result])):
        with pytest.raises(InputError, match="no arithmetic for the CVaR"):
            kadapt.verify(given, routes())
    with pytest.raises(InputError, match="no arithmetic for the CVaR"):
        kadapt.verify(result.plan, routes(), objective="cvar")
    assert result.to_dict()["format"] == 3


@pytest.mark.parametrize("name", ["cvar", "", ["mean"], 3])
def test_an_unknown_objective_is_refused(name, tmp_path):
    path = tmp_path / "plan.json"
    data = stated("a", 50, "worst").to_dict()
    unknown = data | {"objective": name}
    for content in (unknown, data | {"points": [unknown]}):
        path.write_text(json.dumps(content))
        with pytest.raises(InputError, match=r'"objective" is .* must be one of worst, mean'):
            kadapt.load(path)
    with pytest.raises(InputError, match="give one of worst, mean"):
        stated("a", 50, name)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_new_objective_is_recomputed(sign):
    result = stated("a", sign * 40, worst=sign * 50, mean=sign * 26.5)
    check = kadapt.verify(result, routes(sign))
    assert f"its mean of the two costliest scenarios is {sign * 40}, as stated" in str(check)
    assert check.worst_case.scenario == "thu"
    for wrong in (50, 26.5, 40.001):
        [fault] = kadapt.verify(replace(result, value=sign * wrong), routes(sign)).faults
        assert fault.endswith(f"but it is {sign * 40}.")


def test_a_new_objective_of_regrets_is_recomputed():
    result = stated("a", 3.5, "mean-regret", status="optimal", bound=3.5)
    assert not faults(replace(result, worst_case=WorstCase({}, scenario="thu")))
    assert "but it is 3.5" in faults(replace(result, value=10))
    only_a_bound = stated("a", 6, "mean-regret", bound=3, details={"reached": 2})
    assert not faults(only_a_bound)
    assert "3.5, beats its stated bound" in faults(replace(only_a_bound, bound=5))
    assert "but it is 3.5" in faults(replace(only_a_bound, value=3.2))


def test_the_claims_of_min_k_are_held_to_a_new_objective():
    claims = {"status": "optimal", "question": "min-k", "bound": 35, "two_stage_value": 35}
    fewest = stated("ac", 35, k_lower=2, **claims)
    assert not faults(fewest)
    assert "without policy 2" in faults(replace(fewest, details={"gap": 5}))
    assert not faults(replace(fewest, details={"gap": 4}))
    assert "has none for the mean of the two" in faults(
        replace(fewest, witness=Witness(2, ["wed", "thu"], [2, 3]))
    )
    check = kadapt.verify(fewest, routes(), optimality=True)
    assert check.status == "unproven" and "no witness for the mean of the two" in check.notes[-1]


def test_a_new_objective_needs_format_3(tmp_path):
    path = tmp_path / "plan.json"
    data = stated("a", 40).to_dict()
    assert data["format"] == 3
    assert [stated("a", 1, name).to_dict()["format"] for name in ("worst", "mean")] == [1, 2]
    path.write_text(json.dumps(data))
    assert not faults(kadapt.load(path))
    path.write_text(json.dumps(data | {"format": 2}))
    assert "states format 2, which has no mean of the two" in faults(kadapt.load(path))
