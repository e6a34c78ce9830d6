"""Quick seeds of `tests/objectives.py`, which reach each objective and each kind of model."""

from collections import Counter

import objectives
import pytest

STORMS = [objectives.STORMS + seed for seed in (0, 2, 12, 13, 14, 15, 87)]


#: The remainder of a seed by 36 picks the objective and the model, and the rest picks the route.
CASES = [2, 3, 7, 8, 9, 11, 12, 15, 17, 18, 21, 23, 25, 27, 30, 33]
SEEDS = [case + 36 * (i % len(objectives.WAYS)) for i, case in enumerate(CASES)]


@pytest.mark.parametrize("seed", [*SEEDS, *STORMS])
def test_no_claim_disagrees_with_enumeration(monkeypatch, seed):
    monkeypatch.setattr(objectives, "TIME_LIMIT", 60.0)
    tally = Counter()
    assert list(objectives.disagreements(seed, tally)) == []
    assert not tally["time_limit"]
