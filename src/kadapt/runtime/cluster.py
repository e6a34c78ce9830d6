"""Connecting to a running Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from kadapt.model.errors import InputError


@contextmanager
def connect(address: str, *, timeout: float = 10.0) -> Iterator[Executor]:
    """Yield an executor on the Dask scheduler at `address`, whose workers can run kadapt.

    `timeout` is how many seconds to wait for the scheduler, and then for a first worker. The
    cluster keeps running afterwards.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f'A scheduler needs Dask ({error}). In the kadapt checkout, run: pip install ".[dask]"'
        ) from None
    form = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError(f"The scheduler's address is empty. {form}")
    try:
        client = Client(address.strip(), timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). {form}") from None
    try:
        _check_workers(client, address, timeout)
        yield client.get_executor()
    finally:
        client.close()


def _check_workers(client: Any, address: str, timeout: float) -> None:
    try:
        client.wait_for_workers(1, timeout=timeout)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at {address} has no workers. Start some with: "
            f"dask worker {address} --nworkers auto --nthreads 1"
        ) from None
    ours = version("kadapt")
    # `version` is from the standard library, so this runs where kadapt is missing too.
    for worker, theirs in client.run(version, "kadapt", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):
            found = f"kadapt {theirs}" if isinstance(theirs, str) else "no kadapt"
            raise InputError(
                f"The Dask worker {worker} has {found}, but this is kadapt {ours}. "
                'On its machine, run in the same kadapt checkout: pip install ".[dask]"'
            )
