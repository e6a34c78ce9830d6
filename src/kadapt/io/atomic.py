"""Writing a file so that a crash leaves either the old content or the new."""

import os
import shutil
import time
import uuid
from pathlib import Path

from kadapt.model.errors import InputError

#: On Windows, the seconds to wait before each new attempt to replace a file that is open elsewhere.
_PAUSES = (0.01, 0.05, 0.2, 0.5) if os.name == "nt" else ()


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` unless `write_atomically` can write to `path`. Changes no file."""
    try:
        if not _is_stream(Path(path)):
            scratch = _scratch_for(_target(path))
            scratch.touch(exist_ok=False)
            scratch.unlink()
    except OSError as error:
        raise _refusal(path, error.strerror) from None


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file in one step, keeping its permissions. Text is written as UTF-8."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        if _is_stream(Path(path)):
            Path(path).write_bytes(data)
            return
        target = _target(path)
        scratch = _scratch_for(target)
        try:
            with scratch.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, scratch)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            _replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise _refusal(path, error.strerror) from None


def _replace(scratch: Path, target: Path) -> None:
    """Windows refuses while any program has either file open, as a virus scanner briefly does."""
    for pause in _PAUSES:
        try:
            scratch.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    try:
        scratch.replace(target)
    except PermissionError as error:
        raise InputError(
            f"Cannot replace {target}: {error.strerror}. Close any program that has it open, or "
            "choose another path."
        ) from None


def _is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def _target(path: str | os.PathLike[str]) -> Path:
    """Return the file to replace: behind a symbolic link, the file that it points to."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise _refusal(path, "it is a folder")
    if not target.parent.is_dir():
        raise _refusal(path, f"there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise _refusal(path, "the file is read-only")
    return target


def _scratch_for(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex[:12]}.tmp")


def _refusal(path: str | os.PathLike[str], cause: str | None) -> InputError:
    return InputError(f"Cannot write {os.fspath(path)}: {cause}. Choose another path.")
