"""An objective that is only a class gets a plan and a valid bound, and no false proof."""

import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import trial_objectives
from seeding import seeds

import kadapt
from kadapt.search.conditions import minimizes, no
from kadapt.search.core.rows import Question, Role, Row
from kadapt.search.objectives.mean import is_mean
from kadapt.search.portfolio import TABLE

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    trial_objectives.register(monkeypatch)
    value = trial_objectives.top_two
    monkeypatch.setattr(trial_objectives.TopTwo, "value", lambda _, *table: value(*table))


@pytest.mark.parametrize("first_stage", [None, "z0"])
@pytest.mark.parametrize("seed", seeds(4))
def test_claims_agree_with_enumeration(seed, first_stage):
    costs = np.random.default_rng(seed).integers(1, 30, (7, 5)).astype(float)
    model = kadapt.Model(np.zeros(5), [np.ones(5)], 2, 2, upper=1, integer=True)
    problem = kadapt.Problem(model, costs, cost=np.eye(5), first_stage=first_stage)
    policies = np.array([z for z in product((0, 1), repeat=5) if sum(z) == 2])
    stages = [policies] if first_stage is None else [policies[policies[:, 0] == x] for x in (0, 1)]
    for k in (1, 2, None):
        plans = (p for z in stages for p in combinations(z, min(k or len(z), len(z))))
        best = min(np.sort((np.array(p) @ costs.T).min(axis=0))[-2:].mean() for p in plans)
        result = kadapt.solve(problem, k, objective="top-two", threads=1)
        assert result.bound <= best + 1e-6 and best <= result.value + 1e-6
        assert result.status == "feasible" or result.value == pytest.approx(best)
        assert result.status == "optimal" or "no exact search" in result.message
        assert kadapt.verify(result)
    assert result.status == "optimal" or first_stage
    assert kadapt.verify(kadapt.min_k(problem, objective="top-two", gap="50%", threads=1))


def test_a_regret_that_is_not_the_largest_is_refused():
    with pytest.raises(kadapt.InputError, match="No search can minimise the mean regret"):
        kadapt.solve(kadapt.families.knapsack(6, 5), 2, objective="mean-regret")


def test_the_manuals_search_gives_it_the_plans_of_the_worst_case(monkeypatch):
    page, module = (ROOT / "docs" / "architecture.md").read_text("utf-8"), {}
    exec(re.findall(r"(?s)```python\n(.*?)```", page)[-1], module)
    row = Row("worst-case-plans", module["search"], Role.EXACT, [minimizes, no(is_mean)])
    monkeypatch.setitem(TABLE, Question.AGGREGATE, [row, *TABLE[Question.AGGREGATE]])
    problem = kadapt.families.knapsack(10, 12)
    result = kadapt.solve(problem, 2, objective="top-two", threads=1)
    assert result.details["searches"]["worst-case-plans"]["plans"]
    assert result.bound <= result.value <= kadapt.solve(problem, 2, threads=1).value
