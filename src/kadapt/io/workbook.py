"""Tables in Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from kadapt.io import limits
from kadapt.io.formulas import Formulas, calculation
from kadapt.io.grid import Grid, Row, find_header, is_blank, refuse_late_header
from kadapt.io.source import too_large
from kadapt.model.errors import InputError
from kadapt.model.names import Names
from kadapt.model.tables.table import Known


def is_workbook(data: bytes) -> bool:
    """Whether the file is a zip archive, as xlsx files are."""
    return data.startswith(b"PK\x03\x04")


def open_workbook(data: bytes, name: str, sheet: str | None, known: Known) -> Grid:
    """Return the named sheet, or the only visible one with a known header."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{name}: reading a workbook needs openpyxl. Run 'pip install openpyxl', or save the "
            "sheet as CSV."
        ) from None

    def load(values: bool) -> list[Any]:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values).worksheets

    with _reading(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        if size > limits.TABLE_BYTES:
            raise too_large(name, limits.TABLE_BYTES, "bytes")
        pages, computed = load(False), load(True)
        state = calculation(archive)
    grids = []
    for page, results in zip(pages, computed, strict=True):
        place = f"{name}, sheet {page.title!r}"
        grids.append(
            Grid(place, "row", partial(_rows, Formulas(page, results, state, place), name))
        )
    titles = Names([page.title for page in pages], "sheet", name)
    if sheet is not None:
        allowed = [titles.find(str(sheet), "--sheet")]
    else:
        allowed = [i for i, page in enumerate(pages) if page.sheet_state == "visible"]
    fits = {i: find_header(grids[i], known)[0] for i in allowed}
    likely = [i for i in allowed if fits[i].names]
    if not likely:
        for i in allowed:
            refuse_late_header(grids[i], known)
        likely = [i for i in allowed if fits[i].width or sheet is not None]
    if not likely:
        raise InputError(f"{name} has no visible sheet with any cells. Check that it was saved.")
    if len(likely) > 1:
        listed = ", ".join(repr(titles.names[i]) for i in likely)
        raise InputError(
            f"{name}: the scenarios could be on the sheets {listed}. Pass --sheet NAME."
        )
    return grids[likely[0]]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Report a damaged workbook, on which openpyxl raises errors of many types."""
    try:
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions that would be lost on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None


def _rows(sheet: Formulas, name: str) -> Iterator[Row]:
    rows = sheet.values()
    count = 0
    for number in range(1, limits.LINES + 1):
        with _reading(name):
            values = next(rows, None)
        if values is None:
            return
        count += len(values)
        if count > limits.CELLS:
            raise too_large(name, limits.CELLS, "cells")
        cells = [_cell(value) for value in values]
        if not all(map(is_blank, cells)):
            yield number, cells
    raise too_large(name, limits.LINES, "rows")


def _cell(value: Any) -> str | float:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        return value
    return "" if value is None else str(value)
