"""Branch and bound on whether k sets cover all elements.

With r sets to go, the r heaviest must together weigh as much as the uncovered elements do. That
holds for any weights, and for the best ones it is the LP bound. Weights are tuned by shifting them
to the elements that the heaviest sets miss.
"""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.bitsets import Incidence
from kadapt.kernels.compiling import (
    ONE,
    ZERO,
    Bitsets,
    CountMatrix,
    SingleMatrix,
    kernel,
    lowest,
    ones,
    step,
)
from kadapt.kernels.dominance import members_of

#: Sweeps without a better bound after which a node is branched on.
_PATIENCE = 10


class Nodes(NamedTuple):
    """A stack of open nodes, one per row.

    Attributes:
        masks: The uncovered elements, and then the allowed sets.
        weights: A weight per element.
        plans: The number of chosen sets, and then those sets; the width is k + 1.
    """

    masks: Bitsets
    weights: SingleMatrix
    plans: CountMatrix


class _Node(NamedTuple):
    """One row of the stack, with its uncovered `elements` listed and `left` sets to go."""

    uncovered: np.ndarray
    allowed: np.ndarray
    weight: np.ndarray
    elements: np.ndarray
    left: int


class _Sets(NamedTuple):
    """Allowed set c is number `which[c]`; its uncovered elements are `member[begin[c]:end[c]]`."""

    member: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    which: np.ndarray
    load: np.ndarray
    heaviest: np.ndarray


@step
def _list_sets(table: Incidence, node: _Node, sets: _Sets) -> tuple[int, int]:
    """Fill `sets`, and return their number and that of their members."""
    count, at = members_of(node.allowed, sets.which), 0
    for c in range(count):
        sets.begin[c] = at
        for v in range(len(node.uncovered)):
            bits = table.elements[sets.which[c], v] & node.uncovered[v]
            while bits != 0:
                sets.member[at] = 64 * v + lowest(bits)
                at += 1
                bits &= bits - ONE
        sets.end[c] = at
    return count, at


@step
def _weigh(sets: _Sets, count: int, trial: np.ndarray, left: int) -> int:
    """Compute each set's load, and rank the `left` heaviest. Returns the work."""
    load, heaviest, work = sets.load, sets.heaviest, np.int64(0)
    for c in range(count):
        mass = np.float32(0)
        for a in range(sets.begin[c], sets.end[c]):
            mass += trial[sets.member[a]]
        load[c] = mass
        work += 6 + np.int64(sets.end[c] - sets.begin[c])
        if c < left or mass > load[heaviest[left - 1]]:
            i = min(c, left - 1)
            while i > 0 and load[heaviest[i - 1]] < mass:
                heaviest[i] = heaviest[i - 1]
                i -= 1
            heaviest[i] = c
    return int(work)


@step
def _drop_light(node: _Node, sets: _Sets, count: int, threshold: float) -> int:
    """Bar the sets whose load is below the threshold, and return how many remain."""
    kept = 0
    for c in range(count):
        s = sets.which[c]
        if sets.load[c] < threshold:
            node.allowed[s >> 6] &= ~(ONE << np.uint64(s & 63))
        else:
            sets.begin[kept], sets.end[kept], sets.which[kept] = sets.begin[c], sets.end[c], s
            kept += 1
    return kept


@step
def _bound_holds(table: Incidence, node: _Node, sets: _Sets, room: np.ndarray) -> tuple[bool, int]:
    """Tune the weights. Returns False if some weights refute the node, and the work."""
    trial, trend, times, left, size = room[0], room[1], room[2], node.left, len(node.elements)
    count, members = _list_sets(table, node, sets)
    work = 2 * members + count * (4 + 4 * len(node.uncovered))
    for e in node.elements:
        trend[e], trial[e] = 0, node.weight[e]
    least, sweep, patience = np.inf, 0, _PATIENCE
    while sweep < patience and count > left:
        sweep, total = sweep + 1, 0.0
        for e in node.elements:
            total += trial[e]
            times[e] = 0
        work += _weigh(sets, count, trial, left) + 6 * size
        spare = total * (2e-7 * size - 1 + 1e-6)  # The margin covers single-precision sums.
        for c in sets.heaviest[:left]:
            spare += sets.load[c]
            for a in range(sets.begin[c], sets.end[c]):
                times[sets.member[a]] += 1
        if not spare >= 0:
            return False, work
        # A set that would cost more than the spare weight to swap in is of no use.
        count = _drop_light(node, sets, count, sets.load[sets.heaviest[left - 1]] - spare)
        fraction = spare / total
        if fraction < least:
            if fraction < 0.95 * least:
                patience = sweep + _PATIENCE
            least = fraction
            for e in node.elements:
                node.weight[e] = trial[e]
        stride = 0.5 * min(least + 0.5 / left, 1.0)
        for e in node.elements:
            trend[e] += 0.6 * (1 - times[e] - trend[e])
            trial[e] = max(trial[e] * max(1 + stride * trend[e], 0.3) / total, 0.01 / size)
    return True, work


