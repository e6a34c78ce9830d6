import errno
import os

import pytest

from kadapt import InputError
from kadapt.io.atomic import check_writable, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")


def test_text_and_bytes(tmp_path):
    path = tmp_path / "out"
    check_writable(path)
    assert not list(tmp_path.iterdir())
    write_atomically(path, b"\0")
    write_atomically(path, "ξ\n")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == ("ξ\n".encode(), [path])


def test_a_failed_write_keeps_the_old_file(save, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = save("out", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, "new")
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


@pytest.mark.parametrize(("name", "cause"), [("", "is a folder"), ("no/out", "is no folder")])
def test_unwritable_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


@posix
def test_links_and_permissions_survive(save, tmp_path):
    path, link = save("out", "old"), tmp_path / "link"
    path.chmod(0o600)
    link.symlink_to(path)
    write_atomically(link, "new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, "text")
        assert (reader.read(), pipe.is_fifo()) == (b"text", True)
