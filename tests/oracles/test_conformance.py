"""Every oracle against brute force: its four methods, and each optional part that it has.

To check a new oracle, add a small problem for it to `examples.py`.
"""

import pickle
from functools import cache
from itertools import combinations

import numpy as np
import pytest
from oracles.examples import EXAMPLES, SCENARIOS
from oracles.shelters import ShelterOracle, Shelters

from kadapt.oracles.candidates.oracle import CandidateOracle
from kadapt.oracles.parts import MoveState, WeightedSolver
from kadapt.oracles.questions import (
    FEW_NODES,
    Effort,
    Group,
    Limits,
    WeightedGroup,
    positions_by_policy,
)
from kadapt.oracles.registry import ORACLES, oracle_for
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, failure_in, proof_in
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, finish

INF = np.inf
#: Far above any solver's tolerance, and far below the differences between the examples' costs.
CLOSE = 1e-4
PARTS = ("weighted", "separator", "relaxation", "enumerator", "moves", "candidates", "adaptive")
#: The policy of each scenario, in the groups that are tried.
OWNERS = ([0], [0, 0, 0, 0, 0], [0, 1], [0, 1, 0, 1, 1], [0, 1, 2, 0, 1, 2])


@cache
def true_values(name):
    """Every decision's value at every sample, with NaN where it is infeasible."""
    example = EXAMPLES[name]
    samples = example.samples
    if samples is None:
        samples = Subject.open(example.problem).uncertainty.points
    return np.array([[example.value(z, xi) for xi in samples] for z in example.decisions], float)


class Subject:
    """A freshly opened oracle, and the true costs of all its decisions at its points."""

    def __init__(self, name, oracle_type=None):
        self.example = example = EXAMPLES[name]
        self.oracle = oracle = self.open(example.problem, oracle_type)
        self.decisions = example.decisions
        self.points = oracle.points if example.samples is None else example.samples
        if example.samples is not None and isinstance(oracle, CandidateOracle):
            self.points = np.array([[oracle.setting.add(xi)] for xi in example.samples], float)
        self.costs = np.nan_to_num(true_values(name) / oracle.unit, nan=INF)
        self.random = np.random.default_rng(0)

    @staticmethod
    def open(problem, oracle_type=None):
        run = Run({"threads": 1})
        return (oracle_type or oracle_for(problem))(problem, run, Resources.of(run))

    def cost(self, decision, point):
        value = self.example.value(decision, self.oracle.explanations.parameters(point))
        return INF if value is None else value / self.oracle.unit

    def inside(self, box):
        return ((self.decisions >= box[0]) & (self.decisions <= box[1])).all(axis=1)

    def stages(self, box):
        """For each first stage in the box, the positions of its decisions in the box."""
        chosen = np.flatnonzero(self.inside(box))
        stage = self.decisions[chosen][:, self.oracle.first]
        return [chosen[(stage == x).all(axis=1)] for x in np.unique(stage, axis=0)]

    def fixed_boxes(self):
        """A box for each first stage."""
        firsts = [self.decisions[own[0]] for own in self.stages(self.oracle.box)]
        return [self.oracle.fixed_at(decision) for decision in firsts]

    def boxes(self):
        """The whole box, and the last first stage if there are several."""
        fixed = self.fixed_boxes()
        return [self.oracle.box, fixed[-1]] if len(fixed) > 1 else [self.oracle.box]

    def everything(self):
        return Group.of(self.points)._replace(numbers=range(SCENARIOS))

    def groups(self):
        """Groups of every shape. They have shifts, and those of one policy come without too."""
        for owner in map(np.array, OWNERS):
            numbers = self.random.permutation(SCENARIOS)[: len(owner)]
            group = Group(self.points[numbers], np.zeros(len(owner)), owner, numbers.tolist())
            yield group._replace(shift=self.random.integers(-4, 5, len(owner)).astype(float))
            if not owner.any():
                yield group

    def weighted_groups(self):
        """Uneven weights, one of them zero; with and without caps."""
        for owner in map(np.array, OWNERS[:-1]):
            numbers = self.random.permutation(SCENARIOS)[: len(owner)]
            weights = self.random.permutation([9.0, 0, 1, 0.5, 4, 2][: len(owner)]) / 8
            group = WeightedGroup(self.points[numbers], weights, owner, numbers.tolist())
            yield group
            yield group._replace(caps=np.array([self.level(0.4, s) for s in numbers]))

    def level(self, quantile, scenario=slice(None)):
        """A cost that about this part of the finite costs are below, and that none is near."""
        costs = np.unique(self.costs[:, scenario].round(2))
        costs = costs[costs < INF]
        at = min(int(quantile * len(costs)), len(costs) - 2)
        return (costs[at] + costs[at + 1]) / 2 + 1e-3

    def plans(self):
        """A few plans of one to three policies, as positions among the decisions."""
        for own in self.stages(self.oracle.box)[-2:]:
            for k in (1, 2, 3):
                yield self.random.permutation(own)[:k]
            yield own[np.unique(self.costs[own].argmin(axis=0))]

    def least_loss(self, group, box):
        """At a fixed first stage, each policy of a group can be chosen by itself."""
        costs = self.costs[:, group.numbers]
        combined = sum if isinstance(group, WeightedGroup) else max
        return min(
            combined(
                min(loss_of(group, own, row[own]) for row in costs[stage])
                for own in positions_by_policy(group)
            )
            for stage in self.stages(box)
        )


