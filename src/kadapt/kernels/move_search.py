"""Local search over all policies and the first stage, by unit steps that keep the shared rows.

A policy *misses* a scenario by the sum of its lines' excesses there. The search lowers the weighted
sum of each scenario's least miss, and raises the weights of the scenarios that stay missed. It
proves nothing, and its plans are evaluated again.
"""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.compiling import Counts, Cube, Flags, Matrix, Vector, inexact_step, kernel, step
from kadapt.kernels.enumeration import SharedRows

#: Each step takes the best of a sample of moves. It has one for each variable, within these
#: limits, since too few would raise weights where a good move is left. Most proposals fail.
_MOVES, _PROPOSALS_EACH = (25, 120), 4
#: A move changes at most so many variables of one policy.
_LONGEST = 6
#: A miss counts this much more than its size, so that a narrow one is not ignored.
_ANY_MISS = 0.2
#: A weight forgets its gains within about this many steps without progress, for each scenario.
_MEMORY = 10
#: Where the weights have not led on for so many steps, the best move is made even if it is worse.
_STUCK = 25
#: Scenarios are judged in blocks, since most moves have plainly failed after the first.
_BLOCK = 96


class Lines(NamedTuple):
    """The cost (line 0) and the sides of the uncertain rows, in units of a typical coefficient.

    Entry e is the coefficient of `variable[e]` in `line[e]`, with a `value` in each scenario. Those
    of variable j start at `start[j]`, and `by_line` lists those of line r from `line_start[r]` on.
    """

    start: Counts
    line: Counts
    variable: Counts
    value: Matrix
    line_start: Counts
    by_line: Counts


class Space(NamedTuple):
    """The bounds, which variables are first-stage, and those that can move."""

    box: Matrix
    first: Flags
    open: Counts


class Position(NamedTuple):
    """The policies; for each its lines' `excess` by scenario and the `room` in the shared rows.

    The search changes all of it. A plan that meets the target goes into `best`.
    """

    plan: Matrix
    excess: Cube
    room: Matrix
    weight: Vector
    best: Matrix


class _Move(NamedTuple):
    """Changes of one unit: `steps[:, a]` is a policy, a variable and a direction."""

    steps: np.ndarray
    random: np.ndarray


class _Misses(NamedTuple):
    """The sum of excesses by policy and scenario, and rows of working room."""

    total: Matrix
    trial: Vector
    line: Vector
    least: Vector
    others: Vector
    seen: Counts


@step
def _draw(random: np.ndarray, size: int) -> int:
    random[0] = random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(np.int64(((random[0] >> np.uint64(32)) * np.uint64(size)) >> np.uint64(32)))


@step
def _shift(rows: SharedRows, at: Position, i: int, j: int, way: int) -> None:
    start, index, value = rows.by_column
    at.plan[i, j] += way
    for e in range(start[j], start[j + 1]):
        if index[e] < rows.real:
            at.room[i, index[e]] -= way * value[e]


@step
def _can(space: Space, at: Position, move: _Move, size: int, i: int, j: int, way: int) -> bool:
    if not space.box[0, j] <= at.plan[i, j] + way <= space.box[1, j]:
        return False
    fresh = size + (len(at.plan) if space.first[j] else 1) <= move.steps.shape[1]
    for a in range(size):
        fresh &= move.steps[1, a] != j or (move.steps[0, a] != i and not space.first[j])
    return fresh


@step
def _push(
    tables: tuple[Space, SharedRows], at: Position, move: _Move, size: int, i: int, j: int, way: int
) -> int:
    """Add a change, to every policy if it is one of the first stage. Returns the new size."""
    every = tables[0].first[j]
    for policy in range(0 if every else i, len(at.plan) if every else i + 1):
        move.steps[0, size], move.steps[1, size], move.steps[2, size] = policy, j, way
        _shift(tables[1], at, policy, j, way)
        size += 1
    return size


