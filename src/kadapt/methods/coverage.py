"""The paper's MILP (9): one policy that serves as many of some scenarios as possible."""

from math import floor

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.cover.stack import Stack
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import ROUNDING

#: The objective is a count, so a bound this near is exact.
_WHOLE_COUNT = 0.25

#: The best policy found, if any, and a proven upper bound on how many scenarios one can serve.
Step = tuple[Floats | None, int]


class CoverageMilp:
    """Each row of each scenario gets its own big-M: its largest violation by any policy.

    That is exact if policies are limited by bounds alone, and else taken over the LP relaxation.
    """

    def __init__(self, study: Study, box: Floats, target: float) -> None:
        self._study, self._box, form = study, box, study.form
        self._setup = study.context.setup
        self._stack = stack = Stack(form, open_solver(*self._setup), 1, integer=False)
        self._rows, self._sides, self._big = [], [], []
        for s in range(len(study.sample)):
            study.run.clock.check()
            lines = form.lines_at(study.sample.points[s])
            constant = lines[:, -1:].toarray().ravel()
            high = np.append(stack.row_upper[form.uncertain], target + study.sample.shift[s])
            low = np.append(stack.row_lower[form.uncertain], -np.inf)
            sides = np.concatenate([high - constant, constant - low])
            rows = sparse.vstack([lines[:, :-1], -lines[:, :-1]], format="csr")[np.isfinite(sides)]
            sides = sides[np.isfinite(sides)]
            big = np.array([self._largest(row) for row in rows.toarray()]) - sides
            self._rows.append(rows[big > 0])
            self._sides.append(sides[big > 0])
            self._big.append(big[big > 0])

    def _largest(self, row: Floats) -> float:
        used = np.flatnonzero(row)
        ends = row[used] * self._box[(row[used] > 0).astype(int), used]
        if len(self._study.form.certain):
            self._stack.solver.set_cost(np.append(-row, 0.0))
            found = self._stack.relax(np.hstack([self._box, np.zeros((2, 1))]))
            self._study.run.clock.check()
            if found.status == "optimal":
                return -found.bound + 1e-9 * abs(found.bound)
        if np.isinf(ends).any():
            name = self._study.problem.model.variables[used[np.isinf(ends).argmax()]]
            raise InputError(
                f"The greedy MILP needs a big-M, but {name!r} is unbounded. Give it finite "
                "bounds, or use the exact method."
            )
        return float(ends.sum())

    def step(self, scenarios: Ints, most: int, nodes: int | None = None) -> Step:
        """Solve the MILP on these scenarios, of which no policy serves more than `most`."""
        form, fixed, t = self._study.form, self._stack.program, len(scenarios)
        self._study.context.paths.add("big-M")
        big = np.concatenate([self._big[s] for s in scenarios])
        owner = np.repeat(np.arange(t), [len(self._big[s]) for s in scenarios])
        switches = sparse.csr_array((big, (np.arange(len(big)), owner)), shape=(len(big), t))
        rows = sparse.vstack([self._rows[s] for s in scenarios])
        padded = big * (1 + ROUNDING)
        program = Program(
            np.append(np.zeros(form.n), -np.ones(t)),
            sparse.block_array([[form.certain_matrix, None], [rows, switches]], format="csr"),
            np.append(fixed.row_lower, np.full(len(big), -np.inf)),
            np.append(
                fixed.row_upper, np.concatenate([self._sides[s] for s in scenarios]) + padded
            ),
            np.append(self._box[0], np.zeros(t)),
            np.append(self._box[1], np.ones(t)),
            np.append(form.integer, np.ones(t, dtype=bool)),
        )
        solver = open_solver(*self._setup, program)
        solver.on_doubt = lambda _: self._study.doubt("A greedy step could not be confirmed.")
        found = solver.solve(node_limit=nodes, precision=lambda _: _WHOLE_COUNT)
        if found.status == "infeasible":  # It is not, since a policy may serve nothing.
            return None, most
        most = max(1, floor(min(most, t, -found.bound + 1e-3)))
        if found.x is None:
            return None, most
        policy = self._stack.decisions(found.x[: form.n], self._box)[0]
        if not form.integer.all():
            # Continuous values sit on the target's edge; move them safely inside.
            context = self._study.context
            box = np.where(form.integer, policy, self._box)
            claimed = scenarios[found.x[form.n :] > 0.5].tolist()
            inside = (
                context.oracle.serve(context.group(claimed), box).decisions if claimed else None
            )
            policy = policy if inside is None else inside[0]
        return (policy if form.admissible(policy) else None), most
