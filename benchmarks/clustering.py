"""What a planner does without kadapt: cluster the days, and solve each cluster's mean day."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import highspy
import numpy as np
from baselines import add_variables, open_highs
from scipy.cluster.vq import kmeans, vq

import kadapt
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.results.plan import plan_of

#: Each MILP is solved to this gap, unless its time is up before.
GAP = 1e-3
#: The gap to which HiGHS solves if it is given no other.
DEFAULT_GAP = 1e-4


class Clustered(NamedTuple):
    """The time of clustering and solving, and the plan's true mean if it serves every day."""

    seconds: float
    mean: float | None


def _solve(
    form: Form, seconds: float, days: Floats, shares: Floats, gap: float = GAP
) -> Floats | None:
    """Return a decision for each of these days, all with one first stage."""
    model = open_highs(time.perf_counter() + seconds, gap)
    model.setOptionValue("threads", 1)
    first, second = form.first, ~form.first
    copies = np.zeros((len(days), form.n), dtype=np.int32)
    copies[:, first] = add_variables(
        model, form.lower[first], form.upper[first], form.integer[first]
    )
    for copy in copies:
        copy[second] = add_variables(
            model, form.lower[second], form.upper[second], form.integer[second]
        )
    cost = np.zeros(model.getNumCol())
    for copy, day, share in zip(copies, days, shares, strict=True):
        at = form.at(day)
        rows, constant = at[:-1, :-1], at[:-1, [-1]].toarray().ravel()
        sides = (form.row_lower - constant, form.row_upper - constant)
        model.addRows(form.m, *sides, rows.nnz, rows.indptr[:-1], copy[rows.indices], rows.data)
        cost[copy] += share * at[[-1]].toarray()[0, :-1]
    model.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    model.run()
    if model.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    decisions = np.array(model.getSolution().col_value)[copies]
    return np.where(form.integer, decisions.round(), decisions)


def one_by_one(problem: kadapt.Problem, threads: int) -> Clustered:
    """Solve each day by itself, on so many threads, and return the mean of their optima."""
    began, form, table = time.perf_counter(), Form(problem), problem.uncertainty

    def optimum(day: Floats) -> float:
        decisions = _solve(form, np.inf, day[None], np.ones(1), DEFAULT_GAP)
        return float((form.at(day) @ np.append(decisions, 1.0))[-1] * form.unit)

    with ThreadPoolExecutor(threads) as pool:
        optima = list(pool.map(optimum, table.points))
    return Clustered(time.perf_counter() - began, float(table.shares @ optima))


def clustered(problem: kadapt.Problem, k: int, seconds_each: float, threads: int) -> Clustered:
    """Run k-means on the table, and then a MILP for each mean day, on so many threads.

    With a first stage, one MILP holds all mean days, and gets the time of all. The plan is then
    evaluated with the best policy for each day, and that does not count towards the time.
    """
    began, form, table = time.perf_counter(), Form(problem), problem.uncertainty
    owner = vq(table.points, kmeans(table.points, k, iter=10, rng=0)[0])[0]
    members = (np.unique(owner)[:, None] == owner) * table.shares
    shares = members.sum(axis=1)
    days = members @ table.points / shares[:, None]
    with ThreadPoolExecutor(threads) as pool:
        if form.first.any():
            solved = [pool.submit(_solve, form, k * seconds_each / threads, days, shares).result()]
        else:
            alone = partial(_solve, form, seconds_each)
            solved = list(pool.map(alone, days[:, None], np.ones((len(days), 1))))
    seconds = time.perf_counter() - began
    policies = [decisions for decisions in solved if decisions is not None]
    if not policies:
        return Clustered(seconds, None)
    check = kadapt.verify(plan_of(problem, np.vstack(policies)), problem)
    return Clustered(seconds, check.mean if check else None)
