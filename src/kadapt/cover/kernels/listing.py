"""Depth-first search over integer decisions that carries the scenarios still within reach.

Each scenario has a few *budgets* `table[:, s, r] @ z <= limit[s, r]`; the first two contain the
cost. A budget's slack is what is left if every open variable takes its best value. A scenario is
dropped when one of its slacks is negative, and a node when the remaining scenarios weigh too little
or a known policy serves them all. Rows that all scenarios share are propagated.

The loops are written out in full: calls and array expressions would slow compiling and running.
"""

import numpy as np

from kadapt.cover.kernels import kernel
from kadapt.model.arrays import Bools, Floats, Ints

#: Record each policy whose served set no known policy contains.
MAXIMAL = 0
#: Record each policy that serves more weight than the one before.
HEAVIEST = 1
#: Record each policy that serves every scenario more cheaply than the one before.
CHEAPEST = 2


@kernel("f8[:, :, ::1], f8[:, ::1], i8[::1], b1, f8[:, ::1], f8")
def narrow(
    table: Floats, limit: Floats, weight: Ints, every: bool, box: Floats, rounding: float
) -> tuple[Floats, Floats]:
    """Shrink `box` to what some scenario of positive weight (or `every` one) can afford.

    Returns the slacks in the new box, and the part of each that allows for rounding: that share of
    the size of its terms. So no rounding error, here or in `walk`, loses a policy.
    """
    n, t, rows = table.shape
    slack, error = np.empty((t, rows)), np.empty((t, rows))
    for sweep in range(3):
        for s in range(t):
            for r in range(rows):
                slack[s, r] = limit[s, r]
                error[s, r] = abs(limit[s, r]) if limit[s, r] < np.inf else 0.0
        for j in range(n):
            for s in range(t):
                for r in range(rows):
                    a = table[j, s, r]
                    if a != 0:
                        least = a * box[0 if a > 0 else 1, j]
                        slack[s, r] -= least
                        error[s, r] += abs(least)
        for s in range(t):
            for r in range(rows):
                error[s, r] *= rounding
                slack[s, r] += error[s, r]
        if sweep == 2:
            break
        for j in range(n):
            up = down = np.inf if every else 0.0
            for s in range(t):
                rise = fall = np.inf
                for r in range(rows):
                    a = table[j, s, r]
                    if slack[s, r] < 0:
                        rise = fall = 0.0
                    elif a > 0:
                        rise = min(rise, slack[s, r] / a)
                    elif a < 0:
                        fall = min(fall, -slack[s, r] / a)
                if every:
                    up, down = min(up, rise), min(down, fall)
                elif weight[s] > 0:
                    up, down = max(up, rise), max(down, fall)
            low, high = box[0, j], box[1, j]
            if up < np.inf:
                box[1, j] = min(high, low + np.floor(up + 1e-9))
            if down < np.inf:
                box[0, j] = min(box[1, j], max(low, high - np.floor(down + 1e-9)))
    return slack, error


