"""The paper's MILP (9): one policy that serves as many of some scenarios as possible."""

from math import floor

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.interface import Group
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.linear.group_solver import Oracle
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import Resources

#: The objective is a count, so a bound this near is exact.
_WHOLE_COUNT = 0.25


class GreedyMilp:
    """Each row of each scenario gets its own big-M: its largest violation by any policy.

    That is exact if policies are limited by bounds alone, and else taken over the LP relaxation.
    Each scenario has its own adaptive variables. Where it is not served they may rest at their
    values nearest zero, so they need no bounds.
    """

    def __init__(
        self, oracle: Oracle, resources: Resources, group: Group, box: Floats, target: float
    ) -> None:
        self._oracle, self._resources, self._group, self._box = oracle, resources, group, box
        self._form = form = oracle.form
        self._program = program = GroupProgram(form, resources.open_solver(), (0,), integer=False)
        self._rows, self._sides, self._big = [], [], []
        self._resting, own = (
            oracle.planned(box),
            np.append(form.certain[form.adapting], form.uncertain),
        )
        for point, shift in zip(group.points, group.shift, strict=True):
            resources.clock.check()
            lines = form.at(point)[np.append(own, form.m)]
            constant = lines[:, -1:].toarray().ravel()
            high = np.append(program.row_upper[own], target + shift)
            low = np.append(program.row_lower[own], -np.inf)
            sides = np.concatenate([high - constant, constant - low])
            rows = sparse.vstack([lines[:, :-1], -lines[:, :-1]], format="csr")[np.isfinite(sides)]
            sides = sides[np.isfinite(sides)]
            big = np.array([self._largest(row) for row in rows.toarray()]) - sides
            kept = (big > 0) | (abs(rows) @ form.adaptive > 0)
            self._rows.append(rows[kept])
            self._sides.append(sides[kept])
            self._big.append(np.maximum(big[kept], 0))

    def _largest(self, row: Floats) -> float:
        used = np.flatnonzero(row)
        ends = row[used] * self._resting[(row[used] > 0).astype(int), used]
        if len(self._form.certain) and not self._form.adaptive.any():
            self._program.solver.set_cost(np.append(-row, 0.0))
            found = self._program.relax(np.hstack([self._box, np.zeros((2, 1))]))
            self._resources.clock.check()
            if found.status == "optimal":
                return -found.bound + 1e-9 * abs(found.bound)
        if np.isinf(ends).any():
            name = self._form.problem.model.variables[used[np.isinf(ends).argmax()]]
            raise InputError(
                f"The greedy MILP needs a big-M, but {name!r} is unbounded. Give it finite "
                "bounds, or use the exact method."
            )
        return float(ends.sum())

    def step(self, scenarios: Ints, most: int, nodes: int | None) -> tuple[Floats | None, int]:
        """Solve the MILP on these scenarios, of which no policy serves more than `most`."""
        form, fixed, t = self._form, self._program.shared, len(scenarios)
        self._resources.paths.add("big-M")
        big = np.concatenate([self._big[s] for s in scenarios])
        owner = np.repeat(np.arange(t), [len(self._big[s]) for s in scenarios])
        switches = sparse.csr_array((big, (np.arange(len(big)), owner)), shape=(len(big), t))
        rows = sparse.vstack([self._rows[s] for s in scenarios]).multiply(~form.adaptive)
        copies = sparse.block_diag([self._rows[s][:, form.adaptive] for s in scenarios])
        sides = np.concatenate([self._sides[s] for s in scenarios]) + big * (1 + ROUNDING)
        shared, origin = ~form.adapting, np.tile(np.flatnonzero(form.adaptive), t)
        blocks = [[form.certain_matrix[shared], None, None], [rows, switches, copies]]
        box = np.hstack([self._resting, np.repeat([[0.0], [1.0]], t, 1), self._box[:, origin]])
        program = Program(
            np.concatenate([np.zeros(form.n), -np.ones(t), np.zeros(len(origin))]),
            sparse.block_array(blocks, format="csr"),
            np.append(fixed.row_lower[shared], np.full(len(big), -np.inf)),
            np.append(fixed.row_upper[shared], sides),
            box[0],
            box[1],
            np.concatenate([form.integer, np.ones(t, dtype=bool), form.integer[origin]]),
        )
        solver, doubts = self._resources.open_solver(program), self._program.doubts
        doubts.clear()
        solver.on_failure = doubts.append
        found = solver.solve(node_limit=nodes, precision=lambda _: _WHOLE_COUNT)
        if found.x is None:
            return None, most
        most = most if doubts else max(1, floor(min(most, t, _WHOLE_COUNT - found.bound)))
        policy = self._program.decisions(found.x[: form.n], self._resting)[0]
        claimed = scenarios[found.x[form.n : form.n + t] > 0.5]
        if not (form.integer | form.adaptive).all() and len(claimed):
            # Continuous values sit on the target's edge; move them safely inside.
            group = Group.of(self._group.points[claimed])._replace(shift=self._group.shift[claimed])
            inside = self._oracle.serve(
                group, np.where(form.integer & ~form.adaptive, policy, self._box)
            )
            policy = inside.decisions[0] if isinstance(inside, Found) else policy
        return (policy if form.admissible(policy, planned=True) else None), most
