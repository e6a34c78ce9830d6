from dataclasses import replace

import numpy as np
import pytest
from cases import CASES, pick_one
from seeding import seeds
from theory.tiny import CONVEX, Tiny

from kadapt import Box, Ellipsoid, InputError, Model, Plan, Problem
from kadapt.results.plan import plan_of
from kadapt.theory import loss_bound, reduce_plan


def unit_vectors(problem):
    return plan_of(problem, np.eye(len(problem.model.variables)))


def test_t5_loses_exactly_the_guarantee():
    cut = reduce_plan(unit_vectors(CASES["T5"].problem), 2)
    assert len(cut.plan.policies) == 2
    assert (cut.value, cut.original_value, cut.guarantee) == pytest.approx((1, 0.5, 0.5))
    assert loss_bound(2, 4, 1) == CASES["T5"].opt[1] - CASES["T5"].opt[3]


def test_t4_keeps_its_value_although_no_policy_is_a_support_constraint():
    cut = reduce_plan(unit_vectors(CASES["T4"].problem), 2)
    assert len(cut.plan.policies) == 2
    assert (cut.value, cut.guarantee) == pytest.approx((1, 0))


@pytest.mark.parametrize("structure", ["objective", "fixed", "random"])
def test_the_true_loss_is_within_the_guarantee(structure):
    lost = 0
    for seed in seeds(80 if structure == "objective" else 40):
        tiny = Tiny(structure, CONVEX[seed % 6], seed)
        mine = tiny.stage(0)
        if len(mine) == 0 or np.isinf(best := tiny.table(mine).min(axis=0).max()):
            continue
        plan, s = plan_of(tiny.problem, mine[:, :-1]), 1 + (seed % 5 == 0)
        cut = reduce_plan(plan, s, per_region=structure != "objective")
        assert len(cut.plan.policies) <= s * len(tiny.cells(mine))
        assert tiny.sign * cut.original_value == pytest.approx(best, abs=1e-6)
        assert tiny.sign * cut.value == pytest.approx(tiny.worst(cut.plan), abs=1e-6)
        assert tiny.worst(cut.plan) <= best + cut.guarantee + 1e-6, seed
        lost += tiny.worst(cut.plan) > best + 1e-6
    assert lost >= {"objective": 10, "fixed": 0, "random": 1}[structure]


def test_r_plus_1_policies_lose_nothing_on_an_ellipsoid():
    costs = np.random.default_rng(0).normal(size=(30, 3))
    cut = reduce_plan(
        unit_vectors(Problem(pick_one(np.zeros(30)), Ellipsoid([0] * 3), cost=costs)), 4
    )
    assert len(cut.plan.policies) <= 4 and cut.guarantee == 0
    assert cut.value == pytest.approx(cut.original_value, abs=1e-6)


def test_a_gap_within_the_tolerance_does_not_make_a_plan_infeasible():
    problem = Problem(Model([1], [[1]], -0.25, 0.25), Box([0], [1]), rhs=[[1]])
    plan = Plan({}, [{"z0": 0.25}, {"z0": 0.750001}], problem=problem)
    assert reduce_plan(plan, 1, per_region=True).value == pytest.approx(0.750001)


def test_what_the_theorem_does_not_cover_is_refused():
    halves = unit_vectors(CASES["T7"].problem)
    for plan, s, message in (
        (halves, 2, "per_region=True"),
        (halves, 0, "whole number from 1"),
        (replace(halves, policies=halves.policies[:2]), 1, "no feasible policy"),
        (replace(halves, policies=[{}]), 1, "Policy 1 breaks"),
        (replace(halves, problem=None), 1, "pass problem"),
        (replace(halves, problem=CASES["T4"].problem), 1, "another model"),
        (unit_vectors(CASES["T11"].problem), 1, "not convex"),
        (None, 1, "no plan"),
    ):
        with pytest.raises(InputError, match=message):
            reduce_plan(plan, s)
