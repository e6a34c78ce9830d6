"""The twelve cases with known opt(k) and k_opt."""

import numpy as np
import pytest
from cases import CASES

import kadapt


def value(result):
    assert result.status == ("infeasible" if result.value is None else "optimal")
    return np.inf if result.value is None else result.value


@pytest.mark.parametrize("name", CASES)
def test_every_opt_k(name):
    case = CASES[name]
    values = [value(kadapt.solve(case.problem, k)) for k in range(1, len(case.opt) + 1)]
    assert values == pytest.approx(case.opt, abs=1e-6)
    assert value(kadapt.solve(case.problem)) == pytest.approx(case.opt[-1], abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_k_opt(name):
    case = CASES[name]
    result = kadapt.min_k(case.problem)
    assert (result.status, result.k, result.k_lower) == ("optimal", case.k_opt, case.k_opt)
    assert result.two_stage_value == pytest.approx(case.opt[-1], abs=1e-6)
    assert kadapt.verify(result)
    assert kadapt.k_equivalent(case.problem, case.k_opt) is True
    assert case.k_opt == 1 or kadapt.k_equivalent(case.problem, case.k_opt - 1) is False


@pytest.mark.parametrize("name", CASES)
def test_frontier(name):
    case = CASES[name]
    frontier = kadapt.frontier(case.problem)
    assert frontier.status == "optimal"
    assert [value(p) for p in frontier.points] == pytest.approx(case.opt[: case.k_opt], abs=1e-6)


@pytest.mark.parametrize(("name", "point"), [("T1", [3.5, 1]), ("T6", [0.5])])
def test_a_supremum_is_reported_as_approached(name, point):
    worst = kadapt.solve(CASES[name].problem).worst_case
    assert not worst.attained
    assert list(worst.point.values()) == pytest.approx(point)


def test_a_maximum_is_reported_as_attained():
    assert kadapt.solve(CASES["T7"].problem).worst_case.attained


@pytest.mark.parametrize(("name", "most"), [("T3", 3), ("T4", 2), ("T5", 4), ("T12-convex", 3)])
def test_objective_uncertainty_needs_at_most_rank_plus_one(name, most):
    assert kadapt.solve(CASES[name].problem).k <= most
