"""Runs of the kernel that prunes boxes of first stages, divided among the workers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.kernels.pruning import REFUTED, STUCK, Settings, prune_first_stages
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.enumeration import OPERATION, KernelEnumeration, KernelTables
from kadapt.oracles.parts import Pruned
from kadapt.runtime.work import MILLISECOND, Resources, Steps

#: Less work than this is not worth a worker.
_ASIDE = 8 * MILLISECOND
#: Refuting k policies takes about k²/2 scenarios. For more policies than this, what refutes them is
#: one scenario that none serves.
_FEW = 6


def exclusive_pairs(rows: Rows) -> Ints:
    """Return pairs of a first-stage and a second-stage 0/1 variable that cannot both be 1, where
    the first does no worse in any shared row."""
    form = rows.form
    matrix = rows.shared_matrix()[: rows.real]
    columns = sparse.csr_array(matrix.T)
    binary = form.integer & (rows.box[0] == 0) & (rows.box[1] == 1)
    pairs = []
    for i in np.flatnonzero(np.diff(matrix.indptr) == 2):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        both = matrix.indices[entries]
        exclusive = binary[both].all() and matrix.data[entries].sum() > rows.shared.side[i]
        x, y = both[np.argsort(~form.first[both])]
        one_in_each_stage = form.first[x] and not form.first[y]
        if exclusive and one_in_each_stage and (columns[[x]] - columns[[y]]).max() <= 0:
            pairs.append((x, y))
    return np.array(pairs, dtype=int).reshape(-1, 2)


class _Task(NamedTuple):
    settings: Settings
    boxes: Floats


class _Outcome(NamedTuple):
    """The boxes left, how the last of them ended, the number refuted, and the scenarios' order."""

    boxes: Floats
    ending: int
    refuted: int
    order: Ints


def _prune(tables: KernelTables, task: _Task) -> tuple[_Outcome, float]:
    settings = task.settings._replace(order=task.settings.order.copy())  # The kernel writes to it.
    boxes, ending, refuted, operations = prune_first_stages(
        tables.scenarios, tables.variables, tables.rows, settings, task.boxes
    )
    return _Outcome(boxes.copy(), ending, refuted, settings.order), OPERATION * operations


class KernelPruner:
    """Prunes parts of an enumeration's box, on its scenarios and at its target."""

    def __init__(
        self,
        enumeration: KernelEnumeration,
        resources: Resources,
        held: Ints,
        first: Ints,
        pairs: Ints,
    ) -> None:
        """The enumeration's variables are those `held`, and `pairs` are their `exclusive_pairs`."""
        self._tables = enumeration.tables
        self._resources = resources
        self._held = held
        self._first = np.searchsorted(held, first)
        self._root = self._tables.variables.root
        table = self._tables.scenarios.table
        # Where each policy has its own first stage, it need not wait with what costs no more now.
        now, later = pairs.T
        no_dearer = (table[now, :, 1:] <= table[later, :, 1:]).all(axis=(1, 2))
        spare = no_dearer & (self._root[0, later] == 0)
        self._dominated = np.full(len(table), -1)
        self._dominated[now[spare]] = later[spare]
        self._order = np.arange(table.shape[1])

    def step(self, boxes: list[Floats], k: int, patience: float, work: float) -> Steps[Pruned]:
        """See `Pruner.step`."""
        resources = self._resources
        stack = self._within_root(boxes)
        if not len(stack):
            return Pruned([], [], [], len(boxes), self._order)
        settings = Settings(
            first=self._first,
            dominated=self._dominated,
            order=self._order,
            k=min(k, len(self._order)),
            active=2 + k * (k + 1) // 2 if k <= _FEW else _FEW,
            patience=int(patience / OPERATION),
            budget=int(work / OPERATION) + 1,
        )
        resources.meter.count(3)
        if work > _ASIDE and resources.workers.parallel:
            ways = min(resources.workers.count, len(stack))
            tasks = [_Task(settings, stack[i::ways]) for i in range(ways)]
            outcomes, _ = yield from resources.aside(_prune, self._tables, tasks, work * ways)
        else:
            outcome, used = _prune(self._tables, _Task(settings, stack))
            outcomes = [outcome]
            resources.meter.count(operations=used)
        # Each scenario gets the best rank that any worker gave it.
        ranks = np.min([np.argsort(outcome.order) for outcome in outcomes], axis=0)
        self._order = np.argsort(ranks, kind="stable")
        return self._joined(outcomes, boxes[0])

    def _within_root(self, boxes: list[Floats]) -> Floats:
        """Return the boxes in the kernel's variables, without those that its root box rules out."""
        root, n = self._root, len(self._held)
        given = np.array(boxes)[:, :, self._held]
        stack = np.tile(root, (len(boxes), 1, 1))
        stack[:, 0, :n] = np.maximum(root[0, :n], given[:, 0])
        stack[:, 1, :n] = np.minimum(root[1, :n], given[:, 1])
        return np.asarray(stack[(stack[:, 0] <= stack[:, 1]).all(axis=1)])

    def _joined(self, outcomes: list[_Outcome], box: Floats) -> Pruned:
        """Return the kernel's boxes in the model's variables. `box` gives their second stage."""
        pruned = Pruned([], [], [], sum(outcome.refuted for outcome in outcomes), self._order)
        for outcome in outcomes:
            whole = np.tile(box, (len(outcome.boxes), 1, 1))
            whole[:, :, self._held[self._first]] = outcome.boxes[:, :, self._first] + 0.0
            left = list(whole)
            if outcome.ending == STUCK:
                pruned.stuck.append(left.pop())
            elif outcome.ending != REFUTED:
                pruned.passed.append(left.pop())
            pruned.open.extend(left)
        if len(outcomes) > 1:  # Small boxes come last, which keeps the stack short.
            pruned.open.sort(key=lambda part: -int((part[0] < part[1]).sum()))
        return pruned
