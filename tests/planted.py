"""Set covers whose least size is known by construction."""

import numpy as np


def planted_cover(seed, sets, elements, k):
    """Return a table, one row per set, whose smallest cover has exactly k sets.

    k hidden sets split the elements, and the others are of about their size. No set holds two of k
    marked elements, so fewer cannot do.
    """
    rng = np.random.default_rng([seed, sets, elements, k])
    table = rng.random((sets, elements)) < rng.uniform(0.75, 1.0) / k
    part = np.append(np.arange(k), rng.integers(k, size=elements - k))
    table[:k] = part == np.arange(k)[:, None]
    for row in table[k : k + 3]:  # Larger sets that look best, and lead nowhere.
        row[:] = rng.random(elements) < 1.4 / k
    table[k:, :k] = rng.integers(k, size=(sets - k, 1)) == np.arange(k)
    return table[rng.permutation(sets)][:, rng.permutation(elements)]
