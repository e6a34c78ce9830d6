"""Enumerating integer policies, by a depth-first search that carries the scenarios within reach.

Each scenario has a few *budgets* `table[:, s, r] @ z <= limit[s, r]`; the first two contain the
cost. A budget's slack is what is left if every open variable takes its best value. A scenario is
dropped when one of its slacks is negative, and a node when the remaining scenarios weigh too little
or a known policy serves them all. Rows that all scenarios share are propagated.
"""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.compiling import Bitsets, Counts, Cube, FlagMatrix, Matrix, Vector, kernel, step
from kadapt.kernels.dominance import add_holder, first_holder

#: Record each policy whose served set no known policy contains.
MAXIMAL = 0
#: Record each policy that serves more weight than the one before.
HEAVIEST = 1
#: Record each policy that serves every scenario more cheaply than the one before.
CHEAPEST = 2
#: Record each policy that leaves enough of the cost budgets unused, summed by weight.
GAINFUL = 3


class Scenarios(NamedTuple):
    """The budgets' coefficients, their slacks in the root box, and each scenario's weight.

    `charges[0, j]` and `charges[1, j]` say whether raising or lowering j uses any budget.
    """

    table: Cube
    slack: Matrix
    weight: Counts
    charges: FlagMatrix


class Variables(NamedTuple):
    """The root box, the order of branching, and prices whose signs say which way is cheap."""

    root: Matrix
    order: Counts
    price: Vector


class Compressed(NamedTuple):
    """A sparse matrix by rows, or by columns."""

    start: Counts
    position: Counts
    value: Vector


class SharedRows(NamedTuple):
    """`row @ z <= side`. The first `real` are the model's; the rest define slack variables."""

    by_row: Compressed
    by_column: Compressed
    side: Vector
    real: int


class Request(NamedTuple):
    """Search `boxes`, parts of the root, until `budget` operations are used or `most` are found.

    Bit i of `member[s]` says that policy i of the `known` serves scenario s; there must be room for
    `most` more. A policy must serve a weight of `need`. In mode CHEAPEST it must leave `cut` of the
    cost budgets unused, and beat the last by `gain`. In mode GAINFUL it must leave `gain` in all.
    """

    boxes: Cube
    member: Bitsets
    known: int
    mode: int
    need: int
    cut: float
    gain: float
    most: int
    budget: int


class _Trail(NamedTuple):
    """The current box, and the changes of bounds that led to it.

    A change's `drift` is how far it moved the variable's value nearest zero.
    """

    low: Vector
    high: Vector
    variable: Counts
    change: Vector
    drift: Vector


class _Live(NamedTuple):
    """The scenarios within reach and their slacks, by level. None may be below `least_slack`."""

    ids: Counts
    slack: Matrix
    least_slack: Vector


class _RowState(NamedTuple):
    """Per level, each shared row's `room` at the best values and its `rest` at those nearest zero.

    A row joins the `queue` when its room is below `span`, the most that one variable can take.
    """

    room: Matrix
    rest: Matrix
    span: Vector
    queue: Counts
    queued: Counts


#: What the stack holds for each level. Level 0 is the root, level 1 a box, and each later level one
#: more branching. Its live scenarios start at FIRST, number COUNT, weigh MASS, and leave room from
#: LAST on; the first CHECKED known policies do not serve them all. The trail had length MARK and
#: the static order was at CURSOR. PENDING is 2 or -2 if the upper or lower part of VARIABLE is next
#: and then the other, and 1 or -1 if only that part is left.
_FIRST, _COUNT, _MASS, _LAST, _CHECKED, _MARK, _CURSOR, _VARIABLE, _PENDING = range(9)


@step
def _nearest_zero(low: float, high: float) -> float:
    return min(max(0.0, low), high)


@step
def _move(trail: _Trail, top: int, j: int, change: float) -> int:
    """Raise j's lower bound, or if `change` is negative lower its upper one. Returns the top."""
    before = _nearest_zero(trail.low[j], trail.high[j])
    if change > 0:
        trail.low[j] += change
    else:
        trail.high[j] += change
    trail.variable[top], trail.change[top] = j, change
    trail.drift[top] = _nearest_zero(trail.low[j], trail.high[j]) - before
    return top + 1


