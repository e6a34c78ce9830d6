"""A weighted table gives what the same days give when they are listed singly."""

from dataclasses import replace

import numpy as np
import pytest
from seeding import seeds

import kadapt
from kadapt import Model, Plan, Problem, Scenarios
from kadapt.cli import main
from kadapt.model.criterion import Criterion
from kadapt.model.fitting import fitted, over
from kadapt.report import sections

ROWS = 7
NAMES = ["north:rhs", "south:rhs", "truck"]


def depot(table, adaptive=()):
    """A truck serves both districts, and a van one."""
    model = Model(
        [7, 4, 5],
        [[3, 2, 0], [2, 0, 3]],
        0,
        upper=[3, 9, 6],
        integer=True,
        variables=["truck", "van_north", "van_south"],
        rows=["north", "south"],
    )
    return Problem.from_table(model, table, adaptive=adaptive)


def twins(seed, least_weight=1):
    """Return a weighted problem, and the same with its days listed singly."""
    rng = np.random.default_rng(seed)
    points = rng.integers([0, 0, 4], [12, 12, 10], (ROWS, 3))
    weights = rng.choice([1, 1, 2, 3, 7], ROWS)
    weights[rng.integers(ROWS)] = least_weight
    context = {"sky": rng.choice(["dry", "wet", "snow"], ROWS).tolist()}
    table = Scenarios(points, names=NAMES, weights=weights, context=context)
    singly = Scenarios(points, names=NAMES, context=context).take(np.repeat(range(ROWS), weights))
    adaptive = ["van_south"] * (seed % 3 == 2)
    return depot(table, adaptive), depot(singly, adaptive)


OPTIONS = [
    {},
    {"objective": "mean"},
    {"objective": "regret"},
    {"objective": "relative-regret", "margin": 0.2},
    {"objective": "mean", "margin": 0.6},
    {"outliers": "20%"},
    {"objective": "regret", "outliers": "15%", "margin": 0.4},
]


@pytest.mark.parametrize("seed", seeds(len(OPTIONS)))
def test_the_searches_agree(seed):
    options = OPTIONS[seed % len(OPTIONS)]

    def figures(problem):
        frontier = kadapt.frontier(problem, 2, threads=1, **options)
        best = kadapt.solve(problem, 2, threads=1, **options)
        fewest = kadapt.min_k(problem, threads=1, **options)
        assert kadapt.verify(best)
        return [frontier.points[0].value, frontier.points[-1].value, best.value, fewest.k]

    weighted, singly = twins(seed)
    assert figures(weighted) == pytest.approx(figures(singly), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(3))
def test_outliers_by_number_count_rows(seed):
    weighted, _ = twins(seed)
    plain = over(weighted, Scenarios(weighted.uncertainty.points, names=NAMES))
    one, other = (kadapt.solve(p, 2, outliers=2, threads=1) for p in (weighted, plain))
    assert one.value == pytest.approx(other.value)


@pytest.mark.parametrize("seed", seeds(4))
def test_a_holdout_agrees_with_one_cut_at_the_same_day(seed):
    weighted, singly = twins(seed)
    share = 100 * weighted.uncertainty.shares[-3:].sum()
    options = {"objective": "mean", "margin": 0.3, "threads": 1}
    one = kadapt.solve(weighted, 2, holdout="43%", **options)
    other = kadapt.solve(singly, 2, holdout=f"{share}%", **options)
    assert one.value == pytest.approx(other.value)
    # Equally good plans may differ on later days, so one of them is judged on both tables.
    same = kadapt.verify(one.plan, singly, holdout=f"{share}%", margin=0.3).holdout
    found = (one.holdout.weight_served, one.holdout.worst, one.holdout.mean)
    assert found == pytest.approx((same.share_served, same.worst, same.mean))


@pytest.mark.parametrize("seed", seeds(4))
def test_a_row_of_weight_0_counts_in_nothing_but_must_be_served(seed):
    weighted, singly = twins(seed, least_weight=0)
    table = weighted.uncertainty
    moved = fitted(weighted, Criterion(margin=0.5)).uncertainty.points
    listed = np.repeat(moved, table.weights.astype(int), axis=0)
    assert listed == pytest.approx(fitted(singly, Criterion(margin=0.5)).uncertainty.points)
    result = kadapt.solve(weighted, 2, objective="mean", threads=1)
    assert result.mean == pytest.approx(result.plan.choose(singly).mean)
    assert not result.plan.choose().unserved


