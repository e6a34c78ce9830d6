"""Work that must go on while the main thread is inside a solver."""

import threading
from abc import ABC, abstractmethod
from typing import Self


class Ticker(ABC):
    """Calls `tick` on another thread, every `period` seconds, for the length of a `with` block."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._loop, daemon=True)

    @abstractmethod
    def tick(self) -> None:
        """Do the periodic work."""

    def _loop(self) -> None:
        while not self._done.wait(self._period):
            self.tick()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()
