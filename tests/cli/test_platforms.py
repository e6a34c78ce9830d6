"""What click and Windows would do if they were left to themselves."""

import errno
import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

import kadapt
from kadapt.cli import app, terminal
from kadapt.io import atomic


def test_a_pattern_is_not_expanded_to_file_names_on_windows(monkeypatch, capfd):
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    line = "kadapt solve model.lp --scenarios days.csv --adaptive * --json"
    monkeypatch.setattr(sys, "argv", line.split())
    assert app.run(None, 0.0) == 0
    assert '"coffee"' in capfd.readouterr().out


def test_a_file_that_is_open_in_another_program(monkeypatch, folder):
    refusals, replace = [], Path.replace

    def replace_unless_open(scratch, target):
        if refusals:
            raise refusals.pop()
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))
    refusals += [PermissionError(13, "Access is denied")] * 2
    atomic.write_atomically("out.csv", "new")
    refusals += [PermissionError(13, "Access is denied")] * 3
    with pytest.raises(kadapt.InputError, match=r"out\.csv.*Close any program"):
        atomic.write_atomically("out.csv", "newer")
    assert (folder / "out.csv").read_text() == "new"


def test_the_end_of_a_file_is_no_interruption(run, monkeypatch):
    def read(*_, **__):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(kadapt, "read", read)
    outcome = run("solve CAFE")
    assert outcome.code == 2 and "Ran out of input" in outcome.err


def test_a_closed_pipe_on_windows(monkeypatch):
    def echo(*_, **__):
        raise OSError(errno.EINVAL, "Invalid argument")

    system = SimpleNamespace(platform="win32", stdout=io.StringIO())
    monkeypatch.setattr(terminal, "sys", system)
    monkeypatch.setattr(click, "echo", echo)
    terminal.write("text")
    system.platform = "linux"
    with pytest.raises(OSError, match="Invalid argument"):
        terminal.write("text")
