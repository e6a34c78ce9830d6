"""First-stage pruning: discarding the boxes in which k policies cannot serve up to 64 scenarios.

Within a box each policy may have a first stage of its own, which only makes the task easier.
`enumerate_policies` finds the policies on a few *active* scenarios, and `exhaust` selects k of
them. If a selection misses a scenario, that scenario becomes active. Otherwise the box is split
where the selected policies disagree.

A policy's scenarios are those that the enumeration gave it and perhaps more. The same bits decide
which policies need not be enumerated and which are selected, so an error in the further ones loses
no plan.
"""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.bitsets import Incidence
from kadapt.kernels.compiling import ONE, ZERO, Bitsets, Counts, Cube, Matrix, kernel, step
from kadapt.kernels.cover_search import Nodes, exhaust
from kadapt.kernels.enumeration import (
    MAXIMAL,
    Request,
    Scenarios,
    SharedRows,
    Variables,
    enumerate_policies,
)

#: The policies of one box, and the latest ones, which later boxes start from.
_POLICIES, _RECENT = 1024, 192
#: An enumeration pauses for a selection after so many policies, and then after twice as many.
_FIRST_FINDS = 6
REFUTED, SELECTED, STUCK = range(3)


class Settings(NamedTuple):
    """The first stage's open variables in the order of branching, and the limits of a search.

    While variable j can be 1, variable `dominated[j]` (if not -1) may be taken as 0. `order` ranks
    the scenarios, and is changed; a box starts with the first `active`. A box that takes more work
    than `patience` ends the search.
    """

    first: Counts
    dominated: Counts
    order: Counts
    k: int
    active: int
    patience: int
    budget: int


class _Pool(NamedTuple):
    """Policies by their first stage, and the scenarios that they serve, both ways."""

    stages: Matrix
    serves: Bitsets
    member: Bitsets


@step
def _bit(i: int) -> np.uint64:
    return ONE << np.uint64(i & 63)


@step
def _served_by(scenarios: Scenarios, root: Matrix, z: np.ndarray, slack: np.ndarray) -> np.uint64:
    """Return the scenarios whose budgets allow a policy."""
    (n, t, budgets), table, mask = scenarios.table.shape, scenarios.table, ZERO
    for s in range(t):
        for r in range(budgets):
            slack[s, r] = scenarios.slack[s, r]
    for j in range(n):
        up, down = z[j] - root[0, j], z[j] - root[1, j]
        for s in range(t if up != 0 or down != 0 else 0):
            for r in range(budgets):
                slack[s, r] -= max(table[j, s, r] * up, table[j, s, r] * down)
    for s in range(t):
        allowed = True
        for r in range(budgets):
            allowed &= slack[s, r] >= 0
        mask |= _bit(s) if allowed else ZERO
    return mask


@step
def _enter(pool: _Pool, i: int, mask: np.uint64) -> None:
    pool.serves[i, 0] = mask
    for s in range(len(pool.member)):
        pool.member[s, i >> 6] |= _bit(i) if mask & _bit(s) else ZERO


@step
def _recall(pool: _Pool, recent: _Pool, stored: int, box: Matrix, first: Counts) -> int:
    """Start a pool with the recent policies that lie in the box, and return their number."""
    size = 0
    pool.member[:, :] = ZERO
    for i in range(stored):
        f = 0
        while f < len(first) and box[0, first[f]] <= recent.stages[i, f] <= box[1, first[f]]:
            f += 1
        if f == len(first):
            for f in range(len(first)):
                pool.stages[size, f] = recent.stages[i, f]
            _enter(pool, size, recent.serves[i, 0])
            size += 1
    return size


@step
def _start_selection(nodes: Nodes, pool: _Pool, size: int, active: np.uint64) -> None:
    nodes.masks[0, :], nodes.plans[0, 0] = ZERO, 0
    nodes.masks[0, 0] = active
    for i in range(size):
        nodes.masks[0, 1 + (i >> 6)] |= _bit(i) if pool.serves[i, 0] & active else ZERO
    nodes.weights[0, :] = 1


@step
def _next_active(pool: _Pool, chosen: np.ndarray, order: Counts) -> int:
    """Move the first scenario that the chosen policies miss to the front, and return it; or -1."""
    covered = ZERO
    for i in chosen:
        covered |= pool.serves[i, 0]
    for at in range(len(order)):
        s = order[at]
        if covered & _bit(s) == 0:
            for later in range(at, 0, -1):
                order[later] = order[later - 1]
            order[0] = s
            return s
    return -1


@step
def _split_at(pool: _Pool, chosen: np.ndarray, box: Matrix, first: Counts) -> int:
    """Return the first open variable on which the policies disagree, else the first open one."""
    pick = -1
    for f in range(len(first)):
        if box[0, first[f]] < box[1, first[f]]:
            pick = f if pick < 0 else pick
            for i in chosen:
                if pool.stages[i, f] != pool.stages[chosen[0], f]:
                    return f
    return pick


