"""Tables in text files, whatever separates their cells."""

import csv
from collections.abc import Iterator
from functools import partial

from kadapt.io import limits
from kadapt.io.grid import Grid, Row, find_header
from kadapt.io.source import Source, too_large
from kadapt.model.errors import InputError
from kadapt.model.tables.table import Known

# The first wins a tie, as in a table of one column, whose commas are then decimal marks.
_DELIMITERS = ";\t,| "


def open_delimited(source: Source, known: Known) -> Grid:
    """Return the file's cells, split by the delimiter that makes the most headers known."""
    grids: list[tuple[tuple[int, int], Grid]] = []
    failures = []
    for delimiter in _DELIMITERS:
        count = sum(line.count(delimiter) for line in source.lines)
        if count > limits.CELLS and delimiter != " ":
            raise too_large(source.name, limits.CELLS, "cells")
        if count > limits.CELLS or (count == 0 and delimiter != _DELIMITERS[0]):
            continue
        grid = Grid(source.name, "line", partial(_rows, source, delimiter), delimiter == ",")
        try:
            names, width = find_header(grid, known)[0]
        except InputError as error:
            failures.append(error)
            continue
        # Spaces also split titles and labels, so they count only on the evidence of names.
        if delimiter != " " or (names > 1 and not any(fit[0] for fit, _ in grids)):
            grids.append(((names, width), grid))
    if failures and all(fit <= (0, 1) for fit, _ in grids):
        raise failures[-1]
    return max(grids, key=lambda entry: entry[0])[1]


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
