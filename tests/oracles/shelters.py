"""A whole oracle: where on a road should k shelters stand, so that no need is far from one?

To use it, enter it in the registry: `ORACLES[Shelters] = ShelterOracle`.
"""

from dataclasses import dataclass

import numpy as np

import kadapt
from kadapt.model.tolerances import Tolerances
from kadapt.oracles.interface import Oracle
from kadapt.oracles.questions import Limits, positions_by_policy
from kadapt.oracles.verdicts import Found


@dataclass
class Shelters:
    """A scenario is the place where a need arises. A policy is a spot, and costs its distance."""

    needs: np.ndarray
    maximize = False


class ShelterOracle(Oracle):
    """A decision is one number, the spot. There is no first stage."""

    def __init__(self, problem, run, resources):
        self.uncertainty = kadapt.Scenarios(problem.needs)
        self.points = self.uncertainty.points
        self.box = np.array([[-np.inf], [np.inf]])
        self.first = np.array([False])
        self.integer = np.array([False])
        self.tolerances = Tolerances.choose(finite=True)

    def costs(self, decisions, points):
        return np.abs(decisions - points.T)

    def solve(self, group, box, limits=Limits()):
        # Each policy stands halfway between the two needs that pull on it hardest.
        spots = []
        loss = -np.inf
        for own in positions_by_policy(group):
            left = (group.points[own, 0] + group.shift[own]).min()
            right = (group.points[own, 0] - group.shift[own]).max()
            spot = np.clip((left + right) / 2, box[0, 0], box[1, 0])
            spots.append([spot])
            loss = max(loss, spot - left, right - spot)
        if loss > limits.cutoff:
            return group.refuted(limits.cutoff)
        return Found(np.array(spots), loss, bound=group.refuted(loss))

    def plan(self, decisions):
        return kadapt.Plan({}, [{"spot": spot} for spot in decisions[:, 0]])

    def decisions(self, plan):
        return np.array([[policy["spot"]] for policy in plan.policies])
