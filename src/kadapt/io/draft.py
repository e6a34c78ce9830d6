"""A model while it is being read, and what the LP and MPS readers agree on."""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from kadapt.io.source import Source
from kadapt.model.arrays import INFINITE, Floats
from kadapt.model.columns import CONSTANT
from kadapt.model.errors import InputError
from kadapt.model.milp import Model

#: The row by which Pyomo fixes its placeholder.
PYOMO_ROW = "c_e_ONE_VAR_CONSTANT"
PYOMO_CONSTANT = "ONE_VAR_CONSTANT"
#: Fixed columns by which idol, Pyomo and PuLP write a constant. They are not variables.
PLACEHOLDERS = (CONSTANT, PYOMO_CONSTANT, "__dummy")

_REMEDIES = {
    "quadratic terms": "Linearise them",
    "SOS constraints": "Model them with binary variables",
    "indicator constraints": "Write them as big-M rows",
    "semi-continuous variables": "Model each with a binary variable and two rows",
    "partial-integer variables": "Model each with a binary, an integer and a continuous variable",
    "scenarios inside the model file": "Move them to a scenario table",
    "user cuts": "Delete them, or make them ordinary rows if they hold in every scenario",
    "several objectives": "Keep one",
}


@dataclass(frozen=True)
class ModelFile:
    """A model, and what its file said that the model no longer shows.

    Attributes:
        model: The model.
        constants: The value of each placeholder column, which was folded into the constants.
        constant_costs: The objective coefficient of each placeholder column.
        shifted: Rows with a constant on the left, which was moved to the right-hand side.
        ambiguities: Variables that may be unknown section titles, each with the error to raise if
            the uncertainty does not use it.
    """

    model: Model
    constants: dict[str, float]
    constant_costs: dict[str, float]
    shifted: frozenset[str]
    ambiguities: dict[str, InputError]


class Draft:
    """Collects variables, rows and entries. Row -1 is the objective."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.maximize = False
        self.objective = "obj"
        self.offset = 0.0
        self.placeholders = set(PLACEHOLDERS)
        self.variables: dict[str, int] = {}
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.rows: dict[str, int] = {}
        self.sides: list[tuple[float, float]] = []
        self.shifted: set[str] = set()
        self.ambiguities: dict[str, InputError] = {}
        self.entry_rows: list[int] = []
        self.entry_columns: list[int] = []
        self.entry_values: list[float] = []
        self._bound_lines: dict[int, int] = {}

    def variable(self, name: str) -> int:
        """Return the number of a variable, which is added if it is new."""
        return self.variables.setdefault(name, len(self.variables))

    def add_row(self, name: str, low: float, high: float, line: int) -> None:
        """Add a row."""
        if name in self.rows:
            raise self.source.error(line, f"a second row is named {name!r}. Rename one.")
        self.rows[name] = len(self.rows)
        self.sides.append((low, high))

    def add_entry(self, row: int, name: str, value: float, line: int) -> None:
        """Add to a variable's coefficient in a row."""
        if not abs(value) < INFINITE:
            raise self.source.error(
                line, f"the coefficient of {name!r} is {value:g}. Give a number below {INFINITE:g}."
            )
        self.entry_rows.append(row)
        self.entry_columns.append(self.variable(name))
        self.entry_values.append(value)

    def bound(self, name: str, low: float | None, high: float | None, line: int) -> None:
        """Set a variable's bounds. Solvers disagree on which of two counts, so that is refused."""
        j = self.variable(name)
        self._bound_lines[j] = line
        for side, known, value in (("lower", self.lower, low), ("upper", self.upper, high)):
            if value is None:
                continue
            if known.get(j, value) != value and abs(known[j]) < INFINITE:
                raise self.source.error(
                    line, f"{name!r} already has the {side} bound {known[j]:g}. Keep one of them."
                )
            known[j] = value

    def unsupported(self, feature: str, line: int) -> InputError:
        """Return the error for something that is not mixed-integer linear."""
        remedy = _REMEDIES.get(feature, "Write the model with linear rows only")
        return self.source.error(line, f"{feature} are not supported. {remedy}.")

    def finish(self) -> ModelFile:
        """Return the model."""
        names = list(self.variables)
        # Pyomo's MPS files fix the placeholder by a row of its own.
        pin = self.rows.get(PYOMO_ROW)
        if pin is not None and self.sides[pin] == (1, 1) and PYOMO_CONSTANT in self.variables:
            j = self.variables[PYOMO_CONSTANT]
            self.lower[j] = self.upper[j] = 1
        else:
            pin = None
        rows = {name: i for name, i in self.rows.items() if i != pin}
        lower, upper = self._bounds(names)
        cells = (np.array(self.entry_rows, dtype=int) + 1, np.array(self.entry_columns, dtype=int))
        shape = (len(self.sides) + 1, len(names))
        matrix = sparse.csr_array((self.entry_values, cells), shape=shape, dtype=float)
        matrix = matrix[[0, *(i + 1 for i in rows.values())]]
        fixed = np.array([name in self.placeholders for name in names], bool) & (lower == upper)
        moved = matrix @ np.where(fixed, lower, 0)
        keep = np.flatnonzero(~fixed)
        low, high = np.array([self.sides[i] for i in rows.values()]).reshape(-1, 2).T - moved[1:]
        model = Model(
            matrix[:1].toarray()[0, keep],
            matrix[1:][:, keep],
            low,
            high,
            lower=lower[keep],
            upper=upper[keep],
            integer=np.isin(keep, list(self.integer | self.binary)),
            maximize=self.maximize,
            offset=self.offset + moved[0],
            variables=[names[j] for j in keep],
            rows=list(rows),
            objective=self.objective,
            name=self.source.name,
        )
        shifted = self.shifted | {model.rows[i] for i in np.flatnonzero(moved[1:])}
        constants = {names[j]: float(lower[j]) for j in np.flatnonzero(fixed)}
        costs = {names[j]: float(matrix[0, j]) for j in np.flatnonzero(fixed)}
        return ModelFile(model, constants, costs, frozenset(shifted), self.ambiguities)

    def _bounds(self, names: list[str]) -> tuple[Floats, Floats]:
        lower, upper = np.zeros(len(names)), np.full(len(names), inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        binary = list(self.binary)
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        for j in np.flatnonzero((lower > upper) | (lower >= INFINITE) | (upper <= -INFINITE))[:1]:
            remedy = "Correct its bounds"
            if j not in self.lower and j not in self.binary:
                remedy = "The lower bound is 0 unless the file gives one, so state it"
            raise self.source.error(
                self._bound_lines[int(j)],
                f"{names[j]!r} must lie between {lower[j]:g} and {upper[j]:g}, which no number "
                f"does. {remedy}.",
            )
        return lower, upper
