"""Growing policies that serve many scenarios, by quick tries only. This proves nothing."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from itertools import repeat

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Undecided, Verdict
from kadapt.runtime.work import Resources
from kadapt.search.kind import QUICK, Kind
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample
from kadapt.search.schedule import Search

#: Asks for groups to be served, and returns its last policy.
Grower = Generator[Group, Verdict, Floats]
#: A policy stops growing after so many tries in vain. Its first try adds so many scenarios.
_FAILURES, _STRIDE = 3, 4
#: A scenario is out of reach if the policy misses its target by more than this part of it.
_REACH = 0.25
#: This part of a selection's policies, those that are needed least, is to be done without.
_WEAK = 0.25


def _excess(sample: Sample, target: float, policies: Floats, scenarios: Ints) -> Floats:
    """Return by what part of each scenario's target the policies miss it."""
    allowed = sample.sure_shift[scenarios] + target
    size = np.maximum(np.abs(allowed), sample.tolerances.slack(0.0))
    return np.asarray((sample.costs(policies, scenarios, allowed + _REACH * size) - allowed) / size)


def grow(
    sample: Sample, target: float, policy: Floats, scenarios: Ints, stride: int = _STRIDE
) -> Grower:
    """Have a policy take on those scenarios that it comes nearest to serving, in strides."""
    tried, failures = np.zeros(len(scenarios), dtype=bool), 0
    while failures < _FAILURES:
        excess = _excess(sample, target, policy[None], scenarios)[0]
        order = np.argsort(excess, kind="stable")
        served, added = (
            order[excess[order] <= 0],
            order[(excess[order] > 0) & ~tried[order]][:stride],
        )
        if not len(added):
            break
        verdict = yield sample.group(scenarios[np.append(served, added)], sure=True)
        if isinstance(verdict, Found):
            policy, stride, tried[added] = verdict.decisions[0], 2 * stride, True
        else:
            tried[added[-1]], stride, failures = True, -(-len(added) // 3), failures + 1
    return policy


def together(
    kind: Kind, box: Floats, target: float, growers: Iterator[Grower | None]
) -> Iterator[Floats | None]:
    """Run growers side by side. Yields each one's policy. None, given or yielded, is a pause."""
    width = kind.round_size(least=True)
    asking: list[tuple[Grower, Group]] = []
    answers: list[tuple[Grower | None, Verdict | None]] = []
    fresh = zip(growers, repeat(None))
    while True:
        while answers or len(asking) < width:
            if (turn := answers.pop(0) if answers else next(fresh, None)) is None:
                break
            if (grower := turn[0]) is None:
                yield None
                continue
            try:
                asking.append((grower, grower.send(turn[1]) if turn[1] else next(grower)))
            except StopIteration as end:
                yield end.value
        if not asking:
            return
        groups = [group for _, group in asking]
        verdicts = yield from kind.serve_all(groups, box, target, target, QUICK)
        answers, asking = [(g, v) for (g, _), v in zip(asking, verdicts, strict=True)], []
        yield None


class Growth:
    """Enlarges a pool: first with a greedy cover, then by growing the selected policies."""

    def __init__(
        self, kind: Kind, sample: Sample, resources: Resources, box: Floats, pool: Pool
    ) -> None:
        self._kind, self._sample, self._box, self._pool = kind, sample, box, pool
        self._random = np.random.default_rng(resources.seed)
        self._left = np.ones(len(sample), dtype=bool)

    def search(self, wanted: Callable[[], bool]) -> Search:
        """Ends when it is no longer wanted, or there is nothing left to try."""
        target = self._pool.target
        for growers in (self._greedily(), self._from_selection()):
            for policy in together(self._kind, self._box, target, growers):
                if policy is not None:
                    self._pool.add(policy[None])
                    self._left &= ~self._served(policy[None])[0]
                yield None
                if not wanted() or self._pool.target != target:
                    return Undecided()
        return Undecided()

    def _served(self, policies: Floats) -> Bools:
        return self._pool.table(policies, list(range(len(self._sample))))

    def _wanted(self, plan: Floats) -> tuple[Bools, Bools, Ints]:
        """Return what each policy serves and what it alone does, and the scenarios that are left
        without the weak ones."""
        table = self._served(plan)
        duties = table & (table.sum(axis=0) == 1)
        weak = np.argsort(duties.sum(axis=1) + self._random.random(len(plan)))
        wanted = ~table.any(axis=0) | duties[weak[: 1 + int(_WEAK * len(plan))]].any(axis=0)
        return table, duties, np.flatnonzero(wanted)

    def _sharpen(self, scenarios: Ints) -> bool:
        """A scenario may be hard to serve only because little is sure about its target."""
        if (policies := self._sample.sharpen(scenarios)) is not None:
            self._pool.add(np.reshape(policies, (-1, self._box.shape[1])))
        return policies is not None

    def _greedily(self) -> Iterator[Grower]:
        """Start from the policy that serves most of what is left."""
        seeds = self._pool.policies
        table, busy = self._served(seeds), np.zeros(len(self._sample), dtype=bool)
        while (counts := table[:, self._left].sum(axis=1)).any():
            # A seed far from those that may still be growing will not end up the same.
            seed = int((counts / (1 + table[:, busy & self._left].sum(axis=1)) ** 2).argmax())
            busy, table[seed] = busy | table[seed], False
            yield grow(self._sample, self._pool.target, seeds[seed], np.flatnonzero(self._left))

    def _from_selection(self) -> Iterator[Grower | None]:
        """Have a selected policy keep its duties, and take on those of the weak ones."""
        sample, pool = self._sample, self._pool
        tried: dict[bytes, Bools] = defaultdict(lambda: np.zeros(len(sample), dtype=bool))
        while len(plan := pool.policies[np.flatnonzero(pool.swaps.chosen)]):
            table, duties, scenarios = self._wanted(plan)
            if self._sharpen(scenarios):
                yield None
                continue
            open_ = ~(table | np.array([tried[z.tobytes()] for z in plan]))[:, scenarios]
            # The nearer a policy is, and the less it is tied, the likelier it is to succeed.
            effort = (
                _excess(sample, pool.target, plan, scenarios) * (4 + duties.sum(axis=1))[:, None]
            )
            if not (open_ := open_ & (effort < np.inf)).any():
                return
            i = int(np.where(open_, effort, np.inf).min(axis=1).argmin())
            nearest = scenarios[np.argsort(np.where(open_[i], effort[i], np.inf))[: open_[i].sum()]]
            tried[plan[i].tobytes()][nearest[:_FAILURES]] = True
            yield grow(
                sample, pool.target, plan[i], np.append(np.flatnonzero(duties[i]), nearest), 1
            )


def loneliest(sample: Sample, pool: Pool) -> list[int]:
    """Return all scenarios, first those that share their policies with the fewest others."""
    table = pool.table(pool.policies, list(range(len(sample))))
    company = (table * table.sum(axis=1)[:, None]).max(axis=0, initial=0)
    return list(np.argsort(company, kind="stable").tolist())