@step
def _undo(trail: _Trail, top: int, mark: int) -> int:
    for i in range(top - 1, mark - 1, -1):
        if trail.change[i] > 0:
            trail.low[trail.variable[i]] -= trail.change[i]
        else:
            trail.high[trail.variable[i]] -= trail.change[i]
    return mark


@step
def _enter_box(trail: _Trail, root: Matrix, box: Matrix) -> int:
    top = 0
    for j in range(len(trail.low)):
        trail.low[j], trail.high[j] = root[0, j], root[1, j]
        for end in range(2):
            if box[end, j] != root[end, j]:
                top = _move(trail, top, j, box[end, j] - root[end, j])
    return top


@step
def _start_rows(rows: SharedRows, root: Matrix, state: _RowState) -> None:
    start, index, value = rows.by_row
    for i in range(len(rows.side)):
        state.room[0, i] = state.rest[0, i] = rows.side[i]
        state.span[i], state.queued[i] = 0.0, 0
        for e in range(start[i], start[i + 1]):
            j, a = index[e], value[e]
            state.room[0, i] -= a * root[0 if a > 0 else 1, j]
            state.rest[0, i] -= a * _nearest_zero(root[0, j], root[1, j])
            state.span[i] = max(state.span[i], abs(a) * (root[1, j] - root[0, j]))


@step
def _charge(
    scenarios: Scenarios, live: _Live, j: int, change: float, source: int, size: int, to: int
) -> tuple[int, int]:
    """Copy the scenarios that can afford a change to `to`. Returns their number and weight."""
    table, (ids, slack, least_slack), kept, mass = scenarios.table, live, to, 0
    for a in range(source, source + size):
        s, alive = ids[a], True
        for r in range(table.shape[2]):
            value = slack[a, r] - max(table[j, s, r] * change, 0.0)
            slack[kept, r] = value
            alive &= value >= least_slack[r]
        ids[kept] = s
        kept += alive
        mass += scenarios.weight[s] * alive
    return kept - to, mass


@step
def _charge_rows(
    rows: SharedRows, state: _RowState, level: int, trail: _Trail, head: int, waiting: int
) -> int:
    """Apply one change to the shared rows. Returns the new length of the queue."""
    (start, index, value), j, change = rows.by_column, trail.variable[head], trail.change[head]
    for e in range(start[j], start[j + 1]):
        i, a = index[e], value[e]
        state.rest[level, i] -= a * trail.drift[head]
        if a * change > 0:
            state.room[level, i] -= a * change
            if state.room[level, i] < state.span[i] and state.queued[i] == 0:
                state.queue[waiting], state.queued[i] = i, 1
                waiting += 1
    return waiting


@step
def _tighten(rows: SharedRows, i: int, room: float, trail: _Trail, top: int, most: int) -> int:
    """Shrink the variables that row i cannot afford in full, while the trail has room."""
    start, index, value = rows.by_row
    for e in range(start[i], start[i + 1]):
        j, a = index[e], value[e]
        if abs(a) * (trail.high[j] - trail.low[j]) > room and top < most:
            shrink = trail.high[j] - trail.low[j] - np.floor(room / abs(a))
            if shrink > 0:
                top = _move(trail, top, j, -shrink if a > 0 else shrink)
    return top


