"""A new kind of policy needs only the three answers; every method then works on it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest

import kadapt
from kadapt.model.tolerances import Tolerances
from kadapt.oracles.interface import Kind
from kadapt.oracles.registry import KINDS
from kadapt.oracles.verdicts import Found


@dataclass
class Shelters:
    """A policy is a spot on a road, and costs its distance from where the need arises."""

    needs: np.ndarray
    maximize = False


class ShelterKind(Kind):
    def __init__(self, problem, run, resources):
        self.uncertainty = kadapt.Scenarios(problem.needs)
        self.points, self.box = self.uncertainty.points, np.array([[-np.inf], [np.inf]])
        self.first = self.integer = np.array([False])
        self.tolerances = Tolerances.choose(finite=True)

    def costs(self, decisions, points):
        return np.abs(decisions - points.T)

    def serve(self, group, box, cutoff=np.inf, enough=-np.inf, nodes=None):
        left, right = (
            (group.points[:, 0] + group.shift).min(),
            (group.points[:, 0] - group.shift).max(),
        )
        loss = (right - left) / 2
        if loss > cutoff:
            return group.refuted(cutoff)
        return Found(np.array([[(left + right) / 2]]), loss, group.refuted(loss))

    def plan(self, decisions):
        return kadapt.Plan({}, [{"spot": spot} for spot in decisions[:, 0]])

    def decisions(self, plan):
        return np.array([[policy["spot"]] for policy in plan.policies])


def best_radius(needs, k):
    """Try every way to cut the sorted needs into k runs."""
    cuts = combinations(range(1, len(needs)), k - 1)
    return min(max(np.ptp(run) for run in np.split(np.sort(needs), cut)) for cut in cuts) / 2


@pytest.mark.parametrize("seed", range(6))
def test_all_methods_work_on_it(monkeypatch, seed):
    monkeypatch.setitem(KINDS, Shelters, ShelterKind)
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