@kernel(
    "f8[:, :, ::1], f8[:, ::1], i8[::1], b1[:, ::1], f8[:, ::1], i8[::1], f8[::1], "
    "i8[::1], i8[::1], f8[::1], i8[::1], i8[::1], f8[::1], f8[::1], i8, "
    "f8[:, :, ::1], u8[:, ::1], i8, i8, i8, f8, f8, i8, i8"
)
def walk(
    table: Floats,
    root_slack: Floats,
    weight: Ints,
    charges: Bools,
    root: Floats,
    order: Ints,
    price: Floats,
    row_start: Ints,
    row_variable: Ints,
    row_value: Floats,
    column_start: Ints,
    column_row: Ints,
    column_value: Floats,
    side: Floats,
    real_rows: int,
    boxes: Floats,
    member: np.ndarray,
    known: int,
    mode: int,
    need: int,
    cut: float,
    step: float,
    most: int,
    budget: int,
) -> tuple[Floats, Ints, Floats, int, int]:
    """Search `boxes` (parts of `root`) until `budget` operations are used or `most` are found.

    Bit i of `member[s]` says that known policy i serves scenario s; there must be room for `most`
    more. `charges[0, j]` and `charges[1, j]` say whether raising or lowering j uses any budget.
    Shared rows read `row @ z <= side`. In mode CHEAPEST, a policy must leave `cut` of the cost
    budgets unused, and each must beat the last by `step`.

    Returns the policies found, how many scenarios each serves, the boxes left open within the last
    box begun, the number of boxes begun, and the operations used.
    """
    n, t, rows = table.shape
    m = len(side)
    deepest = 2
    for j in range(n):
        width = root[1, j] - root[0, j]
        while width >= 1:
            deepest += 1
            width = np.floor(width / 2)
    low, high = np.empty(n), np.empty(n)
    # A shared row's room is its slack at the best values, and its rest that at the values nearest
    # zero. Level 0 describes the root, level 1 the box, and each later level one more branching.
    room, rest, span = np.empty((deepest + 1, m)), np.empty((deepest + 1, m)), np.empty(m)
    ids, slack = np.empty((deepest + 2) * t, np.int64), np.empty(((deepest + 2) * t, rows))
    levels = np.empty((9, deepest + 1), np.int64)
    first, count, mass, checked = levels[0], levels[1], levels[2], levels[3]
    mark, cursor, variable, pending = levels[4], levels[5], levels[6], levels[7]
    last = levels[8]
    split = np.empty(deepest + 1)
    spare = 8 * n
    trail = np.empty(spare + deepest + 2 * n + 2, np.int64)
    change, drift = np.empty(len(trail)), np.empty(len(trail))
    queue, queued = np.empty(m + 1, np.int64), np.empty(m, np.int64)
    floor = np.empty(rows)
    found, sizes = np.empty((most, n)), np.empty(most, np.int64)
    left = np.empty((deepest + 1, 2, n))
    for r in range(rows):
        floor[r] = cut if r < 2 else 0.0
    for i in range(m):
        room[0, i] = rest[0, i] = side[i]
        span[i], queued[i] = 0.0, 0
        for e in range(row_start[i], row_start[i + 1]):
            j, a = row_variable[e], row_value[e]
            room[0, i] -= a * root[0 if a > 0 else 1, j]
            rest[0, i] -= a * min(max(0.0, root[0, j]), root[1, j])
            span[i] = max(span[i], abs(a) * (root[1, j] - root[0, j]))
    first[0] = count[0] = mass[0] = checked[0] = cursor[0] = 0
    for s in range(t):
        alive = True
        for r in range(rows):
            slack[count[0], r] = root_slack[s, r]
            alive &= root_slack[s, r] >= floor[r]
        if alive:
            ids[count[0]] = s
            count[0] += 1
            mass[0] += weight[s]
    last[0] = count[0]
    work = hits = begun = opened = depth = top = 0

    while True:
        # Enter a node: the next box, or the next child of the deepest level that has one.
        stopping = work >= budget or hits == most
        waiting = 0
        if depth == 0:
            if stopping or begun == len(boxes):
                break
            top = head = 0
            for j in range(n):
                low[j], high[j] = boxes[begun, 0, j], boxes[begun, 1, j]
                moved = min(max(0.0, low[j]), high[j]) - min(max(0.0, root[0, j]), root[1, j])
                for end in range(2):
                    if boxes[begun, end, j] != root[end, j]:
                        trail[top], change[top] = j, boxes[begun, end, j] - root[end, j]
                        drift[top], moved = moved, 0.0
                        top += 1
            for i in range(m):
                queue[i], queued[i] = i, 1
            waiting = m
            begun += 1
            work += 4 * n
        else:
            while top > mark[depth]:
                top -= 1
                if change[top] > 0:
                    low[trail[top]] -= change[top]
                else:
                    high[trail[top]] -= change[top]
            if pending[depth] == 0 or mass[depth] < need:
                depth -= 1
                continue
            # Pending 2 or -2: the upper or lower part is next, then the other. 1 or -1: only it.
            j, head = variable[depth], top
            moved = -min(max(0.0, low[j]), high[j])
            if pending[depth] > 0:
                change[top] = split[depth] + 1 - low[j]
                low[j] += change[top]
            else:
                change[top] = split[depth] - high[j]
                high[j] += change[top]
            trail[top], drift[top] = j, moved + min(max(0.0, low[j]), high[j])
            top += 1
            pending[depth] = -pending[depth] // 2 if abs(pending[depth]) == 2 else 0
            if stopping:
                for j in range(n):
                    left[opened, 0, j], left[opened, 1, j] = low[j], high[j]
                opened += 1
                continue

        # Charge each change of a bound to the scenarios, then to the shared rows.
        child = depth + 1
        at, size, heft = first[depth], count[depth], mass[depth]
        ok, copied = heft >= need, False
        work += 12
        while ok and (head < top or waiting > 0):
            if head < top:
                j, delta = trail[head], change[head]
                if mode == CHEAPEST or charges[0 if delta > 0 else 1, j]:
                    source, at = at, last[depth]
                    kept, heft = at, 0
                    work += size * (rows + 1)
                    for a in range(source, source + size):
                        s, alive = ids[a], True
                        for r in range(rows):
                            value = slack[a, r] - max(table[j, s, r] * delta, 0.0)
                            slack[kept, r] = value
                            alive &= value >= floor[r]
                        ids[kept] = s
                        kept += alive
                        heft += weight[s] * alive
                    size = kept - at
                    if heft < need:
                        ok = False
                        break
            if not copied:
                copied = True
                work += m // 2
                for i in range(m):
                    room[child, i], rest[child, i] = room[depth, i], rest[depth, i]
            if head < top:
                j, delta = trail[head], change[head]
                work += 3 * (column_start[j + 1] - column_start[j]) + 4
                for e in range(column_start[j], column_start[j + 1]):
                    i, a = column_row[e], column_value[e]
                    rest[child, i] -= a * drift[head]
                    if a * delta > 0:
                        room[child, i] -= a * delta
                        if room[child, i] < span[i] and queued[i] == 0:
                            queue[waiting], queued[i] = i, 1
                            waiting += 1
                head += 1
                continue
            waiting -= 1
            i = queue[waiting]
            queued[i] = 0
            free = room[child, i]
            ok = free >= 0
            work += 2 * (row_start[i + 1] - row_start[i])
            for e in range(row_start[i], row_start[i + 1]):
                j, a = row_variable[e], row_value[e]
                if ok and abs(a) * (high[j] - low[j]) > free and top < spare:
                    moved = -min(max(0.0, low[j]), high[j])
                    shrink = high[j] - low[j] - np.floor(free / abs(a))
                    if shrink > 0:
                        if a > 0:
                            high[j] -= shrink
                        else:
                            low[j] += shrink
                        trail[top], change[top] = j, -shrink if a > 0 else shrink
                        drift[top] = moved + min(max(0.0, low[j]), high[j])
                        top += 1
        for q in range(waiting):
            queued[queue[q]] = 0
        if not ok:
            continue

        # Prune if one known policy serves all that remain.
        if mode == MAXIMAL:
            since = checked[depth] if size == count[depth] else 0
            for word in range(since >> 6, (known + 63) >> 6 if since < known else 0):
                common = member[ids[at], word]
                for a in range(at + 1, at + size):
                    if common == 0:
                        break
                    common &= member[ids[a], word]
                work += 6
                if common != 0:
                    ok = False
                    break
            if not ok:
                continue
        first[child], count[child], mass[child] = at, size, heft
        checked[child], mark[child] = known, top
        last[child] = max(last[depth], at + size)

        # Branch within the tightest row that the values nearest zero violate, which grows paths
        # from their ends. If there is none, take the next variable in the static order.
        pick, upward, tightest, least = -1, False, -1, np.inf
        work += real_rows // 2
        for i in range(real_rows):
            if rest[child, i] < 0 and room[child, i] < least:
                tightest, least = i, room[child, i]
        if tightest >= 0:
            least = np.inf
            work += 2 * (row_start[tightest + 1] - row_start[tightest])
            for e in range(row_start[tightest], row_start[tightest + 1]):
                j, rising = row_variable[e], row_value[e] < 0
                helps = high[j] > max(0.0, low[j]) if rising else low[j] < min(0.0, high[j])
                if helps and (price[j] if rising else -price[j]) < least:
                    pick, upward, least = j, rising, price[j] if rising else -price[j]
        position = cursor[depth]
        while pick < 0 and position < len(order):
            j = order[position]
            if low[j] < high[j]:
                pick, upward = j, price[j] < 0
            else:
                position += 1
        cursor[child] = position
        if pick >= 0:
            variable[child], pending[child] = pick, 2 if upward else -2
            split[child] = np.floor((low[pick] + high[pick]) / 2)
            depth = child
            continue

        for j in range(n):
            found[hits, j] = low[j]
        sizes[hits] = size
        hits += 1
        if mode == MAXIMAL:
            for a in range(at, at + size):
                member[ids[a], known >> 6] |= np.uint64(1) << np.uint64(known & 63)
            known += 1
        elif mode == HEAVIEST:
            need = heft + 1
        else:
            least = np.inf
            for a in range(at, at + size):
                least = min(least, slack[a, 1])
            floor[0] = floor[1] = least + step
    return found[:hits], sizes[:hits], left[:opened], begun, work
