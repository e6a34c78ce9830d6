"""The saved results of a workbook's formulas, told apart from what stands in for them.

Libraries that write workbooks do not compute them. They save no result, or a zero.
"""

import datetime
import logging
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Literal

from kadapt.io import limits
from kadapt.model.errors import InputError

_log = logging.getLogger(__name__)

#: The cell that a formula without a result becomes. It is an error only where it is used.
UNCOMPUTED = "=(never computed)"

#: What a workbook says of its results: they await computing, may never have had it, or had it.
Calculation = Literal["pending", "unknown", "done"]

_SETTINGS = re.compile(rb"<(?:\w+:)?calcPr\b([^>]*)>")
_PENDING = re.compile(
    rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)|calcCompleted\s*=\s*["'](?:0|false)"""
)
_NOT_ON_SAVING = re.compile(rb"""calcOnSave\s*=\s*["'](?:0|false)""")
# A zero, as openpyxl shows it in each kind of number format.
_ZEROS = (0, datetime.time(), datetime.timedelta())
_REMEDY = (
    "Open it in Excel, or in LibreOffice with Data > Calculate > Recalculate Hard, and save it; "
    "or write numbers instead."
)


def check_computed(text: str, where: str) -> None:
    """Refuse text that comes from a formula without a result."""
    if UNCOMPUTED in text:
        raise InputError(
            f"{where}: the workbook's formulas were never computed, so this one has no saved "
            f"value. {_REMEDY}"
        )


def calculation(archive: zipfile.ZipFile) -> Calculation:
    """Read the workbook's own settings; openpyxl fills in defaults that always say `pending`."""
    for part in archive.namelist():
        is_book = re.fullmatch(r"(?:[^/]+/)?workbook\d*\.xml", part, re.IGNORECASE)
        if is_book and (settings := _SETTINGS.search(archive.read(part))):
            if _PENDING.search(settings[1]):
                return "pending"
            return "unknown" if _NOT_ON_SAVING.search(settings[1]) else "done"
    return "unknown"


class Formulas:
    """One sheet, opened twice: openpyxl gives either formulas or their results."""

    def __init__(self, page: Any, results: Any, state: Calculation, place: str) -> None:
        self._page, self._results, self._state, self._place = page, results, state, place
        self._has_results: bool | None = None
        self._warned = False

    def values(self) -> Iterator[Sequence[Any]]:
        """Yield each row, with each formula replaced by its result or by `UNCOMPUTED`."""
        trusted = False
        for values, cells in self._rows():
            if cells:
                formulas = [_is_formula(value) for value in values]
                values = [
                    UNCOMPUTED if formula and self._stands_in(cell) else cell.value
                    for formula, cell in zip(formulas, cells, strict=True)
                ]
                trusted = trusted or any(
                    formula and value not in (None, UNCOMPUTED)
                    for formula, value in zip(formulas, values, strict=True)
                )
            yield values
        if trusted and not self._warned:
            self._warned = True
            self._warn()

    def _warn(self) -> None:
        if self._state == "pending":
            cause = "the workbook asks to be recomputed, so its saved results may be out of date"
        elif not self._any_result():
            # LibreOffice keeps a library's zeros, and saves them as if it had computed them.
            cause = "every formula gives 0, so they may never have been computed"
        else:
            return
        _log.warning("%s: %s. %s", self._place, cause, _REMEDY)

    def _stands_in(self, cell: Any) -> bool:
        if cell.value is None and cell.data_type == "n":
            return True
        if _is_result(cell.value) or self._state == "done":
            return False
        # Empty text is no library's default, so beside real results it is one too.
        return (self._state == "pending" and cell.value in _ZEROS) or not self._any_result()

    def _any_result(self) -> bool:
        """Whether some formula has a result other than zero or empty text."""
        if self._has_results is None:
            self._has_results = any(
                _is_formula(value) and _is_result(cell.value)
                for values, cells in islice(self._rows(), limits.LINES)
                for value, cell in zip(values, cells, strict=False)
            )
        return self._has_results

    def _rows(self) -> Iterator[tuple[Sequence[Any], Sequence[Any]]]:
        """Yield each row's values and, if it has a formula, its cells with their results."""
        # Some programs state a wrong size, at which openpyxl would stop reading.
        self._page.reset_dimensions()
        self._results.reset_dimensions()
        saved = enumerate(self._results.iter_rows())
        for i, values in enumerate(self._page.iter_rows(values_only=True)):
            has_formula = any(map(_is_formula, values))
            yield values, next(cells for k, cells in saved if k == i) if has_formula else ()


def _is_result(value: Any) -> bool:
    return value not in (None, "", *_ZEROS)


def _is_formula(value: Any) -> bool:
    return value.startswith("=") if isinstance(value, str) else hasattr(value, "ref")
