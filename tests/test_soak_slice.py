"""The first seeds of `make soak`, which reach every kind of model on every search path."""

from collections import Counter

import pytest
import soak
from paths import PATHS

COUNTS = {"medium": len(PATHS), "harsh": 2 * len(PATHS), "fixed-charge": 2 * len(PATHS)}
COUNTS |= {"adaptive": 32, "adaptive-harsh": 12, "sets": 12, "sets-harsh": 6}
COUNTS |= {"anytime": 18, "anytime-harsh": 6, "anytime-mixed": 6}


@pytest.mark.parametrize("kind", soak.KINDS)
def test_no_claim_disagrees_with_enumeration(monkeypatch, kind):
    monkeypatch.setattr(soak, "LATE", float("inf"))
    monkeypatch.setattr(soak, "TIME_LIMIT", 1.0 if kind in COUNTS else 60.0)
    tally = Counter()
    for seed in range(COUNTS.get(kind, 60)):
        assert list(soak.KINDS[kind](seed, tally)) == [], seed
    assert tally["optimal"]
