"""The figures of a plan in the rows that were held out."""

from collections.abc import Sequence

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.results.outcome import Holdout
from kadapt.results.shares import share_of_weight

CONFIDENCE = 0.95


def holdout_of(
    labels: Sequence[str], values: Floats, weights: Floats | None, maximize: bool
) -> Holdout:
    """Sum up a plan's `values`, which are not finite where no policy is feasible."""
    served = np.isfinite(values)
    hits = int(served.sum())
    values = values[served]
    own = np.ones(hits) if weights is None else weights[served]
    return Holdout(
        len(labels),
        hits,
        hits / len(labels),
        interval(hits, len(labels)),
        float(values.min() if maximize else values.max()) if hits else None,
        float(np.average(values, weights=own)) if own.any() else None,
        [labels[s] for s in np.flatnonzero(~served).tolist()],
        share_of_weight(served, weights),
    )


def interval(served: int, count: int) -> tuple[float, float]:
    """Return the exact (Clopper-Pearson) interval for the chance that a new row is served."""
    from scipy.special import betaincinv

    tail, missed = (1 - CONFIDENCE) / 2, count - served
    return (
        float(betaincinv(served, missed + 1, tail)) if served else 0.0,
        float(betaincinv(served + 1, missed, 1 - tail)) if missed else 1.0,
    )
