"""Tables in text files, whatever separates their cells."""

import csv
from collections.abc import Iterator
from functools import partial

from kadapt.io import limits
from kadapt.io.grid import Fit, Grid, Row, find_header, refuse_late_header
from kadapt.io.source import Source, too_large
from kadapt.model.errors import InputError
from kadapt.model.tables.table import Known

# The first wins a tie, as in a table of one column, whose commas are then decimal marks.
_DELIMITERS = ";\t,| "


def open_delimited(source: Source, known: Known) -> Grid:
    """Return the file's cells, split by the delimiter that makes the most headers known."""
    counts = _counts(source)
    grids = {
        delimiter: Grid(source.name, "line", partial(_rows, source, delimiter), delimiter == ",")
        for delimiter in counts
    }
    fits: dict[str, Fit] = {}
    failures = []
    for delimiter, grid in grids.items():
        try:
            fit = find_header(grid, known)[0]
        except InputError as error:
            failures.append(error)
            continue
        # Spaces also split titles and labels, so they count only on the evidence of names.
        if delimiter != " " or (fit.names > 1 and not any(other.names for other in fits.values())):
            fits[delimiter] = fit
    if failures and not any(fit.names or fit.width > 1 for fit in fits.values()):
        raise failures[-1]
    best = max(fits, key=lambda delimiter: (fits[delimiter].names, fits[delimiter].width))
    if not fits[best].names:
        for delimiter in fits:
            refuse_late_header(grids[delimiter], known)
    if _cells(source, best, counts[best]) > limits.CELLS:
        raise too_large(source.name, limits.CELLS, "cells")
    return grids[best]


def _counts(source: Source) -> dict[str, int]:
    """Return how often each delimiter occurs that is worth a try."""
    text = "\n".join(source.lines)
    counts = {delimiter: text.count(delimiter) for delimiter in _DELIMITERS}
    if any(count > limits.CELLS for delimiter, count in counts.items() if delimiter != " "):
        raise too_large(source.name, limits.CELLS, "cells")
    if counts[" "] > limits.CELLS and max(map(len, source.lines)) > limits.CELLS:
        del counts[" "]  # Splitting one such line would exhaust the memory.
    return {mark: count for mark, count in counts.items() if count or mark == _DELIMITERS[0]}


def _cells(source: Source, delimiter: str, count: int) -> int:
    """Count the cells below the first line without parsing them. `count` is that of delimiters."""
    if delimiter == " " and count + len(source.lines) > limits.CELLS:
        # Several spaces may stand between two cells.
        return sum(len(line.split()) for line in source.lines[1:])
    filled = len(source.lines) - source.lines.count("")
    return count + filled - source.lines[0].count(delimiter) - 1


def _rows(source: Source, delimiter: str) -> Iterator[Row]:
    lines = (line + "\n" for line in source.lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                # A stray quote swallows the rows below it, which only strict parsing notices.
                span = source.lines[number - 1 : reader.line_num]
                list(csv.reader(span, reader.dialect, strict=True))
            if any(map(str.strip, cells)):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise source.error(
            number, f"cannot split the line into cells ({error}). Look for an unclosed quote."
        ) from None
