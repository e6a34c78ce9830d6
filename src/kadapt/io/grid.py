"""Rows of cells, and where among them a table's header is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from kadapt.io import limits
from kadapt.model.errors import InputError
from kadapt.model.names import loosely
from kadapt.model.tables.cells import looks_numeric
from kadapt.model.tables.long import long_columns
from kadapt.model.tables.table import LABEL, Known

#: A row's number, counted from 1, and its cells: text, or a workbook's numbers.
Row = tuple[int, list[Any]]

#: How many cells are searched for a header that lies too low, only to say so.
_SEARCHED = 100_000


class Fit(NamedTuple):
    """How much a row looks like a header. The last two fields count only if no name is known.

    Attributes:
        names: How many of its cells are known names.
        width: The position of its last filled cell, so that an empty corner counts.
        texts: How many of its first few cells are text.
    """

    names: int = 0
    width: int = 0
    texts: int = 0


@dataclass(frozen=True)
class Grid:
    """One reading of a file as rows of cells.

    Attributes:
        name: What messages call the file or sheet.
        unit: What they call a row: `line` or `row`.
        rows: Starts a new pass over the rows that are not empty.
        commas: Whether commas separate the cells.
    """

    name: str
    unit: str
    rows: Callable[[], Iterator[Row]]
    commas: bool = False

    def at(self, number: int) -> str:
        """Name a row."""
        return f"{self.name}, {self.unit} {number}"


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing but spaces."""
    return isinstance(cell, str) and not cell.strip()


def header_cells(cells: Sequence[Any], commas: bool) -> list[str]:
    """Return a row as headers, rejoining names such as x[1,2] that were saved without quotes."""
    texts = list(map(str, cells))
    whole = "".join(texts)
    if not commas or ("[" not in whole and "(" not in whole):
        return texts
    groups: list[list[str]] = []
    depth = 0
    for cell in texts:
        if depth == 0:
            groups.append([])
        groups[-1].append(cell)
        depth = max(depth + sum(map(cell.count, "[(")) - sum(map(cell.count, "])")), 0)
    return texts if depth else [",".join(group) for group in groups]


def find_header(grid: Grid, known: Known) -> tuple[Fit, int]:
    """Return how well the likeliest header fits, and its row's number (0 if there is no row).

    That is the first row with the most known names, or a long table's header above a known name.
    If no row has any, it is the widest with the most text, so that the error can name a column.
    """
    best, found, long = Fit(), 0, None
    for number, cells in islice(grid.rows(), limits.HEADER_ROWS):
        row = header_cells(cells, grid.commas)
        if long and any(map(known, row[long[1] : long[1] + 1])):
            return Fit(names=3), long[0]
        if columns := long_columns(row):
            long = number, columns[0]
        headers = [cell for cell in row if cell.strip()]
        names = sum(loosely(header) == LABEL or known(header) for header in headers)
        fit = Fit(names) if names else _shape(row)
        if fit > best:
            best, found = fit, number
        if names >= max(len(headers) - 1, 3):
            break
    return best, found


def _shape(row: list[str]) -> Fit:
    filled = [j for j, cell in enumerate(row) if cell.strip()]
    texts = sum(not looks_numeric(row[j]) for j in filled[:20])
    return Fit(width=max(filled, default=-1) + 1, texts=texts)


def refuse_late_header(grid: Grid, known: Known) -> None:
    """Refuse a header below the rows that `find_header` reads. Call it when those hold none."""
    searched = 0
    for position, (number, cells) in enumerate(grid.rows(), 1):
        if position <= limits.HEADER_ROWS:
            continue
        headers = [cell for cell in header_cells(cells, grid.commas) if cell.strip()]
        if _reads_as_header(headers, known):
            raise InputError(
                f"{grid.at(number)} looks like the header, but that must be among the first "
                f"{limits.HEADER_ROWS} rows that are not empty. Delete the rows above it."
            )
        searched += len(cells)
        if searched > _SEARCHED:
            return


def _reads_as_header(cells: list[str], known: Known) -> bool:
    if any(map(looks_numeric, cells)):
        return False
    return 2 * sum(map(known, cells)) >= len(cells) or long_columns(cells) is not None
