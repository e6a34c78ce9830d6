"""Objectives that kadapt does not have, added as a contributor would add them."""

import numpy as np

from kadapt.model.objectives import OBJECTIVES, Objective
from kadapt.verification.objectives import FORMULAS, weighted_mean


class NeverCalled(Objective):
    def value(self, scores, weights):
        raise AssertionError("Only the searches may call this.")


class TopTwo(NeverCalled):
    name = "top-two"
    noun = "mean of the two costliest scenarios"


class MeanRegret(NeverCalled):
    name = "mean-regret"
    noun = "mean regret"
    is_regret = True


def top_two(scores, weights):
    return float(np.sort(scores)[-2:].mean())


def register(monkeypatch):
    for objective, formula in ((TopTwo(), top_two), (MeanRegret(), weighted_mean)):
        monkeypatch.setitem(OBJECTIVES, objective.name, objective)
        monkeypatch.setitem(FORMULAS, type(objective), formula)
