import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

import kadapt.runtime.run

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


@pytest.fixture
def plan_only(monkeypatch):
    """For tests that read neither `reoptimized` nor `witness`: switch off the jobs that fill them.

    On a tiny model they are about a third of a run. The job that changes the plan still runs.
    """
    names = kadapt.runtime.run._names
    jobs = {"comparison", "witness"}
    monkeypatch.setattr(kadapt.runtime.run, "_names", lambda given: names(given) | jobs)
