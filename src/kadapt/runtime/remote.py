"""The owner's side of work in other processes."""

import math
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
#: Seconds between looks at the clock and the connection, while waiting for answers.
_POLL = 0.05


class Sent(NamedTuple):
    """Batches that are on their way, with the name of their shared object.

    Attributes:
        running: The tasks that have not been collected, each with the position of its batch.
    """

    function: Callable[..., Any]
    shared: Any
    name: str
    batches: list[list[Any]]
    running: dict[Future[Any], int]


class _Posted(NamedTuple):
    """An object in the store. Holding it here keeps its id from being used again."""

    name: str
    shared: Any


class Remote:
    """Runs batches on an executor whose workers do not share our memory.

    Attributes:
        size: The number of threads of a Dask cluster; 0 for other executors.
    """

    def __init__(self, executor: Executor, clock: Clock) -> None:
        self._executor = executor
        self._clock = clock
        self._client = dask_client(executor)
        self._store: Store = DaskStore(self._client) if self._client else FolderStore()
        self.size = sum(self._client.nthreads().values()) if self._client else 0
        # By the object's id, with the least recently used first.
        self._posted: OrderedDict[int, _Posted] = OrderedDict()
        self._in_use: Counter[str] = Counter()
        self._lock = threading.Lock()

    def send(
        self, function: Callable[..., Any], shared: Any, items: Sequence[Any], count: int
    ) -> Sent:
        """Start the work; raise `BrokenExecutor` if the executor has ended."""
        size = max(math.ceil(len(items) / (_BATCHES * count)), 1)
        batches = [list(items[start : start + size]) for start in range(0, len(items), size)]
        running = {}
        with self._lock:
            name = self._post(shared)
            self._in_use[name] += 1
            for position, batch in enumerate(batches):
                future = self._submit(name, pack(function, batch))
                running[future] = position
        return Sent(function, shared, name, batches, running)

    def collect(self, sent: Sent) -> list[Any]:
        """Return the answers in order; raise `BrokenExecutor` if the executor has ended."""
        by_batch: dict[int, list[Any]] = {}
        with self._lock:
            try:
                while sent.running:
                    for future in self._finished(sent.running):
                        position = sent.running.pop(future)
                        answers = self._result(future)
                        if answers is None:
                            self._send_again(sent, position)
                        else:
                            by_batch[position] = answers
            except BaseException:
                self._withdraw_all()
                raise
        return [answer for position in range(len(sent.batches)) for answer in by_batch[position]]

    def _send_again(self, sent: Sent, position: int) -> None:
        """A batch's worker cannot see the store, so the shared object travels with the task."""
        self._clock.check()
        batch = pack(sent.function, sent.batches[position])
        future = self._submit(sent.name, batch, enclosed=pickle.dumps(sent.shared))
        sent.running[future] = position

    def release(self, sent: Sent) -> None:
        """Give up whatever of this work has not begun. Call it once, collected or not."""
        self._in_use[sent.name] -= 1
        for future in sent.running:
            future.cancel()

    def _post(self, shared: Any) -> str:
        """Put an object in the store unless it is there, and return its name."""
        key = id(shared)
        if key not in self._posted:
            name = f"kadapt-{uuid.uuid4().hex}"
            data = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
            self._check_connection()
            self._store.post(name, data)
            self._posted[key] = _Posted(name, shared)
        self._posted.move_to_end(key)
        # If the store holds too many, withdraw the oldest other object that no job uses.
        idle = [other for other, posted in self._posted.items() if not self._in_use[posted.name]]
        if len(self._posted) > KEPT and idle and idle[0] != key:
            oldest = self._posted.pop(idle[0])
            self._store.withdraw(oldest.name)
        return self._posted[key].name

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
            done = wait(running, _POLL, FIRST_COMPLETED).done
            if done:
                return done
            self._check_connection()
        self._withdraw_all()
        after_grace = wait(running, _GRACE)
        if after_grace.not_done:
            raise Stopped
        return after_grace.done

    def _result(self, future: Future[Any]) -> list[Any] | None:
        error = future.exception()
        if isinstance(error, KeyboardInterrupt) and self._clock.interrupted:
            raise Stopped  # A terminal sends Ctrl-C to the workers too.
        if type(error).__name__ == "KilledWorker":
            raise SolverError(
                "One task ended several Dask workers in a row. Look at their logs; most often "
                "they need more memory."
            ) from error
        answers: list[Any] | Stopped | None = future.result()
        if isinstance(answers, Stopped):
            raise answers
        return answers

    def close(self) -> None:
        """Stop the tasks, and leave nothing behind. No work may be sent afterwards."""
        self._withdraw_all()
        self._store.close()

    def _withdraw_all(self) -> None:
        """Withdraw everything that was posted, which also stops the tasks that use it."""
        while self._posted:
            _, posted = self._posted.popitem()
            self._store.withdraw(posted.name)
