import pytest
from routes import ROUTES


@pytest.fixture(params=ROUTES)
def route(request):
    """Each route to the proof in turn."""
    return ROUTES[request.param]
