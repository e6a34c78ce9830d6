"""Fixtures: a small problem with a first stage, and a result for it."""

import numpy as np
import pytest

from kadapt import Model, Problem, Result, Scenarios
from kadapt.results.outcome import WorstCase
from kadapt.results.plan import plan_of


@pytest.fixture
def shop():
    """Open for 10, then buy at the day's price at least the day's need."""
    model = Model(
        [10, 3],
        [[0, 1], [-5, 1]],
        [2, -np.inf],
        [np.inf, 0],
        upper=[1, 5],
        integer=True,
        variables=["open", "buy"],
        rows=["need", "room"],
    )
    days = Scenarios(
        [[4, 1], [2, 3], [1, 1]], names=["buy", "need:rhs"], labels=["mon", "tue", "wed"]
    )
    return Problem.from_table(model, days, first_stage="open")


@pytest.fixture
def shop_result(shop):
    return Result(
        "optimal",
        "min-k",
        plan_of(shop, np.array([[1.0, 1], [1, 3]])),
        value=16.0,
        bound=16.0,
        k_lower=2,
        two_stage_value=16.0,
        assignment=[0, 1, 0],
        scenarios=["mon", "tue", "wed"],
        worst_case=WorstCase({"buy": 2.0, "need:rhs": 3.0}, True, "tue", 1),
        seconds=0.25,
        tolerance=1e-6,
        details={"method": "exact"},
    )
