"""The quick ones among the reference instances. The benchmarks check the rest."""

import csv

import pytest

import kadapt

pytestmark = pytest.mark.usefixtures("plan_only")


def expected(data, folder):
    with (data / folder / "expected.csv").open() as file:
        return list(csv.DictReader(file))


def test_knapsacks(data):
    for row in expected(data, "knapsack")[:6]:
        folder = data / "knapsack" / row["folder"]
        result = kadapt.min_k(kadapt.read(folder / "model.lp", scenarios=folder / "scenarios.csv"))
        assert (result.status, result.k) == ("optimal", int(row["k_upper"]))
        assert result.value == result.two_stage_value == float(row["two_stage_value"])


def test_roads(data):
    folder = data / "england_roads"
    for row in expected(data, "england_roads"):
        problem = kadapt.read(folder / row["model"], scenarios=folder / "travel_minutes.csv")
        for regret, column in ((None, "k"), (0, "k_regret_0"), ("5%", "k_regret_5_percent")):
            result = kadapt.min_k(problem, regret=regret)
            assert (result.status, result.k) == ("optimal", int(row[column]))
            assert result.two_stage_value == pytest.approx(float(row["two_stage_value"]))
        assert kadapt.solve(problem, 1).value == pytest.approx(float(row["value_k1"]))


def test_set_cover(data):
    folder = data / "set_cover" / "scpe1"
    result = kadapt.min_k(kadapt.read(folder / "model.lp", scenarios=folder / "scenarios.csv"))
    assert (result.status, result.k, result.value) == ("optimal", 5, -1)


def test_capital_budgeting(data):
    for row in expected(data, "capital_budgeting")[:3]:
        folder = data / "capital_budgeting" / row["folder"]
        inputs = {"par": "model.par", "aux": "model.aux", "unc": "set.lp"}
        problem = kadapt.read(folder / "model.lp", **{k: folder / v for k, v in inputs.items()})
        result = kadapt.solve(problem, int(row["k"]))
        assert result.status == "optimal"
        assert result.value == pytest.approx(float(row["value"]), abs=0.002)
