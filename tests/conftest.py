import gc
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


def pytest_collection_modifyitems(items):
    """Have only one of two workers compile the kernels in a fresh clone.

    Each worker starts on one half of the list. The first half begins with the test that compiles
    all kernels, and the second with the tests of the theory, which need none for as long.
    """
    compiling = [item for item in items if item.path.name == "test_types.py"]
    theory = [item for item in items if item.path.parent.name == "theory"]
    moved = {*compiling, *theory}
    others = [item for item in items if item not in moved]
    middle = max(len(items) // 2 - len(compiling), 0)
    theory.sort(key=lambda item: item.path.name == "test_adaptive_bounds.py")  # It does solve.
    items[:] = [*compiling, *others[:middle], *theory, *others[middle:]]


def pytest_collection_finish():
    """Spare the garbage collector the modules, of which the front ends' tests import a lot."""
    gc.freeze()
    gc.set_threshold(20_000)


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
