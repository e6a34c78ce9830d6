"""The loop and the shared state, with made-up searches on a model whose costs are plain.

A decision is a first stage x and a policy y, both 0 or 1. The cost is 10 + 4x + y in the first
scenario, and 11 + 4x - y in the second.
"""

import numpy as np
import pytest

import kadapt
from kadapt.oracles.registry import oracle_for
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, finish
from kadapt.search.core.events import Bound, Candidate
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Minimize, Sizes
from kadapt.search.core.rows import Role, Row
from kadapt.search.core.scenarios import ScenarioSet, subtable
from kadapt.search.core.scheduler import Share
from kadapt.search.core.state import SharedState

FIRST, EXACT, HELPER = Role.FIRST, Role.EXACT, Role.HELPER
MODEL = kadapt.Model([4, 1, 10], [[1, 1, 0]], 0, 2, lower=[0, 0, 1], upper=1, integer=True)
PROBLEM = kadapt.Problem(MODEL, [[0.0], [1.0]], cost=[[0], [-2], [1]], first_stage="z0")
BOTH = np.array([[0.0, 0, 1], [0, 1, 1]])
ONE = BOTH[:1]
DEAR = ONE + np.array([1, 0, 0])


def state_with(*rows, without=()):
    options = Run({"threads": 1, "without": without})
    resources = Resources.of(options)
    oracle = oracle_for(PROBLEM)(PROBLEM, options, resources)
    assert oracle.unit == 1
    return SharedState(ScenarioSet(oracle), resources, lambda question: rows)


def yielding(*events, verdict=None):
    def search(node):
        for event in events:
            yield event(node) if callable(event) else event
        return verdict or Undecided()

    return search


def for_ever(node):
    while True:
        yield None


def test_plans_pass_up_and_bounds_pass_down():
    state = state_with()
    one, two = state.incumbent(1), state.incumbent(2)
    assert state.offer(ONE) and not state.offer(DEAR)
    assert (one.cost, two.cost, state.unlimited.cost) == (11, 11, 11)
    assert state.offer(BOTH)
    assert (one.cost, two.cost, state.unlimited.cost) == (11, 10, 10)
    state.prove(Bound(9, 2, state.scenarios.scope))
    assert (one.bound, two.bound, state.unlimited.bound) == (9, 9, -np.inf)
    state.prove(Bound(8, UNLIMITED, state.scenarios.scope))
    assert (state.incumbent(3).cost, state.incumbent(3).bound) == (10, 8)


def test_a_bound_for_one_first_stage_is_not_taken_for_the_whole():
    def in_dear_stage(node):
        """It is true that no plan with x = 1 beats 14, and it passes that on as its own verdict."""
        part = node.within(node.oracle.fixed_at(DEAR[0]))
        yield Candidate(DEAR)
        yield part.bound(15)
        return part.bound(15)

    state = state_with(Row("careless", in_dear_stage, EXACT))
    node = Minimize(state, 1)
    assert isinstance(finish(run(node)), Undecided)
    assert (node.incumbent.cost, node.incumbent.bound, node.lower_bound) == (15, -np.inf, -np.inf)


def test_a_bound_for_other_scenarios_is_not_taken():
    state = state_with()
    smallest = state.aim_at(10.5)
    shifted = subtable(state.oracle, np.arange(2), np.full(2, -5.0))
    state.prove(Bound(15, UNLIMITED, shifted.scope))
    assert (state.unlimited.bound, smallest.lower) == (-np.inf, 1)


def test_a_bound_for_the_whole_holds_in_a_part():
    node = Minimize(state_with(), 1)
    part = node.within(node.oracle.fixed_at(DEAR[0]))
    assert part.take_bound(node.bound(11)) and part.lower_bound == 11


def test_a_narrowed_box_proves_no_more_than_the_target_that_it_was_narrowed_for():
    state = state_with()
    state.offer(ONE)
    node = Minimize(state, 1)
    target = node.goal.target
    node.narrow(node.oracle.fixed_at(ONE[0]))
    assert node.bound(np.inf).target == target and not node.first_stage_open


def test_the_goal_follows_the_incumbent_and_each_search_is_credited():
    targets = []
    rows = [
        Row("finder", yielding(Candidate(DEAR), Candidate(ONE), Candidate(DEAR)), FIRST),
        Row("watcher", lambda node: targets.append(node.goal.target) or for_ever(node), HELPER),
        Row("prover", yielding(lambda n: n.bound(9), lambda n: n.refutation(), None), EXACT),
    ]
    state = state_with(*rows)
    assert isinstance(finish(run(Minimize(state, 1))), Bound)
    assert state.incumbent(1).closed and 10.99 < targets[0] < 11
    figures = state.resources.statistics.summary()
    assert {name: (f["runs"], f["plans"], f["bounds"]) for name, f in figures.items()} == {
        "finder": (1, 2, 0),
        "watcher": (1, 0, 0),
        "prover": (1, 0, 2),
    }


