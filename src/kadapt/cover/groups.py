"""Can one policy serve this group of scenarios? The general path asks nothing else."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from kadapt.cover.context import Context, Goal
from kadapt.cover.oracle import Answer
from kadapt.cover.sample import serves
from kadapt.cover.stack import Group
from kadapt.cover.work import STEP, Steps
from kadapt.model.arrays import Floats

_REMEMBERED = 20_000_000
_RECENT = 600


def patiently(
    context: Context, group: Group, box: Floats, cutoff: float, enough: float = -np.inf
) -> Steps[Answer]:
    """Call the oracle with rising node limits, pausing in between, until it finds or refutes."""
    nodes = 300
    while True:
        answer = context.oracle.serve(group, box, cutoff, enough, min(nodes, 2**30))
        yield None
        if answer.decisions is not None or answer.bound == np.inf:
            return answer
        nodes *= 8


class Groups:
    """Remembers policies and *conflicts*: groups that no policy in the box can serve.

    A conflict stays one as the goal's target falls. `keep` receives each new policy.
    """

    def __init__(
        self,
        context: Context,
        box: Floats,
        goal: Goal,
        keep: Callable[[Floats], object] = lambda _: None,
    ) -> None:
        self.context, self.box, self.goal, self._keep = context, box, goal, keep
        self._witness: dict[frozenset[int], tuple[Floats, float]] = {}
        self._conflicts: dict[int, list[frozenset[int]]] = defaultdict(list)
        self._recent = context.shelf(box)[0][-_RECENT:]

    def known(self, scenarios: tuple[int, ...]) -> Floats | None:
        """Return a policy for these scenarios if one is at hand."""
        key, target = frozenset(scenarios), self.goal.target
        self.context.meter.spent += STEP / 20
        if key in self._witness and self._witness[key][1] <= target:
            return self._witness[key][0]
        if self.goal.k == 1 or len(self._recent) == 0:  # A lone policy is worth optimising.
            return None
        losses = self.context.sample.losses(self._recent, list(scenarios)).max(axis=1)
        if not serves(losses.min(), target):
            return None
        return self._remember(key, self._recent[losses.argmin()], float(losses.min()))

    def policy(self, scenarios: tuple[int, ...]) -> Steps[Floats | None]:
        """Return a policy that serves these scenarios, the last of which is the newest."""
        context, key, target = self.context, frozenset(scenarios), self.goal.target
        context.run.clock.check()
        if key not in self._witness:
            conflicts = self._conflicts[scenarios[-1]]
            context.meter.spent += 40 * len(conflicts)
            if any(conflict <= key for conflict in conflicts):
                return None
        if (policy := self.known(scenarios)) is not None:
            return policy
        enough = target if self.goal.k > 1 or target == np.inf else -np.inf
        answer = yield from patiently(context, context.group(scenarios), self.box, target, enough)
        if answer.decisions is None:
            self._witness.pop(key, None)
            for s in scenarios:
                self._conflicts[s] = [*self._conflicts[s][-2000:], key]
            if len(scenarios) == 1:
                context.sample.heat(scenarios)
            return None
        self._recent = np.vstack([self._recent[-_RECENT:], answer.decisions])
        self._keep(answer.decisions)
        return self._remember(key, answer.decisions[0], answer.loss)

    def _remember(self, key: frozenset[int], policy: Floats, loss: float) -> Floats:
        if len(self._witness) * (100 + len(policy)) > _REMEMBERED:
            self._witness.clear()
        self._witness[key] = (policy.copy(), loss)
        return policy
