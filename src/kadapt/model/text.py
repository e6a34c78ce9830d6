"""Numbers, counts and lists in words."""

import math
from collections.abc import Mapping, Sequence


def number(value: float | None, unknown: str = "unknown", digits: int = 7) -> str:
    """Return a number to `digits` significant digits, but never with fewer than its whole part."""
    if value is None or not math.isfinite(value):
        return unknown
    if 10.0 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:.2f}".rstrip("0").rstrip(".")
    return f"{value + 0.0:.{digits}g}"


def count(amount: int, noun: str) -> str:
    """Return "1 policy", "2 policies" and the like."""
    plural = noun[:-1] + "ies" if noun.endswith("cy") else noun + "s"
    return f"{amount:,} {noun if amount == 1 else plural}"


def some(items: Sequence[str], most: int) -> str:
    """Join the first `most` items, and say how many are left out."""
    if len(items) <= most + 1:
        return ", ".join(items)
    return f"{', '.join(items[:most])} and {len(items) - most:,} more"


def settings(values: Mapping[str, float], most: int) -> str:
    """Return "a=1, b=2.5" for the first `most` values."""
    return some([f"{name}={number(value)}" for name, value in values.items()], most)
