"""Every scenario's optimum within a box, between two bounds."""

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import BLUR
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Unbounded, failure_in, proof_in
from kadapt.runtime.work import Steps
from kadapt.search.kind import QUICK, Kind
from kadapt.search.sample import Sample

#: The scenarios of the first step. Steps double up to the most, so that small budgets are kept.
_FIRST, _MOST_RELAXED = 4, 256


class Reoptimizing:
    """Several searches may take turns at its `steps`.

    Attributes:
        lower: A bound on each scenario's optimum. It equals `upper` once that is solved.
        upper: Each scenario's least cost among the `policies`.
        owner: The policy that has this cost.
        relaxed: Whether all relaxations have been solved.
        done: Whether there is nothing left to do.
        doubt: Why some optimum is not proven even then.
    """

    def __init__(self, kind: Kind, sample: Sample, box: Floats) -> None:
        self._kind, self._sample, self.box, count = kind, sample, box, len(sample)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        self.owner, self.policies = np.zeros(count, dtype=int), list[Floats]()
        self.relaxed = self.done = False
        self.doubt: str | None = None
        self._seen: set[bytes] = set()
        self._solved = np.zeros(count, dtype=bool)
        self._work = self._all()

    def steps(self) -> Steps[None]:
        """Go on until done. The work can be resumed after this is closed, or stopped."""
        try:
            while next(self._work, True) is None:
                yield None
        except Stopped:
            self._work = self._all()
            raise

    def plan(self) -> tuple[Floats, tuple[Ints, Floats]] | None:
        """Return the policies that are cheapest somewhere, with `Sample.cheapest` for them."""
        if not self.policies or (self.upper == np.inf).any():
            return None
        used, owner = np.unique(self.owner, return_inverse=True)
        return np.array([self.policies[i] for i in used]), (owner, self.upper.copy())

    def share(self, policies: Floats) -> None:
        """Let policies of the box lower the upper bounds."""
        new = {key: z for z in policies if (key := z.tobytes()) not in self._seen}
        if new:
            owner, least = self._sample.cheapest(np.array([*new.values()]), self.upper)
            self.owner = np.where(least < self.upper, len(self.policies) + owner, self.owner)
            self.upper, self.policies = least, [*self.policies, *new.values()]
            self._seen.update(new)
            self._close()

    def _close(self) -> None:
        """Take an upper bound for the optimum where only rounding parts it from the lower one."""
        tolerances = self._kind.tolerances
        precision = tolerances.precisions(self.upper)
        rounding = np.maximum(tolerances.precision(0.0), BLUR * np.abs(self.upper))
        # A relaxation's bound has been lowered by its precision already. Another scenario's policy
        # must meet it to the last digits, or a large optimum would only be approached.
        room = precision + np.where(self._solved, precision, np.minimum(rounding, precision))
        met = self.upper <= self.lower + room
        self.lower = np.where(met, self.upper, self.lower)

    def _all(self) -> Steps[None]:
        kind, count, done = self._kind, len(self.lower), len(self.lower) * self.relaxed
        while done < count:
            part = list(range(done, min(done + int(np.clip(done, _FIRST, _MOST_RELAXED)), count)))
            floors = [floor.target for floor in self._sample.relax(part, self.box)]
            self.lower[part], done = np.maximum(self.lower[part], floors), done + len(part)
            self.relaxed = done == count
            yield None
        self._close()
        fixed = not kind.open_first_stage(self.box).any()
        if fixed and kind.costly and (every := kind.few_policies(self.box)) is not None:
            yield from self._evaluate(every)
        for nodes in (QUICK, None) if kind.costly else (None,):
            # In this order the first policies suit all sorts of scenarios.
            waiting, size = np.random.default_rng(0).permutation(count), 1
            while len(waiting := waiting[(self.lower < self.upper)[waiting]]):
                yield from self._solve(waiting[:size], nodes)
                waiting, size = waiting[size:], min(2 * size, max(kind.round_size(), _FIRST))
                yield None
        self.done = True

    def _evaluate(self, every: Floats) -> Steps[None]:
        """The least costs of all the box's policies are the optima."""
        for policy in every[:-1]:
            self.share(policy[None])
            yield None
        for part in np.array_split(np.arange(len(self.lower)), _FIRST**2):
            last = self._sample.costs(every[-1:], part, self.upper[part])
            self.lower[part] = np.minimum(self.upper[part], last.min(axis=0, initial=np.inf))
            yield None
        self.share(every[-1:])

    def _solve(self, scenarios: Ints, nodes: int | None) -> Steps[None]:
        lower, upper = self.lower[scenarios], self.upper[scenarios]
        limited = nodes is None and not self._kind.tolerances.swamped(lower, upper).any()
        shift = upper if limited else np.zeros(len(scenarios))
        groups = Group.of(self._sample.points[scenarios])._replace(shift=shift).each()
        limits = (0.0 if limited else np.inf, -np.inf, nodes)
        verdicts = yield from self._kind.serve_all(groups, self.box, *limits)
        found = []
        for s, base, verdict in zip(scenarios, shift, verdicts, strict=True):
            self.lower[s] = max(self.lower[s], base + proof_in(verdict).target)
            if isinstance(verdict, Found):
                found.append(verdict.decisions[0])
            if nodes is None:
                if isinstance(doubt := failure_in(verdict), Unbounded):
                    raise InputError(doubt)
                self.doubt = self.doubt or doubt
                self._solved[s] = True
        self.share(np.array(found))
        self._close()