@step
def _repair(
    space: Space, rows: SharedRows, at: Position, move: _Move, size: int, done: int
) -> tuple[bool, int, int]:
    """Add changes until the rows that those after `done` broke hold again. Returns whether they
    do, the new size and the work."""
    (start, index, value), work, longest = rows.by_row, 0, _LONGEST
    while done < size:
        i, j = move.steps[0, done], move.steps[1, done]
        longest = _LONGEST * len(at.plan) if space.first[j] else longest
        for c in range(rows.by_column.start[j], rows.by_column.start[j + 1]):
            row = rows.by_column.position[c]
            work += 6
            while row < rows.real and at.room[i, row] < 0:
                length, before = start[row + 1] - start[row], size
                e = start[row] + _draw(move.random, length)
                for _ in range(length if size < longest else 0):
                    e, work = e + 1 if e + 1 < start[row + 1] else start[row], work + 2
                    way = -1 if value[e] > 0 else 1
                    if _can(space, at, move, size, i, index[e], way):
                        size = _push((space, rows), at, move, size, i, index[e], way)
                        break
                if size == before:
                    return False, size, work
        done += 1
    return True, size, work


@step
def _pick(
    lines: Lines,
    space: Space,
    at: Position,
    move: _Move,
    size: int,
    where: tuple[int, int, int, int],
) -> tuple[int, int, int]:
    """Return a variable and a way that move a line of a policy with a sign in a scenario, or -1;
    and the work."""
    i, line, s, sign = where
    first, length = lines.line_start[line], lines.line_start[line + 1] - lines.line_start[line]
    for tries in range(2 * length):
        e = lines.by_line[first + _draw(move.random, length)]
        way = sign if lines.value[e, s] > 0 else -sign
        if _can(space, at, move, size, i, lines.variable[e], way):
            return lines.variable[e], way, 4 * tries
    return -1, 0, 8 * length


@step
def _propose(
    lines: Lines,
    space: Space,
    rows: SharedRows,
    at: Position,
    move: _Move,
    aim: tuple[int, int, int],
) -> tuple[bool, int, int]:
    """Lower a line that a policy exceeds in a scenario, and mostly offset what that raises.

    The changes are made to the plan. Returns whether they keep the rows, their number and the work.
    """
    i, line, s = aim
    if _draw(move.random, 3) == 0:  # The line may also fall through a repair.
        j, work = space.open[_draw(move.random, len(space.open))], 0
        way = 1 if at.plan[i, j] + _draw(move.random, 2) <= space.box[0, j] else -1
        way = way if _can(space, at, move, 0, i, j, way) else -way
        j = j if _can(space, at, move, 0, i, j, way) else -1
    else:
        j, way, work = _pick(lines, space, at, move, 0, (i, line, s, -1))
    if j < 0:
        return False, 0, work
    size, done, kept = _push((space, rows), at, move, 0, i, j, way), 0, True
    for _ in range(2):
        kept, size, used = _repair(space, rows, at, move, size, done)
        work, done = work + used, size
        a = _draw(move.random, size)
        i, j, way = move.steps[0, a], move.steps[1, a], move.steps[2, a]
        count = lines.start[j + 1] - lines.start[j]
        if not kept or count == 0 or _draw(move.random, 8) >= (7 if done < 2 else 2):
            return kept, size, work
        e = lines.start[j] + _draw(move.random, count)
        sign = -way if lines.value[e, s] > 0 else way
        j, way, used = _pick(lines, space, at, move, size, (i, lines.line[e], s, sign))
        work += used
        if j >= 0:
            size = _push((space, rows), at, move, size, i, j, way)
    kept, size, used = _repair(space, rows, at, move, size, done)
    return kept, size, work + used