def loss_of(group, own, costs):
    """The loss of these costs in these scenarios of a group."""
    if not isinstance(group, WeightedGroup):
        return (costs - group.shift[own]).max()
    met = (costs < INF) & (costs <= group.most_costs[own])
    return group.weights[own] @ costs if met.all() else INF


def check_verdict(subject, group, box, limits, verdict):
    """Check all that `Oracle.solve` promises."""
    oracle, everyone = subject.oracle, np.arange(len(group.points))
    least = subject.least_loss(group, box)
    proof = proof_in(verdict)
    assert failure_in(verdict) is None
    assert proof.target <= least + CLOSE, "the bound is not valid"
    if proof.target > -INF and len(positions_by_policy(group)) < len(group.points):
        assert proof.k == 1, "with more policies these scenarios could do better"
    to_the_end = limits.thorough and limits.nodes is None
    if not isinstance(verdict, Found):
        if to_the_end or isinstance(verdict, Refuted):
            assert isinstance(verdict, Refuted) and verdict.target >= limits.cutoff
        return

    found = verdict.decisions
    assert found.shape == (len(positions_by_policy(group)), len(oracle.first))
    assert ((found >= box[0]) & (found <= box[1])).all()
    assert (found == found[0])[:, oracle.first].all()
    assert (found == found.round())[:, oracle.integer].all()
    assert all(map(oracle.checks.admissible, found))
    assert verdict.loss <= limits.cutoff

    own_costs = oracle.costs(found, group.points)[group.owner, everyone]
    pairs = zip(found[group.owner], group.points, strict=True)
    true_costs = np.array([subject.cost(decision, point) for decision, point in pairs])
    assert loss_of(group, everyone, own_costs) <= verdict.loss + CLOSE, "the loss is too low"
    if subject.example.exact:
        assert verdict.loss == pytest.approx(loss_of(group, everyone, true_costs), abs=CLOSE)
    if to_the_end and verdict.loss > limits.enough:
        assert verdict.loss <= least + group.gap + CLOSE, "the loss is not the least"
        assert proof.target >= verdict.loss - group.gap - CLOSE, "the loss is not proven least"


def limits_around(least):
    """No limits, cutoffs on both sides of the least loss, an early end, and every lesser effort."""
    near = least if least < INF else 0.0
    yield Limits()
    yield Limits(cutoff=near - 0.01)
    yield Limits(cutoff=near + 0.01)
    yield Limits(cutoff=near + 3, enough=near + 2)
    yield Limits(cutoff=near + 3, nodes=FEW_NODES)
    yield Limits(effort=Effort.QUICK)
    yield Limits(cutoff=near + 3, enough=near + 3, effort=Effort.DIVE)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(ORACLES, Shelters, ShelterOracle)


@pytest.fixture
def subject(request):
    return Subject(request.param)


def having(*parts):
    """Run a test on each oracle that has these parts."""
    names = [name for name, example in EXAMPLES.items() if {*parts} <= {*example.parts.split()}]
    return pytest.mark.parametrize("subject", names, indirect=True)


@having()
def test_it_has_its_parts_and_attributes(subject):
    oracle = subject.oracle
    parts = {part for part in PARTS if getattr(oracle, part) is not None}
    assert parts == set(subject.example.parts.split())
    assert oracle.complete == (oracle.separator is None)
    assert oracle.box.shape == (2, len(oracle.first)) == (2, len(oracle.integer))
    assert (oracle.branching.impact() >= 0).all()
    assert list(oracle.checks.refuse_unbounded(subject.everything())) in ([], [None])


@having()
def test_costs(subject):
    costs = subject.oracle.costs(subject.decisions, subject.points)
    if subject.example.exact:
        assert costs == pytest.approx(subject.costs, abs=CLOSE)
    assert (costs <= subject.costs + CLOSE).all()
    assert all(map(subject.oracle.checks.admissible, subject.decisions))


