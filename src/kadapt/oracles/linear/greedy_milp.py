"""The paper's MILP (9): one policy that serves as many of some scenarios as possible."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import NumericalFailure, Program
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import Resources

#: The objective is a count, so a bound this near is exact.
_WHOLE_COUNT = 0.25


class _Switched(NamedTuple):
    """One scenario's rows `matrix @ z <= side`, which a big-M lifts where it is not served."""

    matrix: sparse.csr_array
    side: Floats
    big_m: Floats


class GreedyMilp:
    """Each row of each scenario gets its own big-M: its largest violation by any policy.

    That is exact if policies are limited by bounds alone, and else taken over the LP relaxation.
    Each scenario has its own adaptive variables. Where it is not served they may rest at their
    values nearest zero, so they need no bounds.
    """

    def __init__(
        self, solver: GroupSolver, resources: Resources, group: Group, box: Floats, target: float
    ) -> None:
        self._solver = solver
        self._form = solver.form
        self._resources = resources
        self._group = group
        self._box = box
        self._resting = solver.rows.planned(box)
        self._program = GroupProgram(self._form, resources.open_solver(), (0,), integer=False)
        self._scenarios = [
            self._switched(point, target + shift)
            for point, shift in zip(group.points, group.shift, strict=True)
        ]

    def _switched(self, point: Floats, allowed: float) -> _Switched:
        """Return the rows that a policy must meet to serve a point, without those that all do."""
        self._resources.clock.check()
        form = self._form
        own = np.append(form.certain[form.adapting], form.uncertain)
        lines = form.at(point)[np.append(own, form.m)]
        constant = lines[:, -1:].toarray().ravel()
        high = np.append(self._program.row_upper[own], allowed)
        low = np.append(self._program.row_lower[own], -np.inf)
        sides = np.concatenate([high - constant, constant - low])
        rows = sparse.vstack([lines[:, :-1], -lines[:, :-1]], format="csr")[np.isfinite(sides)]
        sides = sides[np.isfinite(sides)]
        big_m = np.array([self._largest(row) for row in rows.toarray()]) - sides
        kept = (big_m > 0) | (abs(rows) @ form.adaptive > 0)
        return _Switched(rows[kept], sides[kept], np.maximum(big_m[kept], 0))

    def _largest(self, row: Floats) -> float:
        """Return an upper bound on a row's value over all policies."""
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
        form, count = self._form, len(scenarios)
        self._resources.paths.add("big-M")
        failures: list[NumericalFailure] = []
        solver = self._resources.open_solver(self._milp(scenarios))
        solver.on_failure = failures.append
        found = solver.solve(node_limit=nodes, precision=lambda _: _WHOLE_COUNT)
        if found.x is None:
            return None, most
        if not failures:
            most = max(1, math.floor(min(most, count, _WHOLE_COUNT - found.bound)))
        policy = self._program.decisions(found.x[: form.n], self._resting)[0]
        claimed = scenarios[found.x[form.n : form.n + count] > 0.5]
        if not (form.integer | form.adaptive).all() and len(claimed):
            policy = self._moved_inside(policy, claimed)
        return (policy if form.admissible(policy, planned=True) else None), most

    def _milp(self, scenarios: Ints) -> Program:
        """The columns are the policy, a switch for each scenario, and their adaptive variables."""
        form, count = self._form, len(scenarios)
        parts = [self._scenarios[s] for s in scenarios]
        big_m = np.concatenate([part.big_m for part in parts])
        owner = np.repeat(np.arange(count), [len(part.big_m) for part in parts])
        planned = sparse.vstack([part.matrix for part in parts]).multiply(~form.adaptive)
        switches = sparse.csr_array((big_m, (np.arange(len(big_m)), owner)), (len(big_m), count))
        copies = sparse.block_diag([part.matrix[:, form.adaptive] for part in parts])
        sides = np.concatenate([part.side for part in parts]) + big_m * (1 + ROUNDING)

        common = ~form.adapting
        blocks = [[form.certain_matrix[common], None, None], [planned, switches, copies]]
        origin = np.tile(np.flatnonzero(form.adaptive), count)
        binary = np.repeat([[0.0], [1.0]], count, axis=1)
        box = np.hstack([self._resting, binary, self._box[:, origin]])
        return Program(
            np.concatenate([np.zeros(form.n), -np.ones(count), np.zeros(len(origin))]),
            sparse.block_array(blocks, format="csr"),
            np.append(self._program.shared.row_lower[common], np.full(len(big_m), -np.inf)),
            np.append(self._program.shared.row_upper[common], sides),
            box[0],
            box[1],
            np.concatenate([form.integer, np.ones(count, dtype=bool), form.integer[origin]]),
        )

    def _moved_inside(self, policy: Floats, served: Ints) -> Floats:
        """The MILP leaves continuous values on the target's edge, so move them safely inside."""
        group = Group.of(self._group.points[served])._replace(shift=self._group.shift[served])
        whole = self._form.integer & ~self._form.adaptive
        inside = self._solver.solve(group, np.where(whole, policy, self._box))
        return inside.decisions[0] if isinstance(inside, Found) else policy