@inexact_step
def _try_policy(
    lines: Lines, at: Position, misses: _Misses, steps: np.ndarray, i: int, low: int, high: int
) -> int:
    """Put into `trial` what a policy would miss some scenarios by. Returns the passes made."""
    trial, line, seen, passes = misses.trial[low:high], misses.line[low:high], misses.seen, 1
    total = misses.total[i, low:high]
    for s in range(len(trial)):
        trial[s] = total[s]
    seen[-1] += 1
    for a in range(steps.shape[1]):
        for e in range(lines.start[steps[1, a]], lines.start[steps[1, a] + 1]):
            r = lines.line[e]
            if steps[0, a] != i or seen[r] == seen[-1]:
                continue
            seen[r], excess, value = seen[-1], at.excess[i, r, low:high], lines.value[e, low:high]
            way = float(steps[2, a])
            for s in range(len(line)):
                line[s] = excess[s] + way * value[s]
            for b in range(a + 1, steps.shape[1]):
                for f in range(lines.start[steps[1, b]], lines.start[steps[1, b] + 1]):
                    if steps[0, b] == i and lines.line[f] == r:
                        value, way, passes = (
                            lines.value[f, low:high],
                            float(steps[2, b]),
                            passes + 1,
                        )
                        for s in range(len(line)):
                            line[s] += way * value[s]
            for s in range(len(line)):
                trial[s] += (line[s] if line[s] > 0 else 0.0) - (
                    excess[s] if excess[s] > 0 else 0.0
                )
            passes += 2
    return passes


@inexact_step
def _lower(least: np.ndarray, row: np.ndarray) -> None:
    for s in range(len(least)):
        least[s] = row[s] if row[s] < least[s] else least[s]