@step
def _choose(
    variables: Variables, rows: SharedRows, state: _RowState, level: int, trail: _Trail, cursor: int
) -> tuple[int, bool, int, int]:
    """Return the variable to branch on (-1 at a leaf), whether upward, the cursor and the work.

    Branch within the tightest row that the values nearest zero violate, which grows paths from
    their ends. If there is none, take the next variable in the static order.
    """
    (start, index, value), low, high, price = rows.by_row, trail.low, trail.high, variables.price
    pick, upward, tightest, least, work = -1, False, -1, np.inf, rows.real // 2
    for i in range(rows.real):
        if state.rest[level, i] < 0 and state.room[level, i] < least:
            tightest, least = i, state.room[level, i]
    if tightest >= 0:
        least, work = np.inf, work + 2 * (start[tightest + 1] - start[tightest])
        for e in range(start[tightest], start[tightest + 1]):
            j, rising = index[e], value[e] < 0
            helps = high[j] > max(0.0, low[j]) if rising else low[j] < min(0.0, high[j])
            if helps and (price[j] if rising else -price[j]) < least:
                pick, upward, least = j, rising, price[j] if rising else -price[j]
    while pick < 0 and cursor < len(variables.order):
        j = variables.order[cursor]
        if low[j] < high[j]:
            pick, upward = j, price[j] < 0
        else:
            cursor += 1
    return pick, upward, cursor, work


@step
def _unused(scenarios: Scenarios, live: _Live, first: int, size: int) -> float:
    """Bound the weighted sum of what a policy leaves of the live scenarios' cost budgets."""
    total = 0.0
    for a in range(first, first + size):
        total += scenarios.weight[live.ids[a]] * min(live.slack[a, 0], live.slack[a, 1])
    return total


@step
def _propagate(
    scenarios: Scenarios,
    rows: SharedRows,
    memory: tuple[_Trail, _Live, _RowState, np.ndarray],
    depth: int,
    changes: tuple[int, int],
    mode: int,
    need: int,
) -> tuple[bool, int, int]:
    """Charge the trail's new `changes` to the scenarios and the shared rows, and follow them up.

    Fills the level below `depth`. Returns whether it survives, the trail's top, and the work.
    """
    (trail, live, state, levels), (head, top), m, child = memory, changes, len(rows.side), depth + 1
    first, size, mass = levels[depth, _FIRST], levels[depth, _COUNT], levels[depth, _MASS]
    waiting, copied, work, ok = m if depth == 0 else 0, False, 12, mass >= need
    for i in range(waiting):
        state.queue[i], state.queued[i] = i, 1
    while ok and (head < top or waiting > 0):
        if head < top:
            j, change = trail.variable[head], trail.change[head]
            if mode == CHEAPEST or scenarios.charges[0 if change > 0 else 1, j]:
                work += size * (len(live.least_slack) + 1)
                size, mass = _charge(scenarios, live, j, change, first, size, levels[depth, _LAST])
                first, ok = levels[depth, _LAST], mass >= need
                if not ok:
                    break
        if not copied:  # Most nodes fail on their scenarios, so the rows are copied late.
            copied, work = True, work + m // 2
            for i in range(m):
                state.room[child, i], state.rest[child, i] = (
                    state.room[depth, i],
                    state.rest[depth, i],
                )
        if head < top:
            j = trail.variable[head]
            work += 3 * (rows.by_column.start[j + 1] - rows.by_column.start[j]) + 4
            waiting, head = _charge_rows(rows, state, child, trail, head, waiting), head + 1
        else:
            waiting -= 1
            i = state.queue[waiting]
            state.queued[i], ok = 0, state.room[child, i] >= 0
            work += 2 * (rows.by_row.start[i + 1] - rows.by_row.start[i])
            if ok:
                top = _tighten(rows, i, state.room[child, i], trail, top, 8 * len(trail.low))
    for q in range(waiting):
        state.queued[state.queue[q]] = 0
    levels[child, _FIRST], levels[child, _COUNT], levels[child, _MASS] = first, size, mass
    levels[child, _LAST], levels[child, _MARK] = max(levels[depth, _LAST], first + size), top
    return ok, top, work


