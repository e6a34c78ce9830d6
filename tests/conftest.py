import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell starts a background job with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of instances with known answers."""
    folder = os.environ.get("KADAPT_DATA")
    if not folder:
        pytest.skip("KADAPT_DATA does not name the folder of reference instances")
    return Path(folder)
