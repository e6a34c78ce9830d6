"""Where the uncertainty enters a problem, read once for all the theorems."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.problem import Problem, additive
from kadapt.model.terms import Terms
from kadapt.runtime.run import Run
from kadapt.theory.geometry import Geometry
from kadapt.theory.rank import independent_rows, restricted_rank
from kadapt.theory.system import System

#: The most decisions that are listed.
LISTED = 20_000


class Structure:
    """A problem's structure, for all first stages or for one. Everything stays sparse.

    Attributes:
        matrix: The m × (n + 1) rows at ξ = 0, with minus the right-hand side's shift last.
        terms: What the parameters that vary add to them and to the objective, signed likewise.
        system: The rows that do not depend on ξ, and the bounds that they imply.
        second: The second-stage variables that are not fixed, the adaptive ones among them.
        planned: Those of them that are not adaptive.
        rows: The uncertain rows that hold such a variable. Others only restrict the first stage.
        sides: How many hyperplanes each of `rows` gives per policy: 2 for a range, else 1.
        random: The terms that move a coefficient of `second` in those rows.
        costs: What each parameter adds to the cost of each of `second`.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        first_stage: Floats | None = None,
        cutoff: Clock | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"The problem is a {type(problem).__name__}; give a kadapt.Problem.")
        self.problem, self.run = problem, run
        self.geometry = geometry = Geometry(problem.uncertainty, run, cutoff)
        model, terms = additive(problem)
        self.model = model
        self.m, self.n = m, n = model.matrix.shape
        self.p = len(geometry.low)

        signed = np.where((terms.row < m) & (terms.column == n), -1, 1) * terms.coefficient
        still = geometry.fixed[terms.parameter]
        shifts = (signed * geometry.low[terms.parameter])[still]
        base = sparse.csr_array((shifts, (terms.row[still], terms.column[still])), (m + 1, n + 1))
        self.matrix = sparse.hstack([model.matrix, sparse.csr_array((m, 1))]).tocsr() + base[:m]
        self.cost: Floats = model.cost + base[[m]].toarray()[0, :n]
        self.terms = terms = select(terms._replace(coefficient=signed), ~still)

        lower, upper = model.lower.copy(), model.upper.copy()
        if first_stage is not None:
            lower[problem.first_stage] = upper[problem.first_stage] = first_stage
        certain = np.setdiff1d(np.arange(m), terms.row)
        shift = self.matrix[:, [n]].toarray().ravel()
        sides = (model.row_lower - shift)[certain], (model.row_upper - shift)[certain]
        rows = self.matrix[certain][:, :n]
        self.system = System(rows, *sides, lower, upper, model.integer).tightened()
        self.span: Floats = self.system.upper - self.system.lower
        self.is_second = np.append(~problem.first_stage & (self.span > 0), False)
        self.second: Ints = np.flatnonzero(self.is_second)
        self.planned: Ints = self.second[~problem.adaptive[self.second]]

        moved = select(terms, self.is_second[terms.column])
        count = np.isfinite([model.row_lower, model.row_upper]).sum(axis=0)
        count -= model.row_lower == model.row_upper
        recourse = (abs(self.matrix) @ self.is_second > 0) | np.isin(np.arange(m), moved.row)
        self.rows: Ints = np.setdiff1d(np.flatnonzero(recourse & (count > 0)), certain)
        self.sides: Ints = count[self.rows]
        self.random = select(moved, np.isin(moved.row, self.rows))
        top = select(moved, moved.row == m)
        cells = (np.searchsorted(self.second, top.column), top.parameter)
        self.costs = sparse.csr_array((top.coefficient, cells), (len(self.second), self.p))

    @cached_property
    def rank(self) -> int:
        """The rank r of the differences between policies' costs on the set, or more."""
        system = self.system
        equal = system.matrix[np.flatnonzero(system.row_lower == system.row_upper)]
        left = independent_rows(equal[:, self.second]) if self.costs.nnz else None
        return restricted_rank(self.costs, self.geometry.equations, left)

    @property
    def random_recourse(self) -> str:
        """A sentence that names an uncertain coefficient of the second stage; empty if none."""
        for i, j in zip(self.random.row[:1], self.random.column[:1], strict=True):
            return (
                f"The coefficient of {self.model.variables[j]!r} in row {self.model.rows[i]!r} is "
                "uncertain, so the recourse is not fixed."
            )
        return ""

    def unlistable(self, columns: Ints) -> str | None:
        """Name a variable among `columns` that takes infinitely many values, if there is one."""
        endless = ~self.model.integer[columns] | np.isinf(self.span[columns])
        for j in columns[endless & (self.span[columns] > 0)][:1]:
            kind = "unbounded" if self.model.integer[j] else "continuous"
            return f"{self.model.variables[j]!r} is {kind}"
        return None

    @cached_property
    def stages(self) -> list[Floats] | None:
        """For each first stage, its decisions that meet the certain rows; None if too many."""
        points = None if self.unlistable(np.arange(self.n)) else self.system.points(LISTED)
        if points is None:
            return None
        group = np.unique(points[:, self.problem.first_stage], axis=0, return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        return np.split(points[order], np.flatnonzero(np.diff(group[order])) + 1)

    @cached_property
    def policy_count(self) -> int | None:
        """At least the number of integer parts of `second` at any one x; None if unbounded."""
        columns = self.second[self.model.integer[self.second]]
        return None if self.unlistable(columns) else self._count(columns)

    @cached_property
    def planned_count(self) -> int | None:
        """At least the number of values of `planned` at any one x; None if they may be endless."""
        if self.unlistable(self.planned):
            return None
        return self._count(self.planned) if self.adapts else self.policy_count

    @property
    def adapts(self) -> bool:
        """Whether some variable that is not fixed is adaptive."""
        return len(self.planned) < len(self.second)

    def _count(self, columns: Ints) -> int:
        if len(columns) == 0:
            return 1
        if self.stages is not None:
            return max(1, *(len(np.unique(own[:, columns], axis=0)) for own in self.stages))
        system = self.system.only(columns)
        points = system.points(LISTED)
        return max(1, system.size() if points is None else len(points))

    def summary(self) -> dict[str, Any]:
        """Return the facts that a reader would check."""
        recourse = "random" if len(self.random.row) else "fixed"
        return {
            "parameters": self.p,
            "dimension": self.geometry.dimension,
            "convex": self.geometry.convex,
            "second_stage_variables": len(self.second),
            "adaptive_variables": len(self.second) - len(self.planned),
            "uncertain_objective": bool((self.terms.row == self.m).any()),
            "rank": self.rank,
            "uncertain_rows": len(self.rows),
            "recourse": recourse if len(self.rows) else None,
        }


def select(terms: Terms, mask: Any) -> Terms:
    """Return some of the terms."""
    return Terms(*(field[mask] for field in terms))
