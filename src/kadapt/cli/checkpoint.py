"""The best plan so far, kept in the output file so that a killed run leaves it behind."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from kadapt.cli import terminal
from kadapt.cli.ticker import Ticker
from kadapt.io.plans import save
from kadapt.model.errors import KadaptError
from kadapt.model.result import Frontier, Result
from kadapt.model.run import Progress


class Checkpoint(Ticker):
    """Saves the latest improvement within half a second, however quiet the search then is."""

    def __init__(self, path: str | None) -> None:
        super().__init__(0.5)
        self._path = path
        self._latest: Callable[[], Result | Frontier] | None = None
        self._unsaved: deque[Result | Frontier] = deque(maxlen=1)
        self._warned = False

    def update(self, report: Progress) -> None:
        """Take a report. Its result is built here, because it reads the state of the search."""
        if report.result:
            self._latest = report.result
            if self._path and (best := self.best()):
                self._unsaved.append(best)

    def best(self) -> Result | Frontier | None:
        """Return the best plan so far, as the result of a run that ends here."""
        return replace(self._latest(), status="interrupted") if self._latest else None

    def tick(self) -> None:
        if not (self._path and self._unsaved):
            return
        try:
            save(self._unsaved.pop(), self._path)
        except (KadaptError, OSError) as error:
            if not self._warned:
                terminal.note(f"Warning: the plan so far was not saved. {error}")
            self._warned = True

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        if details[0] is not None:  # No final result will follow.
            self.tick()
