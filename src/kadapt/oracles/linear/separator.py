"""Worst cases of a linear model on a set."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kadapt.adversary.space import Space
from kadapt.adversary.worst import Adversary, Worst
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.oracles.parts import AffineCosts, Separator
from kadapt.runtime.work import Meter


class SpaceSeparator(Separator):
    """What the separators of linear models have in common, with or without adaptive variables."""

    def __init__(self, form: Form, space: Space, meter: Meter) -> None:
        self._form = form
        self._space = space
        self._meter = meter
        self.varies = len(form.uncertain) > 0
        self.concave = form.uncertainty.convex and not self.varies

    def outline(self) -> Floats:
        axes = np.eye(self._form.p)
        return np.unique([self._space.maximize(axis)[1] for axis in (*axes, *-axes)], axis=0)

    @contextmanager
    def _metered(self) -> Iterator[None]:
        """Count the programs over the set that this block solves."""
        before = self._space.solves
        yield
        integer = not self._form.uncertainty.convex
        self._meter.adversary(self._space.solves - before, self._form.p, integer)


class LinearSeparator(SpaceSeparator):
    """For policies that fix all variables, so that costs and rows are affine in ξ."""

    def __init__(self, form: Form, space: Space, meter: Meter) -> None:
        super().__init__(form, space, meter)
        self._adversary = Adversary(form, space)
        if self.concave:
            self.affine = AffineCosts(space, lambda decisions: form.affine(decisions)[:, -1])

    def worst(self, decisions: Floats) -> Worst:
        with self._metered():
            return self._adversary.worst(decisions)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        with self._metered():
            return self._adversary.unserved(decisions, target)

    def upper_bounds(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        search = self._adversary.upper_bounds(decisions)
        while True:
            with self._metered():
                known = next(search, None)
            if known is None:
                return
            yield known
