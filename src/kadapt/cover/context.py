"""What all searches of one run share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kadapt.backends.workers import Workers
from kadapt.cover.budgets import MOST_CELLS, Budgets, Rows
from kadapt.cover.listing import Listing
from kadapt.cover.oracle import Answer, Oracle, Setup, together
from kadapt.cover.sample import Sample
from kadapt.cover.stack import Group
from kadapt.cover.work import MILLISECOND, Meter
from kadapt.model.arrays import Floats, Ints
from kadapt.model.run import Run

#: Work per task that makes sending it to a worker worthwhile.
_TASK = 20 * MILLISECOND
_SHELVES = 8

#: Returns the best plan so far, near which a search looks first.
Guide = Callable[[], Floats | None]


@dataclass
class Goal:
    """Serve every scenario at a loss of at most `target` with at most `k` policies.

    A caller may lower `target` or `k` while a search is paused; what it refuted stays refuted.

    Attributes:
        enough: The size below which a smaller plan is of no use; `k` if not given.
        lower: Set by a search of the whole problem: no plan with fewer policies meets the target.
    """

    target: float
    k: int
    enough: int | None = None
    lower: int = 1


def _each(rows: Rows, task: tuple[Any, ...]) -> tuple[list[Any], float, list[str]]:
    (setup, method, groups, *arguments), meter = task, Meter()
    oracle = Oracle(rows, setup, meter, [])
    return [method(oracle, group, *arguments) for group in groups], meter.spent, oracle.doubts


class Context:
    """The problem, its known scenarios, the solvers, and what earlier searches left behind.

    A *box* holds the lower and upper bounds of all variables; fixing the first stage narrows it.

    Attributes:
        root: The box of the whole problem.
        paths: The names of the search paths that have been used.
    """

    def __init__(self, rows: Rows, sample: Sample, run: Run, meter: Meter) -> None:
        self.rows, self.form, self.sample, self.run = rows, rows.form, sample, run
        self.meter, self.workers = meter, Workers(run)
        self.setup = Setup(run.solver, run.clock, run.seed)
        self.root = rows.box
        self.paths: set[str] = set()
        self._prices: dict[int, tuple[bytes, Floats]] = {}
        self._shelves: dict[bytes, tuple[Floats, list[int]]] = {}
        self._work_each: dict[Any, float] = {
            Oracle.relax: MILLISECOND / 2,
            Oracle.serve: float(_TASK),
        }

    @cached_property
    def oracle(self) -> Oracle:
        """The oracle of the calling thread."""
        return Oracle(self.rows, self.setup, self.meter, self.run.doubts)

    def open_first_stage(self, box: Floats) -> np.ndarray:
        """Which first-stage variables the box leaves open."""
        return self.form.first & (box[0] < box[1])

    def fixed_at(self, decision: Floats) -> Floats:
        """Return the box with the first stage of `decision`."""
        return np.where(self.form.first, decision, self.root) + 0.0

    def group(self, scenarios: Sequence[int], owner: Sequence[int] | None = None) -> Group:
        """Return these scenarios as a group, all served by one policy unless `owner` is given."""
        chosen = list(scenarios)
        group = together(self.sample.points[chosen], self.sample.shift[chosen])
        return group if owner is None else group._replace(owner=np.array(owner))

    def round_size(self) -> int:
        """The most scenarios that `serve_each` needs at once to keep all workers busy."""
        each, count = self._work_each[Oracle.serve], self.workers.count
        return count * max(1 if count == 1 else 8, int(_TASK / each))

    def _spread(self, method: Any, groups: list[Group], *arguments: Any) -> list[Any]:
        each = self._work_each[method]
        # Work of this size is mostly Python, which threads do not speed up.
        light = each < 3 * MILLISECOND and self.run.executor is None
        size = len(groups) if light else max(1, int(_TASK / each))
        if size >= len(groups) and self.run.executor is None:
            before = self.meter.spent
            answers = [method(self.oracle, group, *arguments) for group in groups]
            self._work_each[method] = (self.meter.spent - before) / len(groups)
            return answers
        tasks = [
            (self.setup, method, groups[i : i + size], *arguments)
            for i in range(0, len(groups), size)
        ]
        answers = self.workers.map(_each, self.rows, tasks)
        work = sum(spent for _, spent, _ in answers)
        self.run.doubts += [doubt for _, _, doubts in answers for doubt in doubts]
        self._work_each[method] = work / len(groups)
        self.meter.spent += work / min(len(tasks), self.workers.count)
        return [answer for part, _, _ in answers for answer in part]

    def relax_each(self, scenarios: Sequence[int], box: Floats) -> Floats:
        """Return an LP bound on each scenario's cost, and keep the duals for the kernel."""
        groups = [together(self.sample.points[[s]]) for s in scenarios]
        found = self._spread(Oracle.relax, groups, box)
        key = box.tobytes()
        for s, relaxed in zip(scenarios, found, strict=True):
            if relaxed.budget is not None and len(self._prices) * self.rows.width < MOST_CELLS:
                self._prices[int(s)] = (key, relaxed.budget)
        bounds = np.array([relaxed.bound for relaxed in found])
        if key == self.root.tobytes():
            chosen = list(scenarios)
            self.sample.floor[chosen] = np.maximum(self.sample.floor[chosen], bounds)
        return bounds

    def serve_each(
        self, scenarios: Sequence[int], box: Floats, cutoff: float, enough: float
    ) -> list[Answer]:
        """Call `Oracle.serve` on each scenario alone."""
        groups = [self.group([s]) for s in scenarios]
        return self._spread(Oracle.serve, groups, box, cutoff, enough)

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        """The scenarios without duals, or without those of `box`. Other duals may be weak."""
        if box is None:
            return [s for s in scenarios if s not in self._prices]
        key = box.tobytes()
        return [s for s in scenarios if self._prices.get(s, (b"",))[0] != key]

    def budgets(self, scenarios: Sequence[int]) -> Budgets:
        """Return the kernel's tables for some scenarios, with the latest duals."""
        chosen = list(scenarios)
        shift = self.sample.shift[chosen]
        budgets = self.rows.budgets(self.sample.points[chosen], shift)
        if priced := [i for i, s in enumerate(chosen) if s in self._prices]:
            rows = np.array([self._prices[chosen[i]][1] for i in priced])
            budgets.table[:, priced, 0] = rows[:, :-1].T
            budgets.limit[priced, 0] = rows[:, -1] + shift[priced]
        self.meter.spent += 100_000 + 5 * budgets.table.size
        return budgets

    def listing(
        self,
        scenarios: Sequence[int],
        box: Floats,
        target: float,
        mode: int,
        weight: Ints | None = None,
    ) -> Listing | None:
        """Return a kernel search over these scenarios, or None if the kernel cannot do it."""
        if not self.rows.suits(box) or len(scenarios) * self.rows.cells > MOST_CELLS:
            return None
        weight = np.ones(len(scenarios), np.int64) if weight is None else weight
        search = Listing(self.rows, self.meter, self.budgets(scenarios), box, target, mode, weight)
        return search if search.usable else None

    def shelf(self, box: Floats) -> tuple[Floats, list[int]]:
        """Return the policies and the telling scenarios that were last left for this box."""
        return self._shelves.get(box.tobytes(), (np.zeros((0, self.form.n)), []))

    def shelve(self, box: Floats, policies: Floats, scenarios: list[int]) -> None:
        """Leave policies and scenarios for later searches of this box."""
        self._shelves.pop(key := box.tobytes(), None)
        self._shelves = dict([*self._shelves.items()][-_SHELVES:]) | {key: (policies, scenarios)}
