"""Set cover on bitsets: dominance, local search and exhaustive search."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from kadapt.cover.kernels import kernel
from kadapt.model.arrays import Bools, Ints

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
    bump, fresh = True, True
    while True:
        if bump:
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
        own = -score[flip]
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
                    if sign > 0:
                        open_count -= 1
                        missing[place[e]] = missing[open_count]
                        place[missing[open_count]] = place[e]
                    else:
                        missing[open_count], place[e] = e, open_count
                        open_count += 1
                    for w in range(sets.shape[1]):
                        word = sets[e, w]
                        work += 1 + _ones(word)
                        while word != 0:
                            score[64 * w + _lowest(word)] -= sign * weight[e]
                            word &= word - np.uint64(1)
        score[flip] = own
    return best[:smallest], work


@kernel("u8[:, ::1], u8[:, ::1], i8, i8")
def exhaust(elements: np.ndarray, sets: np.ndarray, k: int, budget: int) -> tuple[Ints, bool, int]:
    """Decide whether k sets cover all elements, which come in order of few sets first.

    Returns a cover (else none), whether the answer is final, and the operations used.
    """
    p, t = len(elements), len(sets)
    wide, tall = elements.shape[1], sets.shape[1]
    uncovered, allowed = np.zeros((k + 1, wide), np.uint64), np.empty((k + 1, tall), np.uint64)
    options, gains = np.empty((k + 1, p), np.int64), np.empty(p, np.int64)
    number, plan = np.zeros(k + 1, np.int64), np.empty(k + 1, np.int64)
    union = np.empty(tall, np.uint64)
    for e in range(t):
        uncovered[0, e >> 6] |= np.uint64(1) << np.uint64(e & 63)
    for w in range(tall):
        allowed[0, w] = ~np.uint64(0)
    depth = work = 0
    while work <= budget:
        # With one set to go, intersect. Otherwise pack elements that share no set, as a bound,
        # and note the element with the fewest sets.
        final = depth == k - 1
        for w in range(tall):
            union[w] = allowed[depth, w] if final else np.uint64(0)
        rarest, fewest, packed, ok = -1, p + 1, 0, True
        for v in range(wide):
            bits = uncovered[depth, v]
            while bits != 0 and ok:
                e = 64 * v + _lowest(bits)
                bits &= bits - np.uint64(1)
                work += 4 + tall
                meets, count = np.uint64(0), 0
                if final:
                    for w in range(tall):
                        union[w] &= sets[e, w]
                        meets |= union[w]
                    rarest, ok = e, meets != 0
                    continue
                for w in range(tall):
                    word = sets[e, w] & allowed[depth, w]
                    meets |= word & union[w]
                    count += _ones(word)
                if meets == 0:
                    packed += 1
                    for w in range(tall):
                        union[w] |= sets[e, w] & allowed[depth, w]
                if count < fewest:
                    rarest, fewest = e, count
                ok = count > 0 and packed <= k - depth
        if rarest < 0:
            return plan[:depth], True, work
        number[depth] = 0
        for w in range(tall if ok else 0):
            word = union[w] if final else sets[rarest, w] & allowed[depth, w]
            while word != 0:
                s = 64 * w + _lowest(word)
                word &= word - np.uint64(1)
                if final:
                    plan[depth] = s
                    return plan[:k], True, work
                gain = 0
                for v in range(wide):
                    gain += _ones(elements[s, v] & uncovered[depth, v])
                i = number[depth]
                while i > 0 and gains[i - 1] > gain and depth < k - 2:
                    gains[i], options[depth, i] = gains[i - 1], options[depth, i - 1]
                    i -= 1
                gains[i], options[depth, i] = gain, s
                work += wide + number[depth] - i + 4
                number[depth] += 1
        if depth < k - 2:
            # An option whose gain lies within a larger one's need not be tried.
            total = kept = number[depth]
            for i in range(total - 1, -1, -1):
                s, inside = options[depth, i], False
                for h in range(kept, total):
                    inside = True
                    for v in range(wide):
                        if elements[s, v] & uncovered[depth, v] & ~elements[options[depth, h], v]:
                            inside = False
                            break
                    if inside:
                        break
                work += 2 * (total - kept)
                if inside:
                    allowed[depth, s >> 6] &= ~(np.uint64(1) << np.uint64(s & 63))
                else:
                    kept -= 1
                    options[depth, kept] = s
            number[depth] = total - kept
            for i in range(total - kept):
                options[depth, i] = options[depth, kept + i]
        while number[depth] == 0:
            if depth == 0:
                return plan[:0], True, work
            depth -= 1
        number[depth] -= 1
        s = plan[depth] = options[depth, number[depth]]
        allowed[depth, s >> 6] &= ~(np.uint64(1) << np.uint64(s & 63))
        for v in range(wide):
            uncovered[depth + 1, v] = uncovered[depth, v] & ~elements[s, v]
        for w in range(tall):
            allowed[depth + 1, w] = allowed[depth, w]
        work += wide + tall + 10
        depth += 1
    return plan[:0], False, work
