"""Capital budgeting: invest now, or later for a smaller return."""

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator, loadings, risk_factors
from kadapt.model.milp import Model
from kadapt.model.problem import Problem

#: The share of its profit that a project yields when it starts late.
LATE = 0.8


def capital_budgeting(
    n: int,
    *,
    factors: int = 4,
    uncertain_costs: bool = True,
    scenarios: int | None = None,
    seed: int = 0,
) -> Problem:
    """Capital budgeting with risk factors in profits and costs (Examples 4 and 17).

    Project i starts now (`x{i}`, first stage), late (`y{i}`, for 80% of the profit) or never.
    Nominal costs are drawn from [1, 10], profits are a fifth of them, and the budget is half their
    sum. Factors in [−1, 1] move each profit and cost by up to half.

    Args:
        n: The number of projects.
        factors: The number of risk factors.
        uncertain_costs: Let the factors move the costs too (Example 17, otherwise Example 4).
        scenarios: Sample this many scenarios instead of using the whole box.
        seed: The random seed.
    """
    check_counts(1, n=n, factors=factors, scenarios=scenarios)
    rng = generator(seed, factors * max(2 * n, scenarios or 0))
    cost = rng.uniform(1, 10, n).round(2)
    cost_swing = np.tile(cost[:, None] * loadings(rng, n, factors) / 2, (2, 1)).round(9)
    profit = np.concatenate([cost, LATE * cost]) / 5
    profit_swing = profit[:, None] * np.tile(loadings(rng, n, factors), (2, 1)) / 2
    once = sparse.hstack([sparse.eye_array(n)] * 2)
    model = Model(
        profit.round(9),
        sparse.vstack([sparse.csr_array([np.tile(cost, 2)]), once]),
        row_upper=[round(cost.sum() / 2, 9), *[1] * n],
        upper=1,
        integer=True,
        maximize=True,
        variables=[f"{stage}{i}" for stage in "xy" for i in range(n)],
        rows=["budget", *(f"once{i}" for i in range(n))],
        name="capital_budgeting",
    )
    budget_row = (np.zeros(2 * n, dtype=int), np.arange(2 * n))
    matrix = [sparse.coo_array((swing, budget_row), model.matrix.shape) for swing in cost_swing.T]
    return Problem(
        model,
        risk_factors(rng, factors, scenarios),
        cost=profit_swing.round(9),
        matrix=matrix if uncertain_costs else None,
        first_stage="x*",
    )
