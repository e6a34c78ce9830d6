"""Boolean tables as rows of 64-bit words."""

import numpy as np

from kadapt.cover import kernels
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
    kept: Ints = kernels.load().undominated(bits, order, table.shape[1])
    return kept
