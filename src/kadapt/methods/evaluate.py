"""The value of a given plan for a problem over candidates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.backends.clock import Stopped
from kadapt.methods.conduct import Engine, conduct
from kadapt.methods.fitting import fitted
from kadapt.methods.recheck.candidates import CandidateTable
from kadapt.methods.recheck.standing import best_kept, standing
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem, NonlinearProblem
from kadapt.model.sets import Scenarios
from kadapt.policies.candidates.kind import CandidateKind
from kadapt.results.outcome import Status
from kadapt.results.result import Result
from kadapt.runtime.run import Options, Run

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
    run = Run(options)
    if not (isinstance(problem, NonlinearProblem) and isinstance(problem.uncertainty, Scenarios)):
        run.criterion.refuse("Without a NonlinearProblem on a table, evaluate")
    result = conduct(
        problem,
        options | Options(objective=None, outliers=None),
        lambda engine: _Evaluate(engine, plan, first_stage),
        lambda empty: replace(empty, message=_UNFINISHED),
    )
    if run.criterion.objective == "worst" and not run.criterion.outliers:
        return result
    asked = {"outliers": run.criterion.outliers} if run.criterion.outliers else {}
    result = replace(result, objective=run.criterion.objective, details=result.details | asked)
    try:
        with run.clock.catching_interrupts():
            return _judged(result, problem, run) if result.plan else result
    except Stopped:
        facts: Any = {"maximize": result.maximize, "objective": result.objective}
        return Result(run.clock.reason, "solve", message=_UNFINISHED, details=asked, **facts)


def _judged(result: Result, problem: Any, run: Run) -> Result:
    """Restate the result of a plan for the run's objective and outliers."""
    assert result.plan is not None
    table = CandidateTable(fitted(problem, run.criterion), result.plan, run.tolerance, run)
    losses, labels = table.losses(result.plan, table.scenarios.points), table.scenarios.labels
    kept = best_kept(table, run.criterion, losses.min(axis=0))
    found = standing(table, run.criterion, losses.min(axis=0), kept, table.slack)
    if not np.isfinite(found.worst):
        return replace(result, worst_case=found.place)
    if not np.isfinite(found.value):
        raise InputError(
            f"The optimum of scenario {found.place.scenario!r} is 0, so no regret can be a share "
            "of it. Use the objective regret."
        )
    left_out = np.flatnonzero(~kept).tolist()
    return replace(
        result,
        status="feasible",
        message=_EVALUATED,
        value=found.value,
        worst=found.worst,
        mean=found.mean,
        worst_case=found.place,
        assignment=[
            int(i) if k else None for i, k in zip(losses.argmin(axis=0), kept, strict=True)
        ],
        outliers=[labels[s] for s in left_out],
        details=result.details | ({"left_out": left_out} if run.criterion.outliers else {}),
        seconds=run.clock.seconds,
    )


class _Evaluate:
    def __init__(self, engine: Engine, plan: Any, first_stage: Any) -> None:
        assert isinstance(engine.kind, CandidateKind)
        decisions = engine.kind.decisions(plan, first_stage)
        self._decisions = decisions[np.sort(np.unique(decisions, axis=0, return_index=True)[1])]
        self._sample, self._reporter = engine.sample, engine.reporter
        self._worst: Worst | None = None

    def run(self) -> None:
        self._worst = self._sample.worst(self._decisions)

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
