"""The core file of an SMPS problem, with the names by which the other two files refer to it."""

from math import inf
from typing import NamedTuple

from kadapt.io.draft import PYOMO_CONSTANT, PYOMO_ROW, ModelFile
from kadapt.io.lp import parse_lp
from kadapt.io.mps import Layout, looks_like_mps, parse_with_layout
from kadapt.io.source import Source
from kadapt.model.names import Names


class Core(NamedTuple):
    """A core file.

    Attributes:
        file: The model.
        layout: What the file says beside the model.
        columns: The model's variables, and after them the placeholders of constants.
        rows: All rows, those of type N included.
        names: The names of both.
    """

    file: ModelFile
    layout: Layout
    columns: Names
    rows: Names
    names: frozenset[str]


def parse_core(source: Source) -> Core:
    """Read a core in the MPS format or, as PySP may write it, in the LP format."""
    if looks_like_mps(source):
        file, layout = parse_with_layout(source)
    else:
        file = parse_lp(source)
        layout = Layout(_row_kinds(file), vectors={}, order=None, fixed=False)
    columns = [*file.model.variables, *file.constants]
    return Core(
        file,
        layout,
        Names(columns, "variable", source.name),
        Names(layout.kinds, "row", source.name),
        frozenset([*columns, *layout.kinds]),
    )


def _row_kinds(file: ModelFile) -> dict[str, str]:
    """Return the types that the rows of an LP file would have in an MPS file."""
    model = file.model
    kinds = {model.objective: "N"}
    for name, low, high in zip(model.rows, model.row_lower, model.row_upper, strict=True):
        if low == high:
            kinds[name] = "E"
        else:
            kinds[name] = "L" if low == -inf else "G"
    if PYOMO_CONSTANT in file.constants:
        kinds.setdefault(PYOMO_ROW, "E")
    return kinds
