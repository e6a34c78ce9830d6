"""Settings of the whole process are as they were after the last call."""

import sys
from contextlib import ExitStack

import numpy  # noqa: F401  Loads a BLAS.
import pytest
from threadpoolctl import ThreadpoolController

from kadapt.runtime import cores


@pytest.mark.parametrize("threads", [(2, 2), (1, 2), (2, 1)])
def test_calls_that_overlap(threads):
    blas = cores._libraries().select(user_api="blas")

    def settings():
        return {library["num_threads"] for library in blas.info()}, sys.getswitchinterval()

    with ThreadpoolController().limit(limits=2, user_api="blas"):
        before = settings()
        if 2 not in before[0]:  # Some solvers bring a BLAS that has just one.
            pytest.skip("this BLAS has no threads to set")
        with ExitStack() as second:
            with cores.sharing_cores(threads[0]):
                second.enter_context(cores.sharing_cores(threads[1]))
            blas_threads, interval = settings()
            assert blas_threads == {1}
            assert (interval < before[1]) == (threads[1] > 1)
        assert settings() == before
