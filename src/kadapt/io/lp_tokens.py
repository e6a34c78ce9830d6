"""The sections and tokens of an LP file."""

import re
from dataclasses import dataclass, field
from math import inf

from kadapt.io.source import Source, check_decoded
from kadapt.model.errors import InputError

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_FOREIGN = r"\s+\-*^<>=:\[\]\\−–—≤≥"
# Inside brackets a name may hold operators, as in Gurobi's flow[a-b,1].
NAME = re.compile(
    rf"[^{_FOREIGN}0-9.,;/(](?:\[[^\s\[\]\\]*\]|\([^\s()\\]*\)|[^{_FOREIGN}])*+(?<![,;])"
)
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|<?->|[<>=]=|=[<>]|\S")
# A row's name is freer than a variable's, as in "2nd-shift: x <= 1".
LABEL = re.compile(r"(?![+-])(?:\[[^\s\[\]\\]*\]|\([^\s()\\]*\)|[^\s:<>=\\−≤≥])++")
_LABEL = re.compile(rf"\s*+({LABEL.pattern})\s*:")
_SYMBOLS = str.maketrans({"−": "-", "≤": "<=", "≥": ">="})

_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?![^\s:])", re.IGNORECASE)
_KEYWORDS = {
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints",
    "general constraints": r"general\s+constraints?|gen(?:eral)?\s*constrs?|gencons",
    "bounds": "bounds?",
    "integer": "generals?|gen|integers?",
    "binary": "binary|binaries|bin",
    "semi-continuous variables": "semi-continuous|semi-integers?|semis?",
    "SOS constraints": "sos[12]?",
    "user cuts": r"user\s+cuts",
    "piecewise-linear objectives": "pwlobj|pwl",
    "end": "end",
}
_KEYWORD = re.compile(
    r"\s*(?:" + "|".join(f"({words})" for words in _KEYWORDS.values()) + r")(?:\s*:\s*$|(?!\S))",
    re.IGNORECASE,
)
_CONTINUES = re.compile(r"\s*(?:[<>=:]|free\s*$)", re.IGNORECASE)
_SPACED_WRITERS = re.compile(r"\\ (LP format - for model browsing|SCIP STATISTICS|File written by)")

RELATIONS = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
SIGNS = {"+": 1.0, "-": -1.0}
_INFINITY = ("inf", "infinity")


@dataclass
class Section:
    """The tokens of one section, with a cursor. Past the end, the token is ""."""

    source: Source
    kind: str
    line: int
    tokens: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    position: int = 0

    def peek(self, ahead: int = 0) -> str:
        """Return a token without moving."""
        i = self.position + ahead
        return self.tokens[i] if i < len(self.tokens) else ""

    def take(self) -> str:
        """Return the token and move on."""
        token = self.peek()
        self.position += 1
        return token

    def here(self) -> int:
        """Return the line of the token."""
        return self.lines[min(self.position, len(self.lines) - 1)] if self.lines else self.line

    def starts_line(self) -> bool:
        """Whether the token is the first of its line, or the section is over."""
        return not self.peek() or self.position == 0 or self.lines[self.position - 1] < self.here()

    def label(self) -> str | None:
        """Take `NAME:` if it comes next."""
        if self.peek(1) != ":":
            return None
        self.position += 2
        return self.tokens[self.position - 2]

    def sign(self) -> float:
        """Take any signs and return their product."""
        product = 1.0
        while self.peek() in SIGNS:
            product *= SIGNS[self.take()]
        return product

    def number(self) -> float | None:
        """Take a signed number or infinity if one comes next."""
        start, sign = self.position, self.sign()
        if is_number(self.peek()):
            return sign * float(self.take())
        if self.peek().lower() in _INFINITY:
            self.take()
            return sign * inf
        self.position = start
        return None

    def expected(self, what: str) -> InputError:
        """Return the error for a token that does not belong here."""
        token = self.peek()
        found = repr(token[:40]) if token else "the end of the section"
        before = " ".join(self.tokens[max(self.position - 3, 0) : self.position])[-60:]
        hint = {
            ",": " Write numbers with a decimal point, and separate names by spaces.",
            ";": " This looks like lp_solve's own format; export CPLEX LP or MPS instead.",
            "(": " Multiply out the parentheses.",
            "/": " Write fractions as decimal numbers.",
        }.get(token, "")
        after = f" after {before!r}" if before else ""
        return self.source.error(self.here(), f"expected {what}{after}, but found {found}.{hint}")