@kernel
def enumerate_policies(
    scenarios: Scenarios, variables: Variables, rows: SharedRows, request: Request
) -> tuple[Matrix, Counts, Cube, int, int]:
    """Return the policies found, how many scenarios each serves, the boxes left open within the
    last box begun, the number of boxes begun, and the operations used."""
    (n, t, budgets), m, root = scenarios.table.shape, len(rows.side), variables.root
    boxes, member, known, mode, need, cut, gain, most, budget = request
    deepest = 3
    for j in range(n):
        deepest += int(np.floor(np.log2(max(root[1, j] - root[0, j], 0.5))) + 1)
    length = 10 * n + deepest + 1
    trail = _Trail(
        np.empty(n), np.empty(n), np.empty(length, np.int64), np.empty(length), np.empty(length)
    )
    live = _Live(
        np.empty(deepest * t + t, np.int64), np.empty((deepest * t + t, budgets)), np.zeros(budgets)
    )
    queue = np.empty((2, m + 1), np.int64)
    state = _RowState(
        np.empty((deepest, m)), np.empty((deepest, m)), np.empty(m), queue[0], queue[1]
    )
    levels, split = np.zeros((deepest, 9), np.int64), np.empty(deepest)
    found, sizes, left = np.empty((most, n)), np.empty(most, np.int64), np.empty((deepest, 2, n))
    _start_rows(rows, root, state)
    live.least_slack[0] = live.least_slack[1] = cut
    for s in range(t):
        live.ids[s] = s
        for r in range(budgets):
            live.slack[s, r] = scenarios.slack[s, r]
    levels[0, _COUNT], levels[0, _MASS] = _charge(scenarios, live, 0, 0.0, 0, t, 0)
    levels[0, _LAST] = levels[0, _COUNT]
    work = hits = begun = opened = depth = top = 0

    while True:
        # Enter a node: the next box, or the next child of the deepest level that has one.
        stopping = work >= budget or hits == most
        if depth == 0:
            if stopping or begun == len(boxes):
                break
            head, top = 0, _enter_box(trail, root, boxes[begun])
            begun, work = begun + 1, work + 4 * n
        else:
            head = top = _undo(trail, top, levels[depth, _MARK])
            j, pending = levels[depth, _VARIABLE], levels[depth, _PENDING]
            if pending == 0 or levels[depth, _MASS] < need:
                depth -= 1
                continue
            levels[depth, _PENDING] = -pending // 2 if abs(pending) == 2 else 0
            change = (
                split[depth] + 1 - trail.low[j] if pending > 0 else split[depth] - trail.high[j]
            )
            top = _move(trail, top, j, change)
            if stopping:
                for j in range(n):
                    left[opened, 0, j], left[opened, 1, j] = trail.low[j], trail.high[j]
                opened += 1
                continue

        memory = (trail, live, state, levels)
        ok, top, used = _propagate(scenarios, rows, memory, depth, (head, top), mode, need)
        child, work = depth + 1, work + used
        if not ok:
            continue
        first, size = levels[child, _FIRST], levels[child, _COUNT]
        since = levels[depth, _CHECKED] if size == levels[depth, _COUNT] else 0
        if mode == MAXIMAL and since < known:  # Prune if one known policy serves all that remain.
            words = (known + 63) >> 6
            word = first_holder(member, live.ids[first : first + size], since >> 6, words)
            work += 6 * (min(word + 1, words) - (since >> 6))
            if word < words:
                continue
        if mode == GAINFUL:
            work += size
            if _unused(scenarios, live, first, size) < gain:
                continue
        levels[child, _CHECKED] = known
        j, upward, cursor, used = _choose(
            variables, rows, state, child, trail, levels[depth, _CURSOR]
        )
        work += used
        if j >= 0:
            levels[child, _VARIABLE], levels[child, _PENDING] = j, 2 if upward else -2
            levels[child, _CURSOR], depth = cursor, child
            split[child] = np.floor((trail.low[j] + trail.high[j]) / 2)
            continue

        for j in range(n):
            found[hits, j] = trail.low[j]
        sizes[hits], hits = size, hits + 1
        if mode == MAXIMAL:
            add_holder(member, live.ids[first : first + size], known)
            known += 1
        elif mode == HEAVIEST:
            need = levels[child, _MASS] + 1
        elif mode == CHEAPEST:
            least = np.inf
            for a in range(first, first + size):
                least = min(least, live.slack[a, 1])
            live.least_slack[0] = live.least_slack[1] = least + gain
    return found[:hits], sizes[:hits], left[:opened], begun, work