@pytest.mark.parametrize("seed", seeds(12))
def test_choices_rules_and_the_reports_figures_agree(seed):
    def figures(problem):
        plan = Plan({}, policies, None, problem)
        choices, table = plan.choose(), problem.uncertainty
        rule = kadapt.rule(plan, leaves=2 + seed % 2)
        if table.weights is None:
            served = choices.share_served
            wrong = len(rule.infeasible) / (len(table) - len(rule.unserved))
        else:
            served = choices.weight_served
            wrong = rule.weight_infeasible
        service = sections.service(choices, sections.ranking(choices, []), table, len(policies))
        shares = [policy["share"] for policy in service]
        numbers = [served, choices.mean, wrong, rule.mean, rule.mean_loss, *shares]
        return numbers, (rule.tree, rule._poor, sections.unusual_numbers(table, 0))

    weighted, singly = twins(seed)
    policies = [{"van_north": 6}, {"truck": 2}, {"truck": 1, "van_north": 1}]
    if not weighted.adaptive.any():
        vans = zip(policies, (1, 3, 2), strict=True)
        policies = [policy | {"van_south": count} for policy, count in vans]
    one, other = figures(weighted), figures(singly)
    assert one[0] == pytest.approx(other[0])
    assert one[1] == other[1]


def test_every_command_gives_the_share_of_the_weight(tmp_path, capsys):
    days = Scenarios([5, 3, 9, 2], names=["need:rhs"], weights=[1, 1, 47, 1])
    problem = Problem.from_table(Model([1], [[1]], 0, integer=True, upper=9, rows=["need"]), days)
    files = kadapt.write(problem, tmp_path)
    inputs = [str(files["model"]), "--scenarios", str(files["scenarios"]), "--weights", "weight"]
    plan, page = str(tmp_path / "plan.json"), tmp_path / "page.html"

    def printed(*command):
        assert main([*command, "--threads", "1"]) == 0
        return " ".join(capsys.readouterr().out.split())

    solved = printed("solve", *inputs, "-k", "2", "--holdout", "50%", "-o", plan)
    assert "1 of 2 (50%) served" in solved and "2% of the held-out weight" in solved
    assert "1% to 99% 2% " in printed("frontier", *inputs, "--holdout", "50%")
    assert "2% of the held-out weight" in printed("verify", plan, *inputs)
    assert "3 of 4 scenarios (75%), with 6% of the weight" in printed("choose", plan, *inputs)
    printed("report", plan, *inputs, "--no-frontier", "-o", str(page))
    assert "1 of 2 scenarios, with 2% of the weight" in page.read_text()

    saved = kadapt.load(plan, problem)
    forged = replace(saved, holdout=replace(saved.holdout, weight_served=0.5))
    assert "held-out weight of 0.5" in kadapt.verify(forged).faults[0]


def test_a_rule_spares_the_heavy_day():
    days = Scenarios([[9, 0, 7], [0, 9, 7], [0, 8, 7]], names=NAMES, weights=[0.9, 0.05, 0.05])
    plan = Plan({}, [{"van_north": 5}, {"van_south": 3}], None, depot(days))
    rule = kadapt.rule(plan, leaves=1)
    assert rule.tree == {"policy": 0}
    assert "infeasible in 2 of 3 scenarios, with 10% of the weight" in str(rule)


@pytest.mark.parametrize(
    ("weights", "assignment"),
    [([1, 1, 5], [1, 1, 0]), ([1, 1, 2], [0, 0, 1]), ([0, 0, 1], [1, 1, 0])],
)
def test_policies_are_ordered_by_weight_and_then_by_rows(weights, assignment):
    days = Scenarios([[0, 3, 99], [0, 3, 99], [2, 0, 99]], names=NAMES, weights=weights)
    assert kadapt.solve(depot(days), 2, threads=1).assignment == assignment
