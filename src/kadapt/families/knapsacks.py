"""The minimum knapsack problem of the paper's experiments."""

import numpy as np

from kadapt.families.draws import check_counts, generator
from kadapt.model.milp import Model
from kadapt.model.problem import Problem


def knapsack(n: int, t: int, *, shared: bool = False, seed: int = 0) -> Problem:
    """Minimum knapsack with uncertain costs and weights (section 5.2).

    Weights are drawn from 40..60 and costs lie within 5 of them. The chosen items must reach a
    fifth of the total weight. In each scenario ⌊n/4⌋ costs and ⌊n/4⌋ weights rise by half.

    Args:
        n: The number of items.
        t: The number of scenarios.
        shared: Raise cost and weight of the same items, instead of drawing them independently.
        seed: The random seed.
    """
    check_counts(1, n=n, t=t)
    rng = generator(seed, 2 * n * t)
    weight = rng.integers(40, 61, n)
    cost = weight + rng.integers(-5, 6, n)
    table = np.tile(np.concatenate([cost, weight]).astype(float), (t, 1))
    for scenario in table:
        dearer = rng.choice(n, n // 4, replace=False)
        heavier = dearer if shared else rng.choice(n, n // 4, replace=False)
        scenario[dearer] *= 1.5
        scenario[n + heavier] *= 1.5
    items = [f"y{j}" for j in range(n)]
    model = Model(
        cost,
        [weight],
        row_lower=weight.sum() / 5,
        upper=1,
        integer=True,
        variables=items,
        rows=["demand"],
        name="knapsack",
    )
    columns = [f"{row}:{item}" for row in ("obj", "demand") for item in items]
    return Problem.from_table(model, table, columns=columns)
