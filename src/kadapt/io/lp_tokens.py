"""The tokens of an LP file, and a cursor over them."""

import re
from dataclasses import dataclass, field
from math import inf

from kadapt.io.source import Source
from kadapt.model.errors import InputError

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_FOREIGN = r"\s+\-*^<>=:\[\]\\−–—≤≥"
# Inside brackets a name may hold operators, as in Gurobi's flow[a-b,1].
_BRACKETS = r"\[[^\s\[\]\\]*\]|\([^\s()\\]*\)"
NAME = re.compile(rf"[^{_FOREIGN}0-9.,;/(](?:{_BRACKETS}|[^{_FOREIGN},;]|[,;](?=[^{_FOREIGN}]))*+")
TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|<?->|[<>=]=|=[<>]|\S")
# A row's name is freer than a variable's, as in "2nd-shift: x <= 1".
LABEL = re.compile(rf"(?![+-])(?:{_BRACKETS}|[^\s:<>=\\−≤≥])++")

RELATIONS = {"<": -1, "<=": -1, "=<": -1, "=": 0, "==": 0, ">": 1, ">=": 1, "=>": 1}
SIGNS = {"+": 1.0, "-": -1.0}
_INFINITY = ("inf", "infinity")


@dataclass
class Section:
    """The tokens of one section, with a cursor. Past the end, the token is ""."""

    source: Source
    kind: str
    line: int
    title: str = ""
    #: Whether the file stops in this section, without `End`.
    cut_off: bool = False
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