@inexact_step
def _weighed(weight: np.ndarray, one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for s in range(len(weight)):
        miss = one[s] if one[s] < other[s] else other[s]
        total += weight[s] * (miss + _ANY_MISS if miss > 1e-9 else 0.0)
    return total


@step
def _score(
    lines: Lines, at: Position, misses: _Misses, steps: np.ndarray, i: int, most: float
) -> tuple[float, int]:
    """Return the weighted miss after a move, or a part of it that reaches `most`; and the work.

    `others` holds the least miss without policy i.
    """
    t, alone, score, work = len(at.weight), True, 0.0, 0
    for a in range(steps.shape[1]):
        alone &= steps[0, a] == i
    for low in range(0, t, _BLOCK):
        high = min(low + _BLOCK, t)
        trial, rest, passes = misses.trial[low:high], misses.others[low:high], 1
        if not alone:
            rest = misses.least[low:high]
            rest[:] = np.inf
        for other in range(i if alone else 0, i + 1 if alone else len(at.plan)):
            passes += _try_policy(lines, at, misses, steps, other, low, high)
            _lower(rest[: 0 if alone else len(rest)], trial)
        score += _weighed(at.weight[low:high], trial, rest)
        work += passes * (12 + (high - low) // 4)
        if score >= most:
            break
    return score, work


@inexact_step
def _sum_up(at: Position, misses: _Misses, i: int) -> None:
    total = misses.total[i]
    for s in range(len(total)):
        total[s] = 0.0
    for r in range(at.excess.shape[1]):
        excess = at.excess[i, r]
        for s in range(len(total)):
            total[s] += excess[s] if excess[s] > 0 else 0.0


@step
def _apply(
    lines: Lines, rows: SharedRows, at: Position, misses: _Misses, steps: np.ndarray
) -> None:
    for a in range(steps.shape[1]):
        i, j, way = steps[0, a], steps[1, a], steps[2, a]
        _shift(rows, at, i, j, way)
        for e in range(lines.start[j], lines.start[j + 1]):
            excess, value = at.excess[i, lines.line[e]], lines.value[e]
            for s in range(len(excess)):
                excess[s] += way * value[s]
    for a in range(steps.shape[1]):
        if a == 0 or steps[0, a] != steps[0, a - 1]:
            _sum_up(at, misses, steps[0, a])


@step
def _record(at: Position, misses: _Misses, gain: float) -> None:
    """Keep the plan, and lower the target to `gain` below its worst case."""
    (k, n), worst = at.plan.shape, -np.inf
    for s in range(len(at.weight)):
        cheapest = np.inf
        for i in range(k):
            if misses.total[i, s] <= 0:
                cheapest = min(cheapest, at.excess[i, 0, s])
        worst = max(worst, cheapest)
    for i in range(k):
        for j in range(n):
            at.best[i, j] = at.plan[i, j]
        for s in range(len(at.weight)):
            at.excess[i, 0, s] += gain - worst
        _sum_up(at, misses, i)


@step
def _aim(at: Position, misses: _Misses, move: _Move) -> tuple[int, int, int]:
    """Return a policy, a scenario that all miss, and a line that it exceeds there; or -1s."""
    k, s, line, count = len(at.plan), -1, -1, 0
    misses.least[:] = np.inf
    for i in range(k):
        _lower(misses.least, misses.total[i])
    for e in range(len(misses.least)):
        if misses.least[e] > 0:
            count += 1
            s = e if _draw(move.random, count) == 0 else s
    if s < 0:
        return -1, -1, -1
    i = _draw(move.random, k)
    for _ in range(k if _draw(move.random, 2) else k // 4):
        other = _draw(move.random, k)
        i = other if misses.total[other, s] < misses.total[i, s] else i
    count = 0
    for r in range(at.excess.shape[1]):
        if at.excess[i, r, s] > 0:
            count += 1
            line = r if _draw(move.random, count) == 0 else line
    misses.others[:] = np.inf
    for other in range(k):
        if other != i:
            _lower(misses.others, misses.total[other])
    return i, line, s


@kernel
def move_search(
    lines: Lines, space: Space, rows: SharedRows, at: Position, gain: float, seed: int, budget: int
) -> tuple[int, int]:
    """Search until the budget is used, each plan beating the last by `gain`. With a gain of 0, stop
    at the first. Returns the number of plans, and the operations used."""
    k, t = len(at.plan), len(at.weight)
    steps = np.zeros((2, 3, (_LONGEST + 2) * k), np.int64)
    move = _Move(steps[0], np.zeros(1, np.uint64))
    move.random[0] = np.uint64(2 * seed + 1)
    rooms, seen = np.zeros((4, t)), np.zeros(at.excess.shape[1] + 1, np.int64)
    misses = _Misses(np.zeros((k, t)), rooms[0], rooms[1], rooms[2], rooms[3], seen)
    for i in range(k):
        _sum_up(at, misses, i)
    plans = work = stuck = 0
    sample, kept_part = (
        min(max(len(space.open), _MOVES[0]), _MOVES[1]),
        1 - 1 / (_MEMORY * (t + 20)),
    )
    while work < budget:
        i, _, s = aim = _aim(at, misses, move)
        work += t * (2 + k // 2)
        if i < 0:
            plans += 1
            _record(at, misses, gain)
            if gain == 0:
                break
            continue
        lowest, chosen, moves = _weighed(at.weight, misses.least, misses.least) - 1e-9, 0, 0
        lowest = np.inf if stuck > _STUCK else lowest
        for _ in range(_PROPOSALS_EACH * sample):
            kept, size, used = _propose(lines, space, rows, at, move, aim)
            work += 30 + used + 25 * size
            for a in range(size):
                _shift(rows, at, move.steps[0, a], move.steps[1, a], -move.steps[2, a])
            if not kept:
                continue
            work += 8 * _try_policy(lines, at, misses, move.steps[:, :size], i, s, s + 1)
            if misses.trial[s] >= misses.total[i, s]:
                continue
            score, used = _score(lines, at, misses, move.steps[:, :size], i, lowest)
            work, moves = work + used, moves + 1
            if score < lowest:
                lowest, chosen = score, size
                for a in range(3 * size):
                    steps[1, a % 3, a // 3] = move.steps[a % 3, a // 3]
            if moves == sample:
                break
        stuck = 0 if chosen else stuck + 1
        if chosen:
            _apply(lines, rows, at, misses, steps[1][:, :chosen])
            work += t * (chosen + len(seen) // 2)
        for e in range(0 if chosen else t):
            least = min(misses.total[i, e], misses.others[e])
            at.weight[e] = 1 + (at.weight[e] - 1) * kept_part + (least > 0)
    return plans, work
