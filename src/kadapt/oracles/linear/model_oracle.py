"""What the oracles of linear models have in common, with or without adaptive variables."""

from typing import Any

import numpy as np

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import Space, open_space
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.freezing import freezing
from kadapt.model.images import image_of
from kadapt.model.problem import marked
from kadapt.model.sets import Scenarios
from kadapt.oracles.interface import Oracle
from kadapt.oracles.linear.batches import WorkerBatches, WorkerWeightedSolver
from kadapt.oracles.linear.branching import LinearBranchingAids
from kadapt.oracles.linear.checks import LinearChecks
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.explanations import LinearExplanations
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.sensitivity import LinearSensitivity
from kadapt.oracles.parts import Relaxation
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Verdict
from kadapt.results.plan import Plan, check_fit, decisions_of, plan_of
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class ModelOracle(Oracle):
    """A decision holds all the model's variables, and a point is a ξ.

    An integer set of few points is enumerated, and is then a table like any other.

    Attributes:
        space: The set, if it needs a separator. A subclass provides that, and the costs.
    """

    thread_safe = True

    def __init__(
        self,
        dispatcher: Dispatcher[GroupSolver],
        relaxation: Relaxation,
        run: Run,
        resources: Resources,
    ) -> None:
        self._solver = dispatcher.solver
        self._form = form = self._solver.form
        self.box = self._solver.rows.box
        self.first = form.first
        self.integer = form.integer
        self.uncertainty = form.uncertainty
        self.tolerances = form.tolerances
        self.unit = form.unit
        self.points, self.space = self._first_points(run)
        self.complete = self.space is None

        self.relaxation = relaxation
        if isinstance(self.uncertainty, Scenarios):
            self.sensitivity = sensitivity = LinearSensitivity(dispatcher, self.points)
            dispatcher.is_large = lambda: sensitivity.is_large
        self.weighted = WorkerWeightedSolver(dispatcher)
        self.batches = WorkerBatches(dispatcher, resources.workers)
        self.branching = LinearBranchingAids(form, self.points[0])
        self.checks = LinearChecks(self._solver, relaxation)
        self.explanations = LinearExplanations(form.problem, run)

    def _first_points(self, run: Run) -> tuple[Floats, Space | None]:
        """Return all the scenarios if they can be had, and else one of them and the set."""
        if isinstance(self.uncertainty, Scenarios):
            return self.uncertainty.points, None
        space = open_space(self.uncertainty, run)
        every = integer_points(self.uncertainty, space)
        if every is not None:
            return every, None
        _, point = space.maximize(np.ones(self._form.p))
        return point[None], space

    def _look_for_freezing(self) -> None:
        """Note the variables that the user may have meant to be adaptive, if they could be."""
        if self.complete or not image_of(self.uncertainty).balls:
            self.explanations.freezing = freezing(self._form, self.points)

    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        return self._solver.solve(group, box, limits)

    def plan(self, decisions: Floats) -> Plan:
        return plan_of(self._form.problem, decisions)

    def decisions(self, plan: Any) -> Floats:
        problem = self._form.problem
        if not isinstance(plan, Plan) or not plan.policies:
            raise InputError("The start holds no plan; give a Plan, or a Result that has one.")
        check_fit(plan, problem)
        not_adaptive = set(plan.adaptive) - set(marked(problem, problem.adaptive))
        if not_adaptive:
            raise InputError(
                f"The start leaves {min(not_adaptive)!r} to each scenario, but here it is not "
                "adaptive. Give the adaptive options that the start was made with, or omit it."
            )
        decisions = self._solver.rows.planned(decisions_of(plan, problem))
        for number, decision in enumerate(decisions, 1):
            other_stage = (decision != decisions[0])[self.first].any()
            if other_stage or not self.checks.admissible(decision):
                raise InputError(
                    f"Policy {number} of the start breaks a bound, a row or the stages of "
                    f"{problem.model.name}. Run verify on it to see which, or omit the start."
                )
        return decisions
