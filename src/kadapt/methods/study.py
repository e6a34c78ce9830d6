"""One run of a method: the engine and the adversary, joined for a problem."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.worst import Adversary, Worst
from kadapt.backends import open_solver
from kadapt.backends.trust import doubt_about
from kadapt.backends.watchdog import on_calling_thread, watched
from kadapt.cover import kernels
from kadapt.cover.budgets import Rows
from kadapt.cover.context import Context
from kadapt.cover.sample import Sample
from kadapt.cover.work import STEP, Meter
from kadapt.methods.infeasibility import Suspect, why_infeasible
from kadapt.model.arrays import Floats
from kadapt.model.claims import checked
from kadapt.model.errors import InputError, SolverError
from kadapt.model.form import Form
from kadapt.model.plan import Plan, check_fit, decisions_of, plan_of
from kadapt.model.problem import Problem, linear
from kadapt.model.result import Result, Status, WorstCase
from kadapt.model.run import Options, Run, Stopped
from kadapt.model.sets import Polyhedron, Scenarios
from kadapt.model.tightening import Entries

_PATIENCE = 200
_DOUBTED = (
    "The numbers are too badly scaled for the solver's answers to count as a proof, so a better "
    "plan may exist and the plan may not meet its target. "
)
_libraries = cache(ThreadpoolController)


class Study:
    """Holds a problem's form, scenarios and engine context, and writes its results.

    `context`, `sample` and `adversary` exist within `conduct`. There is no adversary when the
    sample holds every scenario.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.run, self.meter = Run(options), Meter()
        linear(problem, "Solving")
        self.problem, self.form = problem, Form(problem, self.run.tolerance)
        self.slack = self.form.tolerances.slack
        self.adversary: Adversary | None = None
        self.start = self._checked_start()
        self._paths: set[str] = set()
        self._disputes, self.has_plan = 0, False
        open_solver(self.run.solver, self.run.clock)  # A missing solver is reported at once.

    def _checked_start(self) -> Floats | None:
        given = self.run.start
        if given is None:
            return None
        plan = given.plan if isinstance(given, Result) else given
        if not isinstance(plan, Plan) or not plan.policies:
            raise InputError("The start holds no plan; give a Plan, or a Result that has one.")
        check_fit(plan, self.problem)
        decisions = decisions_of(plan, self.problem)
        for i, z in enumerate(decisions):
            if not self.form.admissible(z) or (z != decisions[0])[self.form.first].any():
                raise InputError(
                    f"Policy {i + 1} of the start breaks a bound, a row or the stages of "
                    f"{self.problem.model.name}. Run verify on it to see which, or omit the start."
                )
        return decisions

    def conduct(self, work: Callable[[], object]) -> Status:
        """Open the engine and do the work. Returns the status that holds without a proof."""
        run = self.run
        if run.progress is not None:
            run.progress = partial(on_calling_thread, run.progress)

        def opened() -> None:
            self.sample = self._sample()
            self.context = Context(Rows(self.form), self.sample, run, self.meter)
            self._paths = self.context.paths
            kernels.load(run)
            work()

        try:
            # Our products are small. BLAS threads would only spin against the workers.
            with run.clock.catching_interrupts(), _libraries().limit(limits=1, user_api="blas"):
                try:
                    watched(opened, run.clock)
                finally:
                    if hasattr(self, "context"):
                        self.context.workers.close()
        except Stopped:
            return run.clock.reason
        except SolverError as error:
            if not self.has_plan:
                raise
            run.doubts.append(str(error))
        return "feasible"

    def why_infeasible(self) -> str:
        """Explain a problem that is proven to have no plan."""
        suspects = [Suspect(self.sample.points[s], self.describe(s)) for s in self.sample.hot[:50]]
        return why_infeasible(self.problem, suspects, self.run)

    def doubt(self, what: str) -> None:
        """Record that the solvers' answers contradict the arithmetic."""
        cells = self.form.at(self.sample.points[self.sample.hot[0]])[:, :-1].tocoo()
        column, row = doubt_about(Entries(cells.row, cells.col, cells.data).where(cells.data != 0))
        self.run.doubts.append(f"{what} {self.form.rescaling(row, column)}")

    def _sample(self) -> Sample:
        shape = self.form.uncertainty
        if isinstance(shape, Scenarios):
            return Sample(self.form, self.meter, shape.points)
        adversary = Adversary(self.form, self.run)
        if isinstance(shape, Polyhedron) and shape.integer.all():
            points = integer_points(shape, adversary.space)
            if points is not None:
                return Sample(self.form, self.meter, points)
        self.adversary = adversary
        first = adversary.space.maximize(np.ones(self.form.p))[1]
        return Sample(self.form, self.meter, first[None], self._challenge)

    @contextmanager
    def _metered(self, adversary: Adversary) -> Iterator[None]:
        before = adversary.space.solves
        yield
        each = 6 * STEP + 1000 * self.form.p if self.form.uncertainty.convex else 100 * STEP
        self.meter.spent += 3 * STEP + (adversary.space.solves - before) * each

    def _challenge(self, decisions: Floats, target: float) -> Floats | None:
        """The margin above the target lets a search end when policies vary continuously."""
        assert self.adversary is not None
        with self._metered(self.adversary):
            return self.adversary.unserved(decisions, target + self.slack(target) / 4)

    def worst(self, decisions: Floats) -> Worst:
        """Return a plan's largest loss over the whole set."""
        if self.adversary is not None:
            with self._metered(self.adversary):
                return self.adversary.worst(decisions)
        least = self.sample.least(decisions)
        return Worst(float(least.max()), self.sample.points[least.argmax()])

    def dispute(self, worst: Worst) -> None:
        """Show the search the worst point of a plan that it took, within rounding, to be good."""
        self._disputes += 1
        if self.adversary is None or self._disputes > _PATIENCE:
            raise SolverError(
                "The search keeps finding plans that fail their recheck. Rescale the model, or "
                "loosen the tolerance."
            )
        self.sample.add(worst.point)

    def describe(self, scenario: int) -> str:
        """Name a scenario for a message."""
        shape = self.form.uncertainty
        if isinstance(shape, Scenarios):
            return f"scenario {shape.labels[scenario]!r}"
        pairs = zip(shape.names, self.sample.points[scenario], strict=True)
        named = [f"{name} = {value:g}" for name, value in pairs if value != 0]
        rest = ", …" if len(named) > 8 else ", others 0" if len(named) < self.form.p else ""
        return f"the point ({', '.join(named[:8])}{rest})" if named else "the point 0"

    def result(
        self,
        status: Status,
        question: str,
        decisions: Floats | None = None,
        worst: Worst | None = None,
        details: dict[str, Any] | None = None,
        **fields: Any,
    ) -> Result:
        """Write a result. Where all scenarios are known, the value is recomputed from the plan."""
        shape = self.form.uncertainty
        if decisions is not None:
            index = None
            if self.adversary is None:
                decisions, assignment, costs = self._assign(decisions)
                index = int(costs.argmax())
                worst = Worst(float(costs[index]), self.sample.points[index])
            assert worst is not None
            point = dict(zip(shape.names, worst.point.tolist(), strict=True))
            fields |= {"plan": plan_of(self.problem, decisions)}
            fields |= {"value": self.form.outward(worst.cost)}
            fields |= {"worst_case": WorstCase(point, worst.attained)}
            if isinstance(shape, Scenarios) and index is not None:
                fields |= {"assignment": assignment.tolist(), "scenarios": list(shape.labels)}
                fields |= {"worst_case": WorstCase(point, True, shape.labels[index], index)}
        if self.run.doubts and status not in ("optimal", "infeasible"):
            fields |= {"message": _DOUBTED + self.run.doubts[0]}
        result = Result(
            status,
            question,
            seconds=self.run.clock.seconds,
            maximize=self.problem.model.maximize,
            tolerance=self.form.tolerances.stated,
            details={**(details or {}), "paths": sorted(self._paths)},
            **fields,
        )
        unit = abs(self.form.unit)
        return checked(result, lambda value: 2 * unit * self.slack(value / unit))

    def _assign(self, decisions: Floats) -> tuple[Floats, np.ndarray, Floats]:
        """Return the policies, busiest first, and each scenario's cheapest one with its cost."""
        points = self.sample.points
        least, owner, done = np.full(len(points), np.inf), np.zeros(len(points), dtype=int), 0
        for block in self.sample.blocks(decisions):
            costs = self.form.costs(block, points)
            better = costs.min(axis=0) < least
            owner[better] = done + costs.argmin(axis=0)[better]
            least, done = np.minimum(least, costs.min(axis=0)), done + len(block)
        load = np.bincount(owner, minlength=len(decisions))
        order = np.argsort(-load, kind="stable")
        return decisions[order[load[order] > 0]], np.argsort(order)[owner], least
