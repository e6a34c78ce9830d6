"""Saying why a problem has no plan."""

import numpy as np

from kadapt.methods.conduct import Engine
from kadapt.model.objectives import WORST_CASE
from kadapt.runtime.work import MILLISECOND, finish
from kadapt.search.core.events import until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.state import SharedState

#: If k policies are infeasible, the question whether any number is gets as much work again, and
#: this much more.
_ANY_NUMBER = 500 * MILLISECOND


def look_for_any_plan(state: SharedState) -> None:
    """Try for a while to tell whether more policies would be feasible."""
    meter = state.resources.meter
    limit = 2 * meter.spent + _ANY_NUMBER
    search = run(Minimize(state, needs_plan=False))
    finish(until(search, lambda: state.unlimited.decisions is not None or meter.spent > limit))


def why_infeasible(engine: Engine) -> str:
    """Explain a problem that is proven to have no plan.

    Only the searches for the worst case note which scenarios their proof drew on. Feasibility does
    not depend on the objective, so for any other they prove it once more.
    """
    scenarios = engine.state.scenarios
    if engine.criterion.judged_by is not WORST_CASE and not engine.criterion.outliers:
        infeasible = np.flatnonzero(scenarios.lower_bounds == np.inf)
        critical = [*infeasible, *scenarios.critical]
        scenarios = ScenarioSet(engine.state.oracle)
        scenarios.mark_critical(critical)
        finish(run(Minimize(engine.state.on(scenarios), needs_plan=False)))
    return engine.reporter.why_infeasible(scenarios.critical)
