"""An oracle with all its parts flattened, as the searches here call it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.interface import Oracle
from kadapt.oracles.parts import CandidateList, Cut, LocalSearch, Relaxed
from kadapt.oracles.questions import Effort, Group, Limits, WeightedGroup
from kadapt.oracles.verdicts import NOTHING_PROVEN, Refuted, Verdict
from kadapt.runtime.work import Steps

QUICK, DIVE = 20, 1


def _limits(cutoff: float = np.inf, enough: float = -np.inf, nodes: int | None = None) -> Limits:
    if nodes is None or nodes > QUICK:
        return Limits(cutoff, enough, nodes)
    return Limits(cutoff, enough, effort=Effort.DIVE if nodes == DIVE else Effort.QUICK)


class Kind:
    """Passes each call on to the part that answers it, or gives the default."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle = o = oracle
        self.box, self.first, self.integer, self.points = o.box, o.first, o.integer, o.points
        self.uncertainty, self.tolerances, self.unit = o.uncertainty, o.tolerances, o.unit
        self.complete, self.lister, self.blueprint = o.complete, o.enumerator, o.batches.blueprint
        self.two_stage_first, self.plans_differ = o.two_stage_is_cheap, o.policies_differ
        self.costs, self.plan, self.decisions, self.outward = (
            o.costs,
            o.plan,
            o.decisions,
            o.outward,
        )
        self.open_first_stage, self.fixed_at = o.open_first_stage, o.fixed_at
        self.concave = bool(o.separator and o.separator.concave)
        self.varies = bool(o.separator and o.separator.varies)
        self.affine = o.separator.affine if o.separator else None
        self._separator: Any = o.separator
        self._heuristic: Any = o.separator and o.separator.heuristic
        self.speculative = self._heuristic is not None
        self.costly = o.adaptive is not None
        self.adaptive = o.adaptive.names if o.adaptive else ()
        self.adapts = o.adaptive.variables if o.adaptive else np.False_
        self.relaxes = bool(o.relaxation and o.relaxation.guides)
        self.freezing, self.parameters = o.explanations.freezing, o.explanations.parameters
        self.why_infeasible = o.explanations.why_infeasible
        self.admissible, self.refuse_unbounded = o.checks.admissible, o.checks.refuse_unbounded
        self.cut_short, self.usual_work = o.batches.cut_short, o.batches.usual_work
        self.round_size, self.impact = o.batches.round_size, o.branching.impact
        self.may_hold, self.narrowed = o.branching.may_hold, o.branching.narrowed

    def serve(self, group: Group, box: Floats, *limits: Any, **named: Any) -> Verdict:
        return self.oracle.solve(group, box, _limits(*limits, **named))

    def serve_all(self, groups: list[Any], box: Floats, *limits: Any) -> Steps[list[Verdict]]:
        if isinstance(groups[0], WeightedGroup):
            assert self.oracle.weighted is not None
            return self.oracle.weighted.solve_all(groups, box, _limits(*limits))
        return self.oracle.batches.solve_all(groups, box, _limits(*limits))

    def worst(self, decisions: Floats) -> Worst:
        return self._separator.worst(decisions)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        return self._separator.unserved(decisions, target)

    def ceilings(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        return self._separator.upper_bounds(decisions, exactly)

    def outline(self) -> Floats:
        return self._separator.outline()

    def suspects(self, decisions: Floats, target: float) -> list[Floats]:
        return self._heuristic.missed_points(decisions, target) if self._heuristic else []

    def estimate(self, decisions: Floats) -> Worst:
        return self._heuristic.estimate(decisions)

    def costs_below(self, decisions: Floats, points: Floats, numbers: Ints, ceiling: Any) -> Floats:
        if self.oracle.adaptive is None:
            return self.costs(decisions, points)
        return self.oracle.adaptive.costs_below(decisions, points, numbers, ceiling)

    def candidates(self, box: Floats) -> CandidateList | None:
        return self.oracle.candidates.at(box) if self.oracle.candidates else None

    def few_policies(self, box: Floats) -> Floats | None:
        return self.oracle.candidates.few(box) if self.oracle.candidates else None

    def relax(self, group: Group, box: Floats) -> Relaxed:
        return self.oracle.relaxation.bound(group, box) if self.oracle.relaxation else Relaxed()

    def relax_each(self, group: Group, box: Floats) -> list[Refuted]:
        if self.oracle.relaxation is None:
            return [NOTHING_PROVEN] * len(group.points)
        return self.oracle.relaxation.bound_each(group, box)

    def cuts(self, points: Floats, box: Floats) -> list[Cut | None]:
        if self.oracle.relaxation is None:
            return [None] * len(points)
        return self.oracle.relaxation.cuts(points, box)

    def local_search(self, group: Group, box: Floats) -> LocalSearch | None:
        return self.oracle.moves.local_search(group, box) if self.oracle.moves else None

    def excess(self, decisions: Floats, group: Group, target: float, room: float = 0.0) -> Floats:
        if self.oracle.relaxation and self.relaxes:
            return self.oracle.relaxation.violation(decisions, group, target, room)
        losses = self.costs(decisions, group.points) - group.shift
        finite = losses[np.isfinite(losses)]
        spread = (finite.std() if len(finite) else 0.0) + self.tolerances.slack(0.0)
        over = np.subtract(losses, target, np.full_like(losses, np.inf), where=losses < np.inf)
        return np.asarray(np.maximum(over / spread + room, 0.0))
