"""A strict reader of the MPS format, free or in fixed columns."""

import logging
import re
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from kadapt.io.draft import Draft, ModelFile
from kadapt.io.mps_sections import (
    INLINE,
    ROWS,
    UNSUPPORTED,
    DollarComments,
    check_ending,
    is_comment,
    match_captioned,
    match_title,
)
from kadapt.io.numerals import plain_number
from kadapt.io.signature import written_by
from kadapt.io.source import Source, check_decoded
from kadapt.model.errors import InputError
from kadapt.model.names import Names

_log = logging.getLogger(__name__)

_SENSE = re.compile(r"(MIN|MAX)(?:IMI[SZ]E)?", re.IGNORECASE)
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(\w+)", re.IGNORECASE)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


class Layout(NamedTuple):
    """What a file says beside its model. The time and stoch files of SMPS rely on it.

    Attributes:
        kinds: Each row's type: N, L, G or E.
        vectors: The name of the `RHS`, `RANGES` and `BOUNDS` vector, where there is one.
        order: All columns, in the file's order. An LP file has none.
        fixed: Whether the fields stand in fixed columns, so that names may hold spaces.
    """

    kinds: dict[str, str]
    vectors: dict[str, str]
    order: list[str] | None
    fixed: bool


def looks_like_mps(source: Source) -> bool:
    """Whether the file starts as an MPS file does."""
    first = next(line for line in source.lines if line.strip()).split()[0].upper()
    return first.startswith("*") or first in ("ROWS", *INLINE)


def parse_mps(source: Source) -> ModelFile:
    """Read an MPS file. Whatever is not understood is an error that names its line."""
    return parse_with_layout(source)[0]


def parse_with_layout(source: Source) -> tuple[ModelFile, Layout]:
    """Read an MPS file, and keep its layout."""
    free = _Reader(source, fixed=False)
    try:
        return free.read(), free.layout()
    except InputError as error:
        # Only fixed columns allow spaces in names, and those never pass as free format.
        fixed = _Reader(source, fixed=True)
        try:
            return fixed.read(), fixed.layout()
        except InputError as other:
            raise (other if fixed.line > free.line else error) from None


def split_fields(text: str, fixed: bool) -> list[str]:
    """Split a line at spaces or, if it fits them, at the `fixed` columns."""
    if not fixed:
        return text.split()
    fields = [field for start, end in _FIXED_FIELDS if (field := text[start:end].strip())]
    return fields if " ".join(fields).split() == text.split() else text.split()