@having()
def test_solve(subject):
    for box in subject.boxes():
        for group in subject.groups():
            for limits in limits_around(subject.least_loss(group, box)):
                verdict = subject.oracle.solve(group, box, limits)
                check_verdict(subject, group, box, limits, verdict)


@having()
def test_solve_within_a_gap(subject):
    box = subject.oracle.box
    for group in subject.groups():
        loose = group._replace(gap=1.5)
        check_verdict(subject, loose, box, Limits(), subject.oracle.solve(loose, box))


@having()
def test_batches_answer_each_group(subject):
    batches, box = subject.oracle.batches, subject.oracle.box
    groups = list(subject.groups())
    for group, verdict in zip(groups, finish(batches.solve_all(groups, box)), strict=True):
        check_verdict(subject, group, box, Limits(), verdict)
    assert finish(batches.solve_all([], box)) == []
    assert batches.round_size() >= batches.round_size(least=True) >= 1
    assert batches.cut_short() == []
    if batches.blueprint is not None:
        run = Run({"threads": 1})
        again = pickle.loads(pickle.dumps(batches.blueprint))(run, Resources.of(run))
        assert again.costs(subject.decisions, subject.points) == pytest.approx(subject.costs)


@having()
def test_a_plan_reads_back_as_its_decisions(subject):
    for plan in subject.plans():
        decisions = subject.decisions[plan]
        shown = subject.oracle.plan(decisions)
        assert len(shown.policies) == len(decisions)
        assert subject.oracle.decisions(shown).tolist() == decisions.tolist()


@having()
def test_branching_aids_lose_no_first_stage(subject):
    oracle, target = subject.oracle, subject.level(0.5)
    narrowed = oracle.branching.narrowed(subject.everything(), oracle.box, target)
    for box, own in zip(subject.fixed_boxes(), subject.stages(oracle.box), strict=True):
        assert oracle.branching.may_hold(box)
        if subject.costs[own].min(axis=0).max() <= target:
            assert subject.inside(narrowed)[own].all()


def check_weighted(subject):
    for box in subject.boxes():
        for group in subject.weighted_groups():
            for limits in limits_around(subject.least_loss(group, box)):
                (verdict,) = finish(subject.oracle.weighted.solve_all([group], box, limits))
                check_verdict(subject, group, box, limits, verdict)
            # A neighbourhood that holds only poor policies must not lend its bound to the box.
            hinted = group._replace(near=subject.decisions[subject.inside(box)][-2:])
            for effort, nodes in ((Effort.NEAR, None), (Effort.NEAR, 5), (Effort.CROSS, None)):
                limits = Limits(nodes=nodes, effort=effort)
                (verdict,) = finish(subject.oracle.weighted.solve_all([hinted], box, limits))
                check_verdict(subject, group, box, limits, verdict)
            started = group._replace(near=hinted.near[[-1] * (group.owner.max() + 1)])
            for limits in (Limits(effort=Effort.FLIP), Limits(effort=Effort.MILP)):
                (verdict,) = finish(subject.oracle.weighted.solve_all([started], box, limits))
                check_verdict(subject, group, box, limits, verdict)


@having("weighted")
def test_weighted_minimises_the_weighted_sum(subject):
    check_weighted(subject)


class IgnoresWeights(WeightedSolver):
    """Minimises the largest cost, and calls the weighted sum of that answer the least."""

    def __init__(self, oracle):
        self._oracle = oracle

    def solve_all(self, groups, box, limits=Limits()):
        yield from ()
        return [self._solve(group, box, limits.cutoff) for group in groups]

    def _solve(self, group, box, cutoff):
        spots = self._oracle.solve(Group(group.points, group.shift, group.owner), box).decisions
        everyone = np.arange(len(group.points))
        loss = loss_of(group, everyone, np.abs(spots[group.owner, 0] - group.points[:, 0]))
        if loss > cutoff or loss == INF:
            return group.refuted(cutoff)
        return Found(spots, loss, group.refuted(loss))


def test_an_oracle_that_ignores_the_weights_fails():
    subject = Subject("shelters")
    subject.oracle.weighted = IgnoresWeights(subject.oracle)
    with pytest.raises(AssertionError, match="the bound is not valid"):
        check_weighted(subject)


def test_an_oracle_that_ignores_the_shifts_fails():
    class IgnoresShifts(ShelterOracle):
        def solve(self, group, box, limits=Limits()):
            return super().solve(group._replace(shift=0 * group.shift), box, limits)

    with pytest.raises(AssertionError):
        test_solve(Subject("shelters", IgnoresShifts))


