"""Two usual ways to solve `families.location_transport`: exactly, and by an affine rule."""

import time
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from baselines import OPTIMAL, add_row, add_variables, open_highs

import kadapt
from kadapt.model.arrays import Floats
from kadapt.model.problem import additive

GAP = 1e-4


class Transport(NamedTuple):
    opening: Floats
    price: Floats
    most: Floats
    shipping: Floats
    demand: Floats
    rise: Floats
    budget: float

    @classmethod
    def of(cls, problem: kadapt.Problem) -> "Transport":
        model, sites = problem.model, problem.first_stage.sum() // 2
        opening, price, shipping = np.split(model.cost, [sites, 2 * sites])
        most, demand = -model.matrix.diagonal()[:sites], model.row_lower[2 * sites :]
        rise, budget = additive(problem)[1].coefficient, problem.uncertainty.row_upper[0]
        return cls(opening, price, most, shipping.reshape(sites, -1), demand, rise, budget)


def column_and_constraint(problem: kadapt.Problem, seconds: float) -> tuple[float | None, bool]:
    """Zeng and Zhao (2013), with the dual subproblem over the 0/1 corners.

    It gets what is known of this family: a row that makes every first stage feasible, and the least
    big-M that is valid for all of them.
    """
    deadline, data = time.perf_counter() + seconds, Transport.of(problem)
    (sites, customers), master = data.shipping.shape, open_highs(deadline, GAP / 2)
    opened = add_variables(master, np.zeros(sites), np.ones(sites), True)
    size = add_variables(master, np.zeros(sites), data.most, False)
    (worst,) = add_variables(master, np.zeros(1), np.array([np.inf]), False)
    costs = np.concatenate([data.opening, data.price, [1]])
    master.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    for i in range(sites):
        add_row(master, -np.inf, 0, [size[i], opened[i]], [1, -data.most[i]])
    peak = data.demand.sum() + np.sort(data.rise)[::-1][: int(data.budget)].sum()
    add_row(master, peak, np.inf, size, np.ones(sites))
    best = np.inf
    while time.perf_counter() < deadline:
        master.setOptionValue("time_limit", max(deadline - time.perf_counter(), 0.01))
        master.run()
        if master.getModelStatus() != OPTIMAL:
            break
        x, bound = np.array(master.getSolution().col_value), master.getInfo().mip_dual_bound
        if best - bound <= GAP * bound:
            return best, True
        if (found := _worst_demand(data, x[size], deadline)) is None:
            break
        best = min(best, costs[:-1] @ x[:worst] + found[0])
        if best - bound <= GAP * bound:
            return best, True
        count = sites * customers
        ship = add_variables(master, np.zeros(count), np.full(count, np.inf), False)
        add_row(master, -np.inf, 0, [*ship, worst], [*data.shipping.ravel(), -1])
        for i, own in enumerate(ship.reshape(sites, -1)):
            add_row(master, -np.inf, 0, [*own, size[i]], [1] * customers + [-1])
        for j, own in enumerate(ship.reshape(sites, -1).T):
            add_row(master, found[1][j], np.inf, own, np.ones(sites))
    return (best if best < np.inf else None), False


def _worst_demand(data: Transport, size: Floats, deadline: float) -> tuple[float, Floats] | None:
    (sites, customers), model = data.shipping.shape, open_highs(deadline, GAP / 2)
    big, zero = data.shipping.max(axis=0), np.zeros(len(data.demand))
    supply = add_variables(model, np.zeros(sites), np.full(sites, np.inf), False)
    price, product = (add_variables(model, zero, big, False) for _ in range(2))
    high = add_variables(model, zero, zero + 1, True)
    costs = np.concatenate([size, -data.demand, -data.rise])
    model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
    add_row(model, -np.inf, data.budget, high, zero + 1)
    for j in range(customers):
        add_row(model, -np.inf, 0, [product[j], price[j]], [1, -1])
        add_row(model, -np.inf, 0, [product[j], high[j]], [1, -big[j]])
        for i in range(sites):
            add_row(model, -np.inf, data.shipping[i, j], [price[j], supply[i]], [1, -1])
    model.run()
    if model.getModelStatus() != OPTIMAL:
        return None
    corner = np.array(model.getSolution().col_value)[high].round()
    return -model.getObjectiveValue(), data.demand + data.rise * corner


def _affine(data: Transport) -> Any:
    from rsome import ro

    model, (sites, customers) = ro.Model(), data.shipping.shape
    opened, size = model.dvar(sites, "B"), model.dvar(sites)
    share, ship = model.rvar(customers), model.ldr((sites, customers))
    ship.adapt(share)
    cost = data.opening @ opened + data.price @ size + (data.shipping * ship).sum()
    model.minmax(cost, (share >= 0, share <= 1, share.sum() <= data.budget))
    model.st(size >= 0, size <= data.most * opened, ship >= 0, ship.sum(axis=1) <= size)
    model.st(ship.sum(axis=0) >= data.demand + data.rise * share)
    model.solve(display=False)
    return model.get()


def affine_rule(problem: kadapt.Problem, seconds: float) -> float | None:
    """RSOME with its default solver. That has no time limit, so it runs in a process of its own."""
    with get_context("spawn").Pool(1) as pool:
        answer = pool.apply_async(_affine, [Transport.of(problem)])
        answer.wait(seconds)
        return answer.get() if answer.ready() else None
