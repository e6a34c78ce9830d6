"""The index of a pandas object says which value belongs where. Nothing here imports pandas."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from kadapt.model.errors import InputError

_log = logging.getLogger(__name__)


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
    positions = _named_positions(given.index, names) if is_series(given) else None
    return given if positions is None else given.iloc[positions]


def by_names(given: Any, rows: Sequence[str], columns: Sequence[str]) -> Any:
    """Return a DataFrame with each axis ordered as by `by_name`, and anything else as it is."""
    if not (hasattr(given, "iloc") and hasattr(given, "columns")):
        return given
    down = _named_positions(given.index, rows) or slice(None)
    across = _named_positions(given.columns, columns) or slice(None)
    return given.iloc[down, across]


def alike(names: Sequence[str] | None, *vectors: Any) -> list[Any]:
    """Put each Series among some vectors in the order of the names, or else of the first Series."""
    vectors = tuple(by_name(given, [] if names is None else list(names)) for given in vectors)
    first = next(filter(is_series, vectors), None)
    return [given if first is None else by_name(given, list(first.index)) for given in vectors]


def _named_positions(index: Sequence[Any], names: Sequence[str]) -> list[int] | None:
    """Return where each name is in an index of just these. The default index holds no names."""
    keys = keys_of(index)
    if len(keys) != len(names) or counts_rows(keys, starts=[0]):
        return None
    return _positions(keys, keys_of(names))


def by_row(given: Any, index: Sequence[str] | None, labels: Sequence[str] | None, what: str) -> Any:
    """Return a Series in the order of a table's rows, and anything else as it is.

    It is matched to the `index` of the table's DataFrame, or else to the table's `labels`. If it
    fits neither, it goes by position, with a warning unless one side merely numbers its rows.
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
    if missing and len(keys) == len(telling[-1]):
        _log.warning(
            "The Series of %s has no entry %r, so it is taken by position. Give it the table's "
            "index, or pass its .to_numpy() if the order is right.",
            what,
            missing[0],
        )
        return given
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
