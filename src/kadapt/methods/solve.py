"""The best plan with at most k policies, or with as many as it takes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np

from kadapt.methods.conduct import Engine, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.infeasibility import why_infeasible
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import Undecided
from kadapt.results.outcome import Status
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import finish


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


class _Solve:
    def __init__(self, engine: Engine, k: int | None) -> None:
        self._engine, (self._portfolio, self._reporter, self._start) = engine, engine[2:5]
        if k is not None and self._start is not None and len(self._start) > k:
            raise InputError(
                f"The start has {len(self._start)} policies, more than k = {k}. "
                "Raise k, or start from a smaller plan."
            )
        self._unlimited = self._reporter.incumbent()
        self._best = self._unlimited
        if k is not None:
            self._best = self._reporter.incumbent(engine.sample.useful(k))
        self._k = k
        self._phase = (
            "solving the two-stage problem" if k is None else f"searching plans with k = {k}"
        )
        self._message: str | None = None
        self._unlimited.changed = lambda _: self._best.learn_from(self._unlimited)
        self._best.changed = self._changed

    def _changed(self, improved: bool) -> None:
        self._reporter.progress(
            self._phase, self._best, self.outcome("feasible") if improved else None
        )

    def run(self) -> None:
        best, unlimited, portfolio = self._best, self._unlimited, self._portfolio
        self._changed(False)
        if self._start is not None:
            unlimited.offer(self._start)
        if best is unlimited:
            verdict = finish(portfolio.best_of_any_size(best))
        else:
            verdict = finish(portfolio.best_beside_two_stage(best, unlimited))
        if unlimited.bound == np.inf:
            self._message = why_infeasible(self._engine)
        elif not best.closed and isinstance(verdict, Undecided):
            self._message = verdict.reason

    def finish(self) -> None:
        best, finishing = self._best, Finishing(self._engine)
        if best.decisions is not None:
            self._phase = "lowering the mean"
            finishing.lower_mean(best, len(best.decisions) if best is self._unlimited else best.k)
            self._unlimited.changed = lambda _: None
            self._unlimited.offer(best.decisions, best.worst)
            sample = self._engine.sample
            costs = sample.assignment(best.decisions, best.worst)[1] if sample.complete else None
            finishing.compare(
                best, self._unlimited, kept=None if costs is None else sample.figures(costs).kept
            )

    def outcome(self, status: Status) -> Callable[[], Result]:
        return self._reporter.best_plan(self._best, self._unlimited, self._k, status, self._message)
