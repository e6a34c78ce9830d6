"""The two published ways to solve for k policies, written plainly on HiGHS.

All return the best value in the model's own sense (None without a plan) and whether it is proven.
Like kadapt, they close the gap to 1e-6 on a table and to 1e-4 on a polyhedron.
"""

import heapq
import time
from itertools import count
from typing import Any

import highspy
import numpy as np

import kadapt
from kadapt.model.arrays import Floats
from kadapt.model.form import Form

OPTIMAL = highspy.HighsModelStatus.kOptimal


def open_highs(deadline: float, gap: float) -> Any:
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", gap)
    model.setOptionValue("time_limit", max(deadline - time.perf_counter(), 0.01))
    return model


def add_variables(model: Any, lower: Floats, upper: Floats, integer: Any) -> np.ndarray:
    columns = model.getNumCol() + np.arange(len(lower), dtype=np.int32)
    model.addVars(len(lower), lower, upper)
    model.changeColsIntegrality(
        len(lower), columns, np.broadcast_to(integer, len(lower)).astype(np.uint8)
    )
    return columns


def add_row(model: Any, low: float, high: float, columns: Any, values: Any) -> None:
    columns, values = np.array(columns, dtype=np.int32), np.array(values, dtype=float)
    model.addRow(low, high, np.count_nonzero(values), columns[values != 0], values[values != 0])


def _plan(model: Any, form: Form, k: int) -> tuple[np.ndarray, int]:
    """Add x, k copies of y, their certain rows, and the worst case to minimise."""
    first, second = form.first, ~form.first
    copies = np.zeros((k, form.n), dtype=np.int32)
    copies[:, first] = add_variables(
        model, form.lower[first], form.upper[first], form.integer[first]
    )
    for copy in copies:
        copy[second] = add_variables(
            model, form.lower[second], form.upper[second], form.integer[second]
        )
        for i, values in zip(form.certain, form.certain_matrix.toarray(), strict=True):
            add_row(model, form.row_lower[i], form.row_upper[i], copy, values)
    (worst,) = add_variables(model, np.array([-np.inf]), np.array([np.inf]), False)
    model.changeColCost(worst, 1)
    return copies, worst


def _failures(form: Form, lines: Floats) -> Floats:
    """Turn the lines (constant last) into functions that must be at most zero, the cost last."""
    result = []
    for i, line in zip(form.uncertain, lines, strict=False):
        for sign, side in ((1, form.row_upper[i]), (-1, form.row_lower[i])):
            if np.isfinite(side):
                result.append(sign * np.append(line[:-1], line[-1] - side))
    return np.array([*result, lines[-1]])


def textbook(problem: kadapt.Problem, k: int, seconds: float) -> tuple[float | None, bool]:
    """K copies of y, a big-M assignment of the scenarios, and symmetry breaking.

    Each big-M is the row's largest violation over the LP relaxation of the certain rows. The worst
    case is at least the largest LP bound of one scenario, and scenario s may only use a policy
    whose predecessor an earlier scenario uses.
    """
    deadline, form = time.perf_counter() + seconds, Form(problem)
    needs = [_failures(form, lines) for lines in form.coefficients(problem.uncertainty.points)]
    lp = open_highs(deadline, 0)
    (z,), height = _plan(lp, form, 1)
    lp.setOptionValue("solve_relaxation", True)
    lp.changeColCost(height, 0)

    def largest(function: Floats) -> float:
        lp.changeColsCost(form.n, z, -function[:-1])
        lp.run()
        return function[-1] - lp.getObjectiveValue()

    lower_bound = max(-largest(-rows[-1]) for rows in needs)
    model = open_highs(deadline, 1e-6)
    copies, worst = _plan(model, form, k)
    model.changeColBounds(worst, lower_bound, np.inf)
    uses = [
        add_variables(model, np.zeros(k), 1.0 * (np.arange(k) <= s), True)
        for s in range(len(needs))
    ]
    for s, rows in enumerate(needs):
        add_row(model, 1, 1, uses[s], np.ones(k))
        for j in range(1, k):
            add_row(model, 0, np.inf, [uses[s][j], *(u[j - 1] for u in uses[:s])], [-1] + [1] * s)
        for i, function in enumerate(rows):
            cost = i == len(rows) - 1
            big = max(largest(function) - cost * lower_bound, 0)
            for copy, use in zip(copies, uses[s], strict=True):
                values = [*function[:-1], big, -cost]
                add_row(model, -np.inf, big - function[-1], [*copy, use, worst], values)
    model.run()
    return form.outward(model.getObjectiveValue()), model.getModelStatus() == OPTIMAL


