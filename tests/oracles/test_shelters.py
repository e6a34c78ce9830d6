"""A new oracle needs only its four methods; every method then works on it."""

from itertools import combinations

import numpy as np
import pytest
from oracles.shelters import ShelterOracle, Shelters

import kadapt
from kadapt.oracles.registry import ORACLES


def best_radius(needs, k):
    """Try every way to cut the sorted needs into k runs."""
    cuts = combinations(range(1, len(needs)), k - 1)
    return min(max(np.ptp(run) for run in np.split(np.sort(needs), cut)) for cut in cuts) / 2


def test_the_mean_is_refused_for_want_of_a_weighted_solver(monkeypatch):
    """Its `solve` minimises the largest distance, which would give a mean of 21.2 and not 20.4."""
    monkeypatch.setitem(ORACLES, Shelters, ShelterOracle)
    with pytest.raises(kadapt.InputError, match="ShelterOracle has no part `weighted`"):
        kadapt.solve(Shelters(np.array([0.0, 1, 2, 3, 100])), 1, objective="mean")


def test_a_set_is_refused_for_want_of_a_separator(monkeypatch):
    class OnASet(ShelterOracle):
        complete = False

    monkeypatch.setitem(ORACLES, Shelters, OnASet)
    with pytest.raises(kadapt.InputError, match="no part `separator`"):
        kadapt.solve(Shelters(np.array([0.0, 1])), 1)


@pytest.mark.parametrize("seed", range(6))
def test_all_methods_work_on_it(monkeypatch, seed):
    monkeypatch.setitem(ORACLES, Shelters, ShelterOracle)
    needs = np.random.default_rng(seed).permutation(100)[:9].astype(float)
    problem, radii = Shelters(needs), [best_radius(needs, k) for k in range(1, 10)]
    found = kadapt.frontier(problem)
    assert found.status == "optimal"
    assert [point.value for point in found.points] == pytest.approx(radii)
    three = kadapt.solve(problem, 3)
    assert (three.status, three.value) == ("optimal", pytest.approx(radii[2]))
    assert kadapt.solve(problem, 3, start=three, time_limit=0).value == three.value
    for target in ({"gap": 8}, {"regret": 8}):
        fewest = kadapt.min_k(problem, **target)
        assert (fewest.status, fewest.k) == ("optimal", 1 + sum(r > 8 for r in radii))
