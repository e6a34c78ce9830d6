"""Saying why a problem has no plan."""

from contextlib import closing

from kadapt.methods.conduct import Engine
from kadapt.search.incumbent import Incumbent
from kadapt.search.portfolio import Portfolio
from kadapt.search.sample import Sample


def why_infeasible(engine: Engine) -> str:
    """Explain a problem that is proven to have no plan.

    Only the searches for the worst case note which scenarios their proof drew on. Feasibility does
    not depend on the objective, so for any other they prove it once more.
    """
    sample = engine.sample
    if engine.criterion.objective != "worst" and not engine.criterion.outliers:
        sample = Sample(engine.kind)
        hopeless = [s for s in range(len(sample)) if engine.sample.floor[s] == float("inf")]
        sample.mark_critical([*hopeless, *engine.sample.critical])
        portfolio = Portfolio(engine.kind, sample, engine.resources)
        with closing(portfolio.two_stage(Incumbent(sample), any_plan=False)) as search:
            for _ in search:
                pass
    return engine.reporter.why_infeasible(sample.critical)