@kernel
def prune_first_stages(
    scenarios: Scenarios, variables: Variables, rows: SharedRows, settings: Settings, boxes: Cube
) -> tuple[Cube, int, int, int]:
    """Work on a stack of boxes, until the budget is used or the last is one for the caller: either
    it is stuck, or its first stage is fixed and has a selection.

    Returns the stack, how its last box ended, the number refuted, and the operations used.
    """
    n, t, budgets = scenarios.table.shape
    root, first, order, k = variables.root, settings.first, settings.order, settings.k
    deepest = 1
    for j in first:
        deepest += int(np.log2(max(root[1, j] - root[0, j], 1.0))) + 1
    stack, top = np.empty((len(boxes) + deepest, 2, n)), len(boxes)
    for a in range(boxes.size):
        stack.flat[a] = boxes.flat[a]
    member = np.zeros((t, _POLICIES // 64), np.uint64)
    pool = _Pool(np.empty((_POLICIES, len(first))), np.zeros((_POLICIES, 1), np.uint64), member)
    recent = _Pool(np.empty((_RECENT, len(first))), np.zeros((_RECENT, 1), np.uint64), member)
    live = Scenarios(
        scenarios.table, np.empty((t, budgets)), np.empty(t, np.int64), scenarios.charges
    )
    masks, plans = (
        np.zeros((k + 2, 1 + _POLICIES // 64), np.uint64),
        np.zeros((k + 2, k + 1), np.int64),
    )
    nodes, room = Nodes(masks, np.empty((k + 2, t), np.float32), plans), np.empty((t, budgets))
    work = refuted = stored = 0
    while top > 0 and work < settings.budget:
        box, until, active, enumerated = stack[top - 1], work + settings.patience, ZERO, ZERO
        size = _recall(pool, recent, min(stored, _RECENT), box, first)
        for s in order[: settings.active]:
            active |= _bit(s)
        relaxed, chosen = stack[top - 1 : top].copy(), plans[0, :0]
        for j in first:
            if settings.dominated[j] >= 0 and box[0, j] < box[1, j]:
                relaxed[0, 1, settings.dominated[j]] = 0
        waiting, most, ending, work = relaxed, _FIRST_FINDS, STUCK, work + 2000 + 30 * size
        while work < until and size < _POLICIES:
            _start_selection(nodes, pool, size, active)
            depth, found, used = exhaust(
                Incidence(pool.serves[:size], member), nodes, 1, until - work
            )
            work += used + 1000
            if found:
                chosen = plans[depth - 1, 1 : 1 + plans[depth - 1, 0]]
                s = _next_active(pool, chosen, order)
                if s < 0:
                    ending = SELECTED
                    break
                active, waiting = active | _bit(s), relaxed
                continue
            if depth > 0 or enumerated == active:
                ending = STUCK if depth > 0 else REFUTED
                break
            for s in range(t):
                live.weight[s] = 1 if active & ~enumerated & _bit(s) else 0
                for r in range(budgets):
                    live.slack[s, r] = scenarios.slack[s, r] if active & _bit(s) else -1.0
            most = min(most, _POLICIES - size)
            request = Request(waiting, member, size, MAXIMAL, 1, 0.0, 0.0, most, until - work)
            policies, _, left, begun, used = enumerate_policies(live, variables, rows, request)
            for z in policies:
                mask = _served_by(scenarios, root, z, room)
                for s in range(t):
                    mask |= _bit(s) if member[s, size >> 6] & _bit(size) else ZERO
                _enter(pool, size, mask)
                recent.serves[stored % _RECENT, 0] = mask
                for f in range(len(first)):
                    pool.stages[size, f] = recent.stages[stored % _RECENT, f] = z[first[f]]
                size, stored = size + 1, stored + 1
            work += used + 2000 + len(policies) * n * t * budgets // 2
            rest = waiting[begun:]
            waiting, most = np.empty((len(left) + len(rest), 2, n)), 2 * most
            for a in range(waiting.size):
                waiting.flat[a] = left.flat[a] if a < left.size else rest.flat[a - left.size]
            enumerated = enumerated if len(waiting) else active
        if ending == REFUTED:
            top, refuted = top - 1, refuted + 1
            continue
        f = -1 if ending == STUCK else _split_at(pool, chosen, box, first)
        if f < 0:
            return stack[:top], ending, refuted, work
        j, middle = first[f], np.floor((box[0, first[f]] + box[1, first[f]]) / 2)
        for a in range(2 * n):
            stack[top, a // n, a % n] = box[a // n, a % n]
        upward = 1 if pool.stages[chosen[0], f] > middle else 0
        stack[top - upward, 1, j], stack[top - 1 + upward, 0, j] = middle, middle + 1
        top += 1
    return stack[:top], REFUTED, refuted, work
