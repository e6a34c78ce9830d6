"""The value of a given plan for a problem over candidates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine, Method, conduct
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.oracles.candidates.oracle import CandidateOracle
from kadapt.results.outcome import Status
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import finish
from kadapt.search.core.scenarios import distinct
from kadapt.search.objectives.scored import LargestScoreTable

_EVALUATED = "This plan was only evaluated."
_UNFINISHED = "The evaluation did not finish."


def evaluate(
    problem: CandidateProblem, plan: Any, first_stage: Any = None, **options: Unpack[Options]
) -> Result:
    """Return the value of a given plan for a `NonlinearProblem` or `DiscoveryProblem`.

    Args:
        problem: The problem.
        plan: A `Plan`, a `Result`, or a list of policies.
        first_stage: With a list, its first stage; in information discovery, the observed names.
        **options: See `Options`. The value is the worst case, unless another `objective` is given;
            the `outliers` are the scenarios in which the plan does worst.

    Returns:
        A result that is `feasible`, or `infeasible` if no policy is feasible in `worst_case`.
    """
    if not isinstance(problem, CandidateProblem):
        raise InputError(
            f"evaluate takes a NonlinearProblem or DiscoveryProblem, not a "
            f"{type(problem).__name__}. For a Problem, use verify(plan, problem)."
        )
    plan = plan.plan if isinstance(plan, Result) else plan
    return conduct(
        problem,
        options,
        lambda engine: _Evaluate(engine, plan, first_stage),
        lambda empty: replace(empty, message=_UNFINISHED),
    )


class _Evaluate(Method[Result]):
    def __init__(self, engine: Engine, plan: Any, first_stage: Any) -> None:
        assert isinstance(engine.state.oracle, CandidateOracle)
        self._decisions = distinct(engine.state.oracle.decisions(plan, first_stage))
        self._scenarios = engine.state.scenarios
        self._reporter = engine.reporter
        self._worst: Worst | None = None

    def run(self) -> None:
        scenarios = self._scenarios
        if isinstance(scenarios, LargestScoreTable) and scenarios.provisional:
            finish(scenarios.optima.steps())
            scenarios.rebase()
        self._worst = scenarios.worst(self._decisions)

    def finish(self) -> None:
        """The plan stays as it is."""

    def outcome(self, status: Status) -> Callable[[], Result]:
        worst, message = self._worst, _EVALUATED
        if worst is None:
            message = _UNFINISHED
        elif worst.cost == np.inf:
            status, message = "infeasible", "No policy of this plan is feasible in its worst case."
        plan = None if worst is None else self._decisions
        return lambda: self._reporter.result(
            status, "solve", plan, worst, {}, as_given=True, message=message
        )
