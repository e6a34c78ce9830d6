"""What the index of a pandas Series or DataFrame says is never lost."""

import numpy as np
import pytest

import kadapt
from kadapt import InputError, Problem, Scenarios

pd = pytest.importorskip("pandas")

MODEL = kadapt.Model([1, 1], [[1, 1]], 1, variables=["tea", "open"], rows=["demand"])
DAYS = ["mon", "tue", "wed"]
FRAME = pd.DataFrame({"tea": [3.0, 4, 5]}, index=DAYS)
WEIGHTS = pd.Series([1, 2, 7], index=DAYS)
WAYS = [
    lambda frame, weights: Scenarios(frame, weights=weights),
    lambda frame, weights: Problem(MODEL, frame, weights=weights).uncertainty,
    lambda frame, weights: Problem.from_table(MODEL, frame, weights=weights).uncertainty,
    lambda frame, weights: Problem.from_table(MODEL, Scenarios(frame), weights=weights).uncertainty,
]


@pytest.mark.parametrize("table", WAYS)
@pytest.mark.parametrize("index", [DAYS, range(3), pd.date_range("2031-01-01", periods=3)])
def test_weights_follow_their_rows(table, index):
    frame, weights = FRAME.set_axis(index), WEIGHTS.set_axis(index)
    assert table(frame.iloc[[2, 0, 1]], weights).weights.tolist() == [7, 1, 2]
    assert table(frame, weights.iloc[::-1]).weights.tolist() == [1, 2, 7]
    assert table(frame.iloc[1:], weights).weights.tolist() == [2, 7]


def test_weights_follow_the_frames_index_or_else_the_labels(shop, save):
    frame = FRAME.rename_axis("scenario").reset_index().iloc[::-1]
    long = frame.melt("scenario")
    for given, weights in (
        (frame, WEIGHTS),
        (frame, WEIGHTS.reset_index(drop=True)),
        (long, WEIGHTS),
        (save("t.csv", "day,tea\nwed,5\ntue,4\nmon,3"), WEIGHTS),
    ):
        table = kadapt.read(shop, scenarios=given, weights=weights).uncertainty
        assert table.weights.tolist() == [7, 2, 1]


def test_without_labels_on_one_side_weights_go_by_position():
    for points, index in ((FRAME, range(3)), (FRAME.to_numpy(), [3, 1, 2]), ([3, 4, 5], DAYS)):
        assert Scenarios(points, weights=WEIGHTS.set_axis(index)).weights.tolist() == [1, 2, 7]


def test_an_index_of_other_names_goes_by_position_with_a_warning(caplog):
    other = WEIGHTS.set_axis([8, 3, 5])
    table = Scenarios(FRAME, weights=other, context={"sky": other})
    assert (table.weights.tolist(), table.context["sky"]) == ([1, 2, 7], ("1", "2", "7"))
    assert "Series of weights has no entry 'mon', so it is taken by position" in caplog.text


def test_a_models_vectors_and_matrix_follow_its_names():
    cost, side = pd.Series({"b": 2, "a": 1}), pd.Series({"s": 4, "r": 3})
    matrix = pd.DataFrame({"b": [8, 6], "a": [7, 5]}, index=side.index)

    def model(cost, matrix, side, **names):
        bounds = {"lower": -cost, "upper": cost, "integer": cost > 1}
        return kadapt.Model(cost, matrix, side, 2 * side, **bounds, **names).fingerprint

    plain = np.array([1, 2]), np.array([[5, 6], [7, 8]]), np.array([3, 4])
    names = {"variables": ["a", "b"], "rows": ["r", "s"]}
    assert model(cost, matrix, side, **names) == model(*plain, **names)
    numbered = pd.Series(plain[0]), pd.DataFrame(plain[1]), pd.Series(plain[2])
    for own in (names, {"variables": ["1", "0"], "rows": ["1", "0"]}):
        assert model(*numbered, **own) == model(*plain, **own)
    assert kadapt.Model(cost, variables=["x", "y"]).cost.tolist() == [2, 1]


def test_weights_that_cannot_be_placed_are_refused():
    with pytest.raises(InputError, match=r"Series of weights has no entry 'wed'.*to_numpy"):
        Scenarios(FRAME, weights=WEIGHTS.iloc[:2])
    with pytest.raises(InputError, match="labels repeat"):
        Scenarios(FRAME.set_axis(["a", "b", "a"]), weights=WEIGHTS.set_axis(["a", "a", "b"]))


def test_context_follows_its_rows():
    weather = pd.Series(["wet", "dry", "hot"], index=DAYS[::-1])
    assert Scenarios(FRAME, context={"sky": weather}).context == {"sky": ("hot", "dry", "wet")}


def test_the_vectors_of_a_set_follow_its_names():
    low, high = pd.Series({"a": 1, "b": 10}), pd.Series({"b": 20, "a": 2})
    assert kadapt.Box(low, high).ranges.tolist() == [[1, 10], [2, 20]]
    assert kadapt.Box(low, high, names=high.index).ranges.tolist() == [[10, 1], [20, 2]]
    mixed = kadapt.Box(pd.Series([1, 10]), high, names=["a", "b"])
    assert mixed.ranges.tolist() == [[1, 10], [2, 20]]
    assert kadapt.BudgetedBox(low, low, high, 1).upper.tolist() == [2, 20]
    assert np.diag(kadapt.Ellipsoid(low, high).shape).tolist() == [2, 20]


def test_an_index_that_names_a_number_is_a_column(shop):
    flat = FRAME.assign(**{"demand:rhs": [8, 9, 6], "days": WEIGHTS}).rename_axis("day")
    frame = flat.set_index(["demand:rhs", "days"], append=True)
    for problem in (
        Problem.from_table(MODEL, frame, weights="days"),
        kadapt.read(shop, scenarios=frame, weights="days"),
    ):
        table = problem.uncertainty
        assert (table.names, table.labels) == (("tea", "demand:rhs"), tuple(DAYS))
        assert (table.points[:, 1].tolist(), table.weights.tolist()) == ([8, 9, 6], [1, 2, 7])


def test_a_plan_sees_the_column_in_the_index_of_new_scenarios():
    plan = kadapt.solve(Problem.from_table(MODEL, FRAME), k=1).plan
    new = pd.DataFrame({"tea": [3, 3], "demand:rhs": [1, 9]}, dtype=object).set_index("demand:rhs")
    assert plan.choose(new).assignment == [0, None]


def test_an_index_is_no_column_if_it_holds_text_or_repeats_one():
    for frame in (FRAME.rename_axis("open"), FRAME.set_index("tea", drop=False)):
        assert Problem.from_table(MODEL, frame).uncertainty.names == ("tea",)


def test_an_index_that_may_be_meant_for_the_model_is_not_dropped():
    frame = FRAME.set_axis(pd.Index([8, 9, 6], name="demand:rhs"))
    with pytest.raises(InputError, match=r"index 'demand:rhs' names a number.*reset_index"):
        Problem.from_table(MODEL, Scenarios(frame))
    with pytest.raises(InputError, match="no row named 'demnad'"):
        Problem.from_table(MODEL, frame.rename_axis("demnad:rhs"))
