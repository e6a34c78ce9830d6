"""Whether what a saved result states is about the data that a page shows."""

from dataclasses import replace

import numpy as np

from kadapt.methods.fitting import is_about
from kadapt.model.errors import InputError
from kadapt.model.fitting import fitted
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.claims import sign_of
from kadapt.results.result import Frontier, Result

_OTHER_DATA = "The plan was made for other data, so what was proven then is not claimed here."


def made_for(result: Result, problem: Problem) -> bool:
    """Whether the result is about the problem's scenarios, as far as their labels and the numbers
    of its worst case tell. One that names no scenarios may be."""
    try:
        table = fitted(problem, result.criterion).uncertainty
    except InputError:  # Such as too few rows for the holdout.
        return False
    return result.scenarios is None or is_about(result, table)


def silent_on_tables(result: Result) -> bool:
    """Whether no table can prove the result wrong: it is about a set, or it states no figure."""
    worst = result.worst_case
    on_set = "reached" in result.details or bool(worst and worst.point and worst.scenario is None)
    unlisted = result.scenarios is None and result.assignment is None
    return unlisted and (on_set or result.value is None)


def rows_of(result: Result, positions: list[int], table: Scenarios) -> list[int]:
    """Return where some of the result's scenarios are in the table, which may be reordered."""
    saved = result.scenarios or list(table.labels)
    # Stable sorts pair equal labels in their order.
    pairs = dict(zip(*(np.argsort(x, kind="stable") for x in (saved, table.labels)), strict=False))
    return [int(pairs[s]) for s in positions if s in pairs]


def with_credible_claims(result: Result, problem: Problem, frontier: Frontier | None) -> Result:
    """Withdraw the file's proof if it is about other data, which the frontier may show too."""
    details = result.details
    refuted = not made_for(result, problem)
    if frontier and result.status == "optimal" and result.k and result.value is not None:
        arithmetic = Arithmetic(problem, result.tolerance)
        sign = sign_of(result)
        loss = sign * result.value
        if result.question != "min-k":
            allowed = details.get("max_k")
            rivals = frontier.points[: allowed if isinstance(allowed, int) else result.k]
            beaten = loss - max(arithmetic.slack(loss), arithmetic.tolerances.stated * abs(loss))
        else:
            rivals = frontier.points[: result.k - 1] if details.get("regret") is None else []
            beaten = loss
        refuted |= any(p.value is not None and sign * p.value <= beaten for p in rivals)
    if not refuted:
        return result
    return replace(
        result,
        status="feasible",
        question="solve",
        bound=None,
        k_lower=None,
        two_stage_value=None,
        reoptimized={},
        witness=None,
        message=_OTHER_DATA,
    )
