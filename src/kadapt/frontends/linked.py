"""A problem that remembers the modelling objects it came from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.problem import Problem, assemble
from kadapt.model.sets import UncertaintySet
from kadapt.model.terms import Terms
from kadapt.results.plan import Plan, check_fit, decisions_of
from kadapt.results.result import Result

#: In a sketch's cells: the objective's row, the constant's column, and "times no parameter".
NONE = -1


@dataclass
class Sketch:
    """A model as a front end reads it: `row_lower[i] <= the sum of row i's cells <= row_upper[i]`.

    A cell is its coefficient times a variable and a parameter, either of which may be `NONE`.
    """

    cells: Terms
    rows: list[str]
    row_lower: Floats
    row_upper: Floats
    variables: list[str]
    lower: Floats
    upper: Floats
    integer: Bools
    first: Bools

    def certain(self) -> tuple[sparse.csr_array, Floats]:
        """Return the matrix and the constants at ξ = 0, with the objective as the last row."""
        row, column, _, value = select(self.cells, self.cells.parameter == NONE)
        m, n = len(self.rows), len(self.variables)
        row, constant = row % (m + 1), column == NONE
        entries = (value[~constant], (row[~constant], column[~constant]))
        matrix = sparse.csr_array(entries, shape=(m + 1, n))
        matrix.eliminate_zeros()
        return matrix, np.bincount(row[constant], value[constant], m + 1).astype(float)

    def keep(self, rows: Bools | None = None, columns: Bools | None = None) -> None:
        """Delete the other rows and variables, with their cells."""
        rows = np.ones(len(self.rows), dtype=bool) if rows is None else rows
        columns = np.ones(len(self.variables), dtype=bool) if columns is None else columns
        kept = np.append(rows, True)[self.cells.row] & np.append(columns, True)[self.cells.column]
        cells = select(self.cells, kept)
        row, column = (np.append(np.cumsum(mask) - 1, NONE) for mask in (rows, columns))
        self.cells = cells._replace(row=row[cells.row], column=column[cells.column])
        self.rows = [self.rows[i] for i in np.flatnonzero(rows)]
        self.row_lower, self.row_upper = self.row_lower[rows], self.row_upper[rows]
        self.variables = [self.variables[j] for j in np.flatnonzero(columns)]
        self.lower, self.upper = self.lower[columns], self.upper[columns]
        self.integer, self.first = self.integer[columns], self.first[columns]


def select(cells: Terms, mask: Bools) -> Terms:
    """Return the cells where the mask holds."""
    return Terms.of(*(field[mask] for field in cells))


def distinct(names: Iterable[str]) -> list[str]:
    """Return the names, with `#2`, `#3`, … added to repeats."""
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return result


class LinkedProblem(Problem):
    """A `Problem` whose results can be read by the user's own variables.

    A pickled copy is a plain `Problem`, so workers need neither the model nor its library.
    """

    def __init__(
        self, sketch: Sketch, uncertainty: UncertaintySet, *, maximize: bool, name: str
    ) -> None:
        m, n = len(sketch.rows), len(sketch.variables)
        matrix, constants = sketch.certain()
        model = Model(
            matrix[[m]].toarray().ravel(),
            matrix[:m],
            _shifted(sketch.row_lower, constants[:m]),
            _shifted(sketch.row_upper, constants[:m]),
            lower=sketch.lower,
            upper=sketch.upper,
            integer=sketch.integer,
            maximize=maximize,
            offset=constants[m],
            variables=sketch.variables,
            rows=distinct(sketch.rows),
            name=name,
        )
        row, column, parameter, value = select(sketch.cells, sketch.cells.parameter != NONE)
        for i in np.flatnonzero(~np.isfinite(value))[:1]:
            raise InputError(
                f"In {[*model.rows, 'the objective'][row[i]]} of {name}, "
                f"{uncertainty.names[parameter[i]]!r} is multiplied by {value[i]}; "
                "give a finite number."
            )
        value = np.where((row != NONE) & (column == NONE), -value, value)  # To the right side.
        super().__init__(model, uncertainty, first_stage=sketch.first)
        assemble(self, Terms.of(row % (m + 1), column % (n + 1), parameter, value))
        self._plain = dict(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Problem,), self._plain

    def _decisions(self, result: Result | Plan, policy: int | None) -> Floats:
        """Return a row of all variables for each policy, or for the given one only."""
        plan = result.plan if isinstance(result, Result) else result
        if isinstance(result, Result) and plan is None:
            raise InputError(f"The result is {result.status} and holds no plan to read.")
        if not isinstance(plan, Plan):
            raise InputError(f"Give a Result or a Plan first, not a {type(result).__name__}.")
        check_fit(plan, self)
        decisions = decisions_of(plan, self)
        if policy is None:
            return decisions
        if not isinstance(policy, Integral) or not 0 <= policy < len(decisions):
            raise InputError(
                f"The plan has no policy {policy!r}; give a number from 0 to {len(decisions) - 1}."
            )
        return decisions[[policy]]


def _shifted(sides: Floats, constants: Floats) -> Floats:
    return np.subtract(sides, constants, out=sides.astype(float), where=np.isfinite(sides))