@step
def _rarest(table: Incidence, node: _Node) -> int:
    """Return an element with few sets. Among those, a light one is one that the bound overlooks."""
    rarest, fewest = -1, np.inf
    for e in node.elements:
        number = 0
        for w in range(len(node.allowed)):
            number += ones(table.sets[e, w] & node.allowed[w])
        rank = number * (np.sqrt(node.weight[e]) if node.left > 2 else 1.0)
        if rank < fewest:
            rarest, fewest = e, rank
    return rarest


@step
def _worth(table: Incidence, node: _Node, s: int, common: np.ndarray) -> tuple[float, int]:
    """Rate a set by the weight that it covers. Returns the work too.

    Within two sets of the end the answer is exact: negative unless the set is part of a cover.
    """
    last, tall = node.left <= 2, len(common)
    for u in range(tall if last else 0):
        common[u] = node.allowed[u] if node.left == 2 else ZERO
    gain, work = 0.0, 0
    for v in range(len(node.uncovered)):
        bits = node.uncovered[v] & (~table.elements[s, v] if last else table.elements[s, v])
        while bits != 0:
            e = 64 * v + lowest(bits)
            bits &= bits - ONE
            gain += node.weight[e]
            meets, work = ZERO, work + 3 + last * tall // 2
            for u in range(tall if last else 0):
                common[u] &= table.sets[e, u]
                meets |= common[u]
            if last and meets == 0:
                return -1.0, work
    return gain, work


@step
def _pick(table: Incidence, node: _Node, common: np.ndarray) -> tuple[int, int]:
    """Return the set to branch on, or -1 if no cover is left, and the work."""
    rarest, pick, most, work = _rarest(table, node), -1, -1.0, 0
    for w in range(len(common)):
        word = table.sets[rarest, w] & node.allowed[w]
        while word != 0:
            s = 64 * w + lowest(word)
            word &= word - ONE
            gain, used = _worth(table, node, s, common)
            work += used
            if gain > most:
                pick, most = s, gain
    return pick, work


@step
def _branch(table: Incidence, node: _Node, pick: int, nodes: Nodes, child: int) -> int:
    """The node stays, without the pick and the sets that it dominates; its child has the pick."""
    wide, work = len(node.uncovered), 0
    for w in range(len(node.allowed)):
        word = node.allowed[w]
        while word != 0:
            s = 64 * w + lowest(word)
            word &= word - ONE
            beyond, work = ZERO, work + 2 + wide
            for v in range(wide):
                beyond |= table.elements[s, v] & node.uncovered[v] & ~table.elements[pick, v]
            if beyond == 0:
                node.allowed[w] &= ~(ONE << np.uint64(s & 63))
        nodes.masks[child, wide + w] = node.allowed[w]
    for v in range(wide):
        nodes.masks[child, v] = node.uncovered[v] & ~table.elements[pick, v]
    for e in range(len(node.weight)):
        nodes.weights[child, e] = node.weight[e]
    for i in range(nodes.plans.shape[1]):
        nodes.plans[child, i] = nodes.plans[child - 1, i]
    nodes.plans[child, 0] += 1
    nodes.plans[child, nodes.plans[child, 0]] = pick
    return work


@kernel
def exhaust(table: Incidence, nodes: Nodes, top: int, budget: int) -> tuple[int, bool, int]:
    """Work on a stack of `top` open nodes, which must have room for k + 1 more.

    Returns the new size of the stack, whether its last row is a cover, and the operations used.
    """
    (p, wide), (t, tall), k = table.elements.shape, table.sets.shape, nodes.plans.shape[1] - 1
    entries = 0
    for s in range(p):
        for v in range(wide):
            entries += ones(table.elements[s, v])
    member, spans = np.empty(entries, np.uint32), np.empty((2, p), np.uint32)
    which, load, heaviest = (
        np.empty(p, np.int64),
        np.empty(p, np.float32),
        np.empty(k + 1, np.int64),
    )
    sets, room = (
        _Sets(member, spans[0], spans[1], which, load, heaviest),
        np.empty((3, t), np.float32),
    )
    listed, common = np.empty(t, np.int64), np.empty(tall, np.uint64)
    work = entries // 8
    while top > 0 and work < budget:
        masks, left = nodes.masks[top - 1], k - nodes.plans[top - 1, 0]
        size = members_of(masks[:wide], listed)
        if size == 0:
            return top, True, work
        node = _Node(masks[:wide], masks[wide:], nodes.weights[top - 1], listed[:size], left)
        holds, bounding = _bound_holds(table, node, sets, room) if left > 2 else (left > 0, 0)
        pick, picking = _pick(table, node, common) if holds else (-1, 0)
        work += 30 + size * (tall + 4) + bounding + picking
        if pick >= 0:
            work += _branch(table, node, pick, nodes, top)
        top += 1 if pick >= 0 else -1
    return top, False, work
