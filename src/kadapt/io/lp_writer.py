"""A model as LP text that reads back exactly."""

from collections.abc import Iterable
from math import inf

import numpy as np

from kadapt.io.draft import PLACEHOLDERS
from kadapt.io.lp_ranges import range_note
from kadapt.io.lp_titles import is_keyword
from kadapt.io.lp_tokens import LABEL, NAME, is_name
from kadapt.io.source import reads_back
from kadapt.model.columns import CONSTANT
from kadapt.model.errors import InputError
from kadapt.model.milp import Model

_WIDTH = 90
# Every solver takes this for infinity, but CPLEX and GLPK refuse "inf" in a row.
_UNBOUNDED = 1e30


def spell(value: float) -> str:
    """Return the shortest text that reads back as exactly this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def format_lp(model: Model, *, constant_column: bool = False) -> str:
    """Return the LP text. `constant_column` adds idol's fixed column even if nothing uses it."""
    _check_names(model)
    names = model.variables
    # Listing every variable here, zeros too, keeps their order.
    objective = _terms(model.cost, names)
    if model.offset:
        # Gurobi would take a bare number for the name of a variable.
        objective += _terms([model.offset], [CONSTANT])
    lines = ["Maximize" if model.maximize else "Minimize"]
    lines += _wrap([f"{model.objective}:", *objective])
    lines.append("Subject To")
    taken = {model.objective, *model.rows}
    for i, row in enumerate(model.rows):
        span = slice(model.matrix.indptr[i], model.matrix.indptr[i + 1])
        terms = _terms(model.matrix.data[span], (names[j] for j in model.matrix.indices[span]))
        terms = terms or [f"0 {names[0]}"]
        low, high = model.row_lower[i], model.row_upper[i]
        if -inf < low < high < inf:
            lower, upper = _unused(f"{row}_lower", taken), _unused(f"{row}_upper", taken)
            lines.append(range_note(row, lower, upper))
            lines += _row(lower, terms, low, inf) + _row(upper, terms, -inf, high)
        else:
            lines += _row(row, terms, low, high)
    binary = model.integer & (model.lower == 0) & (model.upper == 1)
    lines.append("Bounds")
    for j in np.flatnonzero(~binary & ((model.lower != 0) | (model.upper != inf))):
        low, high = model.lower[j], model.upper[j]
        free = low == -inf and high == inf
        lines.append(
            f" {names[j]} free" if free else f" {spell(low)} <= {names[j]} <= {spell(high)}"
        )
    if constant_column or model.offset:
        lines.append(f" {CONSTANT} = 1")
    for keyword, mask in (("Binaries", binary), ("Generals", model.integer & ~binary)):
        if mask.any():
            lines += [keyword, *_wrap([names[j] for j in np.flatnonzero(mask)])]
    return "\n".join([*lines, "End", ""])


def _check_names(model: Model) -> None:
    for name in model.variables:
        reserved = not is_name(name) or is_keyword(name) or name in PLACEHOLDERS or name[0] == "@"
        if reserved or not NAME.fullmatch(name) or not reads_back(name):
            raise _unwritable(name, model)
    for name in (model.objective, *model.rows):
        if not LABEL.fullmatch(name) or not reads_back(name) or name.startswith("@"):
            raise _unwritable(name, model)


def _unwritable(name: str, model: Model) -> InputError:
    return InputError(
        f"An LP file cannot hold the name {name!r} in {model.name}. Rename it: start with a "
        "letter, and avoid spaces, operators and keywords."
    )


def _terms(values: Iterable[float], names: Iterable[str]) -> list[str]:
    return [
        f"{'-' if value < 0 else '+'} {spell(abs(value))} {name}"
        for value, name in zip(values, names, strict=True)
    ]


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _row(name: str, terms: list[str], low: float, high: float) -> list[str]:
    """Return the lines of an equality, or of a row with at most one finite side."""
    if high < inf:
        side = f"{'=' if low == high else '<='} {spell(high)}"
    else:
        side = f">= {spell(max(low, -_UNBOUNDED))}"
    # Alone on its line, a label such as "end:" would be a title.
    return _wrap([f"{name}: {terms[0]}", *terms[1:], side])


def _wrap(parts: list[str]) -> list[str]:
    lines = [""]
    for part in parts:
        if lines[-1] and len(lines[-1]) + len(part) >= _WIDTH:
            lines.append("  ")
        lines[-1] += f" {part}"
    return lines