def extensive_textbook(
    problem: kadapt.Problem, k: int, seconds: float
) -> tuple[float | None, bool]:
    """With adaptive variables: a copy of all variables per scenario, whose binary ones must agree
    with those of its policy. It has no first stage, and the same symmetry breaking."""
    deadline, form = time.perf_counter() + seconds, Form(problem)
    model, planned = open_highs(deadline, 1e-6), np.flatnonzero(~form.adaptive)
    policies = [
        add_variables(model, form.lower[planned], form.upper[planned], True) for _ in range(k)
    ]
    (worst,) = add_variables(model, np.array([-np.inf]), np.array([np.inf]), False)
    model.changeColCost(worst, 1)
    uses: list[np.ndarray] = []
    for s, point in enumerate(problem.uncertainty.points):
        z, at = add_variables(model, form.lower, form.upper, False), form.at(point)
        rows, constant = at[:-1, :-1], at[:, [-1]].toarray().ravel()
        sides = (form.row_lower - constant[:-1], form.row_upper - constant[:-1])
        model.addRows(form.m, *sides, rows.nnz, rows.indptr[:-1], z[rows.indices], rows.data)
        add_row(model, -np.inf, -constant[-1], [*z, worst], [*at[[-1]].toarray()[0, :-1], -1])
        uses.append(add_variables(model, np.zeros(k), 1.0 * (np.arange(k) <= s), True))
        add_row(model, 1, 1, uses[s], np.ones(k))
        for j, policy in enumerate(policies):
            if j:
                add_row(
                    model, 0, np.inf, [uses[s][j], *(u[j - 1] for u in uses[:s])], [-1] + [1] * s
                )
            for own, shared in zip(z[planned], policy, strict=True):
                for sign in (1, -1):
                    add_row(model, -np.inf, 1, [own, shared, uses[s][j]], [sign, -sign, 1])
    model.run()
    return form.outward(model.getObjectiveValue()), model.getModelStatus() == OPTIMAL


def branch_and_bound(problem: kadapt.Problem, k: int, seconds: float) -> tuple[float | None, bool]:
    """Subramanyam, Gounaris and Wiesemann (2020), best bound first, on a box or polyhedron.

    A node gives each policy a set of scenarios. Its MILP finds the best plan for them, a second
    MILP finds the scenario that this plan violates most, and each child gives it to one policy.
    """
    deadline, form, order = time.perf_counter() + seconds, Form(problem), count()
    shape = problem.uncertainty
    start = _failures(form, form.coefficients(((shape.lower + shape.upper) / 2)[None])[0])
    heap, best = [(-np.inf, 0, [[start]])], np.inf
    while heap and heap[0][0] < best - 1e-4 * min(abs(best), 1e9):
        groups = heapq.heappop(heap)[2]
        model = open_highs(deadline, 1e-5)
        copies, worst = _plan(model, form, len(groups))
        for copy, group in zip(copies, groups, strict=True):
            for rows in group:
                for i, function in enumerate(rows):
                    values = [*function[:-1], -(i == len(rows) - 1)]
                    add_row(model, -np.inf, -function[-1], [*copy, worst], values)
        model.run()
        if time.perf_counter() > deadline:
            return form.outward(best), False
        if model.getModelStatus() != OPTIMAL or (value := model.getObjectiveValue()) >= best:
            continue
        plan = np.array(model.getSolution().col_value)[copies]
        point = _separate(form, np.where(form.integer, plan.round(), plan), value, deadline)
        if point is None:
            best = value
            continue
        rows = _failures(form, form.coefficients(point[None])[0])
        for j in range(min(len(groups) + 1, k)):
            child = [*groups[:j], [*(groups[j] if j < len(groups) else []), rows], *groups[j + 1 :]]
            heapq.heappush(heap, (value, -next(order), child))
    return form.outward(best), time.perf_counter() <= deadline


def _separate(form: Form, plan: Floats, value: float, deadline: float) -> Floats | None:
    shape, model = form.uncertainty, open_highs(deadline, 1e-4)
    point = add_variables(model, shape.lower, shape.upper, False)
    for values, low, high in zip(
        shape.matrix.toarray(), shape.row_lower, shape.row_upper, strict=True
    ):
        add_row(model, low, high, point, values)
    (violation,) = add_variables(model, np.array([-np.inf]), np.array([np.inf]), False)
    model.changeColCost(violation, -1)
    functions = np.array([_failures(form, lines) for lines in form.affine(plan)])
    functions[:, -1, -1] -= value
    ends = np.array([functions[:, :, :-1] * shape.lower, functions[:, :, :-1] * shape.upper])
    bigs = (ends.max(axis=0).sum(axis=2) + functions[:, :, -1]).max() - (
        ends.min(axis=0).sum(axis=2) + functions[:, :, -1]
    )
    for rows, sizes in zip(functions, bigs, strict=True):
        picks = add_variables(model, np.zeros(len(rows)), np.ones(len(rows)), True)
        add_row(model, 1, 1, picks, np.ones(len(rows)))
        for function, pick, big in zip(rows, picks, sizes, strict=True):
            values = [*function[:-1], -1, -big]
            add_row(model, -big - function[-1], np.inf, [*point, violation, pick], values)
    model.run()
    found = model.getModelStatus() == OPTIMAL and -model.getObjectiveValue() > 1e-4
    return np.array(model.getSolution().col_value)[point] if found else None
