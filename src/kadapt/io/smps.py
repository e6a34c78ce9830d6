"""The three files of an SMPS problem, and the records that its time and stoch files share."""

import os
from collections.abc import Container, Iterator
from pathlib import Path
from typing import NamedTuple

from kadapt.io.mps import split_fields
from kadapt.io.mps_sections import DollarComments, is_comment
from kadapt.io.smps_core import Core
from kadapt.io.source import FilePath, Source, check_decoded, read_source
from kadapt.model.errors import InputError

_SUFFIXES = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch")}
_OPENINGS = {"TIME": "time", "PERIODS": "time"} | dict.fromkeys(
    ("STOCH", "SCENARIOS", "INDEP", "BLOCKS"), "stoch"
)
_LIST = ".smps"
#: Such a file is a core only if nothing else gives the uncertainty.
_MODEL_SUFFIXES = (".mps", ".lp")


class Files(NamedTuple):
    """The paths of an SMPS problem. The stoch file may be missing if something replaces it."""

    core: Path
    time: Path
    stoch: Path | None


class Record(NamedTuple):
    """A line of a time or stoch file. One that opens a section has its `title` in upper case."""

    line: int
    title: str | None
    fields: list[str]


def find_files(model: FilePath, encoding: str | None, *, replaced: bool) -> Files | None:
    """Return the files of the SMPS problem that `model` names, or None for an ordinary model.

    If the stoch file is `replaced` by other uncertainty, a core alone is an ordinary model.
    """
    if not isinstance(model, str | os.PathLike) or not os.path.isfile(model):
        return None
    path = Path(model)
    stem, suffix = _split_name(path.name)
    if suffix == _LIST:
        return _listed(path, encoding)
    if suffix in _SUFFIXES["time"] + _SUFFIXES["stoch"]:
        raise InputError(
            f"{path.name} is only a part of an SMPS problem. Give its core file, such as "
            f"{stem}.cor, as the model."
        )
    if suffix in _MODEL_SUFFIXES:
        if replaced or _beside(path, "stoch", needed=False) is None:
            return None
    elif suffix not in _SUFFIXES["core"]:
        return None
    if (time := _beside(path, "time", needed=not replaced)) is None:
        return None
    return Files(path, time, None if replaced else _beside(path, "stoch", needed=True))


def records(source: Source, core: Core, titles: Container[str]) -> Iterator[Record]:
    """Yield the lines up to `ENDATA`, which must be there and be the last."""
    ended = False
    comments = DollarComments(core.layout.kinds, core.names, core.layout.fixed)
    for line, text in enumerate(source.lines, 1):
        if is_comment(text):
            continue
        text = comments.cut(text)
        word, *rest = text.split()
        title = word.upper()
        if ended:
            raise source.error(line, "there is text after ENDATA. Delete it, or move it up.")
        if title == "ENDATA" and not rest:
            ended = True
        elif title in titles and not (word in core.names and (text[0].isspace() or rest[1:])):
            yield Record(line, title, [field.upper() for field in rest])
        else:
            check_decoded(text, source.at(line))
            yield Record(line, None, split_fields(text, core.layout.fixed))
    if not ended:
        raise InputError(
            f"{source.name} has no ENDATA line and may be cut off. If it is whole, add it."
        )


def malformed(source: Source, record: Record, form: str) -> InputError:
    """Return the error for a line that has not the expected form."""
    found = " ".join(filter(None, [record.title, *record.fields]))
    return source.error(record.line, f"expected {form}, but found {found[:60]!r}.")


def _split_name(name: str) -> tuple[str, str]:
    stem, suffix = os.path.splitext(name[:-3] if name.lower().endswith(".gz") else name)
    return stem, suffix.lower()


def _beside(core: Path, role: str, *, needed: bool) -> Path | None:
    stem = _split_name(core.name)[0]
    wanted = [(stem, suffix) for suffix in _SUFFIXES[role]]
    try:
        found = sorted(name for name in os.listdir(core.parent) if _split_name(name) in wanted)
    except OSError as error:
        raise InputError(
            f"Cannot look for the {role} file of {core}: {error.strerror}. List the three files "
            f"in a {_LIST} file."
        ) from None
    if len(found) > 1:
        raise InputError(
            f"{core.name}: its {role} file could be {found[0]} or {found[1]}. Remove one, or list "
            f"the three files in a {_LIST} file."
        )
    if needed and not found:
        raise InputError(
            f"{core.name} is an SMPS core file, but there is no {role} file "
            f"{' or '.join(map(''.join, wanted))} beside it. Put it there, or list the three "
            f"files in a {_LIST} file."
        )
    return core.with_name(found[0]) if found else None


def _listed(path: Path, encoding: str | None) -> Files:
    """Read a list of the three files, in any order. Their first sections tell them apart."""
    source = read_source(path, encoding)
    found: dict[str, Path] = {}
    for line, text in enumerate(source.lines, 1):
        if is_comment(text):
            continue
        whole = os.path.isfile(path.parent / text.strip())
        for name in [text.strip()] if whole else text.split():
            if not os.path.isfile(file := path.parent / name):
                raise source.error(
                    line,
                    f"there is no file {text.strip()[:80]!r}. List the core, time and stoch "
                    "files, one to a line, by their paths from this file's folder.",
                )
            role = _role(read_source(file, encoding))
            if role in found:
                raise source.error(
                    line,
                    f"{name} and {found[role].name} both read as a {role} file. List one core, "
                    "one file that starts with TIME and one that starts with STOCH.",
                )
            found[role] = file
    for role in _SUFFIXES:
        if role not in found:
            raise InputError(f"{source.name} lists no {role} file. Add a line with its name.")
    return Files(**found)


def _role(source: Source) -> str:
    """Tell which of the three files this is. Any of them may start with a line `NAME`."""
    words = (text.split()[0].upper() for text in source.lines if not is_comment(text))
    opening = next((word for word in words if word != "NAME"), "")
    return _OPENINGS.get(opening, "core")
