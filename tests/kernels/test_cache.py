"""The cache of compiled code, on tiny kernels that use each other's files."""

import importlib
import sys
from pathlib import Path

import numba
import pytest
from numba.core import event

from kadapt.kernels import cache, compiling

#: The kernels' files have the names of common ones, so that they are compiled together.
FILES = {
    "tiny_constants.py": "OFFSET = 100\n",
    "tiny/__init__.py": "",
    "tiny/dominance.py": """
from kadapt.kernels.compiling import kernel
from tiny_constants import OFFSET

@kernel
def inner(x: int) -> int:
    return x + OFFSET
""",
    "tiny/walk.py": """
from kadapt.kernels.compiling import kernel
from tiny.dominance import inner

@kernel
def outer(x: int) -> int:
    return 2 * inner(x)
""",
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Call `outer(1)` as a new process would. Returns its value, and whether it was compiled."""
    (tmp_path / "tiny").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    compiling._declare_steps()  # The real kernels must not land in the list that is set aside.
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        for name in ("tiny", "tiny.dominance", "tiny.walk", "tiny_constants"):
            sys.modules.pop(name, None)
        cache.sources_in.cache_clear()

    def call():
        forget()
        monkeypatch.setattr(compiling, "KERNELS", [])
        with event.install_recorder("numba:compile") as compiles:
            value = importlib.import_module("tiny.walk").outer(1)
        return value, bool(compiles.buffer)

    yield call
    forget()
    monkeypatch.undo()
    numba.config.reload_config()


def change(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_a_change_to_a_callee_or_a_constant_compiles_the_caller_again(start, tmp_path):
    assert [start(), start()] == [(202, True), (202, False)]
    change(tmp_path / "tiny/dominance.py", "x + OFFSET", "x - OFFSET")
    assert start() == (-198, True)
    change(tmp_path / "tiny_constants.py", "100", "300")
    assert [start(), start()] == [(-598, True), (-598, False)]
    assert len([*tmp_path.rglob("*.kernel")]) == 2


def test_empty_and_cut_files_are_replaced(start, tmp_path):
    start()
    for share in (0, 0.5):
        for file in tmp_path.rglob("*.kernel"):
            content = file.read_bytes()
            file.write_bytes(content[: int(share * len(content))])
        assert [start(), start()] == [(202, True), (202, False)]


def test_a_full_disk(start, tmp_path, monkeypatch):
    def full(file, content):
        file.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert start() == (202, True)
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]


def test_no_folder_that_can_be_written(start, tmp_path, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert start() == (202, True)


def test_disabling_the_jit_is_for_the_users_own_code(start, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert [start(), start()] == [(202, True), (202, False)]
    assert numba.njit(change) is change
