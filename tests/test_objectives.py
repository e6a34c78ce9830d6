"""Quick seeds of `tests/objectives.py`, which reach each objective and each kind of model."""

from collections import Counter

import objectives
import pytest

STORMS = [objectives.STORMS + seed for seed in (0, 2, 12, 13, 14, 15, 87)]


@pytest.mark.parametrize(
    "seed", [2, 3, 7, 8, 9, 11, 12, 15, 17, 18, 21, 23, 25, 27, 30, 33, *STORMS]
)
def test_no_claim_disagrees_with_enumeration(monkeypatch, seed):
    monkeypatch.setattr(objectives, "TIME_LIMIT", 60.0)
    tally = Counter()
    assert list(objectives.disagreements(seed, tally)) == []
    assert not tally["time_limit"]
