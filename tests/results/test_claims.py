"""`verify` catches each false claim that can be checked, and results check themselves."""

import json
from dataclasses import replace

import numpy as np
import pytest

import kadapt
from kadapt import families
from kadapt.cli import main
from kadapt.results.claims import checked
from kadapt.results.outcome import WorstCase
from kadapt.search.core.records import Incumbent, Smallest

KNAPSACK = families.knapsack(12, 40)


def fault(result):
    check = kadapt.verify(result)
    assert check.status == "failed"
    return " ".join(check.faults)


def with_policies(result, policies, **fields):
    return replace(result, plan=replace(result.plan, policies=policies), assignment=None, **fields)


@pytest.fixture(scope="module")
def fewest():
    result = kadapt.min_k(KNAPSACK)
    assert result.k > 2
    return result


def test_the_count_and_its_bound(fewest):
    assert "at least 99 are needed" in fault(replace(fewest, k_lower=99))
    assert "called optimal" in fault(replace(fewest, k_lower=1))
    assert "status is infeasible" in fault(replace(fewest, status="infeasible"))
    padded = with_policies(fewest, [*fewest.policies, {}], k_lower=fewest.k + 1)
    assert f"can do without policy {fewest.k + 1}" in fault(padded)


def test_a_value_that_misses_its_target(fewest):
    one = kadapt.solve(KNAPSACK, 1)
    fake = replace(one, question="min-k", k_lower=1, two_stage_value=fewest.value)
    fake = replace(fake, bound=fewest.bound)
    assert "misses its target" in fault(replace(fake, details=fewest.details))
    assert "misses its target" in fault(replace(fake, details={"gap": "0.001%"}))
    assert "looser than the gap" in fault(replace(fewest, details={"target": one.value}))
    assert kadapt.verify(replace(fake, details={"gap": "900%"}))


def test_a_plan_that_misses_its_regret(fewest):
    assert kadapt.verify(kadapt.min_k(KNAPSACK, regret="3%"))
    for regret in (0, "1%"):
        assert "own optimum" in fault(replace(fewest, details={"regret": regret}))


def test_an_open_gap_or_too_many_policies():
    result = kadapt.solve(KNAPSACK, 2)
    assert "called optimal" in fault(replace(result, bound=result.value - 1))
    assert "at most 1 were allowed" in fault(replace(result, details={"max_k": 1}))


def test_an_invented_worst_case_in_a_table(fewest):
    worst, table = fewest.worst_case, KNAPSACK.uncertainty
    easiest = int(np.argmin(fewest.plan.choose().values))
    point = dict(zip(table.names, table.points[easiest], strict=True))
    for invented, words in [
        (replace(worst, scenario="never", index=None), "matches no scenario"),
        (replace(worst, index=easiest), "index"),
        (replace(worst, point=point), "matches no scenario"),
        (WorstCase({"nothing": 1.0}), "matches no scenario"),
        (WorstCase(point, True, table.labels[easiest], easiest), "does better there"),
    ]:
        assert words in fault(replace(fewest, worst_case=invented))


@pytest.mark.parametrize(
    "shape",
    [kadapt.Budget(2, 1), kadapt.Ellipsoid([0, 0], 1), kadapt.ConvexHull([[0, 0], [1, 0], [0, 1]])],
)
def test_an_invented_worst_case_in_a_set(shape):
    model = kadapt.Model([1, 1], [[1, 1]], 1, 1, upper=1, integer=True)
    result = kadapt.solve(kadapt.Problem(model, shape, cost=np.eye(2)))
    assert kadapt.verify(result)
    assert "no point of" in fault(replace(result, worst_case=WorstCase({"u0": 0.9, "u1": 0.9})))
    assert "does better" in fault(replace(result, worst_case=WorstCase({"u0": 0.1, "u1": 0.1})))


def test_policies_that_override_the_first_stage():
    result = kadapt.solve(families.facility_location(4, 6, scenarios=5), 2)
    name = next(iter(result.first_stage))
    plan = kadapt.Plan(result.first_stage | {name: 0}, [p | {name: 1} for p in result.policies])
    fake = replace(result, plan=replace(plan, problem=result.plan.problem))
    assert f"sets {name!r} to 1, but the first stage fixes it at 0" in fault(fake)


def test_every_point_of_a_saved_frontier(tmp_path, capsys):
    files = kadapt.write(KNAPSACK, tmp_path)
    honest, path = kadapt.frontier(kadapt.read(**files), 3).to_dict(), tmp_path / "frontier.json"

    def run(change):
        data = json.loads(json.dumps(honest))
        change(data)
        path.write_text(json.dumps(data))
        code = main(
            ["verify", str(path), str(files["model"]), "--scenarios", str(files["scenarios"])]
        )
        return code, " ".join(capsys.readouterr().out.split())

    assert run(lambda data: None)[0] == 0
    for change, words in [
        (lambda data: data["points"][0].update(value=1.0), "For k = 1"),
        (lambda data: data["points"][1].update(status="time_limit"), "not all its points"),
        (lambda data: data.update(value=1.0), "not that of its last point"),
    ]:
        code, output = run(change)
        assert (code, words in output) == (1, True)


def test_a_result_that_contradicts_itself_claims_nothing(fewest):
    assert checked(fewest, lambda _: 1e-6) is fewest
    for false in ({"k_lower": 99}, {"bound": fewest.value + 1}, {"two_stage_value": 1.0}):
        result = checked(replace(fewest, **false), lambda _: 1e-6)
        assert (result.status, result.k_lower, result.bound) == ("feasible", 1, None)
        assert "failed its own check" in result.message
        assert result.policies == fewest.policies


def test_a_bound_that_a_plan_beats_is_withdrawn(monkeypatch):
    prove = Incumbent.prove
    monkeypatch.setattr(
        Incumbent, "prove", lambda self, true: prove(self, replace(true, target=true.target + 1e4))
    )
    result = kadapt.solve(KNAPSACK)
    assert (result.status, result.bound) == ("feasible", None)
    assert kadapt.verify(result)


def test_a_plan_that_misses_its_regret_is_not_called_optimal(monkeypatch):
    keep = Smallest.offer
    monkeypatch.setattr(Smallest, "offer", lambda self, plan, *_: keep(self, plan[:1]))
    result = kadapt.min_k(KNAPSACK, regret=0)
    assert result.status == "feasible"
    assert "missed its target" in result.message


def test_a_plan_that_breaks_a_certain_row_is_never_kept(monkeypatch):
    model = kadapt.Model([0, 0], [[1, 1]], 1, 1, upper=1, integer=True)
    keep = Smallest.offer
    monkeypatch.setattr(Smallest, "offer", lambda self, plan, *_: keep(self, 0 * plan[:1]))
    result = kadapt.min_k(kadapt.Problem(model, [[1, 2], [2, 1]], cost=np.eye(2)))
    assert (result.status, result.k) == ("feasible", 2) and "broke a row" in result.message


def test_a_regret_holds_even_if_the_two_stage_value_stays_open(monkeypatch):
    proven = kadapt.min_k(KNAPSACK, regret=0)
    monkeypatch.setattr(Incumbent, "closed", False)
    result = kadapt.min_k(KNAPSACK, regret=0)
    assert result.two_stage_value is None and result.k == proven.k
    assert result.plan.choose().values == pytest.approx(proven.plan.choose().values)