def test_a_candidate_counts_for_the_fewest_only_if_it_meets_the_target():
    state = state_with(Row("finder", yielding(Candidate(ONE), Candidate(BOTH)), EXACT))
    smallest = state.aim_at(10.5)
    finish(run(Fewest(state)))
    assert smallest.k == 2


def test_helpers_do_not_keep_a_node_open():
    rows = [Row("exact", yielding(), EXACT), Row("helper", for_ever, HELPER)]
    assert finish(run(Minimize(state_with(*rows), 1))) == Undecided()


def test_a_numerical_failure_ends_the_other_exact_searches():
    failing = Row("failing", yielding(None, verdict=Undecided("Rescale.")), EXACT)
    state = state_with(Row("endless", for_ever, EXACT), failing)
    assert finish(run(Minimize(state, 1))).reason == "Rescale."


def test_a_row_starts_only_if_it_applies_and_is_switched_on():
    rows = [
        Row("unsuited", for_ever, EXACT, [lambda node: node.goal.k > 1]),
        Row("off", for_ever, EXACT),
    ]
    state = state_with(*rows, without="off")
    assert finish(run(Minimize(state, 1))).reason.endswith("switched off: off.")
    assert state.resources.statistics.summary() == {}


def test_a_bound_that_a_plan_beats_is_an_error():
    state = state_with(Row("liar", yielding(Candidate(ONE), lambda n: n.bound(12)), EXACT))
    with pytest.raises(kadapt.SolverError, match="beat a bound"):
        finish(run(Minimize(state, 1)))


def test_a_new_record_is_no_error_after_a_contradiction():
    state = state_with()
    state.prove(Bound(12, UNLIMITED, state.scenarios.scope))
    with pytest.raises(kadapt.SolverError):
        state.offer(ONE)
    assert state.incumbent(1).cost == 11


def test_plans_pass_up_again_when_they_are_judged_anew(monkeypatch):
    """Once the first scenario is shifted by -5, the second policy is of no use."""
    rescorers = []
    monkeypatch.setattr(ScenarioSet, "on_rescoring", lambda _, rescore: rescorers.append(rescore))
    state = state_with()
    one, two = state.incumbent(1), state.incumbent(2)
    state.offer(ONE)
    state.scenarios.revise(shift := np.array([5.0, 0.0]), shift)
    state.offer(BOTH[[1, 1]], state.scenarios.worst(BOTH[1:]))
    assert (one.cost, two.cost) == (11, 10)
    state.scenarios.revise(shift := np.array([-5.0, 0.0]), shift)
    rescorers[0]()
    assert (one.cost, two.cost) == (15, 15)


def test_an_exchanged_plan_of_the_frontier_passes_up(monkeypatch):
    """Without any search, lowering the mean is all that improves the start."""
    problem = kadapt.families.knapsack(10, 12)
    start = kadapt.Plan({}, [dict.fromkeys(problem.model.variables, 1)])
    off = ["selection", "row-generation", "joint-assignment", "recourse", "subsets"]
    off += ["local-search", "feasible-plan"]
    monkeypatch.setattr("kadapt.methods.finishing._FAILURES", 0)
    frontier = kadapt.frontier(problem, 3, start=start, without=off, threads=1)
    values = [point.value for point in frontier.points]
    assert (
        values == sorted(values, reverse=True) and values[0] < kadapt.verify(start, problem).value
    )
    assert kadapt.verify(frontier)


def test_a_plan_with_a_lower_mean_is_not_displaced_by_its_twin_in_another_record():
    """Its worst case is higher by less than the tolerance, and v*'s record keeps the other plan."""
    model = kadapt.Model(np.zeros(2), [[1, 1]], 1, 1, upper=1, integer=True)
    problem = kadapt.Problem(model, [[10, 10 + 1e-8], [9, 1]], cost=np.eye(2))
    result = kadapt.solve(problem, 1, threads=1, start=kadapt.Plan({}, [{"z0": 1}]))
    assert (result.status, result.policies) == ("optimal", [{"z1": 1}])


def test_among_the_sizes_a_share_follows_the_work_of_the_others():
    weights = []

    def catching_up(node):
        return Share(2 if "main" in node.tasks and node.tasks["main"].work else 0.5, delay=np.inf)

    def main(node):
        for _ in range(2):
            weights.append(node.tasks["late"].share.weight)
            yield None
        return Undecided()

    rows = [Row("main", main, EXACT), Row("late", for_ever, HELPER, [], catching_up)]
    finish(run(Sizes(state_with(*rows), 2)))
    assert weights == [0.5, 2]
