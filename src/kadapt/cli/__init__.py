"""The command line. NumPy and Rich are imported inside the commands, so `--help` is instant."""

import gc
import sys
import time
from collections.abc import Sequence

from kadapt.cli import interrupts
from kadapt.cli.startup import defer_unused


def main(args: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. Without `args`, this is the whole process."""
    whole_process = args is None
    # Until here the interpreter has only been computing, so its CPU time is its age.
    started = time.monotonic() - (time.process_time() if whole_process else 0.0)
    if whole_process:
        interrupts.take_over()
        gc.set_threshold(200_000)  # Imports allocate much and free little.
        defer_unused()
    from kadapt.cli.app import run

    code = run(args, started)
    if whole_process:
        if code == interrupts.EXIT_CODE:
            interrupts.leave()  # Worker threads may still be inside a solver.
        watchdog = sys.modules.get("kadapt.backends.watchdog")
        if watchdog and watchdog.solver_is_stuck():
            interrupts.leave(code)  # An orderly exit would free memory that the solver still uses.
        gc.freeze()  # Spares the exit a sweep through all that the libraries allocated.
    return code
