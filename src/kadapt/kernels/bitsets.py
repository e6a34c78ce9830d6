"""Boolean tables as rows of 64-bit words."""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.compiling import Bitsets
from kadapt.kernels.dominance import undominated
from kadapt.model.arrays import Bools, Ints


def pack(table: Bools, room: int = 0) -> np.ndarray:
    """Return each row as a bitset with room for at least `room` bits."""
    rows, size = table.shape
    packed = np.zeros((rows, 8 * ((max(size, room, 1) + 63) // 64)), np.uint8)
    packed[:, : (size + 7) // 8] = np.packbits(np.ascontiguousarray(table), 1, bitorder="little")
    return packed.view(np.uint64)


def maximal(table: Bools) -> Ints:
    """Return the rows that no other row contains, largest first; of equal rows, the first."""
    bits = pack(table)
    order = np.argsort(-np.bitwise_count(bits).sum(axis=1, dtype=np.int64), kind="stable")
    return undominated(bits, order, table.shape[1])


class Incidence(NamedTuple):
    """The elements of each set, and the sets of each element."""

    elements: Bitsets
    sets: Bitsets


class CoverTable:
    """Sets × elements, as booleans and as bitsets both ways. Adding an element is cheap."""

    def __init__(self, table: Bools) -> None:
        self._size = table.shape[1]
        self._columns = np.ascontiguousarray(table.T)
        self._bits: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def array(self) -> Bools:
        """The booleans, one row per set."""
        return self._columns[: self._size].T

    @property
    def bits(self) -> Incidence:
        """The bitsets."""
        if self._bits is None:
            self._bits = (pack(self.array, len(self._columns)), pack(self._columns))
        return Incidence(self._bits[0], self._bits[1][: self._size])

    def append(self, columns: Bools) -> None:
        """Add elements, given as one column each."""
        old, self._size = self._size, self._size + columns.shape[1]
        if self._size > len(self._columns):
            room = np.zeros((self._size - old + max(old // 8, 16), len(columns)), dtype=bool)
            self._columns, self._bits = np.vstack([self._columns[:old], room]), None
        self._columns[old : self._size] = columns.T
        if self._bits is not None:
            self._bits[1][old : self._size] = pack(columns.T)
            for e, column in enumerate(columns.T, old):
                self._bits[0][:, e >> 6] |= column.astype(np.uint64) << np.uint64(e & 63)
