"""A small problem for every oracle, with all its decisions and their costs by plain arithmetic."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from oracles.shelters import Shelters
from scipy.optimize import linprog

from kadapt import Box, Budget, DiscoveryProblem, Model, NonlinearProblem, Problem

INF = np.inf
SCENARIOS = 8


class Example(NamedTuple):
    """A problem, and what brute force needs to know of it.

    Attributes:
        decisions: All that are admissible; or, if there is no end of them, enough to hold the best.
        value: The objective of a decision at a ξ, in the user's terms. None if it is infeasible.
        samples: Points of the set, unless it is a table.
        parts: The optional parts that its oracle is to have.
        exact: False if `costs` may give lower bounds at the samples.
    """

    problem: Any
    decisions: np.ndarray
    value: Callable[[np.ndarray, np.ndarray], float | None]
    samples: np.ndarray | None
    parts: str
    exact: bool = True


def grid(*sizes):
    return np.array(list(product(*map(range, sizes))), dtype=float)


def linear(*, first=0, on_set=False, uncertain_row=True, maximize=False):
    """Pick 3 of 7 items, with uncertain prices and an uncertain capacity."""
    rng = np.random.default_rng(first + 10 * on_set)
    prices = rng.integers(10, 30, 7).astype(float)
    slopes = rng.integers(-9, 10, (7, 3)).astype(float)
    sizes = np.array([2.0, 3, 4, 5, 6, 7, 3])
    squeeze = np.array([3.0, 2, 0]) * uncertain_row
    samples = rng.random((SCENARIOS, 3)).round(2)
    rows = [np.ones(7), sizes]
    model = Model(prices, rows, [3, -INF], [3, 15.005], upper=1, integer=True, maximize=maximize)
    problem = Problem(
        model,
        Box(np.zeros(3), 1) if on_set else samples,
        cost=slopes,
        rhs=[np.zeros(3), -squeeze],
        first_stage=np.arange(7) < first,
    )

    def value(z, xi):
        return (prices + slopes @ xi) @ z if sizes @ z <= 15.005 - squeeze @ xi else None

    every = grid(*[2] * 7)
    every = every[(every.sum(axis=1) == 3) & (uncertain_row | (every @ sizes <= 15))]
    parts = "weighted relaxation enumerator moves" + " separator" * on_set
    return Example(problem, every, value, samples if on_set else None, parts)


def adaptive(*, on_set=False, uncertain_demand=True):
    """Switch on some of 4 plants, the first of them in the first stage. Their outputs adapt, to
    meet a demand. Either that demand or the running costs are uncertain."""
    fixed = np.array([9.0, 4, 7, 2])
    running = np.array([1.0, 3, 2, 5])
    capacity = np.array([6.0, 5, 4, 7])
    demand_slopes = np.array([9.0, 5]) * uncertain_demand
    price_slopes = np.array([[4.0, 0], [0, 2], [0, 3], [-2, -1]]) * (not uncertain_demand)
    samples = np.random.default_rng(3).random((SCENARIOS, 2)).round(2)
    rows = np.block([[np.zeros(4), np.ones(4)], [-np.diag(capacity), np.eye(4)]])
    model = Model(
        np.append(fixed, running),
        rows,
        [4.505, *[-INF] * 4],
        [INF, 0, 0, 0, 0],
        upper=[1] * 4 + [INF] * 4,
        integer=np.arange(8) < 4,
    )
    problem = Problem(
        model,
        Box(np.zeros(2), 1) if on_set else samples,
        cost=np.vstack([np.zeros((4, 2)), price_slopes]),
        rhs=np.vstack([demand_slopes, np.zeros((4, 2))]),
        first_stage=np.arange(8) < 1,
        adaptive_continuous=True,
    )

    def value(z, xi):
        prices = running + price_slopes @ xi
        missing = 4.505 + demand_slopes @ xi
        total = fixed @ z[:4]
        for plant in np.argsort(prices):
            output = min(missing, capacity[plant] * z[plant])
            total += prices[plant] * output
            missing -= output
        return total if missing == 0 else None

    parts = "weighted relaxation adaptive " + ("separator" if on_set else "enumerator candidates")
    return Example(problem, grid(2, 2, 2, 2, 1, 1, 1, 1), value, samples if on_set else None, parts)


def nonlinear_on_table():
    """Any costs at all, some of them infinite."""
    rng = np.random.default_rng(0)
    table = rng.integers(1, 40, (3, 6, SCENARIOS)).astype(float)
    table[rng.random(table.shape) < 0.08] = INF
    problem = NonlinearProblem(
        np.arange(float(SCENARIOS))[:, None],
        cost=lambda x, y, xi: table[x, y, int(xi[0])],
        policies=range(6),
        first_stages=range(3),
    )

    def value(z, xi):
        cost = table[int(z[0]), int(z[1]), int(xi[0])]
        return cost if cost < INF else None

    return Example(problem, grid(3, 6), value, None, "weighted candidates")


def nonlinear_on_set():
    """Weighted sums of square roots."""
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.2, 2, (2, 5, 3))

    def cost(x, y, xi):
        return weights[x, y] @ np.sqrt(xi + 0.1), weights[x, y] / 2 / np.sqrt(xi + 0.1)

    def value(z, xi):
        return cost(int(z[0]), int(z[1]), xi)[0]

    problem = NonlinearProblem(Budget(3, 1.5), cost=cost, policies=range(5), first_stages=range(2))
    samples = rng.random((SCENARIOS, 3)) / 2
    return Example(problem, grid(2, 5), value, samples, "weighted candidates separator")


def discovery():
    """Observe one of 3 parameters, and pick one of 4 items. The others then do their worst."""
    rng = np.random.default_rng(2)
    prices = rng.uniform(0, 1, 4)
    slopes = rng.uniform(-1, 1, (4, 3)) + 4 * np.eye(4, 3)
    model = Model(prices, [np.ones(4)], 1, 1, upper=1, integer=True)
    shape = Budget(3, 1.5)
    choices = [[name] for name in shape.names]
    problem = DiscoveryProblem(Problem(model, shape, cost=slopes), choices, policies=np.eye(4))

    def value(z, xi):
        seen, item = z.astype(int)
        bounds = [(xi[j], xi[j]) if j == seen else (0, 1) for j in range(3)]
        return prices[item] - linprog(-slopes[item], [np.ones(3)], [1.5], bounds=bounds).fun

    samples = rng.random((SCENARIOS, 3)) / 2
    return Example(problem, grid(3, 4), value, samples, "weighted candidates separator", False)


def shelters():
    """The manual's example. With whole needs and shifts, the best spots are multiples of ½."""
    needs = np.array([0.0, 1, 2, 3, 17, 9, 30, 22])
    spots = np.arange(-10, 40, 0.5)[:, None]
    return Example(Shelters(needs), spots, lambda z, xi: abs(z[0] - xi[0]), None, "")


EXAMPLES = {
    "linear on a table": linear(maximize=True),
    "linear with a first stage": linear(first=3),
    "linear on a set": linear(first=1, on_set=True),
    "linear on a set of costs": linear(on_set=True, uncertain_row=False),
    "adaptive on a table": adaptive(),
    "adaptive on a set": adaptive(on_set=True),
    "adaptive on a set of costs": adaptive(on_set=True, uncertain_demand=False),
    "nonlinear on a table": nonlinear_on_table(),
    "nonlinear on a set": nonlinear_on_set(),
    "discovery": discovery(),
    "shelters": shelters(),
}
