"""`margin` and `holdout`: the table that a search sees, and how its plans fare on the rest."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import kadapt
from kadapt import InputError, Model, Problem, Scenarios
from kadapt.cli import main
from kadapt.model.criterion import Criterion
from kadapt.model.fitting import fitted, over
from kadapt.results.holdout import holdout_of, interval

EXAMPLE = Path(__file__).parents[2] / "examples" / "delivery"
DELIVERY = kadapt.read(EXAMPLE / "model.lp", scenarios=EXAMPLE / "history.csv")
INF = np.inf


def moved(column, maximize=False):
    """Return the rows 1 and 3 of one column, whose standard deviation is 1, after a margin."""
    model = Model(
        [1, 1, 1],
        np.ones((3, 3)),
        [0, -INF, 0],
        [INF, 0, 0],
        lower=[0, -5, -5],
        upper=[INF, 0, 5],
        variables=["plus", "minus", "free"],
        rows=["least", "most", "equal"],
        maximize=maximize,
    )
    problem = Problem.from_table(model, [[1], [3]], columns=[column])
    return fitted(problem, Criterion(margin=0.5)).uncertainty.points[:, 0].tolist()


UP, DOWN = [1.5, 3.5], [0.5, 2.5]


@pytest.mark.parametrize(
    ("column", "rows"),
    [
        ("plus", UP),
        ("minus", DOWN),
        ("free", UP + DOWN),
        ("least:rhs", UP),
        ("most:rhs", DOWN),
        ("equal:rhs", UP + DOWN),
        ("least:plus", DOWN),
        ("least:minus", UP),
        ("most:plus", UP),
        ("most:free", UP + DOWN),
        ("equal:plus", UP + DOWN),
    ],
)
def test_a_column_moves_the_way_that_hurts(column, rows):
    assert moved(column) == rows
    assert moved(column, maximize=True) == ({"plus": DOWN, "minus": UP}.get(column, rows))


def test_a_parameter_that_hurts_in_one_row_and_helps_in_another():
    model, table = Model([1], [[1], [1]], [0, -INF], [INF, 9]), [[1, 7], [3, 7]]
    days = Scenarios(table, labels="ab", weights=[1, 4], context={"sky": ["dry", "wet"]})
    seen = fitted(Problem(model, days, rhs=np.ones((2, 2))), Criterion(margin=1.0)).uncertainty
    assert seen.points.round(9).tolist() == [[1.8, 7], [3.8, 7], [0.2, 7], [2.2, 7]]
    assert seen.labels == ("a (up)", "b (up)", "a (down)", "b (down)")
    assert (10 * seen.shares).tolist() == [1, 4, 1, 4] and seen.context["sky"][2] == "dry"


@pytest.mark.parametrize(
    ("column", "rows", "expected"),
    [
        ("most:rhs", [0, 4], [0, 3]),
        ("most:rhs", [-1, 3], [-2, 2]),
        ("least:rhs", [0, -4], [0, -3]),
        ("equal:rhs", [0, 4], [1, 5, 0, 3]),
    ],
)
def test_a_column_that_never_changes_sign_stops_at_zero(column, rows, expected):
    names = ["least", "most", "equal"]
    model = Model([1], np.ones((3, 1)), [0, -INF, 0], [INF, 0, 0], lower=-9, rows=names)
    problem = Problem.from_table(model, rows, columns=[column])
    assert fitted(problem, Criterion(margin=0.5)).uncertainty.points[:, 0].tolist() == expected


def needs(rows, **table):
    return Problem(Model([1], [[1]], 0), Scenarios(rows, **table), rhs=[[1]])


def test_the_deviation_is_weighted():
    # Nine days of 10 and one of 20 deviate by 3. The row of weight 0 moves, but has no say.
    result = kadapt.solve(needs([10, 20, 50], weights=[9, 1, 0]), 1, margin=2, threads=1)
    assert result.value == pytest.approx(56)


@pytest.mark.parametrize(("weights", "version"), [(None, 2), ([3, 3, 3], 2), ([5, 1, 1], 3)])
@pytest.mark.parametrize("method", [kadapt.solve, kadapt.frontier])
def test_only_a_margin_that_the_first_rule_misreads_has_format_3(
    method, weights, version, tmp_path
):
    problem = needs([0.1, 0.7, 2.3], weights=weights)
    kadapt.save(method(problem, 1, margin=0.3, threads=1), tmp_path / "plan.json")
    saved = kadapt.load(tmp_path / "plan.json", problem)
    assert saved.to_dict()["format"] == version and kadapt.verify(saved)


#: Written when a margin ignored the weights and passed 0. It must verify for ever; never edit it.
FIRST_RULE = Path(__file__).with_name("first_margin_rule.json")


def workshop():
    model = Model(
        [5, 2],
        [[1, 1], [0, 1]],
        [0, -INF],
        [INF, 0],
        lower=[0, -9],
        upper=[30, 30],
        integer=True,
        variables=["bought", "made"],
        rows=["need", "stock"],
    )
    rows = [[4, 0], [6, 8], [18, 3], [5, 6], [25, 1]]
    days = Scenarios(rows, names=["need:rhs", "stock:rhs"], labels="abcde", weights=[9, 5, 1, 1, 3])
    return Problem.from_table(model, days)


def test_a_plan_keeps_the_rule_of_the_margin_that_it_was_made_with(caplog):
    problem = workshop()
    old = kadapt.load(FIRST_RULE, problem)
    assert kadapt.verify(old) and old.to_dict()["format"] == 2
    assert not kadapt.verify(replace(old, details=old.details | {"margin_rule": 2}))

    options = {"objective": "mean", "margin": 0.5, "holdout": "40%", "threads": 1}
    continued = kadapt.solve(problem, 2, start=old, **options)
    assert continued.value == pytest.approx(old.value) and kadapt.verify(continued)
    assert "ignores the weights" in caplog.text
    afresh = kadapt.solve(problem, 2, start=old.plan, **options)
    assert afresh.value < old.value - 1 and kadapt.verify(afresh)


def test_a_report_compares_a_plan_under_its_own_rule(tmp_path):
    files = kadapt.write(workshop(), tmp_path)
    inputs = [str(files["model"]), "--scenarios", str(files["scenarios"]), "--weights", "weight"]
    page = tmp_path / "page.html"
    assert main(["report", str(FIRST_RULE), *inputs, "--threads", "1", "-o", str(page)]) == 0
    # A frontier under today's rule would be cheaper, and the page would withdraw the proof.
    assert "Proven optimal" in page.read_text() and "What each extra" in page.read_text()


def test_listed_combinations_are_not_held_out(tmp_path):
    core = "NAME t\nROWS\n N c\n G r\nCOLUMNS\n x c 1 r 1\n y c 2 r 1\nRHS\n rhs r 1\nENDATA\n"
    outcomes = "".join(f" rhs r {need} late 0.25\n" for need in range(4))
    (tmp_path / "t.cor").write_text(core)
    (tmp_path / "t.tim").write_text("TIME t\nPERIODS\n x c early\n y r late\nENDATA\n")
    (tmp_path / "t.sto").write_text(f"STOCH t\nINDEP DISCRETE\n{outcomes}ENDATA\n")
    with pytest.raises(InputError, match=r"4 combinations are listed in order.*--samples N"):
        kadapt.solve(kadapt.read(tmp_path / "t.cor"), 1, holdout="25%")
    drawn = kadapt.read(tmp_path / "t.cor", samples=8)
    assert kadapt.solve(drawn, 1, holdout="25%", threads=1).holdout.count == 2
    own = kadapt.Scenarios([3, 1, 2, 0], names=["r:rhs"], weights=[1, 2, 3, 4])
    given = kadapt.read(tmp_path / "t.cor", scenarios=own)
    assert kadapt.solve(given, 1, holdout="25%", threads=1).holdout.count == 1
    listed = kadapt.read(tmp_path / "t.cor")
    saved = kadapt.load(FIRST_RULE.with_name("held_out_combinations.json"), listed)
    assert saved.holdout and kadapt.verify(saved, listed, optimality=True, threads=1)


def test_the_held_out_rows_do_not_leak_into_the_margin():
    problem = Problem(Model([1], [[1]], 0), [[1], [3], [1000]], rhs=[[1]])
    seen = fitted(problem, Criterion(margin=1.0, holdout="33%")).uncertainty
    assert seen.points.tolist() == [[2], [4]]


@pytest.mark.parametrize(("served", "count"), [(0, 7), (7, 7), (68, 90), (1, 1000)])
def test_the_interval_is_the_exact_one(served, count):
    assert interval(served, count) == pytest.approx(stats.binomtest(served, count).proportion_ci())


def test_figures_where_nothing_is_served_or_weighs():
    nothing = holdout_of("ab", np.array([np.nan, INF]), np.ones(2), False)
    assert (nothing.served, nothing.worst, nothing.mean, nothing.unserved) == (
        0,
        None,
        None,
        ["a", "b"],
    )
    light = holdout_of("ab", np.array([3.0, 5.0]), np.zeros(2), True)
    assert (light.worst, light.mean) == (3, None)


@pytest.mark.parametrize(
    ("uncertainty", "options", "words"),
    [
        (Scenarios([1, 2, 3]), {"holdout": "10%"}, "leaves none to judge on"),
        (Scenarios([1, 2, 3]), {"holdout": "90%"}, "leaves none to fit on"),
        (Scenarios([1, 2, 3]), {"holdout": 0.25}, "with its percent sign"),
        (Scenarios([1, 2], weights=[0, 1]), {"holdout": "50%"}, "have the weight 0"),
        (Scenarios([1, 2, 3]), {"margin": -1}, "0 or more"),
        (kadapt.Box([0], 1), {"margin": 1}, "table"),
        (kadapt.Box([0], 1), {"holdout": "20%"}, "table"),
    ],
)
def test_what_cannot_be_fitted_is_refused(uncertainty, options, words):
    with pytest.raises(InputError, match=words):
        kadapt.solve(Problem(Model([1], [[1]], 0), uncertainty, rhs=[[1]]), **options)


def test_each_plan_of_a_frontier_is_judged_on_the_later_days(tmp_path):
    table = DELIVERY.uncertainty
    frontier = kadapt.frontier(DELIVERY, 3, holdout="75%", margin=0.25, threads=1)
    past = table.points[:30] + 0.25 * table.points[:30].std(axis=0)
    plain = kadapt.frontier(over(DELIVERY, Scenarios(past, names=table.names)), 3, threads=1)
    assert [point.value for point in frontier.points] == [point.value for point in plain.points]
    for point in frontier.points:
        trial, found = point.plan.choose(table.take(range(30, 120))), point.holdout
        assert (found.count, found.unserved, found.worst) == (90, trial.unserved, trial.worst)
        assert found.mean == pytest.approx(trial.mean)
        assert found.interval[0] < found.share_served == trial.share_served <= found.interval[1]
        assert len(point.plan.choose().values) == 120
    kadapt.save(frontier, tmp_path / "frontier.json")
    assert kadapt.verify(frontier) and kadapt.verify(
        kadapt.load(tmp_path / "frontier.json", DELIVERY)
    )


def test_a_nonlinear_plan_is_judged_too():
    problem = kadapt.NonlinearProblem(
        [1, 3, 2, 9], cost=lambda x, y, xi: y**2 if y >= xi[0] else INF, policies=range(10)
    )
    result = kadapt.solve(problem, 1, holdout="50%", margin=1)
    assert (result.value, result.holdout.unserved, result.holdout.mean) == (16, ["4"], 16)
    assert kadapt.verify(result)
    assert kadapt.evaluate(problem, [9], holdout="50%").holdout.served == 2


def test_a_margin_buys_back_what_more_policies_lose():
    """Fitted on 30 random days, five policies with a margin against one without."""
    one, five = [], []
    for seed in range(8):
        order = np.random.default_rng(seed).permutation(120)
        problem = over(DELIVERY, DELIVERY.uncertainty.take(order))
        for figures, k, margin in ((one, 1, 0), (five, 5, 0.3)):
            result = kadapt.solve(problem, k, holdout="75%", margin=margin, threads=1)
            figures.append([result.value, result.holdout.share_served])
    (plain, served), (cheaper, still_served) = np.mean(one, axis=0), np.mean(five, axis=0)
    assert cheaper <= 0.85 * plain and still_served >= served


@pytest.mark.parametrize(
    ("flags", "version"),
    [
        ([], 1),
        (["--objective", "worst", "--outliers", "0", "--margin", "0", "--holdout", "0%"], 1),
        (["--objective", "mean"], 2),
        (["--objective", "relative-regret"], 2),
        (["--outliers", "1"], 2),
        (["--margin", "0.5"], 2),
        (["--holdout", "25%"], 2),
    ],
)
@pytest.mark.parametrize("command", [["solve", "-k", "2"], ["frontier", "--max-k", "2"], ["min-k"]])
def test_a_saved_plan_verifies_without_its_options(command, flags, version, tmp_path):
    files = kadapt.write(over(DELIVERY, DELIVERY.uncertainty.take(range(8))), tmp_path)
    inputs, path = (
        [str(files["model"]), "--scenarios", str(files["scenarios"])],
        tmp_path / "p.json",
    )
    assert main([*command, *inputs, *flags, "--threads", "1", "-o", str(path)]) == 0
    saved = json.loads(path.read_text())
    assert saved["format"] == version and kadapt.load(path).to_dict() == saved
    assert main(["verify", str(path), *inputs]) == 0
    assert main(["verify", str(path), *inputs, "--margin", "9"]) == 2


@pytest.mark.parametrize("method", [kadapt.solve, kadapt.min_k, kadapt.frontier])
def test_a_run_without_a_plan_records_its_options(method):
    saved = method(DELIVERY, objective="mean", margin=1, time_limit=0).to_dict()
    assert (saved["format"], saved["objective"], saved["details"]["margin"]) == (2, "mean", 1)
