"""Opening the shared state for a problem, with the scenarios that judge plans by its objective."""

from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.objectives import Largest
from kadapt.oracles.interface import Oracle
from kadapt.runtime.work import Resources
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.scored import AggregateTable, LargestScoreTable
from kadapt.search.portfolio import rows_for


def open_state(oracle: Oracle, criterion: Criterion, resources: Resources) -> SharedState:
    """Return an empty state, or raise `InputError` if the oracle lacks a part that is needed."""
    objective = criterion.judged_by
    if not oracle.complete and oracle.separator is None:
        raise InputError(
            f"The oracle {type(oracle).__name__} does not list all scenarios, and has no part "
            "`separator` to find a plan's worst case. Give a table of scenarios, or add that part."
        )
    scenarios: ScenarioSet
    if not isinstance(objective, Largest):
        if oracle.weighted is None:
            raise InputError(
                f"The {objective.noun} needs an oracle that can minimise a weighted sum, and "
                f"{type(oracle).__name__} has no part `weighted`. Choose the worst case or a "
                "regret, or add that part."
            )
        if objective.is_regret or criterion.outliers:
            raise InputError(
                f"No search can minimise the {objective.noun} yet: regrets and outliers are "
                "supported only where the largest score counts. Choose another objective."
            )
        scenarios = AggregateTable(oracle, objective)
    elif objective.is_regret or criterion.outliers:
        scenarios = LargestScoreTable(oracle, criterion)
        with resources.meter.billing(resources.statistics.start("preparation")):
            scenarios.bound_optima(resources.clock.check)
    else:
        scenarios = ScenarioSet(oracle)
    return SharedState(scenarios, resources, rows_for)
