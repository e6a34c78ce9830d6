from itertools import combinations

import numpy as np
import pytest
from seeding import seeds

from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources
from kadapt.search.objectives import medians


@pytest.mark.parametrize("seed", seeds(30))
def test_a_choice_is_found_exactly_down_to_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(medians, "_PAIRS", 0)
    monkeypatch.setattr(medians.Medians, "swaps", lambda _, start=(): start if len(start) else [0])
    rng, k = np.random.default_rng(seed), 2 + seed % 3
    table = rng.integers(0, rng.choice([3, 100]), (16, 25)) + rng.choice([0, -50.5, 1e7])
    table[rng.random(table.shape) < rng.choice([0, 0.15])] = np.inf
    weights = rng.integers(0, 4, 25) * 10.0 ** rng.integers(-2, 1, 25)

    def value(rows):
        least = table[list(rows)].min(axis=0)
        return weights @ least if (least < np.inf).all() else np.inf

    def choose(cutoff):
        search = medians.choose(table, weights, k, cutoff, Resources.of(Run({"threads": 1})))
        while True:
            try:
                bound = next(search)
            except StopIteration as end:
                return end.value
            assert bound <= best + 1e-5

    best = min(map(value, combinations(range(16), k)))
    chosen = choose(best + 1e-4)
    assert len(chosen) <= k and value(chosen) == pytest.approx(best, abs=1e-4)
    assert choose(best - 1e-4) is None