def is_number(token: str) -> bool:
    """Whether a token is an unsigned number."""
    return "0" <= token[:1] <= "9" or (token[:1] == "." and token != ".")


def is_name(token: str) -> bool:
    """Whether a token can name a variable."""
    return bool(NAME.match(token)) and token.lower() not in (*_INFINITY, "nan")


def is_keyword(name: str) -> bool:
    """Whether a name is also the title of a section."""
    return bool(_KEYWORD.fullmatch(name))


def written_by_gurobi(source: Source) -> bool:
    """Whether the file starts with Gurobi's comment."""
    return any("LP format - for model browsing" in line for line in source.lines[:5])


def split_sections(source: Source) -> list[Section]:
    """Return the sections up to `End`. The first is the objective, of kind `min` or `max`."""
    sections: list[Section] = []
    seen: set[str] = set()
    spaced = any(_SPACED_WRITERS.match(line) for line in source.lines[:5])
    margin = previous = 0
    for number, line in enumerate(source.lines, 1):
        text = _content(source, line, number)
        if not text:
            continue
        indent = len(text) - len(text.lstrip())
        if not sections:
            if not (sense := _SENSE.match(text)):
                raise source.error(
                    number,
                    f"found {text.strip()[:40]!r} where an LP file starts with Minimize or "
                    "Maximize, and an MPS file with NAME or ROWS. Give a file in one of these formats.",
                )
            sections.append(Section(source, sense[1].lower(), number))
            margin, text = indent, text[sense.end() :].lstrip().removeprefix(":")
        elif (word := _KEYWORD.match(text)) and not _CONTINUES.match(text, word.end()):
            is_variable = word[0].strip() in seen
            if is_variable and max(indent, previous) <= margin:
                raise source.error(
                    number,
                    f"{word[0].strip()!r} is both a variable and a keyword of the LP format. "
                    "Rename the variable, or use an MPS file.",
                )
            # An indented keyword that is followed by a sign starts a row, as in "gen + x <= 1".
            in_row = text[word.end() :].lstrip()[:1] in SIGNS and sections[-1].kind == "rows"
            if not (indent > margin and (is_variable or in_row)):
                kind = list(_KEYWORDS)[(word.lastindex or 0) - 1]
                sections.append(Section(source, kind, number))
                text = text[word.end() :]
        previous = indent
        tokens = _tokens(source, text, number, spaced)
        seen.update(tokens[2:] if tokens[1:2] == [":"] else tokens)
        sections[-1].tokens += tokens
        sections[-1].lines += [number] * len(tokens)
    if not sections:
        raise InputError(f"{source.name} holds only comments. Give an LP or MPS file.")
    return sections


def _content(source: Source, line: str, number: int) -> str:
    """Return a line without its comment."""
    text, _, comment = line.partition("\\")
    if comment.startswith("*") and comment.partition("*\\")[2].strip()[:1] not in ("", "\\"):
        raise source.error(
            number, "some solvers read what follows *\\ and some do not. Move it to its own line."
        )
    if not text.isascii():
        check_decoded(text, source.at(number))
        text = text.translate(_SYMBOLS)
    return text.rstrip()


def _tokens(source: Source, text: str, number: int, spaced: bool) -> list[str]:
    label = _LABEL.match(text)
    rest = text[label.end() :] if label else text
    if spaced:
        _check_spacing(source, rest, number)
    return ([label[1], ":"] if label else []) + _TOKEN.findall(rest)


def _check_spacing(source: Source, text: str, number: int) -> None:
    """Refuse `a-b` from a solver that puts spaces around operators: there it is one name."""
    for word in text.split():
        parts = [] if word.isalnum() else _TOKEN.findall(word.lstrip("+-"))
        if len(parts) > 1 and not {*"[]^*:", *RELATIONS} & set(parts):
            raise source.error(
                number,
                f"{word!r} could be one name or an expression. Put spaces around operators, "
                "rename the variable, or use an MPS file.",
            )