class _Reader:
    def __init__(self, source: Source, *, fixed: bool) -> None:
        self.source, self.fixed = source, fixed
        self.draft = Draft(source)
        self.line = 0
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.named_objective: str | None = None
        self.kinds: dict[str, str] = {}
        self.numbers: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.vectors: dict[str, str] = {}
        #: The names that follow section titles, as in `RHS RIGHT`.
        self.captions: dict[str, str] = {}
        self.entries: dict[str, set[str]] = {}
        self.in_marker = False

    def read(self) -> ModelFile:
        handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective,
            **dict.fromkeys(ROWS, self._row),
            "COLUMNS": self._column,
            "RHS": lambda fields: self._side("RHS", fields),
            "RANGES": lambda fields: self._side("RANGES", fields),
            "BOUNDS": self._bound,
        }
        comments = DollarComments(self.kinds, self.draft.variables, self.fixed)
        section = ""
        for text in self.source.lines:
            self.line += 1
            if sense := _PULP_SENSE.match(text):
                self._sense([sense[1]])
            if is_comment(text):
                continue
            text = comments.cut(text)
            if title := match_title(text, bool(self.kinds)):
                section = title
                if section == "ENDATA":
                    check_ending(self.draft, self.line, self.kinds)
                    return self._finish()
                if section in INLINE and section in handlers and (value := text.split()[1:]):
                    handlers[section](value)
            elif captioned := match_captioned(text, section, self.kinds):
                section, caption = captioned
                self.captions[section] = caption
            elif section in UNSUPPORTED:
                raise self.draft.unsupported(UNSUPPORTED[section], self.line)
            elif section in handlers:
                if not text.isascii():
                    check_decoded(text, self.source.at(self.line))
                handlers[section](split_fields(text, self.fixed))
            else:
                found = text.split()[0][:40]
                raise self._error(f"expected a section such as ROWS, but found {found!r}.")
        raise InputError(
            f"{self.source.name} has no ENDATA line and may be cut off. If it is whole, add it."
        )

    def layout(self) -> Layout:
        vectors = self.captions | self.vectors
        return Layout(self.kinds, vectors, list(self.draft.variables), self.fixed)

    def _error(self, message: str) -> InputError:
        return self.source.error(self.line, message)

    def _malformed(self, fields: list[str], form: str) -> InputError:
        return self._error(f"expected {form}, but found {' '.join(fields)[:60]!r}.")

    def _number(self, text: str) -> float:
        return plain_number(text, self.source, self.line, infinite=True)

    def _sense(self, fields: list[str]) -> None:
        if not (sense := _SENSE.fullmatch(" ".join(fields))):
            raise self._malformed(fields, "MIN or MAX")
        maximize = sense[1].upper() == "MAX"
        if self.maximize not in (None, maximize):
            raise self._error("the file says both to minimise and to maximise. Keep one.")
        self.maximize = maximize

    def _objective(self, fields: list[str]) -> None:
        if self.entries:
            raise self._error("OBJNAME comes too late. Move it before ROWS.")
        name = " ".join(fields)
        if self.named_objective not in (None, name):
            raise self._error(f"{name!r} is a second name under OBJNAME. Keep one.")
        self.objective = self.named_objective = name

    def _row(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind == "N" and len(fields) == 6:
            raise self.draft.unsupported("several objectives", self.line)
        if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
            raise self._malformed(fields, "a type (N, L, G or E) and a row's name")
        name = fields[1]
        if name in self.kinds:
            raise self._error(f"a second row is named {name!r}. Rename one.")
        self.kinds[name] = kind
        if kind != "N":
            self.draft.add_row(name, -inf, inf, self.line)
        elif self.objective in (None, name):
            self.objective = name
        else:
            _log.info("%s: the free row %r is left out.", self.source.at(self.line), name)

    def _pairs(self, fields: list[str]) -> list[tuple[str, float]]:
        for row in fields[::2]:
            if row not in self.kinds:
                raise self._error(Names(self.kinds, "row", "the ROWS section").unknown(row))
        return [(fields[k], self._number(fields[k + 1])) for k in range(0, len(fields), 2)]

    def _column(self, fields: list[str]) -> None:
        if len(fields) >= 3 and fields[-2].upper() == "'MARKER'":
            marker = fields[-1].upper().strip("'")
            if marker not in ("INTORG", "INTEND"):
                raise self.draft.unsupported("SOS constraints", self.line)
            self.in_marker = marker == "INTORG"
            return
        if len(fields) not in (3, 5):
            raise self._malformed(fields, "COLUMN ROW VALUE [ROW VALUE] or a section")
        name, j = fields[0], self.draft.variable(fields[0])
        if self.in_marker:
            self.draft.integer.add(j)
        rows = self.entries.setdefault(name, set())
        for row, value in self._pairs(fields[1:]):
            if row in rows:
                raise self._error(f"{name!r} has a second entry in row {row!r}. Keep one.")
            rows.add(row)
            if row == self.objective or row in self.draft.rows:
                self.draft.add_entry(self.draft.rows.get(row, -1), name, value, self.line)

    def _vector(self, section: str, name: str) -> None:
        if self.vectors.setdefault(section, name) != name:
            raise self._error(
                f"{section} holds two alternatives, {self.vectors[section]!r} and {name!r}. "
                "Keep one."
            )

    def _side(self, section: str, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise self._malformed(fields, "NAME ROW VALUE [ROW VALUE] or a section")
        if len(fields) % 2:
            self._vector(section, fields.pop(0))
        for row, value in self._pairs(fields):
            if self.numbers[section].get(row, value) != value:
                raise self._error(f"row {row!r} has a second entry in {section}. Keep one.")
            if section == "RANGES" and self.kinds[row] == "N":
                raise self._error(f"row {row!r} has type N and cannot have a range. Delete it.")
            self.numbers[section][row] = value

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind in ("SC", "SI"):
            raise self.draft.unsupported("semi-continuous variables", self.line)
        if kind == "PI":
            raise self.draft.unsupported("partial-integer variables", self.line)
        bare = kind in ("FR", "MI", "PL", "BV")
        if bare and (len(rest) == 1 or (len(rest) == 2 and rest[1] in self.draft.variables)):
            rest.append("0")
        if len(rest) not in (2, 3) or not (bare or kind in ("LO", "UP", "FX", "LI", "UI")):
            raise self._malformed(fields, "a bound such as 'UP BND x 4', or a section")
        if len(rest) == 3:
            self._vector("BOUNDS", rest[0])
        name = rest[-2]
        if name not in self.draft.variables:
            known = Names(self.draft.variables, "variable", "the COLUMNS section")
            raise self._error(known.unknown(rest[-1] if bare and len(rest) == 2 else name))
        value = self._number(rest[-1])
        low = {"LO": value, "LI": value, "FX": value, "FR": -inf, "MI": -inf}.get(kind)
        high = {"UP": value, "UI": value, "FX": value, "FR": inf, "PL": inf}.get(kind)
        self.draft.bound(name, low, high, self.line)
        if kind in ("LI", "UI", "BV"):
            (self.draft.binary if kind == "BV" else self.draft.integer).add(
                self.draft.variable(name)
            )

    def _finish(self) -> ModelFile:
        draft, sides, ranges = self.draft, self.numbers["RHS"], self.numbers["RANGES"]
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            raise InputError(
                f"{self.source.name}: OBJNAME is {self.objective!r}, but no row of type N has "
                "that name. Correct it."
            )
        draft.maximize, draft.objective = bool(self.maximize), self.objective or "obj"
        draft.offset = 0.0 - sides.get(self.objective or "", 0.0)
        if draft.offset and written_by(self.source) == "GLPK":
            # GLPK alone writes the constant itself, and not its negative.
            draft.offset = -draft.offset
        for name, i in draft.rows.items():
            kind, side = self.kinds[name], sides.get(name, 0.0)
            width = ranges.get(name, 0.0 if kind == "E" else inf)
            below = kind == "L" or (kind == "E" and width < 0)
            far = (-1 if below else 1) * abs(width) + (0 if abs(width) == inf else side)
            draft.sides[i] = (far, side) if below else (side, far)
        # As in Gurobi, HiGHS and SCIP, an integer without any bound is binary.
        draft.binary |= draft.integer - draft.lower.keys() - draft.upper.keys()
        return draft.finish()
