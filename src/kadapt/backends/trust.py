"""The one place that decides when a solver's bound or "infeasible" counts as a proof.

Solvers work to absolute tolerances, so their word is a proof only for a well-scaled program. Any
other is conditioned first, and then a claim needs one of these:

- the conditioned program is well scaled;
- for an LP, a bound recomputed from the duals;
- a second, differently set solve that claims the same.

A solution is believed only after it has been checked against the original numbers. If a claim gets
none of these, the caller is told of a `NumericalFailure`, and must not call anything proven from
then on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kadapt.backends.certificates import dual_bound, is_feasible, proves_infeasible
from kadapt.backends.clock import Clock
from kadapt.backends.conditioning import Conditioned, condition, narrowed
from kadapt.backends.interface import INFEASIBLE, Limits, Program, Solution
from kadapt.backends.lattice import has_unbounded_equations, refuted_by_divisibility
from kadapt.model.arrays import Floats
from kadapt.model.tightening import Entries
from kadapt.model.tolerances import LARGE, ROUNDING, SOLVER

#: The presolve setting of each further solve, which has another seed too. Most wrong answers come
#: from presolve, and some programs cannot be solved without it.
_PRESOLVE = (True, False, True)
#: A second opinion is given up after this many nodes, or ten times the first one's iterations.
_SECOND_NODES = 20_000
#: Splitting ends by itself unless integer variables are unbounded.
_MOST_SPLITS = 5_000

#: Solves a program from scratch, given the limits and the number of the setting. None is a failure.
SolveOnce = Callable[[Program, Limits, int], Solution | None]


class NumericalFailure(NamedTuple):
    """A solve that proves nothing, with its likeliest cause: the variable whose numbers lie
    farthest from the others', and the row where they do.

    The objective counts as the row after the last.
    """

    column: int
    row: int


def diagnose(entries: Entries) -> NumericalFailure:
    """Point to the number that most needs rescaling: far from its row's others, and from 1."""
    rows, columns, logs = entries.row, entries.column, np.log(np.abs(entries.value))
    if len(logs) == 0:
        return NumericalFailure(0, 0)
    mean = np.bincount(rows, logs)[rows] / np.bincount(rows)[rows]
    worst = int((np.abs(logs - mean) + np.abs(logs) / 8).argmax())
    return NumericalFailure(int(columns[worst]), int(rows[worst]))


def certified(program: Program, found: Solution | None, limits: Limits) -> Solution | None:
    """Return an LP's answer if arithmetic confirms it."""
    if found is None or found.status == "limit":
        return found
    if found.status == "infeasible":
        return found if proves_infeasible(program, found.duals) else None
    if found.x is None or found.duals is None:
        return None
    x = np.clip(found.x, program.lower, program.upper)
    value, bound = float(program.cost @ x), dual_bound(program, found.duals)
    if bound < value - limits.precision(value) or not is_feasible(program, x):
        return None
    return replace(found, x=x, objective=value, bound=min(bound, value))


def _far_out(program: Program, implied: Floats) -> bool:
    """Whether the sides or the bounds force some variable, or some term of a row, to be large."""
    _, columns, values = program.entries()
    least = np.abs(np.clip(0.0, *implied))
    needed = np.abs(np.clip(0.0, program.row_lower, program.row_upper))
    terms = np.abs(values) * least[columns] * (implied[0] < implied[1])[columns]
    return bool(max(least.max(), needed.max(initial=0) / 10, terms.max(initial=0) / 100) > LARGE)


class _Claim(NamedTuple):
    """A solver's word that nothing in a box is cheaper than `bound`.

    A `rough` one holds only to the solver's tolerance, which was wider than the precision asked.
    """

    bound: float
    rough: bool


@dataclass
class _Node:
    """A box of a MILP, an unconfirmed claim about it, and how to solve it next."""

    box: Floats
    claim: _Claim | None = None
    setting: int = 0
    near: Floats | None = None
    withhold: bool = True


