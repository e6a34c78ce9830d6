"""A problem that remembers the modelling objects it came from."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.milp import Model
from kadapt.model.problem import Problem, assemble, marked
from kadapt.model.sets import UncertaintySet
from kadapt.model.terms import Terms
from kadapt.results.choices import Choices
from kadapt.results.plan import Plan, decisions_of, problem_for
from kadapt.results.result import Result

#: In a sketch's cells: the objective's row, the constant's column, and "times no parameter".
NONE = -1
#: What values are read from.
Source = Result | Plan | Choices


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
    adaptive: Bools | None = None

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
        self.adaptive = None if self.adaptive is None else self.adaptive[columns]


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
        super().__init__(model, uncertainty, first_stage=sketch.first, adaptive=sketch.adaptive)
        assemble(self, Terms.of(row % (m + 1), column % (n + 1), parameter, value))
        self._plain = dict(vars(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Problem,), self._plain

    def _read(
        self, source: Source, columns: Ints | list[int], policy: int | None, scenario: Any
    ) -> tuple[Floats, bool]:
        """Return rows of all variables, and whether just one is meant.

        There is a row per scenario where one is named or these variables adapt, else per policy.
        """
        if not isinstance(source, Choices):
            plan = self._plan(source, policy)
            if scenario is None and not self.adaptive[columns].any():
                single = policy is not None or bool(self.first_stage[columns].all())
                return decisions_of(plan, self), single
            source = plan.choose(self)
        elif policy is not None:
            raise InputError("Choices hold each scenario's own policy; name a scenario instead.")
        known = source._decisions
        if known is None or source.adaptive_variables != marked(self, self.adaptive):
            raise InputError("These choices were made for another problem; give this one's.")
        rows = np.vstack([known, np.full(known.shape[1], np.nan)])
        rows = rows[[-1 if i is None else i for i in source.assignment]]
        rows[:, self.adaptive] = source.adaptive_values
        if scenario is None:
            return rows, False
        return rows[[_position(source.scenarios, scenario)]], True

    def _one(self, source: Source, policy: int | None, scenario: Any) -> Floats:
        """Return the values to load. Without a scenario, the adaptive ones are NaN."""
        if not isinstance(source, Choices) and scenario is None:
            return np.where(self.adaptive, np.nan, self._read(source, [], policy or 0, None)[0][0])
        rows = self._read(source, [], policy, scenario)[0]
        if len(rows) > 1:
            raise InputError(f"The choices hold {len(rows)} scenarios; name one with scenario=.")
        if np.isnan(rows).all():
            raise InputError("No policy is feasible in that scenario, so there is nothing to load.")
        return np.asarray(rows[0])

    def _plan(self, result: Result | Plan, policy: int | None) -> Plan:
        """Return the plan, cut down to one policy if that is given."""
        plan = result.plan if isinstance(result, Result) else result
        if isinstance(result, Result) and plan is None:
            raise InputError(f"The result is {result.status} and holds no plan to read.")
        if not isinstance(plan, Plan):
            raise InputError(f"Give a Result or a Plan first, not a {type(result).__name__}.")
        if (problem_for(plan, self).adaptive != self.adaptive).any():
            raise InputError(
                "The plan has adaptive variables, but this problem has none. Convert the model "
                "with the adaptive arguments that the plan was made with."
            )
        if policy is None:
            return plan
        if not isinstance(policy, Integral) or not 0 <= policy < len(plan.policies):
            last = len(plan.policies) - 1
            raise InputError(f"The plan has no policy {policy!r}; give a number from 0 to {last}.")
        return replace(plan, policies=[plan.policies[policy]])


def _position(labels: list[str], scenario: Any) -> int:
    if isinstance(scenario, Integral) and 0 <= int(scenario) < len(labels):
        return int(scenario)
    hint = did_you_mean(scenario, labels) if isinstance(scenario, str) else ""
    if isinstance(scenario, Integral) or labels.count(str(scenario)) != 1:
        raise InputError(
            f"{scenario!r} does not name one scenario; give a label as text, or a position from 0 "
            f"to {len(labels) - 1}.{hint}"
        )
    return labels.index(str(scenario))


def _shifted(sides: Floats, constants: Floats) -> Floats:
    return np.subtract(sides, constants, out=sides.astype(float), where=np.isfinite(sides))
