"""Why a problem has no plan: a small set of rows and bounds that clash."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Bools, Floats
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.text import number, some
from kadapt.results.arithmetic import Arithmetic
from kadapt.runtime.run import Run

#: An explanation is not worth a long search. A part that takes more nodes counts as feasible, and
#: after this many solves the clash is named as it stands.
_NODES, _MOST_SOLVES = 300, 400
#: The scenarios tried, alone and together.
_TRIED = 12
#: The other scenarios tried for the same clash.
_OTHERS = 200
_NAMED = 8


class _Clash:
    """The model with one second stage per point. Its *parts* are its rows, then the lower and the
    upper bounds; each stands for all its copies."""

    def __init__(self, arithmetic: Arithmetic, run: Run) -> None:
        self._arithmetic = arithmetic
        self._run = run
        self.model = arithmetic.model
        self._solver = open_solver(run.solver, run.clock, run.seed)
        self._solver.on_failure = lambda _: None  # The proof lies elsewhere; this is its wording.
        model = self.model
        self._binary = model.integer & (model.lower == 0) & (model.upper == 1)
        bounded = np.isfinite([model.lower, model.upper]) & ~self._binary
        self.parts = np.append(np.ones(len(model.rows), dtype=bool), bounded)

    def holds(self, points: Floats, parts: Bools, integer: bool = True) -> bool:
        """Whether these parts are proven to clash at these points."""
        model, first = self.model, self._arithmetic.problem.first_stage
        m, n = model.matrix.shape
        kept = parts[m:].reshape(2, n) | self._binary
        box = np.where(kept, [model.lower, model.upper], [[-np.inf], [np.inf]])
        each = [self._arithmetic.at(point) for point in points]
        rows = np.flatnonzero(parts[:m])
        shared = sparse.vstack([at.matrix[rows][:, first] for at in each])
        own = sparse.block_diag([at.matrix[rows][:, ~first] for at in each])
        origin = np.append(np.flatnonzero(first), np.tile(np.flatnonzero(~first), len(each)))
        program = Program(
            np.zeros(len(origin)),
            sparse.csr_array(sparse.hstack([shared, own])),
            np.concatenate([at.row_lower[rows] for at in each]),
            np.concatenate([at.row_upper[rows] for at in each]),
            box[0, origin],
            box[1, origin],
            model.integer[origin] & integer,
        )
        self._solver.load(program)
        found = self._solver.solve(node_limit=_NODES)
        self._run.clock.check()
        return found.status == "infeasible"

    def smallest(self, points: Floats, parts: Bools) -> tuple[Bools, bool]:
        """Return fewer parts that still clash, and whether they do so only in whole numbers."""
        integer = not self.holds(points, parts, integer=False)
        return _reduced(parts, lambda fewer: self.holds(points, fewer, integer)), integer

    def words(self, parts: Bools, integer: bool) -> str:
        """Say which rows and bounds clash."""
        model, m = self.model, len(self.model.rows)
        rows = [repr(model.rows[i]) for i in np.flatnonzero(parts[:m])]
        bounds = [
            f"{model.variables[j]} {'≥≤'[side]} {number((model.lower, model.upper)[side][j])}"
            for j, side in np.argwhere(parts[m:].reshape(2, -1).T)
        ]
        named = [
            f"{noun}{'s' * (len(items) > 1)} {some(items, _NAMED)}"
            for noun, items in (("the row", rows), ("the bound", bounds))
            if items
        ]
        verb = "cannot hold" if parts.sum() == 1 else "cannot hold together"
        subject = " and ".join(named) or "the bounds"
        return f"{subject} {verb}{' in whole numbers' * integer}"


def _reduced(members: Bools, clashes: Callable[[Bools], bool]) -> Bools:
    """Delete members, in blocks that halve, while the rest still clash (Chinneck's filter)."""
    blocks = [np.flatnonzero(members)]
    for _ in range(_MOST_SOLVES):
        if not blocks:
            break
        block = blocks.pop()
        fewer = members.copy()
        fewer[block] = False
        if clashes(fewer):
            members = fewer
        elif len(block) > 1:
            blocks += np.array_split(block, 2)
    return members


def why_infeasible(problem: Problem, points: Floats, names: Sequence[str], run: Run) -> str:
    """Explain a problem that is proven to have no plan, given the scenarios of that proof.

    The simplest cause that holds is named: the certain rows alone, then one scenario, and last
    several scenarios that no first stage suits.
    """
    arithmetic = Arithmetic(problem)
    name = problem.model.name
    points = points[:_TRIED]
    clash = _Clash(arithmetic, run)
    certain = clash.parts.copy()
    certain[arithmetic.moving] = False
    if clash.holds(points[:1], certain):
        words = clash.words(*clash.smallest(points[:1], certain))
        return f"{name} is infeasible whatever the data: {words}. Correct or relax the model."
    for point, where in zip(points, names, strict=False):
        if clash.holds(point[None], clash.parts):
            parts, integer = clash.smallest(point[None], clash.parts)
            table = problem.uncertainty
            if isinstance(table, Scenarios) and len(table) > 1:
                others = table.points[:: math.ceil(len(table) / _OTHERS)]
                if all(clash.holds(other[None], parts, integer) for other in others):
                    where = "any scenario" if len(others) == len(table) else "any scenario tried"
            return (
                f"No policy is feasible in {where}: {clash.words(parts, integer)}. Check the "
                f"numbers, or relax {name}."
            )
    if not problem.first_stage.any():
        return f"Some scenario has no feasible policy. Check the numbers, or relax {name}."
    needed = np.ones(len(points), dtype=bool)
    words = ""
    if clash.holds(points[needed], clash.parts):
        needed = _reduced(needed, lambda few: any(few) and clash.holds(points[few], clash.parts))
        words = f", where {clash.words(*clash.smallest(points[needed], clash.parts))}"
    places = some([names[i] for i in np.flatnonzero(needed).tolist()], 5)
    return (
        f"No first stage leaves every scenario a feasible policy; see {places}{words}. Relax "
        f"{name} or move variables to the second stage."
    )
