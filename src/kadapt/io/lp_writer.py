"""A model as LP text that reads back exactly."""

from collections.abc import Iterable
from math import inf

import numpy as np

from kadapt.io.draft import CONSTANT, PLACEHOLDERS
from kadapt.io.lp_sections import is_keyword
from kadapt.io.lp_tokens import LABEL, NAME, is_name
from kadapt.io.source import reads_back
from kadapt.model.errors import InputError
from kadapt.model.milp import Model

_WIDTH = 90


def spell(value: float) -> str:
    """Return the shortest text that reads back as exactly this number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def format_lp(model: Model, *, constant_column: bool = False) -> str:
    """Return the LP text. `constant_column` adds idol's fixed column, for a `.par` file to use."""
    _check_names(model)
    names = model.variables
    # Listing every variable here, zeros too, keeps their order.
    objective = _terms(model.cost, names)
    if model.offset:
        objective += _terms([model.offset], [""])
    lines = ["Maximize" if model.maximize else "Minimize"]
    lines += _wrap([f"{model.objective}:", *objective])
    lines.append("Subject To")
    for i, row in enumerate(model.rows):
        span = slice(model.matrix.indptr[i], model.matrix.indptr[i + 1])
        terms = _terms(model.matrix.data[span], (names[j] for j in model.matrix.indices[span]))
        before, after = _sides(model.row_lower[i], model.row_upper[i])
        lines += _wrap([f"{row}:", *before, *(terms or [f"0 {names[0]}"]), after])
    binary = model.integer & (model.lower == 0) & (model.upper == 1)
    lines.append("Bounds")
    for j in np.flatnonzero(~binary & ((model.lower != 0) | (model.upper != inf))):
        low, high = model.lower[j], model.upper[j]
        free = low == -inf and high == inf
        lines.append(
            f" {names[j]} free" if free else f" {spell(low)} <= {names[j]} <= {spell(high)}"
        )
    if constant_column:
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
        f"{'-' if value < 0 else '+'} {spell(abs(value))} {name}".rstrip()
        for value, name in zip(values, names, strict=True)
    ]


def _sides(low: float, high: float) -> tuple[list[str], str]:
    """Return what stands before and after a row's terms."""
    if low == high:
        return [], f"= {spell(low)}"
    if high == inf:
        return [], f">= {spell(low)}"
    return [f"{spell(low)} <="] * bool(low > -inf), f"<= {spell(high)}"


def _wrap(parts: list[str]) -> list[str]:
    lines = [""]
    for part in parts:
        if lines[-1] and len(lines[-1]) + len(part) >= _WIDTH:
            lines.append("  ")
        lines[-1] += f" {part}"
    return lines
