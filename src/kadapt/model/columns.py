"""Which number of a model a scenario table's header stands for."""

from collections.abc import Sequence

import numpy as np

from kadapt.model.arrays import Ints
from kadapt.model.errors import InputError
from kadapt.model.milp import Model


def resolve_columns(model: Model, headers: Sequence[str]) -> tuple[Ints, Ints]:
    """Return each header's row and column, numbered as in `Terms`."""
    m, n = model.matrix.shape
    rows = {"obj": m, model.objective: m} | {name: i for i, name in enumerate(model.rows)}
    columns = {"rhs": n} | {name: j for j, name in enumerate(model.variables)}
    cells = []
    for header in headers:
        row, _, column = header.rpartition(":")
        if (row or "obj") not in rows or column not in columns:
            raise InputError(f"Column {header!r} names nothing in {model.name}.")
        cells.append((rows[row or "obj"], columns[column]))
    found = np.array(cells, dtype=np.int64).reshape(-1, 2)
    return found[:, 0], found[:, 1]
