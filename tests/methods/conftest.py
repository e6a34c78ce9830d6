import pytest
from paths import PATHS, force


@pytest.fixture(params=PATHS)
def path(request, monkeypatch):
    """Force one route to the proof. Returns options."""
    return force(request.param, monkeypatch.setattr)