@having("relaxation")
def test_relaxations_bound_from_below(subject):
    relaxation = subject.oracle.relaxation
    for box in subject.boxes():
        for group in subject.groups():
            relaxed = relaxation.bound(group, box)
            assert -INF < relaxed.bound.target <= subject.least_loss(group, box)
            assert relaxed.bound.k == group.refuted(0).k
            own_least = subject.costs[subject.inside(box)].min(axis=0)[group.numbers] - group.shift
            for bound, least in zip(relaxation.bound_each(group, box), own_least, strict=True):
                assert -INF < bound.target <= least and bound.k == UNLIMITED
    if relaxation.guides:
        target = subject.level(0.5)
        violation = relaxation.violation(subject.decisions, subject.everything(), target)
        assert ((violation == 0) == (subject.costs <= target)).all()


@having("relaxation")
def test_cuts_hold_at_every_first_stage(subject):
    oracle = subject.oracle
    for box in subject.fixed_boxes():
        cuts = oracle.relaxation.cuts(subject.points, box)
        bounds = oracle.relaxation.bound_each(subject.everything(), box)
        for s, (cut, bound) in enumerate(zip(cuts, bounds, strict=True)):
            if cut is None:
                assert bound.target == INF
                continue
            here = cut.level + cut.slopes @ box[0, oracle.first]
            assert here == pytest.approx(bound.target, abs=CLOSE) if cut.is_optimality else here > 0
            for own in subject.stages(oracle.box):
                height = cut.level + cut.slopes @ subject.decisions[own[0], oracle.first]
                least = subject.costs[own, s].min()
                assert height <= (least if cut.is_optimality or least == INF else 0)


@having("separator")
def test_the_worst_case_is_no_better_than_any_sample(subject):
    separator = subject.oracle.separator
    for plan in subject.plans():
        decisions = subject.decisions[plan]
        sampled = subject.costs[plan].min(axis=0).max()
        *earlier, worst = separator.upper_bounds(decisions)
        room = 10 * subject.oracle.tolerances.margin(worst.cost) if worst.cost < INF else 0
        assert worst.cost >= sampled - room
        assert separator.worst(decisions).cost == pytest.approx(worst.cost, abs=room)
        assert all(known.reached - room <= worst.cost <= known.cost + room for known in earlier)
        if worst.attained:
            there = subject.oracle.costs(decisions, worst.point[None]).min()
            assert there == pytest.approx(worst.cost, abs=room)
        if worst.cost < INF:
            assert separator.unserved(decisions, worst.cost + 0.01) is None
        below = min(worst.cost, subject.level(1.0)) - 0.01
        missed = [separator.unserved(decisions, below)]
        if separator.heuristic is not None:
            missed += separator.heuristic.missed_points(decisions, below)
            assert separator.heuristic.estimate(decisions).cost <= worst.cost + room
        for point in missed:
            assert min(subject.cost(decision, point) for decision in decisions) > below


@having("separator")
def test_what_a_separator_says_of_the_costs(subject):
    separator, samples = subject.oracle.separator, subject.example.samples
    if separator.affine is not None:
        lines = separator.affine.of(subject.decisions)
        assert lines[:, :-1] @ samples.T + lines[:, -1:] == pytest.approx(subject.costs)
    if separator.concave:
        for decision, costs in zip(subject.decisions, subject.costs, strict=True):
            middle = subject.example.value(decision, samples.mean(axis=0))
            assert middle is None or middle / subject.oracle.unit >= costs.mean() - CLOSE
    if separator.varies:
        outline = separator.outline()
        assert ((outline.min(axis=0) <= samples) & (samples <= outline.max(axis=0))).all()


def enumerated(subject, search, target=None):
    """Run an enumeration to its end, and return the true costs of its policies."""
    costs = np.zeros((0, SCENARIOS))
    while not search.done:
        found = search.step(1e6, None if target is None else costs <= target)
        assert all(map(subject.oracle.checks.admissible, found))
        new = [[subject.cost(decision, point) for point in subject.points] for decision in found]
        costs = np.vstack([costs, *new])
    return costs


@having("enumerator")
@pytest.mark.parametrize("quantile", [0.15, 0.5])
def test_enumerations_miss_no_policy(subject, quantile):
    enumerator, group = subject.oracle.enumerator, subject.everything()
    target = subject.level(quantile)
    for box in subject.boxes():
        assert enumerator.suits(box)
        served = subject.costs[subject.inside(box)] <= target
        for _ in ("without LP duals", "with them"):
            found = enumerated(subject, enumerator.maximal_sets(group, box, target), target)
            for own in served[served.any(axis=1)]:
                assert ((found <= target) >= own).all(axis=1).any()
            found = enumerated(subject, enumerator.largest_set(group, box, target))
            assert (found <= target).sum(axis=1).max(initial=0) == served.sum(axis=1).max()
            subject.oracle.relaxation.bound_each(group, box)
        assert enumerator.unpriced(group.numbers) == []


