"""A range as two rows, since no solver's LP reader takes `1 <= x + y <= 5`."""

import re
from collections import defaultdict
from math import inf

from kadapt.io.draft import Draft
from kadapt.io.signature import written_by

_NOTE = re.compile(r"\s*\\ kadapt range (\S+) = (\S+) and (\S+)\s*")


def range_note(name: str, lower: str, upper: str) -> str:
    """Return the comment that tells `join_ranges` of two rows that are one."""
    return f"\\ kadapt range {name} = {lower} and {upper}"


def join_ranges(draft: Draft, unnamed: set[int]) -> None:
    """Make one row of each pair that kadapt or Xpress wrote for a range.

    Left apart, a column `ROW:VAR` or a `.par` line would reach only one side.
    """
    source = draft.source
    notes = [(k, note) for k, text in enumerate(source.lines, 1) if (note := _NOTE.fullmatch(text))]
    if not notes and written_by(source) != "Xpress":
        return
    terms: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for i, j, value in zip(draft.entry_rows, draft.entry_columns, draft.entry_values, strict=True):
        terms[i].append((j, value))
    names: dict[int, str | None] = {i: name for name, i in draft.rows.items()}

    def join(lower: int, upper: int, name: str | None) -> bool:
        (low, no_high), (no_low, high) = draft.sides[lower], draft.sides[upper]
        halves = names[lower] and names[upper] and (no_low, no_high) == (-inf, inf)
        if not halves or lower == upper or sorted(terms[lower]) != sorted(terms[upper]):
            return False
        first, second = sorted((lower, upper))
        draft.sides[first], names[first], names[second] = (low, high), name, None
        return True

    for line, note in notes:
        name, lower, upper = note.groups()
        taken = name in draft.rows or lower not in draft.rows or upper not in draft.rows
        if taken or not join(draft.rows[lower], draft.rows[upper], name):
            raise source.error(
                line,
                f"{lower!r} and {upper!r} are no longer the two sides of a row {name!r}. Give "
                "them the same terms, or delete this comment to keep them apart.",
            )
    if not notes:
        # Xpress names the upper side and puts the lower one, without a name, below it.
        for i in sorted(unnamed):
            if i and i - 1 not in unnamed:
                join(i, i - 1, names[i - 1])
    draft.rows = {name: i for i, name in names.items() if name is not None}
    if len(draft.rows) < sum(name is not None for name in names.values()):
        raise source.error(notes[-1][0], "two ranges have the same name. Rename one.")
