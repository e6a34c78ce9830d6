"""The best plan so far, kept in the output file so that a killed run leaves it behind."""

from collections.abc import Callable
from dataclasses import replace

from kadapt.cli import terminal
from kadapt.cli.kept_plans import holds_plan
from kadapt.cli.ticker import Ticker
from kadapt.io.atomic import write_atomically
from kadapt.io.plans import json_text
from kadapt.model.errors import KadaptError
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Progress


class Checkpoint(Ticker):
    """Saves the latest improvement within half a second, however quiet the search then is."""

    def __init__(self, path: str | None) -> None:
        super().__init__(0.5)
        self._path = path
        self._latest: Callable[[], Result | Frontier] | None = None
        self._saved: object = None
        self._warned = False

    def update(self, report: Progress) -> None:
        """Take a report. Its result is built at the next tick, so the search does not wait."""
        if report.result:
            self._latest = report.result

    def best(self) -> Result | Frontier | None:
        """Return the best plan so far, as the result of a run that ends here."""
        return replace(self._latest(), status="interrupted") if self._latest else None

    def tick(self) -> None:
        latest = self._latest
        if not self._path or latest is self._saved or (best := self.best()) is None:
            return
        self._saved = latest
        try:
            data = best.to_dict()
            if holds_plan(data):
                write_atomically(self._path, json_text(data))
        except (KadaptError, OSError) as error:
            if not self._warned:
                terminal.note(f"Warning: the plan so far was not saved. {error}")
            self._warned = True

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        if details[0] is not None:  # No final result will follow.
            self.tick()
