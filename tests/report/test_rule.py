import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from seeding import seeds

import kadapt
from kadapt import InputError, Model, Plan, Problem, Result, Scenarios
from kadapt.backends.clock import Clock
from kadapt.search.decision_tree import Split, grow


def stock(needs, sizes, **table):
    """Each policy stocks so much of each product at 1 a unit, and must meet the day's needs."""
    needs = np.array(needs, dtype=float).reshape(len(needs), -1)
    names = ["tea", "coffee", "milk"][: needs.shape[1]]
    eye, rows = np.eye(len(names)), [f"want_{name}" for name in names]
    model = Model(eye.sum(0), eye, 0, np.inf, upper=999, integer=True, variables=names, rows=rows)
    days = Scenarios(needs, names=[f"{row}:rhs" for row in rows], **table)
    policies = [dict(zip(names, np.atleast_1d(size).tolist(), strict=True)) for size in sizes]
    return Plan({}, policies, None, Problem.from_table(model, days))


def test_a_rule_reads_as_a_sentence_with_a_safe_round_threshold():
    rule = kadapt.rule(stock([100, 238, 291, 300, 400], [240, 300]))
    assert str(rule).splitlines() == [
        "if want_tea > 240, use policy 2",
        "else use policy 1",
        "The rule picks a best policy in 4 of 4 scenarios that the plan serves.",
    ]
    assert (rule.assignment, rule.values[-2:], rule.unserved) == (
        [0, 0, 1, 1, 1],
        [300, None],
        ["5"],
    )
    assert rule.pick({"want_tea:rhs": 241}) == 1
    assert json.loads(json.dumps(rule.to_dict()))["tree"]["at_most"] == 240


def test_feasibility_comes_before_cost_and_cost_before_the_count_of_right_picks():
    rule = kadapt.rule(stock([1] * 9 + [50], [1, 50, 900]), leaves=1)
    assert (rule.tree, rule.infeasible) == ({"policy": 1}, [])
    assert (rule.mean_loss, rule.worst_loss, rule.worst) == (pytest.approx(44.1), 49, 50)
    losses = np.array([[0, 1.0], [0, 1], [9, 0]])
    table = np.zeros((3, 1)), np.array([False]), losses
    assert grow(*table, np.full(3, 1 / 3), 4, Clock()).tree == 1
    assert grow(*table, np.array([0.5, 0.49, 0.01]), 4, Clock()).tree == 0


@pytest.mark.parametrize("scale", [1, 0.001])
def test_infeasible_picks_count_by_weight_however_close(scale):
    losses = np.array([[0, np.inf], [0, np.inf], [np.inf, 0]])
    table = np.zeros((3, 1)), np.array([False]), losses
    assert grow(*table, scale * np.array([5000.0, 5000, 10_001]), 1, Clock()).tree == 1


def test_a_cheap_policy_that_needs_three_tests_is_found():
    needs = np.random.default_rng(0).integers(0, 100, (200, 3))
    rule = kadapt.rule(stock(needs, [(99, 99, 99), (60, 60, 60)]), leaves=4)
    assert (rule.infeasible, rule.worst_loss) == ([], 0)


def test_context_is_used_but_remarks_are_not():
    weekdays = ["Mon", "Tue", "Wed", "Sat", "Sun"] * 3
    context = {"remark": [f"note {i}" for i in range(15)], "weekday": weekdays}
    plan = stock([9, 8, 7, 2, 3] * 3, [9, 3], context=context)
    rule = kadapt.rule(plan)
    assert str(rule).startswith("if weekday is Sat or Sun, use policy 2\nelse use policy 1")
    assert kadapt.rule(plan, columns="remark").tree == {"policy": 0}
    assert kadapt.rule(plan, columns=["want_tea"]).tree["column"] == "want_tea:rhs"
    new = pd.DataFrame({"weekday": ["Sat", "Thu"], "want_tea:rhs": [5, 1]}, index=["fair", "calm"])
    later = rule.on(new)
    assert (later.infeasible, later.worst_loss, rule.pick(new.iloc[0])) == (["fair"], 6, 1)
    assert "infeasible in 1 of 2 scenarios. In the rest it loses 6 (200%)" in str(later)
    with pytest.raises(InputError, match="asks for 'weekday'"):
        rule.on(new[["want_tea:rhs"]])


def test_held_out_rows_do_not_shape_the_rule():
    result = Result("feasible", "solve", stock([1, 1, 1, 9], [1, 9]), details={"holdout": "25%"})
    rule = kadapt.rule(result)
    assert (rule.tree, len(rule.scenarios)) == ({"policy": 0}, 3)


def test_adaptive_policies_and_profits():
    # Open a stall for 5 and sell up to 10, or stay at home.
    model = Model(
        [-5, 1],
        [[-10, 1], [0, 1]],
        -np.inf,
        0,
        upper=[1, 10],
        integer=[True, False],
        maximize=True,
        variables=["open", "sold"],
        rows=["stall", "buyers"],
    )
    days = Scenarios([1, 4, 7, 20], names=["buyers:rhs"])
    plan = Plan({}, [{}, {"open": 1}], None, Problem.from_table(model, days, adaptive="sold"))
    assert kadapt.rule(plan).values == pytest.approx([0, 0, 2, 5])
    always = kadapt.rule(plan, leaves=1)
    assert (always.worst, always.mean, always.worst_loss) == pytest.approx((-4, 0.5, 4))


def test_nonlinear_policies():
    days = Scenarios([0, 1, 9, 10], names=["t"])
    problem = kadapt.NonlinearProblem(days, cost=lambda x, y, t: (y - t[0]) ** 2, policies=[0, 10])
    rule = kadapt.rule(kadapt.solve(problem, 2))
    assert (rule.tree["column"], rule.values, rule.worst_loss) == ("t", [0, 1, 1, 0], 0)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"leaves": 0}, "from 1 to 64"),
        ({"columns": "want_tee:rhs"}, "Did you mean 'want_tea:rhs'"),
        ({"plan": Result("infeasible", "solve")}, "no plan"),
        (
            {"plan": Plan({}, [{}], None, Problem(Model([1]), kadapt.Box([0], [1])))},
            "not from a set",
        ),
    ],
)
def test_bad_input(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        kadapt.rule(**{"plan": stock([1, 2], [1, 2])} | arguments)


def test_trees_are_close_to_the_best_of_their_size():
    """Against exhaustive search, on tables without any structure to find."""
    gaps = []
    for seed in seeds(20):
        rng = np.random.default_rng(seed)
        features, losses = rng.integers(0, 4, (14, 2)) * 1.0, rng.random((14, 3))

        @cache
        def least(rows, leaves, features=features, losses=losses):
            best, rows = losses[list(rows)].sum(axis=0).min(), np.array(rows)
            for passes in [features[rows, j] <= t for j in (0, 1) for t in (0, 1, 2)]:
                for left in range(1, leaves if 0 < passes.sum() < len(rows) else 0):
                    yes, no = tuple(rows[passes]), tuple(rows[~passes])
                    best = min(best, least(yes, left) + least(no, leaves - left))
            return best

        found = 0
        tree = grow(features, np.zeros(2, dtype=bool), losses, np.ones(14), 4, Clock()).tree
        for row, own in zip(features, losses, strict=True):
            node = tree
            while isinstance(node, Split):
                node = node.yes if row[node.column] <= node.test else node.no
            found += own[node]
        gaps.append(found / least(tuple(range(14)), 4) - 1)
    assert min(gaps) > -1e-9 and np.mean(gaps) < 0.01
