"""Long tables, with a row for each scenario and name, seen as wide ones."""

from collections.abc import Callable, Sequence

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.indexes import counts_rows
from kadapt.model.names import loosely
from kadapt.model.sets import Scenarios
from kadapt.model.tables.cells import is_text
from kadapt.model.tables.table import LABEL, InputTable, Known

#: What the column of names may be called. `variable` is what pandas' `melt` writes.
_NAMES = ("name", "variable", "parameter")


def long_columns(headers: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns of names and of values, if these may be a long table's headers."""
    loose = [loosely(header) for header in headers]
    name = next((loose.index(header) for header in _NAMES if header in loose), None)
    if name is None or "value" not in loose:
        return None
    value = loose.index("value")
    return (name, value) if LABEL in loose or any(loose[: min(name, value)]) else None


def widened(table: InputTable, known: Known, aside: Known) -> InputTable:
    """Return a long table as a wide one, and any other as it is.

    Its scenarios are named by the column `scenario`, or else by the first that is not set `aside`.
    """
    if not (found := long_columns(table.headers)):
        return table
    (name, value), headers = found, table.headers
    plain = not known(headers[name]) and not known(headers[value]) and table.holds_text(name)
    if not plain and not any(map(known, set(table.text(name)))):
        return table
    others = [j for j in range(len(headers)) if j not in found]
    others = [j for j in others if headers[j].strip() or not counts_rows(table.text(j))]
    keys = [j for j in others if loosely(headers[j]) == LABEL]
    keys += [j for j in others if not aside(headers[j])]
    if not keys:
        return table
    return _Long(table, keys[0], name, value, [j for j in others if j != keys[0]])


class _Long(InputTable):
    """Each name becomes a column, and so does each other column of the long table."""

    labelled = True

    def __init__(
        self, base: InputTable, key: int, name: int, value: int, others: list[int]
    ) -> None:
        self._base, self._key, self._value, self._cells = base, key, value, {key: base.text(key)}
        positions: dict[str, int] = {}
        self._scenario = np.array(
            [positions.setdefault(k, len(positions)) for k in self._cells[key]], dtype=np.int64
        )
        self._first = np.unique(self._scenario, return_index=True)[1]
        self._labels = self.index = list(positions)
        named: dict[str, list[int]] = {}
        for i, cell in enumerate(base.text(name)):
            if not cell:
                raise InputError(f"{base.at(i)}: the name is empty. Fill it in, or delete the row.")
            named.setdefault(cell, []).append(i)
        self.name, self.headers = base.name, [*named, *(base.headers[j] for j in others)]
        self.places = [base.at(rows[0]) for rows in named.values()]
        self.places += [base.places[j] for j in others]
        #: For each column, the column and the rows of the long table that it is made of.
        self._sources = [(value, rows) for rows in named.values()]
        self._sources += [(j, [i for i, cell in enumerate(base.text(j)) if cell]) for j in others]

    def at(self, i: int) -> str:
        return self._base.at(int(self._first[i]))

    def text(self, j: int) -> list[str]:
        parts: list[dict[str, None]] = [{} for _ in self._labels]
        for i, cell in zip(self._sources[j][1], self._own(j), strict=True):
            parts[self._scenario[i]][cell] = None
        return ["; ".join(part) for part in parts]

    def holds_text(self, j: int) -> bool:
        return is_text(self._own(j))

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> Floats:
        picks = np.column_stack([self._rows(j) for j in columns])
        sources = np.array([self._sources[j][0] for j in columns])
        points = np.empty(picks.shape)
        # All values are read at once, so that one decimal mark holds for them.
        for source in set(sources.tolist()):
            own = picks[:, sources == source]
            cells = self._base.numbers([source], own.ravel().tolist())
            points[:, sources == source] = cells.reshape(own.shape)
        return points if rows is None else points[list(rows)]

    def check(self, scenarios: Scenarios, at: Callable[[int], str]) -> None:
        self._base.check(scenarios, at)

    def _own(self, j: int) -> list[str]:
        source, rows = self._sources[j]
        if source not in self._cells:
            self._cells[source] = self._base.text(source)
        return [self._cells[source][i] for i in rows]

    def _rows(self, j: int) -> list[int]:
        """Return for each scenario the row that holds its number in this column."""
        (source, rows), header = self._sources[j], self.headers[j]
        found: dict[int, tuple[int, str]] = {}
        for i, s, cell in zip(rows, self._scenario[rows].tolist(), self._own(j), strict=True):
            row, first = found.setdefault(s, (i, cell))
            if row != i and (source == self._value or cell != first):
                raise InputError(
                    f"{self._base.at(i)}: scenario {self._labels[s]!r} already has a value for "
                    f"{header!r} ({self._base.at(row)}). Keep one, or give each scenario its own "
                    f"label in the column {self._base.headers[self._key]!r}."
                )
        for s, label in enumerate(self._labels):
            if s not in found:
                raise InputError(
                    f"{self.at(s)}: scenario {label!r} has no value for {header!r}. Give every "
                    "scenario the same names."
                )
        return [found[s][0] for s in range(len(found))]
