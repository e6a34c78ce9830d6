"""Which number of a model a scenario table's header stands for."""

from collections.abc import Callable, Sequence

import numpy as np

from kadapt.model.arrays import Ints
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.names import Names

#: A row and a column, numbered as in `Terms`.
Cell = tuple[int, int]

#: Stands for the objective's constant where a header or a file would name a variable.
CONSTANT = "__constant"

#: Names may hold colons, so each colon of a header is tried as the separator, up to this many.
_MAX_COLONS = 16


class Columns:
    """The readings of the headers `VAR`, `obj:VAR`, `ROW:VAR` and `ROW:rhs` in one model.

    The objective's constant counts as the cost of a variable `CONSTANT`.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._m, self._n = model.matrix.shape
        self._variables = Names(model.variables, "variable", model.name)
        objective = dict.fromkeys([model.objective, "obj"])
        self._rows = Names([*model.rows, *objective], "row", model.name)
        self._constant = {CONSTANT, *(f"{name}:{CONSTANT}" for name in objective)}
        # Apart, so that a row named obj or a variable named rhs gives a second reading.
        self._left = (Names(model.rows, "row", model.name), Names(objective, "row", model.name))
        self._right = (self._variables, Names(["rhs"], "variable", model.name))

    def readings(self, header: str) -> list[Cell]:
        """Return the cells that `header` may mean. Exact names win over those in another case."""
        cells = {(self._m, j) for j in self._variables.exact(header)}
        cells |= self._pairs(header, Names.exact)
        if not cells:
            cells = {(self._m, j) for j in self._variables.matches(header)}
            cells |= self._pairs(header, Names.matches)
        # The objective has no right-hand side, so obj:rhs can only mean a variable.
        cells.discard((self._m, self._n))
        if not cells and header.strip() in self._constant:
            return [(self._m, self._n)]
        return sorted(cells)

    def knows(self, header: str) -> bool:
        """Whether `header` has a reading."""
        if ":" not in header:  # The search for a header asks this of thousands of numbers.
            return bool(self._variables.matches(header)) or header.strip() == CONSTANT
        return bool(self.readings(header))

    def find(self, header: str, where: str) -> Cell:
        """Return the one cell that `header` means, or raise an error that starts with `where`."""
        cells = self.readings(header)
        if not cells:
            raise InputError(f"{where}: {self._unknown(header)}")
        if len(cells) > 1:
            raise InputError(
                f"{where}: {header!r} could be {self.describe(cells[0])} or "
                f"{self.describe(cells[1])}. Spell the names exactly as in {self._model.name}, "
                "or rename one of them there."
            )
        i, j = cells[0]
        if i < self._m and j == self._n:
            low, high = self._model.row_lower[i], self._model.row_upper[i]
            if low != high and np.isfinite(low) == np.isfinite(high):
                raise InputError(
                    f"{where}: row {self._model.rows[i]!r} lies between {low:g} and {high:g}, so "
                    f"{header!r} could replace either side. Write one row for each side, with a "
                    "finite number."
                )
        return i, j

    def describe(self, cell: Cell) -> str:
        """Name a cell in words."""
        i, j = cell
        if cell == (self._m, self._n):
            return "the objective's constant"
        if j == self._n:
            return f"the right-hand side of row {self._model.rows[i]!r}"
        row = "the objective" if i == self._m else f"row {self._model.rows[i]!r}"
        return f"the coefficient of {self._model.variables[j]!r} in {row}"

    def _pairs(self, header: str, match: Callable[[Names, str], list[int]]) -> set[Cell]:
        return {
            (i, j)
            for row, column in _splits(header)
            for i in _either(self._left, self._m, row, match)
            for j in _either(self._right, self._n, column, match)
        }

    def _unknown(self, header: str) -> str:
        splits = _splits(header)
        for row, column in splits:
            if self._rows.matches(row):
                if self._right[1].matches(column):
                    return (
                        "the objective has no right-hand side. Name a row, as in ROW:rhs, or "
                        f"write {CONSTANT!r} for the objective's constant."
                    )
                return self._variables.unknown(column)
        if splits:
            return self._rows.unknown(splits[-1][0])
        if self._left[0].matches(header):
            name = header.strip()
            return f"{name!r} is a row. Write '{name}:rhs' for its right-hand side."
        return self._variables.unknown(header)


def resolve_columns(
    model: Model, headers: Sequence[str], places: Sequence[str] | None = None
) -> tuple[Ints, Ints]:
    """Return each header's row and column, numbered as in `Terms`.

    A header that is unknown, has two readings or repeats another is an error, which starts with
    that header's entry of `places`.
    """
    columns = Columns(model)
    cells: dict[Cell, str] = {}
    for k, header in enumerate(headers):
        where = places[k] if places else f"Column {k + 1} of the scenarios"
        cell = columns.find(header, where)
        if cell in cells:
            raise InputError(
                f"{where}: {header!r} repeats the column {cells[cell]!r}; both replace "
                f"{columns.describe(cell)}. Delete one."
            )
        cells[cell] = header
    found = np.array(list(cells), dtype=np.int64).reshape(-1, 2)
    return found[:, 0], found[:, 1]


def _splits(header: str) -> list[tuple[str, str]]:
    parts = header.split(":", _MAX_COLONS)
    return [(":".join(parts[:k]), ":".join(parts[k:])) for k in range(1, len(parts))]


def _either(
    names: tuple[Names, Names], last: int, name: str, match: Callable[[Names, str], list[int]]
) -> list[int]:
    """Match among the model's names and a keyword, which is numbered `last`. Exact ones win."""
    own, keyword = names
    for attempt, text in ((Names.exact, name), (match, name)):
        if found := attempt(own, text) + [last] * bool(attempt(keyword, text)):
            return found
    return []
