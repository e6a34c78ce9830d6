"""Which sets lie within others."""

import numpy as np

from kadapt.kernels.compiling import ONE, ZERO, Bitsets, Counts, kernel, lowest, step


@step
def members_of(bits: np.ndarray, members: np.ndarray) -> int:
    """Write the positions of a bitset's ones into `members`, and return how many there are."""
    count = 0
    for w in range(len(bits)):
        word = bits[w]
        while word != 0:
            members[count] = 64 * w + lowest(word)
            count += 1
            word &= word - ONE
    return count


@step
def first_holder(holders: Bitsets, members: np.ndarray, start: int, end: int) -> int:
    """Return the first word from `start` in which all members have a bit in common, else `end`."""
    for w in range(start, end):
        common = ~ZERO
        for i in range(len(members)):
            common &= holders[members[i], w]
            if common == 0:
                break
        if common != 0:
            return w
    return end


@step
def add_holder(holders: Bitsets, members: np.ndarray, bit: int) -> None:
    """Set one bit for each member."""
    for i in range(len(members)):
        holders[members[i], bit >> 6] |= ONE << np.uint64(bit & 63)


@kernel
def undominated(bits: Bitsets, order: Counts, size: int) -> Counts:
    """Return the rows that no earlier row contains. `order` lists large rows first."""
    holders = np.zeros((size, (len(order) + 63) >> 6), np.uint64)
    kept, room = np.empty(len(order), np.int64), np.empty(size, np.int64)
    count = 0
    for row in order:
        members, words = room[: members_of(bits[row], room)], (count + 63) >> 6
        if first_holder(holders, members, 0, words) == words:
            add_holder(holders, members, count)
            kept[count] = row
            count += 1
    return kept[:count]
