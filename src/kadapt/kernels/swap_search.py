"""Local search for a small set cover: swap sets, and raise the weights of uncovered elements."""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.bitsets import Incidence
from kadapt.kernels.compiling import ONE, Counts, Flags, kernel, lowest, ones, step


class Selection(NamedTuple):
    """Which sets are chosen, and the weight of each element. A search changes both."""

    chosen: Flags
    weight: Counts


class _State(NamedTuple):
    """A set's score is the weight that it would gain, or minus the weight that it alone covers.

    An element is covered `times` over, by sets whose numbers add up to `owner`. If by none, it
    stands at `place` in the list `missing`.
    """

    score: Counts
    age: Counts
    times: Counts
    owner: Counts
    missing: Counts
    place: Counts


@step
def _add_to_scores(table: Incidence, state: _State, element: int, amount: int) -> int:
    work = 0
    for w in range(table.sets.shape[1]):
        word = table.sets[element, w]
        work += 1 + ones(word)
        while word != 0:
            state.score[64 * w + lowest(word)] += amount
            word &= word - ONE
    return work


@step
def _better(state: _State, one: int, other: int) -> bool:
    """Prefer the higher score, and then the set that has been left alone for longer."""
    if other < 0 or state.score[one] > state.score[other]:
        return True
    return state.score[one] == state.score[other] and state.age[one] < state.age[other]


@step
def _best_to_add(table: Incidence, state: _State, element: int, barred: int) -> tuple[int, int]:
    best, work = -1, 0
    for w in range(table.sets.shape[1]):
        word = table.sets[element, w]
        work += 1 + 2 * ones(word)
        while word != 0:
            s = 64 * w + lowest(word)
            word &= word - ONE
            if s != barred and _better(state, s, best):
                best = s
    return (barred if best < 0 else best), work


@step
def _flip(
    table: Incidence, selection: Selection, state: _State, s: int, uncovered: int, scoring: bool
) -> tuple[int, int]:
    """Add or remove a set. Returns the new number of uncovered elements, and the work."""
    weight, times, owner, missing, place = selection.weight, *state[2:]
    sign = -1 if selection.chosen[s] else 1
    selection.chosen[s] = sign > 0
    own = work = 0
    for v in range(table.elements.shape[1]):
        bits = table.elements[s, v]
        work += 1 + 3 * ones(bits)
        while bits != 0:
            e = 64 * v + lowest(bits)
            bits &= bits - ONE
            others = times[e] if sign > 0 else times[e] - 1
            other = owner[e] if sign > 0 else owner[e] - s
            times[e] += sign
            owner[e] += sign * s
            if others == 1:
                state.score[other] += sign * weight[e]
            elif others == 0:
                own -= sign * weight[e]
                if sign > 0:
                    uncovered -= 1
                    missing[place[e]] = missing[uncovered]
                    place[missing[uncovered]] = place[e]
                else:
                    missing[uncovered], place[e] = e, uncovered
                    uncovered += 1
                if scoring:
                    work += _add_to_scores(table, state, e, -sign * weight[e])
    state.score[s] = own
    return uncovered, work


@kernel
def swap_search(
    table: Incidence, selection: Selection, enough: int, limit: int, seed: int, budget: int
) -> tuple[Counts, int]:
    """Search from `selection`, in a table where every element has a set, until `enough` sets do.

    Returns the smallest cover of at most `limit` sets that it met (else none), and the operations.
    """
    (chosen, weight), p, t = selection, len(table.elements), len(table.sets)
    sets, elements = np.zeros((4, p), np.int64), np.zeros((4, t), np.int64)
    state = _State(sets[0], sets[1], elements[0], elements[1], elements[2], elements[3])
    plan, best = sets[2], sets[3]
    for e in range(t):
        state.missing[e] = state.place[e] = e
    size = smallest = work = 0
    uncovered, added, removed = t, -1, -1
    for s in range(p - 1, -1, -1):
        if chosen[s]:
            chosen[s], plan[size] = False, s
            size += 1
            uncovered, used = _flip(table, selection, state, s, uncovered, False)
            state.age[s], work = size, work + used
    for i in range(uncovered):
        work += _add_to_scores(table, state, state.missing[i], weight[state.missing[i]])
    budget, move, random = budget + work, size, np.uint64(2 * seed + 1)
    while True:
        if uncovered == 0 and size <= limit:
            smallest, limit = size, size - 1
            for i in range(size):
                best[i] = plan[i]
            if size <= max(enough, 1):
                break
        if size > limit or (size == limit and removed < 0):
            if work > budget:
                break
            s, at = -1, 0
            for i in range(size):
                if (plan[i] != added or size == 1) and _better(state, plan[i], s):
                    s, at = plan[i], i
            size -= 1
            plan[at], removed, used = plan[size], s if size < limit else -1, 3 * size + 20
        else:
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            e = state.missing[np.int64(random >> np.uint64(33)) % uncovered]
            s, used = _best_to_add(table, state, e, removed)
            added, removed, plan[size] = s, -1, s
            size += 1
        move += 1
        uncovered, flipping = _flip(table, selection, state, s, uncovered, True)
        state.age[s], work = move, work + used + flipping
        for i in range(uncovered if chosen[s] and size == limit else 0):
            weight[state.missing[i]] += 1
            work += _add_to_scores(table, state, state.missing[i], 1)
    return best[:smallest], work
