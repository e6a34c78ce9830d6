"""The first seeds of `make soak`, which reach every kind of model on every route."""

from collections import Counter

import pytest
import soak
from routes import ROUTES

COUNTS = {"medium": len(ROUTES), "harsh": len(ROUTES), "fixed-charge": len(ROUTES)}
COUNTS |= {"adaptive": 8, "adaptive-harsh": 7, "sets": 5, "sets-harsh": 3}
COUNTS |= {"anytime": 3, "anytime-harsh": 3, "anytime-mixed": 3}


@pytest.mark.parametrize("kind", soak.KINDS)
def test_no_claim_disagrees_with_enumeration(monkeypatch, kind):
    monkeypatch.setattr(soak, "LATE", float("inf"))
    monkeypatch.setattr(soak, "TIME_LIMIT", 1.0 if kind in COUNTS else 60.0)
    tally = Counter()
    for seed in range(COUNTS.get(kind, 8)):
        assert list(soak.KINDS[kind](seed, tally)) == [], seed
    assert tally["optimal"]
