"""Numbers as files spell them: decimal points or commas, and grouped digits."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kadapt.io.formulas import check_computed
from kadapt.io.source import Source, check_decoded
from kadapt.model.arrays import INFINITE, Floats
from kadapt.model.errors import InputError
from kadapt.model.tables.cells import cell_number

#: Joins the cells of a row, which takes far less memory than a string for each. No file holds it.
SEPARATOR = "\0"

_PLAIN = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_SIMPLE = {mark: re.compile(rf"[0-9eE+\- {mark}\0]*") for mark in ".,"}
_SPELLED = re.compile("-?[0-9]{17}e-?[0-9]+")
_WORDS = {".": "point", ",": "comma"}


def plain_number(text: str, source: Source, line: int, *, infinite: bool = False) -> float:
    """Read a number of an MPS, `.par` or `.aux` file, which always has a decimal point."""
    text = text.replace("−", "-")
    if _PLAIN.fullmatch(text):
        value = float(text.lower().replace("d", "e"))
        if infinite or abs(value) < INFINITE:
            return value
    elif infinite and _INFINITY.fullmatch(text):
        return float(text)
    raise source.error(line, f"{text[:40]!r} is not a finite number. Write it as in 1234.5.")


def join_cells(cells: Sequence[Any]) -> str:
    """Join a row. A workbook's true numbers are spelled without any decimal mark."""
    try:
        return SEPARATOR.join(cells)
    except TypeError:
        return SEPARATOR.join(map(_spell, cells))


def _spell(cell: Any) -> str:
    if not isinstance(cell, float) or not np.isfinite(cell):
        return str(cell)
    digits, exponent = f"{cell:.16e}".split("e")
    return f"{digits.replace('.', '')}e{int(exponent) - 16}"


def unspell(cell: str) -> str:
    """Return a cell of `join_cells` as a person would write it, for use as a label."""
    return repr(float(cell)) if _SPELLED.fullmatch(cell) else cell


def parse_numbers(
    rows: Sequence[str], where: Callable[[int, int], str], decimal: str | None, *, commas: bool
) -> Floats:
    """Read joined rows of equal length, all with one decimal mark.

    Args:
        rows: The rows, from `join_cells`.
        where: Names the cell in a row and column.
        decimal: The decimal mark, or None to find it from the cells.
        commas: Whether commas separated the cells, which makes `1.234` a decimal fraction.
    """
    mark, reason = (decimal, "--decimal says") if decimal else _find_mark(rows, where, commas)
    points = np.empty((len(rows), rows[0].count(SEPARATOR) + 1))
    for i, row in enumerate(rows):
        if _SIMPLE[mark].fullmatch(row):
            try:
                points[i] = list(map(float, row.replace(",", ".").split(SEPARATOR)))
                continue
            except ValueError:
                pass  # The loop below reads grouped digits, or names the cell.
        for j, cell in enumerate(row.split(SEPARATOR)):
            if (value := cell_number(cell, mark)) is None:
                raise _not_a_number(cell.strip(), where(i, j), mark, reason)
            points[i, j] = value
    for i, j in np.argwhere(np.abs(points) >= INFINITE)[:1]:
        raise InputError(f"{where(i, j)}: {points[i, j]:g} is too large. Stay below {INFINITE:g}.")
    return points


def _find_mark(
    rows: Sequence[str], where: Callable[[int, int], str], commas: bool
) -> tuple[str, str]:
    """Return the decimal mark of the first cell that has only one reading, and say which cell."""
    ambiguity = ""
    if commas and not any("," in row for row in rows):
        return ".", "a comma-separated file implies"
    for i, row in enumerate(rows):
        for j, cell in enumerate(row.split(SEPARATOR) if "." in row or "," in row else ()):
            if "." not in cell and "," not in cell:
                continue
            point, comma = cell_number(cell, "."), cell_number(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else ".", f"{cell.strip()!r} ({where(i, j)}) has"
            if point != comma and not ambiguity:
                ambiguity = (
                    f"{where(i, j)}: {cell.strip()!r} is {point:.15g} with a decimal point but "
                    f"{comma:.15g} with a decimal comma, and no other cell settles it. "
                    "Pass --decimal . or --decimal ,"
                )
    if ambiguity:
        raise InputError(ambiguity)
    return ".", "the default is"


def _not_a_number(cell: str, where: str, mark: str, reason: str) -> InputError:
    check_decoded(cell, where)
    if not cell:
        return InputError(f"{where}: the cell is empty. Fill it in, or delete its row or column.")
    check_computed(cell, where)
    if cell.startswith("="):
        return InputError(f"{where}: {cell[:40]!r} is a formula as text. Give its value instead.")
    other = "," if mark == "." else "."
    if cell_number(cell, other) is not None:
        return InputError(
            f"{where}: {cell!r} has a decimal {_WORDS[other]}, but {reason} a decimal "
            f"{_WORDS[mark]}. Use one mark throughout."
        )
    return InputError(
        f"{where}: {cell[:40]!r} is not a finite number. Give a plain number, without a unit."
    )
