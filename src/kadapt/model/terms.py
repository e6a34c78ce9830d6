"""How the parameters enter a model."""

from typing import Any, NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints


class Terms(NamedTuple):
    """Entry i adds `coefficient[i] * ξ[parameter[i]]` to the cell `(row[i], column[i])`.

    With m rows and n variables, row m is the objective and column n the constant: a row's
    right-hand side (all its finite sides), or the objective's offset. Repeats accumulate.
    """

    row: Ints
    column: Ints
    parameter: Ints
    coefficient: Floats

    @classmethod
    def of(cls, row: Any, column: Any, parameter: Any, coefficient: Any) -> "Terms":
        """Build terms from four sequences; a scalar stands for all entries."""
        i, j, p, a = np.broadcast_arrays(row, column, parameter, coefficient)
        return cls(i.astype(np.int64), j.astype(np.int64), p.astype(np.int64), a.astype(float))

    @classmethod
    def join(cls, parts: "list[Terms]") -> "Terms":
        """Concatenate terms."""
        if not parts:
            return cls.of([], [], [], [])
        return cls.of(*(np.concatenate(field) for field in zip(*parts, strict=True)))
