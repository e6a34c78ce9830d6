"""The time limit in choosing, rules, holdouts, reports and bounds, on a clock that counts rows."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import kadapt
from kadapt import Model, Plan, Problem, Result, Scenarios
from kadapt.backends import clock
from kadapt.cli import main
from kadapt.methods.fitting import Fitting
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.runtime.run import Run
from kadapt.search.decision_tree import _Growth
from kadapt.theory import constraints
from kadapt.theory.geometry import Geometry

MODEL = Model([1], [[1]], 0, upper=9, integer=True, variables=["vans"], rows=["need"])
POLICIES = [{"vans": 3}, {"vans": 9}]


def days(count):
    return Problem.from_table(MODEL, Scenarios(np.arange(count) % 10, names=["need:rhs"]))


@pytest.fixture
def spend(monkeypatch):
    """Stop time. `spend(owner, name, cost)` then lets each call of that function take some."""
    now = [0.0]
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: now[0]))

    def charge(owner, name, cost):
        function = getattr(owner, name)

        def slow(*arguments, **options):
            now[0] += cost(*arguments)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, slow)
        return now

    return charge


def a_second_a_row(_, decisions, points):
    return len(points)


@pytest.fixture
def inputs(tmp_path):
    """The arguments that name a plan, its model and 400 days."""
    files = kadapt.write(days(400), tmp_path)
    (tmp_path / "plan.json").write_text(json.dumps({"policies": POLICIES}))
    return [
        str(tmp_path / "plan.json"),
        str(files["model"]),
        "--scenarios",
        str(files["scenarios"]),
    ]


def test_rows_that_choose_does_not_reach_are_not_unserved(spend, inputs, tmp_path, capsys):
    spend(Arithmetic, "cheapest", a_second_a_row)
    table = tmp_path / "choices.csv"
    assert (
        main(["choose", *inputs, "--rule", "--time-limit", "100", "--json", "-o", str(table)]) == 1
    )
    printed = capsys.readouterr()
    data = json.loads(printed.out)
    assert 0 < len(data["scenarios"]) == 400 - len(data["unjudged"]) < 400
    assert data["unserved"] == [] and "no rule" in printed.err
    assert [data[key] for key in ("share_served", "worst", "mean", "rule")] == [None] * 4
    assert table.read_text().count("not judged") == len(data["unjudged"])


def test_a_plan_over_candidates_heeds_the_limit_and_the_weights(spend):
    user = SimpleNamespace(cost=lambda x, y, xi: y if y >= xi[0] else np.inf)
    table = Scenarios([1, 2, 3, 4], weights=[7, 1, 1, 1])
    problem = kadapt.NonlinearProblem(table, cost=lambda *at: user.cost(*at), policies=range(5))
    plan = kadapt.solve(problem, 2, objective="mean").plan
    assert plan.choose().mean == pytest.approx(1.9)
    spend(user, "cost", lambda *_: 1)
    later = np.ones((100, 1))
    choices = plan.choose(later, time_limit=100)
    assert choices.scenarios and choices.unjudged[-1] == "100"
    assert not choices.unserved and choices.mean is None
    assert kadapt.rule(plan, later, time_limit=100).unjudged


def test_a_limit_that_is_not_reached_changes_nothing(inputs, capsys):
    answers = []
    for limit in ([], ["--time-limit", "1000"]):
        assert main(["choose", *inputs, "--rule", "--json", *limit]) == 0
        answers.append(capsys.readouterr().out)
    assert answers[0] == answers[1]


def test_a_rule_says_which_rows_it_has_not_judged(spend):
    spend(Arithmetic, "losses", a_second_a_row)
    rule = kadapt.rule(Plan({}, POLICIES, None, days(400)), time_limit=100)
    assert 0 < len(rule.unjudged) == 400 - len(rule.scenarios) and not rule.unserved
    assert f"left {len(rule.unjudged)} further scenarios unjudged" in str(rule)


def test_the_search_for_a_rule_ends_in_time(spend):
    plan = Plan({}, [{"vans": 1}, {"vans": 5}, {"vans": 9}], None, days(100))
    assert not kadapt.rule(plan, time_limit=15).cut_short
    spend(_Growth, "step", lambda *_: 10)
    rule = kadapt.rule(plan, time_limit=15)
    assert rule.cut_short and "a better one may exist" in str(rule)
    assert (len(rule.scenarios), len(set(rule.assignment))) == (100, 2)


def test_a_plan_outlives_its_holdout(spend, tmp_path):
    spend(Arithmetic, "cheapest", a_second_a_row)
    problem = days(400)
    options = {"objective": "mean", "holdout": "50%", "threads": 1}
    frontier = kadapt.frontier(problem, 2, time_limit=200, **options)
    first, last = frontier.points
    assert last.holdout.count == 200
    assert (first.k, first.holdout, first.details["unjudged"]) == (1, None, 200)
    result = kadapt.solve(problem, 2, time_limit=50, **options)
    assert (result.status, result.holdout) == ("optimal", None)
    assert "not judged" in result._repr_html_()
    kadapt.save(result, tmp_path / "plan.json")
    assert kadapt.verify(kadapt.load(tmp_path / "plan.json", problem)).holdout.served == 200


def test_the_search_leaves_time_for_the_holdout(spend):
    now = spend(Adaptation, "cheapest", lambda _, decisions, points: len(points) / 100)
    problem = Problem.from_table(MODEL, days(200).uncertainty, adaptive=["vans"])
    run = Run({"holdout": "50%", "time_limit": 10})
    fitting = Fitting(problem, run)
    now[0] = run.clock.limit  # The search takes all that it is given.
    result = fitting.judged(Result("time_limit", "solve", Plan({}, [{}])))
    assert result.holdout.served == 100 and now[0] <= 10


def test_a_report_names_what_it_lacks(spend, inputs, tmp_path, capsys):
    spend(Arithmetic, "cheapest", a_second_a_row)
    page = tmp_path / "page.html"
    command = ["report", *inputs, "--no-frontier", "--json", "-o", str(page), "--time-limit"]
    assert main([*command, "100"]) == 0
    undone = json.loads(capsys.readouterr().out)["undone"]
    assert "single scenarios" in undone and undone in page.read_text()
    assert "does worst in scenario" not in page.read_text()


def test_no_report_is_written_on_half_of_the_new_days(spend, inputs, tmp_path, capsys):
    spend(Arithmetic, "cheapest", a_second_a_row)
    (tmp_path / "plan.json").write_text(json.dumps({"policies": POLICIES, "scenarios": ["mon"]}))
    page = tmp_path / "page.html"
    assert main(["report", *inputs, "-o", str(page), "--time-limit", "100"]) == 1
    assert "before all new scenarios were judged" in capsys.readouterr().err and not page.exists()


def test_a_report_takes_any_max_k_and_refuses_leaves_before_it_solves(
    inputs, tmp_path, monkeypatch
):
    command = ["report", *inputs, "--threads", "1", "-o", str(tmp_path / "page.html")]
    assert main([*command, "--max-k", str(10**30)]) == 0
    monkeypatch.setattr(kadapt, "frontier", None)
    assert main([*command, "--leaves", str(10**30)]) == 2


def test_bound_names_the_results_that_it_has_not_tried(spend):
    problem = Problem(MODEL, kadapt.Box([0], 9), rhs=[[1]])
    whole = kadapt.bound(problem, loss=1)
    spend(constraints, "count_hyperplanes", lambda *_: 10)
    cut = kadapt.bound(problem, loss=1, time_limit=5)
    assert cut.cut_short and not whole.cut_short and cut.k >= whole.k
    assert "left untried: Theorem 7, the guarantee" in cut.reason and not cut.guarantee.applies
    spend(Geometry, "_measure", lambda *_: 10)
    assert "Allow more time" in kadapt.bound(problem, time_limit=5).reason
