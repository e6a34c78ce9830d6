"""The first seeds of `make soak`, which reach every kind of model on every route."""

from collections import Counter

import pytest
import soak
from routes import ADAPTIVE_ROUTES, ANYTIME_ROUTES, ROUTES

#: In these kinds, a seed's remainder picks the route.
ROUTES_OF = {"medium": ROUTES, "adaptive": ADAPTIVE_ROUTES, "anytime": ANYTIME_ROUTES}
COUNTS = {"harsh": len(ROUTES), "fixed-charge": len(ROUTES), "adaptive-harsh": len(ADAPTIVE_ROUTES)}
COUNTS |= {"sets": 5, "sets-harsh": 3, "anytime-harsh": 3, "anytime-mixed": 3}


@pytest.fixture(autouse=True)
def never_late(monkeypatch):
    monkeypatch.setattr(soak, "LATE", float("inf"))


@pytest.mark.parametrize("kind", [kind for kind in soak.KINDS if kind not in ROUTES_OF])
def test_no_claim_disagrees_with_enumeration(monkeypatch, kind):
    monkeypatch.setattr(soak, "TIME_LIMIT", 1.0 if kind in COUNTS else 60.0)
    tally = Counter()
    for seed in range(COUNTS.get(kind, 8)):
        assert list(soak.KINDS[kind](seed, tally)) == [], seed
    assert tally["optimal"]


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind, routes in ROUTES_OF.items() for name in routes]
)
def test_each_route_runs_its_searches_and_claims_nothing_false(monkeypatch, kind, name):
    monkeypatch.setattr(soak, "TIME_LIMIT", 1.0)
    routes, tally = ROUTES_OF[kind], Counter()
    for seed in range(list(routes).index(name), 100, len(routes)):
        assert list(soak.KINDS[kind](seed, tally)) == [], seed
        if not routes[name].missing_in(tally):
            return
    pytest.fail(f"{routes[name].missing_in(tally)} never ran.")
