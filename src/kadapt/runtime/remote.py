"""The owner's side of work in other processes."""

import pickle
import threading
import uuid
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple

from kadapt.backends.clock import Clock, Stopped
from kadapt.model.errors import SolverError
from kadapt.runtime.stores import DaskStore, FolderStore, Store, dask_client
from kadapt.runtime.tasks import KEPT, pack, perform

#: Batches per worker: enough to even out the load, and few enough to keep the overhead small.
_BATCHES = 4
#: Seconds that stopped tasks have to hand in what they found.
_GRACE = 1.0


class Sent(NamedTuple):
    """Batches that are on their way, with the name of their shared object."""

    function: Callable[..., Any]
    shared: Any
    name: str
    batches: list[list[Any]]
    running: dict[Future[Any], int]


class Remote:
    """Runs batches on an executor whose workers do not share our memory.

    Attributes:
        size: The number of threads of a Dask cluster; 0 for other executors.
    """

    def __init__(self, executor: Executor, clock: Clock) -> None:
        self._executor, self._clock = executor, clock
        self._client = dask_client(executor)
        self._store: Store = DaskStore(self._client) if self._client else FolderStore()
        self.size = sum(self._client.nthreads().values()) if self._client else 0
        # Holding each shared object keeps its id from being used again.
        self._posted: OrderedDict[int, tuple[str, Any]] = OrderedDict()
        self._in_use: Counter[str] = Counter()
        self._lock = threading.Lock()

    def send(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any], count: int
    ) -> Sent:
        """Start the work; raise `BrokenExecutor` if the executor has ended."""
        step = -(-len(items) // (_BATCHES * count)) or 1
        batches = [list(items[i : i + step]) for i in range(0, len(items), step)]
        with self._lock:
            name = self._post(shared)
            self._in_use[name] += 1
            running = {self._submit(name, pack(function, b)): i for i, b in enumerate(batches)}
        return Sent(function, shared, name, batches, running)

    def collect(self, sent: Sent) -> list[Any]:
        """Return the answers in order; raise `BrokenExecutor` if the executor has ended."""
        function, shared, name, batches, running = sent
        answers: dict[int, list[Any]] = {}
        with self._lock:
            try:
                while running:
                    for future in self._finished(running):
                        i, answer = running.pop(future), self._result(future)
                        if answer is not None:
                            answers[i] = answer
                            continue
                        self._clock.check()
                        # That worker cannot see the store, so the object travels with the task.
                        again = self._submit(name, pack(function, batches[i]), pickle.dumps(shared))
                        running[again] = i
            except BaseException:
                self._withdraw_all()
                raise
        return [answer for i in range(len(batches)) for answer in answers[i]]

    def release(self, sent: Sent) -> None:
        """Give up whatever of this work has not begun. Call it once, collected or not."""
        self._in_use[sent.name] -= 1
        for future in sent.running:
            future.cancel()

    def _post(self, shared: Any) -> str:
        if id(shared) not in self._posted:
            name, data = f"kadapt-{uuid.uuid4().hex}", pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
            self._check_connection()
            self._store.post(name, data)
            self._posted[id(shared)] = name, shared
        self._posted.move_to_end(id(shared))
        idle = [key for key, (name, _) in self._posted.items() if not self._in_use[name]]
        if len(self._posted) > KEPT and idle and idle[0] != id(shared):
            self._store.withdraw(self._posted.pop(idle[0])[0])
        return self._posted[id(shared)][0]

    def _check_connection(self) -> None:
        if self._client and self._client.status != "running":
            raise BrokenExecutor("the Dask scheduler is gone")

    def _submit(self, name: str, batch: bytes, enclosed: bytes | None = None) -> Future[Any]:
        self._check_connection()
        options: Any = {"pure": False} if self._client else {}
        return self._executor.submit(perform, self._store, name, batch, enclosed, **options)

    def _finished(self, running: dict[Future[Any], int]) -> set[Future[Any]]:
        """Wait for some answers, and stop the tasks when the clock says so."""
        while self._clock.left > 0:
            if done := wait(running, 0.05, FIRST_COMPLETED).done:
                return done
            self._check_connection()
        self._withdraw_all()
        done, late = wait(running, _GRACE)
        if late:
            raise Stopped
        return done

    def _result(self, future: Future[Any]) -> list[Any] | None:
        error = future.exception()
        if isinstance(error, KeyboardInterrupt) and self._clock.interrupted:
            raise Stopped  # A terminal sends Ctrl-C to the workers too.
        if type(error).__name__ == "KilledWorker":
            raise SolverError(
                "One task ended several Dask workers in a row. Look at their logs; most often "
                "they need more memory."
            ) from error
        return future.result()

    def close(self) -> None:
        """Stop the tasks, and leave nothing behind. No work may be sent afterwards."""
        self._withdraw_all()
        self._store.close()

    def _withdraw_all(self) -> None:
        """Withdraw everything that was posted, which also stops the tasks that use it."""
        while self._posted:
            self._store.withdraw(self._posted.popitem()[1][0])
