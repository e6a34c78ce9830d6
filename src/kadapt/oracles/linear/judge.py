"""Judging the solutions and bounds that any method finds for one group."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.linear.group_program import copy_of
from kadapt.oracles.questions import AnyGroup, WeightedGroup
from kadapt.oracles.verdicts import Found, Undecided, Verdict


class SolveState(NamedTuple):
    """How far a solve has come.

    Attributes:
        decisions: The best so far, if any.
        loss: Their loss.
        bound: A lower bound on every loss that is at most the cutoff.
        failure: Why the bound is lower than it should be.
    """

    decisions: Floats | None = None
    loss: float = np.inf
    bound: float = -np.inf
    failure: str | None = None

    def verdict(self, group: AnyGroup, cutoff: float) -> Verdict:
        """Return what this says about a group that was solved with this cutoff."""
        proven = group.refuted(min(self.bound, cutoff))
        if self.decisions is not None:
            return Found(self.decisions, self.loss, proven, self.failure)
        return proven if self.bound >= cutoff else Undecided(self.failure, proven)


def precision(form: Form, group: AnyGroup, loss: float) -> float:
    """Return the gap at which a loss counts as the least. It suits the cheapest scenario."""
    return form.tolerances.precision(_costs_at(group, loss).min())


def error(form: Form, group: AnyGroup, loss: float) -> float:
    """Return by how much a figure near this loss may be off, with the costliest scenario's
    rounding. It only ever makes a solve more careful, so that scenario loosens no claim."""
    return max(precision(form, group, loss), 4 * ROUNDING * _costs_at(group, loss).max())


def _costs_at(group: AnyGroup, loss: float) -> Floats:
    """Return the size of the cost at which each scenario has this loss."""
    return np.abs(group.shift + (loss if np.isfinite(loss) else 0.0))


class Judge:
    """Recomputes the loss of each solution for one group, and hands each new best one on."""

    def __init__(self, form: Form, group: AnyGroup, on_best: Callable[[Floats], None]) -> None:
        self.group = group
        self._form = form
        self._on_best = on_best
        self._least = np.inf

    def loss(self, decisions: Floats) -> float:
        """Return the loss of one decision per copy, which is infinite if they break anything."""
        loss = self._checked_loss(decisions)
        if loss < self._least:
            self._least = loss
            self._on_best(decisions)
        return loss

    def _checked_loss(self, decisions: Floats) -> float:
        form, group = self._form, self.group
        if not all(map(form.admissible, decisions)):
            return np.inf
        every_pair = form.costs(decisions, group.points)
        costs = every_pair[copy_of(form, group), np.arange(len(group.points))]
        if not isinstance(group, WeightedGroup):
            return float((costs - group.shift).max())
        met = (costs < np.inf) & (costs <= group.most_costs + form.tolerances.precisions(costs))
        return float(group.weights @ costs) if met.all() else np.inf

    def precision(self, loss: float) -> float:
        """See the function of this name."""
        return precision(self._form, self.group, loss)

    def error(self, loss: float) -> float:
        """See the function of this name."""
        return error(self._form, self.group, loss)
