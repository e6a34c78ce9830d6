"""The best plan with at most k policies, or with as many as it takes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np

from kadapt.methods.conduct import Engine, Method, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.infeasibility import look_for_any_plan, why_infeasible
from kadapt.model.arrays import Bools
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.results.outcome import Status
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import finish
from kadapt.search.sizes import best_plan


def solve(
    problem: Problem | CandidateProblem, k: int | None = None, **options: Unpack[Options]
) -> Result:
    """Return the plan with the best worst case, or the best value of another `objective`.

    Args:
        problem: The problem.
        k: The most policies allowed. Without it, the plan reaches the two-stage value v*; under
            objective uncertainty on a convex set it then has at most r + 1 policies (Theorem 2).
        **options: See `Options`.

    Returns:
        An `optimal` plan, `infeasible` if k policies cannot serve every scenario, or after the
        time limit or Ctrl-C the best plan so far with a valid bound.
    """
    k = None if k is None else checked_count(k, "k")
    details = {"max_k": k}
    return conduct(
        problem,
        options,
        lambda e: _Solve(e, k),
        lambda empty: replace(empty, details=details | empty.details),
    )


class _Solve(Method[Result]):
    def __init__(self, engine: Engine, k: int | None) -> None:
        if k is not None and engine.start is not None and len(engine.start) > k:
            raise InputError(
                f"The start has {len(engine.start)} policies, more than k = {k}. "
                "Raise k, or start from a smaller plan."
            )
        self._engine = engine
        self._state = state = engine.state
        self._k = k
        self._best = state.incumbent(UNLIMITED if k is None else state.scenarios.useful(k))
        self._best.changed = self._changed
        self._phase = (
            "solving the two-stage problem" if k is None else f"searching plans with k = {k}"
        )
        self._message: str | None = None

    def _changed(self, improved: bool) -> None:
        result = self.outcome("feasible") if improved else None
        self._engine.reporter.progress(self._phase, self._best, result)

    def run(self) -> None:
        state, best = self._state, self._best
        self._changed(False)
        if self._engine.start is not None:
            state.offer(self._engine.start)
        verdict = finish(best_plan(state, best.k))
        if best.bound == np.inf:
            look_for_any_plan(state)
        if state.unlimited.bound == np.inf:
            self._message = why_infeasible(self._engine)
        elif not best.closed and isinstance(verdict, Undecided):
            self._message = verdict.reason

    def finish(self) -> None:
        best = self._best
        if best.decisions is None:
            return
        finishing = Finishing(self._engine)
        self._phase = "lowering the mean"
        finishing.lower_mean(best, len(best.decisions) if self._k is None else best.k)
        finishing.compare(best, self._kept)

    def _kept(self) -> Bools:
        """Return the scenarios of the table that are no outliers."""
        assert self._best.decisions is not None
        return self._state.scenarios.kept_by(self._best.decisions, self._best.worst)

    def outcome(self, status: Status) -> Callable[[], Result]:
        return self._engine.reporter.best_plan(self._best, self._k, status, self._message)
