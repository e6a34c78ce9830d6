"""The `kadapt` command: its subcommands, and what becomes of errors."""

import logging
from collections.abc import Sequence

import click

from kadapt.cli import generate, interrupts, reproduce, solving, terminal, using
from kadapt.model.errors import KadaptError, SolverError

#: In the order of `--help`. A command's module imports nothing heavy at its top.
COMMANDS = [
    solving.min_k,
    solving.solve,
    solving.frontier,
    solving.bound,
    using.verify,
    using.choose,
    using.report,
    generate.generate,
    reproduce.reproduce,
]


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit codes: 0 a result; 1 infeasible, no plan in time, or a failed check; "
    "2 bad input; 130 stopped by Ctrl-C or SIGTERM.",
)
@click.version_option(package_name="kadapt", message="%(package)s %(version)s")
def kadapt() -> None:
    """How many plans do you need? Two-stage robust optimization with integer recourse.

    \b
    Start with a model (MPS or LP) and a table of scenarios:
      kadapt min-k model.lp --scenarios history.csv
    """


class _Warnings(logging.Handler):
    """Prints each warning once, though a command may call several methods that give it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._given: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._given:
            self._given.add(text)
            terminal.note(f"Warning: {text}")


def run(args: Sequence[str] | None, started: float) -> int:
    """Run one command, whose clock began at `started`, and return its exit code."""
    terminal.prepare()
    logger, handler = logging.getLogger("kadapt"), _Warnings()
    logger.addHandler(handler)
    try:
        # On Windows, click would expand a pattern such as "*" to the names of files.
        code = kadapt.main(
            args, "kadapt", standalone_mode=False, windows_expand_args=False, obj=started
        )
        return code or 0
    except (KeyboardInterrupt, click.Abort) as stop:
        if isinstance(stop.__cause__, EOFError):  # click takes this for the user's Ctrl-D.
            return _failed(f"A file ends too soon ({stop.__cause__}). Check that it is whole.", 2)
        terminal.note("Interrupted.")
        return interrupts.EXIT_CODE
    except click.exceptions.NoArgsIsHelpError as error:
        terminal.note(error.format_message())
        return 2
    except click.ClickException as error:
        context = getattr(error, "ctx", None)
        hint = f"\nSee '{context.command_path} --help'." if context else ""
        return _failed(error.format_message() + hint, 2)
    except KadaptError as error:
        return _failed(str(error), 1 if isinstance(error, SolverError) else 2)
    except OSError as error:
        return _failed(str(error), 2)
    except MemoryError:
        return _failed("Out of memory. Use fewer scenarios or threads, or a larger machine.", 1)
    finally:
        logger.removeHandler(handler)


def _failed(message: str, code: int) -> int:
    terminal.note(f"Error: {message}")
    return code