@having("enumerator")
def test_gainful_misses_no_policy(subject):
    weights = np.arange(1.0, SCENARIOS + 1) / 36
    group = subject.everything()._replace(shift=np.full(SCENARIOS, subject.level(0.5)))
    gains = np.maximum(group.shift - subject.costs, 0) @ weights
    wanted = gains.max() / 2
    search = subject.oracle.enumerator.gainful(group, weights, subject.oracle.box, wanted)
    if search is not None:
        found = enumerated(subject, search)
        for costs in subject.costs[gains > wanted + CLOSE]:
            assert np.isclose(found, costs).all(axis=1).any()


@having("enumerator")
def test_the_coverage_milp_serves_the_most(subject):
    target = subject.level(0.3)
    milp = subject.oracle.enumerator.coverage(subject.everything(), subject.oracle.box, target)
    policy, most = milp(np.arange(SCENARIOS), SCENARIOS, None)
    assert most == (subject.costs <= target).sum(axis=1).max()
    assert sum(subject.cost(policy, point) <= target for point in subject.points) == most


def best_value(subject, own, k):
    """The least worst case of k of these decisions."""
    plans = combinations(own, min(k, len(own)))
    return min(subject.costs[list(plan)].min(axis=0).max() for plan in plans)


@having("enumerator")
@pytest.mark.parametrize("k", [1, 2])
def test_pruning_loses_no_first_stage(subject, k):
    oracle = subject.oracle
    stages = subject.stages(oracle.box)
    values = np.array([best_value(subject, own, k) for own in stages])
    target = values.min() + 0.5
    first = np.flatnonzero(oracle.first)
    pruner = oracle.enumerator.pruner(subject.everything(), oracle.box, target, first)
    boxes, left = [oracle.box], []
    while boxes:
        pruned = finish(pruner.step(boxes, k, 1e9, 1e6))
        boxes = pruned.open
        left += pruned.passed + pruned.stuck
    for own, value in zip(stages, values, strict=True):
        assert value > target or any(subject.inside(box)[own].all() for box in left)


@having("moves")
def test_moves_return_plans_that_meet_the_target(subject):
    oracle = subject.oracle
    stages = subject.stages(oracle.box)
    target = min(best_value(subject, own, 2) for own in stages) + 0.5
    search = oracle.moves.local_search(subject.everything(), oracle.box)
    start = MoveState(subject.decisions[stages[0][:2]], np.ones(SCENARIOS))
    _, plan = finish(search(start, target, 2e7, 0, True))
    assert all(map(oracle.checks.admissible, plan))
    assert (plan == plan[0])[:, oracle.first].all()
    assert all(min(subject.cost(z, point) for z in plan) <= target for point in subject.points)


@having("candidates")
def test_candidates_are_all_policies_of_their_first_stage(subject):
    candidates = subject.oracle.candidates
    for box in subject.fixed_boxes():
        every = sorted(subject.decisions[subject.inside(box)].tolist())
        assert sorted(candidates.few(box).tolist()) == every
        listed = candidates.at(box)
        assert listed is None or (sorted(listed.decisions.tolist()), listed.failure) == (
            every,
            None,
        )


@having("adaptive")
def test_costs_below_a_cutoff_are_exact(subject):
    adaptive, numbers = subject.oracle.adaptive, np.arange(SCENARIOS)
    assert len(adaptive.names) == adaptive.variables.sum() > 0
    for cutoff in (subject.level(0.2), subject.level(0.7), INF):
        costs = adaptive.costs_below(subject.decisions, subject.points, numbers, cutoff)
        below = subject.costs <= cutoff
        assert costs[below] == pytest.approx(subject.costs[below], abs=CLOSE)
        assert (costs[~below] > cutoff).all() and (costs <= subject.costs + CLOSE).all()


@having("relaxation")
def test_the_sensitivity_bounds_every_scenario(subject):
    sensitivity = subject.oracle.sensitivity
    assert (sensitivity is None) == (subject.example.samples is not None)
    if sensitivity is not None:
        assert (sensitivity.lower_bounds <= subject.costs.min(axis=0) + CLOSE).all()
        assert sensitivity.blocks.shape == sensitivity.slopes.shape == subject.points[0].shape
        assert not sensitivity.is_large
