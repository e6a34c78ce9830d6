"""The index of a pandas object says which value belongs where. Nothing here imports pandas."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kadapt.model.errors import InputError


def is_series(given: Any) -> bool:
    """Whether this is a pandas Series."""
    return hasattr(given, "iloc") and not hasattr(given, "columns")


def keys_of(index: Iterable[Any]) -> list[str]:
    """Return an index or some labels as text. A date is the same key with or without midnight."""
    return [str(key).removesuffix(" 00:00:00") for key in index]


def counts_rows(cells: Sequence[str], starts: Iterable[int] = (0, 1)) -> bool:
    """Whether the cells are the rows' numbers, which pandas and R save under an empty header."""
    return any(all(cell == str(i) for i, cell in enumerate(cells, start)) for start in starts)


def numeric_levels(frame: Any) -> list[Any]:
    """Return the names of the index levels that hold numbers, and that no column repeats."""
    index = frame.index
    named = [name for name in index.names if name is not None and name not in frame.columns]
    single = [name for name in named if named.count(name) == 1]
    return [name for name in single if _holds_numbers(index.get_level_values(name))]


def _holds_numbers(level: Any) -> bool:
    if level.dtype.kind in "mM":  # NumPy would count dates and durations in nanoseconds.
        return False
    try:
        np.array(level, dtype=float)
    except (TypeError, ValueError):
        return False
    return True


def by_name(given: Any, names: Sequence[str]) -> Any:
    """Return a Series over exactly these names in their order, and anything else as it is."""
    if not is_series(given) or len(given) != len(names):
        return given
    positions = _positions(keys_of(given.index), keys_of(names))
    return given if positions is None else given.iloc[positions]


def by_row(given: Any, index: Sequence[str] | None, labels: Sequence[str] | None, what: str) -> Any:
    """Return a Series in the order of a table's rows, and anything else as it is.

    It is matched to the `index` of the table's DataFrame, or else to the table's `labels`. If it
    fits neither, it goes by position, provided that one side merely numbers its rows.
    """
    if not is_series(given):
        return given
    keys = keys_of(given.index)
    numbered = counts_rows(keys, starts=[0])
    choices = [keys_of(own) for own in (index, None if numbered else labels) if own is not None]
    for own in choices:
        if own == keys:
            return given
        if (positions := _positions(keys, own)) is not None:
            return given.iloc[positions]
    telling = [own for own in choices if not counts_rows(own)]
    if numbered or not telling:
        return given
    present = set(keys)
    missing = [key for key in telling[-1] if key not in present]
    cause = f"has no entry {missing[0]!r}" if missing else "cannot be matched, since labels repeat"
    raise InputError(
        f"The Series of {what} {cause}. Give it the table's index, or pass its .to_numpy() to go "
        "by position."
    )


def _positions(keys: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Return where each wanted key is, or None if one is missing or any key is repeated."""
    position = {key: i for i, key in enumerate(keys)}
    distinct = set(wanted)
    if len(position) < len(keys) or len(distinct) < len(wanted) or not distinct <= position.keys():
        return None
    return [position[key] for key in wanted]
