"""Every kernel on tables of several 64-bit words, with an answer that is known by construction."""

import itertools

import numpy as np
import pytest
from planted import planted_cover

import kadapt
from kadapt.kernels.bitsets import maximal
from kadapt.kernels.enumeration import CHEAPEST, HEAVIEST, MAXIMAL
from kadapt.model.form import Form
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.enumeration import KernelEnumeration
from kadapt.oracles.linear.oracle import LinearOracle
from kadapt.oracles.parts import MoveState
from kadapt.oracles.questions import Group
from kadapt.runtime.run import Run
from kadapt.runtime.work import Meter, Resources, finish
from kadapt.search.core.set_cover import SetCover, Swaps

SIZES = [(63, 65), (65, 63), (70, 130), (130, 70), (129, 129), (200, 193)]


@pytest.mark.parametrize(("sets", "elements"), SIZES)
@pytest.mark.parametrize("k", [2, 3, 4, 6])
def test_branch_and_bound_finds_a_planted_cover(sets, elements, k):
    for seed in range(10):
        table = planted_cover(seed, sets, elements, k)
        chosen, lower = SetCover(table, Resources.of(Run())).branch(k, 1e12)
        assert lower <= len(chosen) <= k
        assert table[chosen].any(axis=0).all()
        assert SetCover(table, Resources.of(Run())).branch(k - 1, 1e12) == (None, k)


@pytest.mark.parametrize(("sets", "elements"), SIZES)
def test_local_search_finds_a_planted_cover(sets, elements):
    for seed, k in enumerate([2, 3, 5, 8]):
        table = planted_cover(seed, sets, elements, k)
        chosen = Swaps(Resources.of(Run())).search(table, k, k, 1e9)
        assert len(chosen) == k
        assert table[chosen].any(axis=0).all()


@pytest.mark.parametrize(("sets", "elements"), SIZES)
def test_dominance_keeps_the_planted_sets(sets, elements):
    rng = np.random.default_rng(sets)
    tops = rng.permuted(np.tile(np.arange(elements) < elements // 2, (sets, 1)), axis=1)
    parts = np.repeat(tops, 2, axis=0)
    for row in parts:  # One element less, so that each bit position decides somewhere.
        row[rng.choice(np.flatnonzero(row))] = False
    order = rng.permutation(3 * sets)
    assert sorted(order[maximal(np.vstack([tops, parts])[order])]) == list(range(sets))


def choice_of_three(items, scenarios):
    """Each scenario has its own three free items, so each needs its own policy at cost 0."""
    rng = np.random.default_rng(items + scenarios)
    triples = rng.permutation(list(itertools.combinations(range(items), 3)))[:scenarios]
    costs = rng.integers(1, 9, (scenarios, items)).astype(float)
    np.put_along_axis(costs, triples, 0, axis=1)
    model = kadapt.Model(np.zeros(items), np.ones((1, items)), 3, 3, upper=1, integer=True)
    return Rows(Form(kadapt.Problem(model, costs, cost=np.eye(items)))), costs


def enumerated(rows, costs, target, mode, weight):
    budgets = rows.budgets(costs, np.zeros(len(costs)))
    search, found = KernelEnumeration(rows, Meter(), budgets, rows.box, target, mode, weight), []
    while not search.done:
        known = np.reshape(found, (-1, costs.shape[1])) @ costs.T <= target
        found += list(search.step(1e6, known))
    return np.array(found)


@pytest.mark.parametrize(("items", "scenarios"), [(12, 65), (14, 200), (66, 130), (130, 70)])
def test_enumeration_finds_the_planted_policies(items, scenarios):
    rows, costs = choice_of_three(items, scenarios)
    found = enumerated(rows, costs, 0.5, MAXIMAL, np.ones(scenarios, np.int64))
    assert sorted(map(tuple, found)) == sorted(map(tuple, costs == 0))
    weight = np.ones(scenarios, np.int64)
    weight[-1] = 5
    assert (enumerated(rows, costs, 0.5, HEAVIEST, weight)[-1] == (costs[-1] == 0)).all()
    assert (enumerated(rows, costs[-1:], 30, CHEAPEST, None)[-1] == (costs[-1] == 0)).all()


@pytest.mark.parametrize("scenarios", [70, 130])
def test_enumeration_prunes_no_maximal_set(scenarios):
    rows, costs = choice_of_three(13, scenarios)
    policies = [np.isin(np.arange(13), t) for t in itertools.combinations(range(13), 3)]
    every = np.array(policies) @ costs.T <= 7.5
    listed = enumerated(rows, costs, 7.5, MAXIMAL, np.ones(scenarios, np.int64)) @ costs.T <= 7.5
    assert all((listed >= served).all(axis=1).any() for served in every)


def hidden_triples(items, scenarios, k):
    """Pick 3 items and one first stage of 70. Only one of these allows the k planted triples, each
    of which is free in its part of the scenarios."""
    rng, stages = np.random.default_rng(items), 70
    triples = rng.permutation(items)[: 3 * k].reshape(k, 3)
    costs = np.hstack([np.zeros((scenarios, stages)), rng.integers(1, 9, (scenarios, items))])
    np.put_along_axis(costs, stages + triples[np.arange(scenarios) % k], 0, axis=1)
    costs[np.arange(stages - 1) % scenarios, np.arange(stages - 1)] = 1
    rows = np.array([np.arange(stages + items) < stages, np.arange(stages + items) >= stages])
    model = kadapt.Model(costs[0] * 0, rows, [1, 3], [1, 3], upper=1, integer=True)
    problem = kadapt.Problem(model, costs, cost=np.eye(stages + items), first_stage=rows[0])
    resources = Resources.of(run := Run({"threads": 1}))
    return LinearOracle(problem, run, resources), Group.of(costs), np.arange(stages)


@pytest.mark.parametrize(("items", "scenarios"), [(12, 64), (66, 33), (130, 64)])
@pytest.mark.parametrize("k", [2, 4])
def test_pruning_keeps_the_planted_first_stage_alone(items, scenarios, k):
    oracle, group, first = hidden_triples(items, scenarios, k)
    for allowed, expected in ((k, [69]), (k - 1, [])):
        pruner, boxes, passed = (
            oracle.enumerator.pruner(group, oracle.box, 0.5, first),
            [oracle.box],
            [],
        )
        while boxes:
            pruned = finish(pruner.step(boxes, allowed, 1e12, 1e6))
            assert not pruned.stuck
            boxes, passed = pruned.open, passed + pruned.passed
        assert [box[0, first].argmax() for box in passed] == expected


@pytest.mark.parametrize(("items", "scenarios"), [(66, 130), (130, 200)])
def test_small_moves_find_the_planted_plan(items, scenarios):
    oracle, group, _ = hidden_triples(items, scenarios, 2)
    start = np.isin(np.arange(70 + items), [0, 70, 71, 72]) + np.zeros((2, 1))
    state = MoveState(start, np.ones(scenarios))
    plan = finish(oracle.moves.local_search(group, oracle.box)(state, 0.5, 2e9, 0, True))[1]
    assert all(map(oracle.checks.admissible, plan))
    assert (plan[:, 69] == 1).all()
    assert oracle.costs(plan, group.points).min(axis=0).max() == 0
