"""What answers an oracle's solves on one thread. Each worker opens its own."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.experience import Experience
from kadapt.oracles.linear.group_search import GroupSearch
from kadapt.oracles.linear.judge import Judge
from kadapt.oracles.linear.programs import Programs, Setup
from kadapt.oracles.questions import AnyGroup, Group, Limits, WeightedGroup
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.work import Meter


class TooLong(Exception):
    """A solve is likely to take more work than the solver's `patience`."""


class GroupSolver(ABC):
    """Minimises the loss of groups of a linear model. A subclass chooses the methods.

    Attributes:
        patience: The work beyond which a solve would rather raise `TooLong`.
    """

    def __init__(self, rows: Rows, setup: Setup, meter: Meter) -> None:
        self.rows = rows
        self.form = rows.form
        self.programs = Programs(rows, setup, meter)
        self.experience = Experience(self.form.n)
        self.patience = np.inf
        self._setup = setup
        self._meter = meter
        self._incumbent: Floats | None = None

    @abstractmethod
    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        """See `Oracle.solve`."""

    @abstractmethod
    def solve_weighted(self, group: WeightedGroup, box: Floats, limits: Limits) -> Verdict:
        """See `WeightedSolver.solve_all`."""

    def _new_search(self, group: AnyGroup, box: Floats, limits: Limits) -> GroupSearch:
        """Begin a search. Every method's solutions pass its judge, who notes the best."""
        return GroupSearch(self.programs, Judge(self.form, group, self._note), box, limits)

    def _note(self, decisions: Floats) -> None:
        self._incumbent = decisions

    @contextmanager
    def _keeping_incumbent(self) -> Iterator[None]:
        """Hand in the best solution of this block if the clock stops during it."""
        self._incumbent = None
        cut_short = self._setup.cut_short
        with cut_short.solving():
            try:
                yield
            finally:
                if self._incumbent is not None and self._setup.clock.left <= 0:
                    cut_short.keep(np.unique(self.rows.planned(self._incumbent), axis=0))
