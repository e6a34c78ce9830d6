"""Runs of the kernel `sieve`, which discards boxes of first stages, shared between the workers."""

import numpy as np
from scipy import sparse

from kadapt.kernels.enumeration import Scenarios, SharedRows, Variables
from kadapt.kernels.pruning import REFUTED, STUCK, Sifting, sieve
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.interface import Sifted
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.enumeration import OPERATION, Listing
from kadapt.runtime.work import MILLISECOND, Resources, Steps

#: Less work than this is not worth a worker.
_SHARED = 8 * MILLISECOND
#: Refuting k policies takes about k²/2 scenarios. For more, it is one scenario that none serves.
_FEW = 6


def exclusive_pairs(rows: Rows) -> Ints:
    """Return pairs of a first-stage and a second-stage 0/1 variable that cannot both be 1, where
    the first does no worse in any shared row."""
    form, (start, index, value) = rows.form, rows.shared.by_row
    matrix = sparse.csr_array((value, index, start), (len(start) - 1, rows.width))[: rows.real]
    binary = form.integer & (rows.box[0] == 0) & (rows.box[1] == 1)
    pairs, columns = [], sparse.csr_array(matrix.T)
    for i in np.flatnonzero(np.diff(matrix.indptr) == 2):
        both, sizes = index[start[i] : start[i + 1]], value[start[i] : start[i + 1]]
        x, y = both[np.argsort(~form.first[both])]
        clash = binary[both].all() and sizes.sum() > rows.shared.side[i]
        if clash and form.first[x] > form.first[y] and (columns[[x]] - columns[[y]]).max() <= 0:
            pairs.append((x, y))
    return np.array(pairs, dtype=int).reshape(-1, 2)


def _sift(
    tables: tuple[Scenarios, Variables, SharedRows], task: tuple[Sifting, Floats]
) -> tuple[tuple[Floats, int, int, Ints], float]:
    sifting = task[0]._replace(order=task[0].order.copy())
    stack, ending, refuted, work = sieve(*tables, sifting, task[1])
    return (stack.copy(), ending, refuted, sifting.order), OPERATION * work


class Sifter:
    """Sifts parts of a listing's box, on its scenarios and at its target."""

    def __init__(
        self, listing: Listing, resources: Resources, held: Ints, first: Ints, pairs: Ints
    ) -> None:
        """The listing's variables are those `held`, and `pairs` are `exclusive_pairs` of them."""
        self._tables, self._resources, self._held = listing.tables, resources, held
        self._first = np.searchsorted(held, first)
        table, self._root = listing.tables[0].table, listing.tables[1].root
        # Where each policy has its own first stage, it need not wait with what costs no more now.
        x, y = pairs.T
        spare = (table[x, :, 1:] <= table[y, :, 1:]).all(axis=(1, 2)) & (self._root[0, y] == 0)
        self._stand_in = np.full(len(table), -1)
        self._stand_in[x[spare]] = y[spare]
        self._order = np.arange(table.shape[1])

    def step(self, boxes: list[Floats], k: int, patience: float, work: float) -> Steps[Sifted]:
        """See `interface.Sifter`."""
        resources, root, n = self._resources, self._root, len(self._held)
        stack = np.tile(root, (len(boxes), 1, 1))
        stack[:, 0, :n] = np.maximum(root[0, :n], np.array(boxes)[:, 0, self._held])
        stack[:, 1, :n] = np.minimum(root[1, :n], np.array(boxes)[:, 1, self._held])
        if not len(stack := stack[(stack[:, 0] <= stack[:, 1]).all(axis=1)]):
            return Sifted([], [], [], len(boxes), self._order)
        active = 2 + k * (k + 1) // 2 if k <= _FEW else _FEW
        limits = (
            min(k, len(self._order)),
            active,
            int(patience / OPERATION),
            int(work / OPERATION) + 1,
        )
        sifting = Sifting(self._first, self._stand_in, self._order, *limits)
        resources.meter.count(3)
        if work > _SHARED and resources.workers.parallel:
            ways = min(resources.workers.count, len(stack))
            tasks = [(sifting, stack[i::ways]) for i in range(ways)]
            answers, _ = yield from resources.aside(_sift, self._tables, tasks, work * ways)
        else:
            answer, used = _sift(self._tables, (sifting, stack))
            answers = [answer]
            resources.meter.count(operations=used)
        ranks = np.min([np.argsort(order) for *_, order in answers], axis=0)
        self._order = np.argsort(ranks, kind="stable")
        sifted = Sifted([], [], [], sum(answer[2] for answer in answers), self._order)
        for left, ending, _, _ in answers:
            whole = np.tile(boxes[0], (len(left), 1, 1))
            whole[:, :, self._held[self._first]] = left[:, :, self._first] + 0.0
            parts = list(whole)
            if ending != REFUTED:
                (sifted.stuck if ending == STUCK else sifted.passed).append(parts.pop())
            sifted.open.extend(parts)
        if len(answers) > 1:  # Small boxes come last, which keeps the stack short.
            sifted.open.sort(key=lambda box: -int((box[0] < box[1]).sum()))
        return sifted
