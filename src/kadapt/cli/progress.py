"""Progress on standard error: one live line on a terminal, occasional plain lines elsewhere."""

import os
import sys
import time
from contextlib import suppress
from typing import Any

from kadapt.cli import terminal
from kadapt.cli.ticker import Ticker
from kadapt.model.objectives import Objective
from kadapt.model.text import number
from kadapt.results.figures import amount
from kadapt.runtime.run import Progress

#: Seconds between plain lines: at least the first when there is news, at most the second.
_NEWS, _HEARTBEAT = 2.0, 5.0


def describe(report: Progress, objective: Objective) -> str:
    """Return both bounds and the phase."""
    if report.lower is None and report.upper is None:
        return report.phase
    ends = (report.lower, report.upper)
    if report.quantity == "value":
        name = objective.noun
        lower, upper = (amount(end, objective, "?") for end in ends)
    else:
        name = "k"
        lower, upper = (number(end, "?") for end in ends)
    return f"{lower} <= {name} <= {upper}  {report.phase}"


class Display(Ticker):
    """Shows the latest report. Reports may come at any rate; a quick run never imports Rich."""

    def __init__(self, started: float, objective: Objective) -> None:
        super().__init__(0.25)
        self._started = started
        self._objective = objective
        self._latest = Progress("starting", 0.0)
        self._printed, self._printed_at = "starting", time.monotonic()
        self._compiling = self._bounded = False
        self._live: Any = None
        self._interactive = bool(sys.stderr and sys.stderr.isatty())
        self._interactive &= os.environ.get("TERM") != "dumb"

    def update(self, report: Progress) -> None:
        """Take a report. The first bounds and the compiler's notice are shown without delay."""
        if report.phase.startswith("compiling") and not self._compiling:
            self._compiling = True
            self._printed = describe(report, self._objective)
            notice = "Compiling search kernels. Each is compiled once, and later runs reuse it."
            if self._live:
                self._live.console.print(notice, highlight=False)
            else:
                terminal.note(notice)
        self._latest = report
        has_bound = report.lower is not None or report.upper is not None
        if has_bound and not (self._bounded or self._interactive):
            self._bounded = True
            self._print(describe(report, self._objective))

    def tick(self) -> None:
        text = describe(self._latest, self._objective)
        silence = time.monotonic() - self._printed_at
        if self._interactive:
            with suppress(OSError):
                self._draw(text)
        elif silence >= (_HEARTBEAT if text == self._printed else _NEWS):
            self._print(text)

    def _timed(self, text: str) -> str:
        return f"[{time.monotonic() - self._started:6.1f} s] {terminal.clean(text)}"

    def _print(self, text: str) -> None:
        self._printed, self._printed_at = text, time.monotonic()
        terminal.note(self._timed(text))

    def _draw(self, text: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        if self._live is None:
            console = Console(stderr=True)
            live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
            live.start()
            console.show_cursor(True)  # A killed process could not bring it back.
            self._live = live
        line = Text(self._timed(text), no_wrap=True, overflow="crop")
        self._live.update(line, refresh=True)

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        if self._live:
            with suppress(OSError):
                self._live.stop()
