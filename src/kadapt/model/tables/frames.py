"""Tables in memory: a DataFrame, or the columns of `Scenarios`."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.indexes import numeric_levels
from kadapt.model.tables.table import InputTable, Known


class Frame(InputTable):
    """Columns of any Python values."""

    name = "The scenarios"
    _frame: Any = None

    def __init__(
        self,
        headers: Sequence[Any],
        columns: Sequence[Any],
        index: Sequence[Any] | None,
        *,
        labelled: bool = True,
    ) -> None:
        self.headers, self._columns = [str(header) for header in headers], columns
        self.places = [f"{self.name}, column {header!r}" for header in self.headers]
        self.index, self.labelled = None if index is None else list(map(str, index)), labelled

    @classmethod
    def of(cls, frame: Any) -> Self:
        """Take a DataFrame. Unless its index just numbers the rows, that labels them."""
        columns = [column for _, column in frame.items()]
        labelled = frame.index.dtype.kind not in "iu"
        table = cls(frame.columns, columns, frame.index, labelled=labelled)
        table._frame = frame
        table.frame_index = table.index
        return table

    def with_index_columns(self, wanted: Known) -> InputTable:
        frame = self._frame
        levels = [] if frame is None else numeric_levels(frame)
        levels = [level for level in levels if wanted(str(level))]
        if not levels:
            return self
        # They go last, since a first column of text labels the rows.
        moved = frame.reset_index(levels)
        table = Frame.of(moved.iloc[:, np.roll(np.arange(moved.shape[1]), -len(levels))])
        table.labelled &= self.labelled
        table.frame_index = self.frame_index
        return table

    def at(self, i: int) -> str:
        return f"{self.name}, row {i + 1}"

    def text(self, j: int) -> list[str]:
        cells = (str(cell).strip() for cell in self._columns[j])
        return ["" if cell in ("nan", "None", "<NA>", "NaT") else cell for cell in cells]

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> Floats:
        return np.column_stack([self._floats(j, rows) for j in columns])

    def is_numeric(self, j: int) -> bool:
        """Whether a column converts to numbers as it is, as one of True and False does."""
        try:
            return bool(np.isfinite(_as_floats(self._columns[j])).any())
        except (TypeError, ValueError):
            return False

    def _floats(self, j: int, rows: Sequence[int] | None) -> Floats:
        cells = self._columns[j]
        if rows is not None:
            cells = np.asarray(cells, dtype=object)[list(rows)]
        try:
            if (values := _as_floats(cells)).ndim == 1:
                return values
        except (TypeError, ValueError):
            pass  # The loop below names the cell.
        for i, cell in zip(range(len(cells)) if rows is None else rows, cells, strict=True):
            try:
                float(cell)
            except (TypeError, ValueError):
                raise InputError(
                    f"{self.at(i)}, column {self.headers[j]!r}: {cell!r:.40} is not a number. "
                    "Give a plain number, without a unit."
                ) from None
        return np.array([float(cell) for cell in cells])


def _as_floats(cells: Any) -> Floats:
    if getattr(getattr(cells, "dtype", None), "kind", None) in ("m", "M"):
        raise TypeError  # NumPy would count dates and durations in nanoseconds.
    return np.array(cells, dtype=float)
