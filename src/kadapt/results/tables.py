"""Results in other shapes: JSON data, DataFrames, CSV and notebook tables."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kadapt.model.errors import KadaptError
from kadapt.model.text import number

if TYPE_CHECKING:
    from pandas import DataFrame

_NOTEBOOK_ROWS, _NOTEBOOK_COLUMNS = 40, 22


class OutputTable(NamedTuple):
    """Rows of text, numbers and None under a header. The first column names the row."""

    header: list[str]
    rows: list[list[Any]]


def policy_name(position: int) -> str:
    """Return what people see for a position in `policies`. Text cannot be mistaken for an index."""
    return f"policy {position + 1}"


def plain(value: Any) -> Any:
    """Return `value` as strict JSON data: built-in types only, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, set | frozenset):
        value = sorted(value)
    return [plain(entry) for entry in value] if isinstance(value, list | tuple) else str(value)


def frame(table: OutputTable) -> "DataFrame":
    """Return the table as a DataFrame, indexed by its first column."""
    try:
        import pandas
    except ImportError:
        raise KadaptError("DataFrames need pandas; install it with: pip install pandas") from None
    return pandas.DataFrame(table.rows, columns=table.header).set_index(table.header[0])


def csv_text(table: OutputTable) -> str:
    """Return the table as CSV in which no text can act as a spreadsheet formula."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (
            cell.lstrip().startswith(tuple("=+-@＝＋－＠")) or cell.startswith(tuple("\t\r\n"))
        )
        return f"'{cell}" if risky else cell

    text = io.StringIO()
    # Quoting all text keeps a label in one cell where the spreadsheet splits at semicolons.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(inert, row) for row in (table.header, *table.rows))
    return text.getvalue()


def html(lines: list[str], table: OutputTable | None) -> str:
    """Return sentences and the top left of a table as escaped HTML for a notebook."""

    def row(cells: list[Any], tag: str) -> str:
        texts = [c if isinstance(c, str) else number(c, "") for c in cells[:_NOTEBOOK_COLUMNS]]
        return f"<tr>{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts)}</tr>"

    page = f"<p>{'<br>'.join(escape(line) for line in lines if line)}</p>"
    if table:
        body = "".join(row(cells, "td") for cells in table.rows[:_NOTEBOOK_ROWS])
        page += f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
        if len(table.rows) > _NOTEBOOK_ROWS or len(table.header) > _NOTEBOOK_COLUMNS:
            page += "<p>This is a part of the table; <code>to_frame()</code> has all of it.</p>"
    # The classes keep Jupyter from typesetting names that hold dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'
