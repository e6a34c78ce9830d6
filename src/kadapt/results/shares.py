"""Shares of a table's weight, as numbers and as text."""

from kadapt.model.arrays import Bools, Floats

#: A share that falls short of a round percentage by rounding alone is printed as that.
_ROUNDING = 1e-9


def share_of_weight(rows: Bools, weights: Floats | None) -> float | None:
    """Return the share of the weight that these rows have; None if there is no weight to share."""
    if weights is None or not weights.any():
        return None
    return float((weights * rows).sum() / weights.sum())


def percent(share: float) -> str:
    """Return a share, rounded down so that 100% means all."""
    return f"{int(1000 * share + _ROUNDING) / 10:g}%"
