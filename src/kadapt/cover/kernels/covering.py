"""Set cover on bitsets: dominance, local search and exhaustive search."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from kadapt.cover.kernels import kernel
from kadapt.model.arrays import Bools, Ints

#: Sweeps without a better bound after which a node is branched on.
_PATIENCE = 10
_instruction: Any = intrinsic


@_instruction
def _ones(_: Any, word: Any) -> Any:
    """The number of set bits."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@_instruction
def _lowest(_: Any, word: Any) -> Any:
    """The position of the lowest set bit."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


@kernel("u8[:, ::1], i8[::1], i8")
def undominated(bits: np.ndarray, order: Ints, size: int) -> Ints:
    """Return the rows that no earlier row contains. `order` lists large rows first."""
    words = bits.shape[1]
    holders = np.zeros((size, (len(order) + 63) >> 6), np.uint64)
    kept, members = np.empty(len(order), np.int64), np.empty(size, np.int64)
    count = 0
    for row in order:
        length = 0
        for w in range(words):
            word = bits[row, w]
            while word != 0:
                members[length] = 64 * w + _lowest(word)
                length += 1
                word &= word - np.uint64(1)
        inside = False
        for w in range((count + 63) >> 6):
            common = ~np.uint64(0)
            for i in range(length):
                common &= holders[members[i], w]
                if common == 0:
                    break
            if common != 0:
                inside = True
                break
        if not inside:
            for i in range(length):
                holders[members[i], count >> 6] |= np.uint64(1) << np.uint64(count & 63)
            kept[count] = row
            count += 1
    return kept[:count]


@kernel("u8[:, ::1], u8[:, ::1], b1[::1], i8[::1], i8, i8, i8, i8")
def swap_search(
    elements: np.ndarray,
    sets: np.ndarray,
    chosen: Bools,
    weight: Ints,
    enough: int,
    limit: int,
    seed: int,
    budget: int,
) -> tuple[Ints, int]:
    """Look for small covers by swapping sets, raising the weights of uncovered elements.

    `elements[s]` holds the elements of set s and `sets[e]` the sets of element e; none of the
    latter is empty. The search starts from `chosen` and `weight`, and leaves its last state in
    them. It returns the smallest cover of at most `limit` sets that it met (else none) and the
    operations used, and stops at `enough` sets.
    """
    p, t = len(elements), len(sets)
    # A set's score is the weight that it would gain, or minus the weight that it alone covers.
    score, age = np.zeros(p, np.int64), np.zeros(p, np.int64)
    times, owner = np.zeros(t, np.int64), np.zeros(t, np.int64)
    missing, place = np.empty(t, np.int64), np.empty(t, np.int64)
    plan, best, start = np.empty(p, np.int64), np.empty(p, np.int64), np.empty(p, np.int64)
    size = smallest = work = starting = 0
    for s in range(p):
        if chosen[s]:
            start[starting] = s
            starting += 1
            chosen[s] = False
    for e in range(t):
        missing[e] = place[e] = e
    open_count, step, added, removed = t, 0, -1, -1
    state = np.uint64(2 * seed + 1)
    bump, fresh = True, True  # Gains are first computed once the starting sets are in.
    while True:
        if bump and starting == 0:
            for i in range(open_count):
                e = missing[i]
                rise = weight[e] if fresh else 1
                weight[e] += 0 if fresh else 1
                for w in range(sets.shape[1]):
                    word = sets[e, w]
                    work += 1 + _ones(word)
                    while word != 0:
                        score[64 * w + _lowest(word)] += rise
                        word &= word - np.uint64(1)
            if fresh:
                budget += work
            bump = fresh = False
        step += 1
        if starting == 0 and open_count == 0 and size <= limit:
            smallest, limit = size, size - 1
            for i in range(size):
                best[i] = plan[i]
            if size <= max(enough, 1):
                break
        flip = -1
        if starting > 0:
            starting -= 1
            flip = start[starting]
        elif size > limit or (size == limit and removed < 0):
            if work > budget:
                break
            at = 0
            for i in range(size):
                s = plan[i]
                if (s != added or size == 1) and (
                    flip < 0
                    or score[s] > score[flip]
                    or (score[s] == score[flip] and age[s] < age[flip])
                ):
                    flip, at = s, i
            size -= 1
            plan[at] = plan[size]
            removed = flip if size < limit else -1
            work += 3 * size + 20
        else:
            state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            e = missing[np.int64(state >> np.uint64(33)) % open_count]
            for w in range(sets.shape[1]):
                word = sets[e, w]
                work += 1 + 2 * _ones(word)
                while word != 0:
                    s = 64 * w + _lowest(word)
                    word &= word - np.uint64(1)
                    if s != removed and (
                        flip < 0
                        or score[s] > score[flip]
                        or (score[s] == score[flip] and age[s] < age[flip])
                    ):
                        flip = s
            flip = removed if flip < 0 else flip
            added, removed, bump = flip, -1, size + 1 == limit
        sign = -1 if chosen[flip] else 1
        if sign > 0:
            plan[size] = flip
            size += 1
        chosen[flip], age[flip] = sign > 0, step
        own = 0
        for v in range(elements.shape[1]):
            bits = elements[flip, v]
            work += 1 + 3 * _ones(bits)
            while bits != 0:
                e = 64 * v + _lowest(bits)
                bits &= bits - np.uint64(1)
                others = times[e] if sign > 0 else times[e] - 1
                other = owner[e] if sign > 0 else owner[e] - flip
                times[e] += sign
                owner[e] += sign * flip
                if others == 1:
                    score[other] += sign * weight[e]
                elif others == 0:
                    own -= sign * weight[e]
                    if sign > 0:
                        open_count -= 1
                        missing[place[e]] = missing[open_count]
                        place[missing[open_count]] = place[e]
                    else:
                        missing[open_count], place[e] = e, open_count
                        open_count += 1
                    for w in range(0 if fresh else sets.shape[1]):
                        word = sets[e, w]
                        work += 1 + _ones(word)
                        while word != 0:
                            score[64 * w + _lowest(word)] -= sign * weight[e]
                            word &= word - np.uint64(1)
        score[flip] = own
    return best[:smallest], work


@kernel("u8[:, ::1], u8[:, ::1], u8[:, ::1], f4[:, ::1], i8[:, ::1], i8, i8")
def exhaust(
    elements: np.ndarray,
    sets: np.ndarray,
    masks: np.ndarray,
    weights: np.ndarray,
    plans: Ints,
    top: int,
    budget: int,
) -> tuple[int, bool, int]:
    """Branch and bound on whether k sets cover all elements, from a stack of `top` open nodes.

    Row i of the stack holds, in `masks`, the uncovered elements and then the allowed sets; in
    `weights`, a weight per element; and in `plans`, the number of chosen sets and then those sets.
    There must be room for k + 1 more rows, where k + 1 is the width of `plans`.

    With r sets to go, the r heaviest must together weigh as much as the uncovered elements do. That
    holds for any weights, and for the best ones it is the LP bound. Weights are tuned by shifting
    them to the elements that the heaviest sets miss.

    Returns the new size of the stack, whether its last row is a cover, and the operations used.
    """
    p, t, k = len(elements), len(sets), plans.shape[1] - 1
    wide, tall = elements.shape[1], sets.shape[1]
    entries = 0
    for s in range(p):
        for v in range(wide):
            entries += _ones(elements[s, v])
    member, begin = np.empty(entries, np.uint32), np.empty(p + 1, np.uint32)
    end, which = np.empty(p, np.uint32), np.empty(p, np.int64)
    load, heavy = np.empty(p, np.float32), np.empty(k + 1, np.int64)
    open_, trend, times = np.empty(t, np.int64), np.empty(t, np.float32), np.empty(t, np.float32)
    common, trial = np.empty(tall, np.uint64), np.empty(t, np.float32)
    one = np.uint64(1)
    work = entries // 8
    while top > 0 and work < budget:
        node = top - 1
        uncovered, allowed, weight = masks[node, :wide], masks[node, wide:], weights[node]
        left, size = k - plans[node, 0], 0
        for v in range(wide):
            bits = uncovered[v]
            while bits != 0:
                open_[size] = 64 * v + _lowest(bits)
                size += 1
                bits &= bits - one
        if size == 0:
            return top, True, work
        ok, count = left > 0, 0
        work += 30 + 2 * size

        if left > 2:
            at = 0
            for w in range(tall):
                word = allowed[w]
                while word != 0:
                    s = 64 * w + _lowest(word)
                    word &= word - one
                    begin[count], which[count] = at, s
                    for v in range(wide):
                        bits = elements[s, v] & uncovered[v]
                        while bits != 0:
                            member[at] = 64 * v + _lowest(bits)
                            at += 1
                            bits &= bits - one
                    end[count] = at
                    count += 1
            work += 2 * at + count * (4 + 4 * wide)
            for i in range(size):
                trend[open_[i]], trial[open_[i]] = 0, weight[open_[i]]
            least, sweep, patience = np.inf, 0, _PATIENCE
            while ok and sweep < patience and count > left:
                sweep += 1
                total = 0.0
                for i in range(size):
                    total += trial[open_[i]]
                    times[open_[i]] = 0
                ranked = 0
                for c in range(count):
                    mass = np.float32(0)
                    for a in range(begin[c], end[c]):
                        mass += trial[member[a]]
                    load[c] = mass
                    work += 6 + np.int64(end[c] - begin[c])
                    if ranked < left or mass > load[heavy[left - 1]]:
                        i = min(ranked, left - 1)
                        while i > 0 and load[heavy[i - 1]] < mass:
                            heavy[i] = heavy[i - 1]
                            i -= 1
                        heavy[i], ranked = c, ranked + 1
                spare = total * (2e-7 * size - 1 + 1e-6)  # The margin covers single-precision sums.
                for i in range(left):
                    spare += load[heavy[i]]
                    for a in range(begin[heavy[i]], end[heavy[i]]):
                        times[member[a]] += 1
                ok = spare >= 0
                # A set that would cost more than the spare weight to swap in is of no use.
                floor, kept = load[heavy[left - 1]] - spare, 0
                for c in range(count):
                    if load[c] < floor:
                        allowed[which[c] >> 6] &= ~(one << np.uint64(which[c] & 63))
                    else:
                        begin[kept], end[kept], which[kept] = begin[c], end[c], which[c]
                        kept += 1
                count, share = kept, spare / total
                if share < least:
                    if share < 0.95 * least:
                        patience = sweep + _PATIENCE
                    least = share
                    for i in range(size):
                        weight[open_[i]] = trial[open_[i]]
                step = 0.5 * min(least + 0.5 / left, 1.0)
                for i in range(size):
                    e = open_[i]
                    trend[e] += 0.6 * (1 - times[e] - trend[e])
                    trial[e] = max(trial[e] * max(1 + step * trend[e], 0.3) / total, 0.01 / size)
                work += 6 * size

        # Branch on the heaviest set of an element that has few. Among those, a light element is
        # one that the bound overlooks.
        rarest, fewest = -1, np.inf
        for i in range(size if ok else 0):
            number = 0
            for w in range(tall):
                number += _ones(sets[open_[i], w] & allowed[w])
            rank = number * (np.sqrt(weight[open_[i]]) if left > 2 else 1.0)
            if rank < fewest:
                rarest, fewest = open_[i], rank
        work += size * (tall + 2)
        pick, most = -1, -1.0
        for w in range(tall if ok else 0):
            word = sets[rarest, w] & allowed[w]
            while word != 0:
                s = 64 * w + _lowest(word)
                word &= word - one
                gain, finishes = 0.0, left <= 2
                for u in range(tall if finishes else 0):
                    common[u] = allowed[u] if left == 2 else np.uint64(0)
                for v in range(wide):
                    bits = uncovered[v] & (~elements[s, v] if left <= 2 else elements[s, v])
                    while bits != 0 and (finishes or left > 2):
                        e = 64 * v + _lowest(bits)
                        bits &= bits - one
                        gain += weight[e]
                        meets = np.uint64(0)
                        for u in range(tall if finishes else 0):
                            common[u] &= sets[e, u]
                            meets |= common[u]
                        work += 3 + finishes * tall // 2
                        finishes = meets != 0
                if gain > most and (finishes or left > 2):
                    pick, most = s, gain
        if pick < 0:
            top -= 1
            continue

        # The node stays, without that set and those it dominates; its child has the set.
        for w in range(tall):
            word = masks[top, wide + w] = allowed[w]
            while word != 0:
                s = 64 * w + _lowest(word)
                word &= word - one
                beyond = np.uint64(0)
                for v in range(wide):
                    beyond |= elements[s, v] & uncovered[v] & ~elements[pick, v]
                work += 2 + wide
                if beyond == 0:
                    allowed[w] &= ~(one << np.uint64(s & 63))
            masks[top, wide + w] = allowed[w]
        for v in range(wide):
            masks[top, v] = uncovered[v] & ~elements[pick, v]
        for e in range(t):
            weights[top, e] = weight[e]
        for i in range(1, k + 1):
            plans[top, i] = plans[node, i]
        plans[top, 0] = plans[node, 0] + 1
        plans[top, plans[top, 0]] = pick
        top += 1
    return top, False, work
