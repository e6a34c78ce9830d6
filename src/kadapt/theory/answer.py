"""What `bound` returns, and how integers of any size are written."""

from dataclasses import asdict, dataclass, field
from decimal import Decimal
from typing import Any

from kadapt.results.result import FORMAT

#: Python refuses to write or read integers of more than 4,300 digits.
_JSON_LIMIT = 10**4000
#: The names of the two bounds that only count.
SCENARIOS, POLICIES = "Number of scenarios", "Number of policies"


def readable(number: int) -> str:
    """Return `1,024`, or from 10¹⁵ on three digits rounded up, as in `1.13e+15`."""
    if number < 10**15:
        return f"{number:,}"
    exponent = int((number.bit_length() - 1) * 0.30102999) - 3
    digits = -(-number // 10**exponent)
    while digits >= 1000:
        digits, exponent = -(-digits // 10), exponent + 1
    return f"{digits / 100:.2f}e+{exponent + 2}"


def _portable(**numbers: int | None) -> dict[str, Any]:
    """Each integer in a form that JSON keeps exactly, and beside it `NAME_text` for people."""
    result: dict[str, Any] = {}
    for name, number in numbers.items():
        result[name] = number if number is None or number < _JSON_LIMIT else str(Decimal(number))
        result[f"{name}_text"] = None if number is None else readable(number)
    return result


def _line(name: str, value: int | None, paper_value: int | None, why: str) -> str:
    verdict = "does not apply" if value is None else f"k = {readable(value)}"
    printed = "" if paper_value is None else f" (as printed: {readable(paper_value)})"
    return f"{name}: {verdict}{printed}. {why}"


@dataclass(frozen=True, repr=False)
class Bound:
    """One result of the theory, applied to one problem.

    Attributes:
        name: The result's name in the paper.
        why: A sentence: how the value follows, or which assumption fails.
        value: The number of policies that it proves to be enough; None unless it applies.
        paper_value: What the printed formula gives, where that differs. It is no certificate.
    """

    name: str
    why: str
    value: int | None = None
    paper_value: int | None = None

    @property
    def applies(self) -> bool:
        """Whether the problem meets every assumption of the result."""
        return self.value is not None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        numbers = _portable(value=self.value, paper_value=self.paper_value)
        return {"name": self.name, "applies": self.applies, "why": self.why} | numbers

    def __repr__(self) -> str:
        return _line(self.name, self.value, self.paper_value, self.why)


@dataclass(frozen=True, repr=False)
class Guarantee:
    """How many policies come within `loss` of the two-stage optimum.

    Attributes:
        loss: The accepted loss, in the objective's units.
        applies: Whether Corollary 6, or its version for uncertain rows, holds for the problem.
        why: A sentence: how `k` follows, or which assumption fails.
        k: This many policies lose at most `loss`. Unless `applies`, it is the k that loses nothing.
        paper_value: What the printed corollary gives, where that differs.
        delta: At least Δ, the most that two policies differ in cost at one point of the set.
        lipschitz: At least the objective's Lipschitz constant L in the second-stage variables.
        diameter: At least the Euclidean diameter of the set of policies.
    """

    loss: float
    applies: bool
    why: str
    k: int | None = None
    paper_value: int | None = None
    delta: float | None = None
    lipschitz: float | None = None
    diameter: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form."""
        return asdict(self) | _portable(k=self.k, paper_value=self.paper_value)

    def __repr__(self) -> str:
        return _line(f"With a loss of at most {self.loss:g}", self.k, self.paper_value, self.why)


@dataclass(frozen=True, repr=False)
class Bounds:
    """How many policies are enough for a problem, by every result of the theory.

    Attributes:
        k: The least value among the results that apply; None if none does.
        reason: A sentence that says where `k` comes from.
        bounds: Every result, whether it applies or not.
        guarantee: The answer for `loss`, if one was given.
        structure: What was read from the model, such as `dimension` and `rank`.
        seconds: Wall time.
        advice: On a table, what to run when the theory can only count.
        cut_short: Whether the time limit left some results untried, so `k` may not be the least.
    """

    k: int | None
    reason: str
    bounds: list[Bound]
    guarantee: Guarantee | None = None
    structure: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0.0
    advice: str | None = None
    cut_short: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON form. An integer of more than 4,000 digits is a string of its digits."""
        return {
            "format": FORMAT,
            **_portable(k=self.k),
            "reason": self.reason,
            "advice": self.advice,
            "bounds": [bound.to_dict() for bound in self.bounds],
            "guarantee": self.guarantee.to_dict() if self.guarantee else None,
            "structure": dict(self.structure),
            "seconds": self.seconds,
            "cut_short": self.cut_short,
        }

    def __repr__(self) -> str:
        head = [str(part) for part in (self.reason, self.advice, self.guarantee) if part]
        lines = [f"  {bound}" for bound in self.bounds if bound.applies]
        if len(lines) < len(self.bounds):
            lines.append("  `bounds` also holds the results that do not apply, and says why.")
        return "\n".join([*head, "", *lines])
