"""The deterministic mixed-integer linear model."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kadapt.model.arrays import flags, labels, numbers, table, vector
from kadapt.model.errors import InputError
from kadapt.model.indexes import by_name, by_names


class Model:
    """Optimise `cost @ z + offset` subject to `row_lower <= matrix @ z <= row_upper`.

    A pandas index that holds just the names of the variables or rows is matched to them. All else
    goes by position.

    Args:
        cost: One objective coefficient per variable.
        matrix: A dense or SciPy sparse matrix with one column per variable.
        row_lower: Left-hand sides. Like the other vectors, a scalar stands for all entries.
        row_upper: Right-hand sides.
        lower: Lower bounds of the variables.
        upper: Upper bounds of the variables.
        integer: Which variables are integer.
        maximize: The sense of the objective.
        offset: The objective's constant.
        variables: Names of the variables; `z0`, `z1`, … by default.
        rows: Names of the rows; `r0`, `r1`, … by default.
        objective: The objective's name.
        name: What messages call this model, such as its file name.
    """

    def __init__(
        self,
        cost: Any,
        matrix: Any = None,
        row_lower: Any = -np.inf,
        row_upper: Any = np.inf,
        *,
        lower: Any = 0.0,
        upper: Any = np.inf,
        integer: Any = False,
        maximize: bool = False,
        offset: float = 0.0,
        variables: Sequence[str] | None = None,
        rows: Sequence[str] | None = None,
        objective: str = "obj",
        name: str = "the model",
    ) -> None:
        size = numbers(cost, "cost").size
        if size == 0:
            raise InputError(f"{name} has no variables; a model needs at least one.")
        self.name = name
        self.objective = objective
        self.maximize = bool(maximize)
        self.variables = labels(variables, size, "z", "variables")
        cost, lower, upper, integer = (
            by_name(given, self.variables) for given in (cost, lower, upper, integer)
        )
        self.cost = vector(cost, self.variables, "The cost")
        self.offset = float(vector(offset, [objective], "The constant")[0])
        self.lower = vector(lower, self.variables, "The lower bound", bound=True)
        self.upper = vector(upper, self.variables, "The upper bound", bound=True)
        self.integer = flags(integer, self.variables, "integer")
        self.matrix = table(matrix, (None, size), "matrix")
        self.rows = labels(rows, self.matrix.shape[0], "r", "rows")
        if (ordered := by_names(matrix, self.rows, self.variables)) is not matrix:
            self.matrix = table(ordered, (None, size), "matrix")
        row_lower, row_upper = (by_name(side, self.rows) for side in (row_lower, row_upper))
        self.row_lower = vector(row_lower, self.rows, "The lower side", bound=True)
        self.row_upper = vector(row_upper, self.rows, "The upper side", bound=True)
        for kind, names, low, high in (
            ("variable", self.variables, self.lower, self.upper),
            ("row", self.rows, self.row_lower, self.row_upper),
        ):
            for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))[:1]:
                raise InputError(
                    f"{name}: {kind} {names[i]!r} must lie between {low[i]:g} and {high[i]:g}, "
                    "which no number does. Correct its bounds."
                )

    @cached_property
    def fingerprint(self) -> str:
        """A digest that ties a plan to this model.

        It ignores the order of variables and rows, the names of rows, and digits past the
        twelfth, so that the same model saved as LP or MPS agrees. Saved plans hold it: changing
        the recipe needs a new plan format.
        """

        def text(*values: float) -> str:
            return " ".join(f"{value + 0.0:.12g}" for value in values)

        lines = [f"{self.maximize} {text(self.offset)}"]
        for j, name in enumerate(self.variables):
            lines.append(f"{name!r} {text(self.cost[j], self.lower[j], self.upper[j])}")
            if self.integer[j]:
                lines[-1] += " integer"
        for i in range(len(self.rows)):
            span = slice(self.matrix.indptr[i], self.matrix.indptr[i + 1])
            entries = zip(self.matrix.indices[span], self.matrix.data[span], strict=True)
            terms = sorted(f"{self.variables[j]!r} {text(a)}" for j, a in entries)
            lines.append(f"{text(self.row_lower[i], self.row_upper[i])} {' '.join(terms)}")
        return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()[:32]

    def __repr__(self) -> str:
        return (
            f"<Model: {'maximise' if self.maximize else 'minimise'}, {len(self.variables)} "
            f"variables ({int(self.integer.sum())} integer), {len(self.rows)} rows>"
        )
