"""Writing to the terminal. Whatever the text holds, it is shown as text."""

import errno
import io
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

import click

#: Control characters, and the marks that reverse the direction of text.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def prepare() -> None:
    """Make characters that the terminal's encoding lacks appear as escapes."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def clean(text: str) -> str:
    """Return one line in which every control character is spelled out."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def write(text: str) -> None:
    """Write text that is already safe to standard output. A reader that has left is no error."""
    try:
        click.echo(text, file=sys.stdout, nl=False)
    except OSError as error:
        _abandon(sys.stdout)
        closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
        if not (isinstance(error, BrokenPipeError) or closed_on_windows):
            raise


def note(text: str) -> None:
    """Write lines to standard error, if anyone is listening."""
    try:
        if sys.stderr is not None:
            click.echo("\n".join(map(clean, text.split("\n"))), file=sys.stderr)
    except OSError:
        _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    # Python flushes again on exit, and would report the same error.
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _width() -> int:
    return max(40, min(shutil.get_terminal_size((100, 24)).columns, 120))


def paragraph(text: str, label: str = "", *, bold: bool = False) -> str:
    """Return safe, wrapped lines that hang behind a label."""
    lines = textwrap.wrap(
        clean(text),
        _width(),
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
    block = "\n".join(lines)
    return (click.style(block, bold=True) if bold else block) + "\n"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[int] = ()) -> str:
    """Return a safe table; the columns at the positions `numeric` are aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for j, title in enumerate(header):
        grid.add_column(Text(title), justify="right" if j in numeric else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(clean(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=_width(), color_system=None).print(grid)
    text = "".join(line.rstrip() + "\n" for line in page.getvalue().splitlines())
    unicode = (getattr(sys.stdout, "encoding", None) or "").lower().startswith("utf")
    return text if unicode else text.replace("─", "-")