class Careful:
    """Solves one badly scaled program. If it has `failed`, the answer is no proof."""

    def __init__(self, solve: SolveOnce, clock: Clock, limits: Limits) -> None:
        self._solve, self._clock, self._limits = solve, clock, limits
        self.failed, self._iterations = False, 0
        self._best: Floats | None = None
        self._value, self._polished = np.inf, False

    def _once(self, scaled: Conditioned, limits: Limits, setting: int) -> Solution | None:
        """Solve, and return the answer in the original units with the solver's error taken off."""
        program = scaled.program
        if len(program.cost) == 0:
            holds = (np.maximum(program.row_lower, -program.row_upper) <= SOLVER).all()
            duals = np.zeros(len(scaled.rows))
            found = Solution("optimal", np.zeros(0), 0.0, 0.0, duals) if holds else INFEASIBLE
        elif (answer := self._solve(program, limits, setting)) is None:
            return None
        else:
            found = answer
        self._iterations += found.iterations + 10
        error = scaled.error if len(program.cost) else 0.0
        bound = np.inf if found.status == "infeasible" else scaled.outward(found.bound) - error
        x = None if found.x is None else scaled.restore(found.x)
        return replace(found, x=x, objective=scaled.outward(found.objective), bound=bound)

    def lp(self, program: Program) -> Solution:
        """Return a certified answer, or else one on which two settings agree."""
        scaled, m = condition(program, withhold=False), len(program.row_lower)
        answers: list[Solution] = []
        unproven: list[Solution] = []
        for setting in range(len(_PRESOLVE)):
            found = self._once(scaled, Limits(presolve=not _PRESOLVE[setting]), setting)
            if found is None:
                continue
            if found.duals is not None:
                found = replace(found, duals=scaled.restore_duals(found.duals, m))
            found = replace(found, iterations=self._iterations)
            if (sure := certified(program, found, self._limits)) is not None:
                return sure
            if found.x is not None:
                x = np.clip(found.x, program.lower, program.upper)
                value = float(program.cost @ x)
                found = replace(found, x=x, objective=value, bound=value)
            unproven.append(found)
            readable = scaled.faithful and (scaled.costs_seen or found.status == "infeasible")
            if readable and (found.x is None or is_feasible(program, found.x)):
                if any(self._agree(program, found, other) for other in answers):
                    return found
                answers.append(found)
        if narrowed(program, np.inf) is None:  # It misses a row by too little for the solver.
            return INFEASIBLE
        self.failed = True
        return min(answers or unproven, key=lambda found: found.objective, default=INFEASIBLE)

    def _agree(self, program: Program, one: Solution, other: Solution) -> bool:
        if one.x is None or other.x is None:
            return one.status == other.status
        rounding = ROUNDING * float(np.abs(program.cost) @ np.abs(one.x))
        room = self._limits.precision(one.objective) + rounding
        return abs(one.objective - other.objective) <= room

    @property
    def _cutoff(self) -> float:
        """Solutions above this are of no interest."""
        if self._best is None:
            return self._limits.cutoff
        return self._value - self._limits.precision(self._value)

    @property
    def _enough(self) -> bool:
        return self._value < np.inf and self._value <= self._limits.good_enough

    def milp(self, program: Program) -> Solution:
        """Solve a conditioned program, and split it where the answer is no proof.

        Each better solution lowers the cutoff, which shrinks bounds and big-Ms further. A split
        fixes a variable with large numbers, so that what remains is better scaled.
        """
        limits, stack = self._limits, [_Node(np.array([program.lower, program.upper]))]
        splits, most = 0, _MOST_SPLITS if limits.node_limit is None else limits.node_limit // 4
        while stack and not self._enough and self._clock.left > 0:
            node = stack.pop()
            found = self._step(program._replace(lower=node.box[0], upper=node.box[1]), node)
            if isinstance(found, Solution):
                return replace(self._answer(done=False), status=found.status)
            stack += found
            if (splits := splits + (len(found) > 1)) > min(most, _MOST_SPLITS):
                self.failed |= most >= _MOST_SPLITS
                return self._answer(done=most >= _MOST_SPLITS)
        return self._answer(done=not stack)

    def _answer(self, done: bool) -> Solution:
        found = Solution("limit", self._best, self._value, iterations=self._iterations)
        if self._value == -np.inf:
            return Solution("unbounded")
        if not done:
            return found
        status: Any = "infeasible" if self._best is None else "optimal"
        return replace(found, status=status, bound=self._value)

    def _step(self, program: Program, node: _Node) -> list[_Node] | Solution:
        """Solve a node once. Returns the nodes that replace it, or why the search must stop."""
        limits, cutoff = self._limits, self._cutoff
        if (implied := narrowed(program, cutoff)) is None:
            return []
        open_ = program.whole & (implied[0] < implied[1])
        if not open_.any():
            self._offer(program, implied[0], exhaustive=True)
            return []
        offsetting = has_unbounded_equations(program, implied)
        if offsetting and refuted_by_divisibility(program, implied):
            return []
        if node.near is None and self._best is None and _far_out(program, implied):
            # Far from the origin, rounding alone breaks rows, and alike under every setting.
            relaxed = self._relaxation(program)
            if relaxed.bound > cutoff or relaxed.bound == np.inf:
                return []
            node.near = np.clip(0.0, *implied) if relaxed.x is None else relaxed.x
        near = self._best if node.near is None else node.near
        fine = node.claim is not None and node.claim.rough
        scaled = condition(program, implied, near, withhold=node.withhold, fine=fine)
        setting = 0 if scaled.well_scaled and node.setting == 1 and node.claim else node.setting
        nodes = limits.node_limit
        if setting == 1:
            nodes = min(nodes or 2**30, _SECOND_NODES + 10 * self._iterations)
        if offsetting and (implied[1] - implied[0])[open_].min() <= LARGE:
            # The solver may never end. Once the bounded variables are fixed, divisibility decides.
            nodes = min(nodes or 2**30, _SECOND_NODES)
        # Any solution gives a cutoff, and with it bounds on integers that have none.
        endless = cutoff == np.inf and (implied[1] - implied[0])[open_].max() > LARGE
        enough = np.inf if endless else limits.good_enough
        own = limits._replace(
            cutoff=scaled.inward(cutoff + 2 * scaled.error),
            good_enough=scaled.inward(enough),
            node_limit=nodes,
            presolve=_PRESOLVE[min(setting, len(_PRESOLVE) - 1)],
        )
        found = self._once(scaled, own, setting)
        again = replace(node, setting=setting + 1)
        if found is None:
            return self._retry(again, open_, implied, scaled)
        modest = found.x is None or self._modest(scaled, found.x)
        if scaled.withheld and (found.status == "unbounded" or not modest):
            return [self._with_far_bounds(program, node)]
        if found.status == "unbounded":
            return found
        sure = scaled.well_scaled and scaled.cost_scale <= 1
        improved = found.x is not None and self._offer(program, found.x, sure=sure)
        if found.status == "limit" and (found.x is None or found.objective > enough):
            gave_up = nodes != limits.node_limit and self._clock.left > 0
            return self._retry(again, open_, implied, scaled) if gave_up else found

        earlier = node.claim if node.claim and self._stands(node.claim.bound) else None
        claim = None
        bound = min(found.bound, cutoff)
        if scaled.faithful and self._stands(bound):
            if earlier or (scaled.well_scaled and modest):
                return []
            claim = _Claim(bound, rough=False)
        elif scaled.faithful and scaled.costs_seen and not fine and bound < self._cutoff:
            bound = min(found.bound + 2 * scaled.error, cutoff, self._value)
            if self._stands(bound):
                if earlier:
                    return []
                claim = _Claim(bound, rough=True)
        if improved:
            return [replace(node, claim=claim or earlier, setting=int(bool(claim or earlier)))]
        if claim:
            return self._retry(replace(again, claim=claim), open_, implied, scaled)
        return self._split(node, open_, implied, scaled, found.x, program)

    def _stands(self, bound: float) -> bool:
        """Whether a claimed bound would close its box. One that a solution has beaten is wrong."""
        return self._cutoff <= bound <= self._value + self._limits.precision(self._value)

    @staticmethod
    def _modest(scaled: Conditioned, x: Floats) -> bool:
        """Whether a solution's values are small enough for the tolerances to mean something."""
        moved = (x - scaled.origin)[scaled.columns] / scaled.column_scale
        return bool(np.abs(moved).max() <= LARGE)

    def _retry(
        self, node: _Node, open_: np.ndarray, implied: Floats, scaled: Conditioned
    ) -> list[_Node]:
        if node.setting < len(_PRESOLVE):
            return [node]
        return self._split(node, open_, implied, scaled)

    def _with_far_bounds(self, program: Program, node: _Node) -> _Node:
        """A far bound matters. Measure from the LP optimum, where it is near, or else pass it."""
        if node.near is None and (x := self._relaxation(program).x) is not None:
            return replace(node, near=x)
        return replace(node, withhold=False)

    def _relaxation(self, program: Program) -> Solution:
        """Solve the LP relaxation. It has a bound only if the duals prove one."""
        careful = Careful(self._solve, self._clock, self._limits)
        found = careful.lp(relaxed := program._replace(integer=None))
        return certified(relaxed, found, self._limits) or replace(found, bound=-np.inf)

    def _offer(
        self, program: Program, x: Floats, *, exhaustive: bool = False, sure: bool = False
    ) -> bool:
        """Keep the best solution with the integer values of x, if it is the best so far.

        If `exhaustive`, a proof rests on there being no better one with these values. If `sure`,
        the continuous values of x are believed where they survive the rounding.
        """
        whole = program.whole
        x = np.clip(np.where(whole, np.round(x), x), program.lower, program.upper)
        if (
            self._best is not None
            and (x == self._best)[whole].all()
            and self._polished
            and not exhaustive
        ):
            return False
        if polished := not whole.all() and not (sure and is_feasible(program, x)):
            fixed = np.where(whole, x, [program.lower, program.upper])
            rest = Careful(self._solve, self._clock, self._limits)
            found = rest.lp(program._replace(lower=fixed[0], upper=fixed[1], integer=None))
            self._iterations += found.iterations
            self.failed |= exhaustive and rest.failed
            if found.status == "unbounded" and not rest.failed:
                self._value = -np.inf
            if found.x is not None:
                x = found.x
            elif found.status == "limit":  # No time is left to polish x, which may still hold.
                polished = False
            else:
                return False
        value = float(program.cost @ x)
        wanted = value <= self._limits.cutoff + self._limits.precision(value)
        better = wanted and value < self._value and is_feasible(program, x)
        if better:
            self._best, self._value, self._polished = x, value, polished
        return better

    def _split(
        self,
        node: _Node,
        open_: np.ndarray,
        implied: Floats,
        scaled: Conditioned,
        x: Floats | None = None,
        program: Program | None = None,
    ) -> list[_Node]:
        """Fix the variable whose rounding moves a row most, or else has the largest numbers."""
        score = scaled.strain / (1 + np.minimum(implied[1] - implied[0], LARGE))
        if x is not None and program is not None:
            _, columns, values = program.entries()
            size = np.abs(program.cost)
            np.maximum.at(size, columns, np.abs(values))
            leak = size * np.abs(x - np.round(x)) * open_
            score = leak if leak.max() > SOLVER else score
        j = int(np.where(open_, score, -1).argmax())
        value = np.clip(0.0 if x is None else np.round(x[j]), *implied[:, j])
        ends = ((implied[0, j], value - 1), (value + 1, implied[1, j]), (value, value))
        parts = []
        for low, high in ends:
            box = node.box.copy()
            box[:, j] = low, high
            parts += [_Node(box, near=node.near)] if low <= high else []
        return parts
