"""One run of a command: its inputs, its clock and its outputs."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import kadapt
from kadapt.cli import terminal
from kadapt.cli.kept_plans import file_holds_plan, holds_plan
from kadapt.cli.progress import Display
from kadapt.io.atomic import check_writable, write_atomically
from kadapt.io.plans import json_text, load
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.problem import Problem
from kadapt.results.result import Frontier
from kadapt.runtime.run import Options, Progress, Run

_READ = ("scenarios", "par", "unc", "aux", "encoding", "decimal", "sheet")
_ROWS = ("weights", "ignore", "samples", "seed")
_STAGES = ("first_stage", "no_first_stage", "adaptive", "adaptive_continuous")
_INPUT_FILES = ("model", "scenarios", "par", "unc", "aux", "plan", "start")
_OUTPUT_FILES = ("output", "plot")


class Job:
    """A command's arguments, checked before any work is done. `job[name]` is one of them."""

    def __init__(self, started: float, given: dict[str, Any], *, makes_plan: bool = False) -> None:
        self._started, self._given = started, given
        self._makes_plan = makes_plan
        self.criterion = Run(self._options()).criterion
        taken = [(key, given[key]) for key in _INPUT_FILES if given.get(key)]
        for key in _OUTPUT_FILES:
            if (path := given.get(key)) is None:
                continue
            if not path:
                raise InputError(f"The name given to --{key} is empty; name a file.")
            for role, other in taken:
                if _same_file(path, other):
                    raise InputError(
                        f"{path} is also the {role} file of this command, and would be "
                        "overwritten. Write to another file."
                    )
            check_writable(path)
            taken.append((key, path))
        if not makes_plan and self["output"] and file_holds_plan(self["output"]):
            raise _holds_a_plan(self["output"])

    def __getitem__(self, name: str) -> Any:
        return self._given.get(name)

    @property
    def seconds(self) -> float:
        """Time since the process started."""
        return time.monotonic() - self._started

    @cached_property
    def problem(self) -> Problem:
        """The problem that the input files state, read with the options that PLAN records."""
        from kadapt.cli.timed_reading import read_in_time

        given = {key: self[key] for key in _READ + _STAGES if self[key]}
        given |= {key: self[key] for key in ("around", *_ROWS)}
        if self["plan"] is not None:
            saved = load(self["plan"])
            results = saved.points if isinstance(saved, Frontier) else [saved]
            given["plan"] = next((result.plan for result in results if result.plan), None)
        read = kadapt.read  # Its imports are done here, so that none is left half done.
        return read_in_time(lambda: read(self["model"], **given), self._started, self["time_limit"])

    def _options(self) -> Options:
        keys = ("threads", "seed", "tolerance", "solver", *Criterion._fields)
        options: Any = {key: self[key] for key in keys if self[key] is not None}
        if self["time_limit"] is not None:
            options["time_limit"] = max(0.0, self["time_limit"] - self.seconds)
        return options

    @contextmanager
    def running(self, listener: Callable[[Progress], None] | None = None) -> Iterator[Options]:
        """Yield the options for one call of a method, while its progress is shown."""
        with ExitStack() as stack:
            executor = None
            if self["scheduler"] is not None:
                from kadapt.runtime.cluster import connect

                executor = stack.enter_context(connect(self["scheduler"]))
            shown = Display(self._started, self.criterion.judged_by)
            display = None if self["quiet"] else stack.enter_context(shown)

            def progress(report: Progress) -> None:
                if listener:
                    listener(report)
                if display:
                    display.update(report)

            yield self._options() | Options(progress=progress, executor=executor)

    def answer(
        self, data: dict[str, Any], summary: Callable[[], str], content: str | None = None
    ) -> None:
        """Save `content`, by default the JSON, and print the JSON or the summary.

        If the file cannot be written, the answer is printed all the same. An answer without a plan
        never replaces a file that holds one.
        """
        path = self["output"]
        kept = path and not holds_plan(data) and file_holds_plan(path)
        try:
            if path and not kept:
                write_atomically(path, content or json_text(data))
        finally:
            terminal.write(json_text(data) if self["as_json"] else summary())
        if kept and self._makes_plan:  # A search, whose exit code already says that it failed.
            terminal.note(f"This run has no plan, so {path} keeps the plan that it held.")
        elif kept:  # Another run has saved its plan there in the meantime.
            raise _holds_a_plan(path)
        elif path:
            self.tell(f"Saved {path}")

    def tell(self, text: str) -> None:
        """Note something on standard error, unless the run is quiet."""
        if not self["quiet"]:
            terminal.note(text)


def _holds_a_plan(path: str) -> InputError:
    return InputError(
        f"{path} holds a plan, which this command's answer would replace. "
        "Write to another file, or delete that one."
    )


def _same_file(one: str, other: str) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
