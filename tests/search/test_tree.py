"""Branch and bound, on ranges of a list of losses. A range's bound is somewhat below its least."""

from types import SimpleNamespace

import numpy as np
import pytest

import kadapt
from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.nodes import Goal
from kadapt.search.core.tree import Tree


def node_with(target):
    goal = Goal(target, 1)
    return SimpleNamespace(goal=goal, bound=float, refutation=lambda: goal.target)


def events_of(search):
    events = []
    while True:
        try:
            events.append(next(search))
        except StopIteration as end:
            return events, end.value


def minimise(losses, depth_first, failing=None, forgotten=None):
    """Return the best loss that is found, the bounds on the way, and the verdict."""
    node = node_with(np.inf)
    tree = Tree(node, range(len(losses)), depth_first)
    found = [np.inf]

    def expand(branch):
        part = branch.part
        if part == forgotten:
            return
        branch.raise_bound(losses[part].min() - (len(part) - 1))
        yield from ()
        if part == failing:
            tree.close(branch, "bad numbers")
        elif len(part) > 1:
            tree.split(branch, [part[: len(part) // 2], part[len(part) // 2 :]])
        else:
            found.append(branch.bound)
            node.goal.target = min(node.goal.target, branch.bound - 0.5)
            tree.close(branch)

    bounds, verdict = events_of(tree.search(expand))
    return min(found), bounds, verdict


@pytest.mark.parametrize("depth_first", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_every_bound_holds_and_the_last_proves_the_optimum(seed, depth_first):
    losses = np.random.default_rng(seed).integers(0, 100, 32).astype(float)
    best, bounds, verdict = minimise(losses, depth_first)
    assert (best, verdict) == (losses.min(), losses.min() - 0.5)
    assert -np.inf < max(bounds) <= best


@pytest.mark.parametrize("depth_first", [False, True])
@pytest.mark.parametrize("mishap", ["failing", "forgotten"])
def test_a_branch_that_is_given_up_or_lost_limits_the_bound(mishap, depth_first):
    losses = np.array([9.0, 8, 7, 6, 5, 1, 4, 3])
    best, bounds, verdict = minimise(losses, depth_first, **{mishap: range(4, 6)})
    assert best == 3 and max(bounds) <= 1
    assert verdict == Undecided("bad numbers" if mishap == "failing" else None)


def test_a_failure_in_a_branch_that_is_pruned_anyway_spoils_nothing():
    losses = np.array([1.0, 2, 3, 4, 50, 60, 70, 80])
    assert minimise(losses, False, failing=range(4, 8))[2] == 0.5


def test_giving_up_ends_the_search_at_the_least_open_bound():
    tree, seen = Tree(node_with(5.0), "root", depth_first=True), []

    def expand(branch):
        seen.append(branch.part)
        yield from ()
        branch.raise_bound(len(seen))
        if branch.part == "root":
            tree.split(branch, ["later", "sooner"])
        else:
            tree.give_up(branch, "bad numbers")

    assert events_of(tree.search(expand)) == ([-np.inf, 1, 1], Undecided("bad numbers"))
    assert seen == ["root", "sooner"]


@pytest.mark.parametrize("first_stages", [[0], [0, 1]])
def test_the_partitions_of_a_model_that_allows_no_proof_are_not_all_tried(first_stages):
    """Two of 32 scenarios want a policy of their own. The oracle cannot minimise a sum."""
    points = np.random.default_rng(0).uniform(-1, 1, (32, 2))
    points[30:] = points[:2] + 1e-3
    wanted = {points[30].tobytes(): 1, points[31].tobytes(): 2}

    def best(x, xi):
        return 0 if x else wanted.get(np.asarray(xi, float).tobytes(), 0)

    def cost(x, y, xi):
        return 1.01 if x else 1.0 + (y != best(x, xi))

    problem = kadapt.NonlinearProblem(points, cost=cost, oracle=best, first_stages=first_stages)
    result = kadapt.solve(problem, 2, objective="mean", threads=1, time_limit=30)
    assert result.status == "feasible" and "only listed policies" in result.message
