"""The one place where files are opened, unpacked and decoded."""

import codecs
import gzip
import io
import os
import re
import unicodedata
import zlib
from dataclasses import dataclass
from pathlib import Path

from kadapt.io import limits
from kadapt.model.errors import InputError, did_you_mean

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Office file",
    b"PK\x03\x04": "a zip archive or workbook",
    b"BZh91AY": "packed with bzip2",
    b"\xfd7zXZ\x00": "packed with xz",
    b"\x1f\x8b": "packed with gzip twice",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF file",
    b"{\\rtf": "a rich-text file",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Source:
    """The lines of a text file.

    Bytes of an unknown code page stay in the lines as lone surrogates. They do no harm in a comment
    or title; a reader calls `check_decoded` on the text that it uses.
    """

    name: str
    lines: list[str]

    def at(self, line: int) -> str:
        """Name a line, counted from 1."""
        return f"{self.name}, line {line}"

    def indent(self, line: int) -> int:
        """Count the spaces and tabs that start a line."""
        text = self.lines[line - 1]
        return len(text) - len(text.lstrip())

    def error(self, line: int, message: str) -> InputError:
        """Return an error about a line."""
        return InputError(f"{self.at(line)}: {message}")


def check_decoded(text: str, where: str) -> None:
    """Refuse text that holds bytes whose code page is unknown."""
    if not text.isascii() and (found := _UNDECODED.search(text)):
        near = text[max(found.start() - 15, 0) : found.end() + 15].strip()
        western = near.encode(errors="surrogateescape").decode("cp1252", errors="replace")
        raise InputError(
            f"{where}: the text is not UTF-8, and the file does not say which code page it uses. "
            f"If {western!r} looks right, pass --encoding cp1252 (Western Windows). Otherwise "
            "name its encoding, or save it as UTF-8."
        )


def read_source(path: FilePath, encoding: str | None) -> Source:
    """Read a model, set, `.par` or `.aux` file."""
    return decode(read_bytes(path, limits.MODEL_BYTES), Path(path).name, encoding)


def read_bytes(path: FilePath, limit: int) -> bytes:
    """Return a file's content, unpacked if it is gzipped, reading at most `limit` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, but got a {type(path).__name__}.")
    file = Path(path)
    try:
        with file.open("rb") as stream:
            if os.fstat(stream.fileno()).st_size > limit:
                raise too_large(file.name, limit, "bytes")
            data = stream.read(limit + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limit:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(
            f"{file.name}: the gzip file is damaged ({error}). Pack it again."
        ) from None
    except FileNotFoundError:
        nearby = os.listdir(file.parent) if os.access(file.parent, os.R_OK) else []
        hint = did_you_mean(file.name, nearby) or " Check the path."
        raise InputError(f"{file}: there is no such file.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Name a readable file.") from None
    if len(data) > limit:
        raise too_large(file.name, limit, "bytes")
    return data


def too_large(name: str, limit: int, unit: str) -> InputError:
    """Return the error for a file past one of the `limits`."""
    return InputError(
        f"{name} holds more than {limit:,} {unit}, which is the limit for such a file. Make it "
        "smaller, or build the Problem from arrays in Python."
    )


def decode(data: bytes, name: str, encoding: str | None) -> Source:
    """Split a file into lines. `encoding` applies only if the file is not Unicode.

    That way one option serves a table in a code page beside a model in UTF-8.
    """
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as plain text (LP, MPS or CSV).")
    codec = _unicode_codec(data) or encoding
    try:
        text = data.decode(codec) if codec else data.decode(errors="surrogateescape")
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {codec} ({error}). Pass its real encoding with --encoding, or "
            "save it as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as plain text (LP, MPS or CSV).")
    # DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(f"{name} is empty. Check that it was saved.")
    if text.count("\n") > limits.LINES:
        raise too_large(name, limits.LINES, "lines")
    return Source(name, unicodedata.normalize("NFC", text).split("\n"))


def reads_back(text: str) -> bool:
    """Whether `decode` returns this text unchanged."""
    return not re.search("[\0\r\ud800-\udfff]", text) and unicodedata.is_normalized("NFC", text)


def check_encoding(encoding: str) -> None:
    """Refuse a name that is not that of a text encoding."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is unknown. Use a name such as cp1252, cp1250 or shift_jis."
        ) from None


def _unicode_codec(data: bytes) -> str | None:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    # Without a mark, UTF-16 shows in the zero byte of each digit and Latin letter.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 8 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"
