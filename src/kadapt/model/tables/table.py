"""Cells under headers, wherever they are kept."""

from collections.abc import Callable, Sequence

from kadapt.model.arrays import Floats
from kadapt.model.sets import Scenarios
from kadapt.model.tables.cells import is_text

#: The header of the column that labels the scenarios.
LABEL = "scenario"

#: Whether a header names something in the model or the `.par` file.
Known = Callable[[str], bool]
#: Takes headers and the place of each; returns the parameters' names or raises an error.
Resolve = Callable[[list[str], list[str]], list[str]]


class InputTable:
    """Columns that are read as text or as numbers once it is known what they are for.

    Attributes:
        name: What messages call the table.
        headers: One for each column.
        places: What messages call each column.
        index: The rows' labels where no column gives any.
        frame_index: The index of the DataFrame that has these rows, if there is one.
        labelled: Whether those stand, also against a first column of text.
    """

    name: str
    headers: list[str]
    places: list[str]
    index: list[str] | None = None
    frame_index: list[str] | None = None
    labelled = False

    def with_index_columns(self, wanted: Known) -> "InputTable":
        """Return the table with those levels of a DataFrame's index as columns that are wanted."""
        return self

    def at(self, i: int) -> str:
        """Name a row."""
        raise NotImplementedError

    def text(self, j: int) -> list[str]:
        """Return a column's cells without outer spaces."""
        raise NotImplementedError

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> Floats:
        """Return these columns, in all or the given rows, or name a cell that is no number."""
        raise NotImplementedError

    def holds_text(self, j: int) -> bool:
        """Whether a column is one of text, and not one of numbers with some mistakes."""
        return is_text(self.text(j))

    def check(self, scenarios: Scenarios, at: Callable[[int], str]) -> None:
        """Refuse what this kind of table may get wrong. `at` names a scenario's row."""
