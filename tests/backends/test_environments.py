"""Gurobi's environments, each of which takes a licence."""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pytest
from scipy import sparse

import kadapt
from kadapt.backends import Program, environments, open_solver
from kadapt.backends.clock import Clock
from kadapt.backends.environments import closing_solvers

gurobipy = pytest.importorskip("gurobipy")
ONES = np.ones(2)
#: Its optimum is 1.
PICK = Program(ONES, sparse.csr_array([ONES]), ONES[:1], ONES[:1], 0 * ONES, ONES, ONES > 0)


@pytest.fixture
def opened(monkeypatch):
    """For each environment that the test opens, whether it is still open."""
    states = []

    class Counted(gurobipy.Env):
        def __init__(self, **options):
            super().__init__(**options)
            states.append(True)
            numbers[id(self)] = len(states) - 1

        def dispose(self):
            states[numbers[id(self)]] = False
            super().dispose()

    numbers = {}
    monkeypatch.setattr(gurobipy, "Env", Counted)
    monkeypatch.setattr(environments, "_open", [])
    return states


def solved():
    solver = open_solver("gurobi", Clock(), program=PICK)
    assert solver.solve().objective == 1
    return solver


def test_a_call_on_one_thread_takes_one_licence_and_returns_it(opened):
    result = kadapt.solve(kadapt.families.knapsack(6, 5), k=2, solver="gurobi", threads=1)
    assert result.status == "optimal" and opened == [False]


def test_each_thread_has_its_own(opened):
    with closing_solvers():
        for _ in range(3):
            with ThreadPoolExecutor(1) as pool:
                kept = [solved(), solved(), pool.submit(solved).result()]
        assert opened == [True, True]
    assert opened == [False, False]
    assert [solver.solve().objective for solver in kept] == [1, 1, 1]


def test_the_end_of_a_call_spares_other_calls(opened):
    with ThreadPoolExecutor(1) as pool, closing_solvers():
        solved()
        pool.submit(closing_solvers()(solved)).result()
        closing_solvers()(solved)()
        assert opened == [True, False]


def test_outside_of_a_call_it_ends_with_its_last_solver(opened):
    kept = [solved(), solved()]
    kept.pop()
    assert opened == [True]
    kept.pop()
    assert opened == [False]


@pytest.mark.parametrize(
    ("inner", "call"),
    [
        ("kadapt.theory.bound.fitted", kadapt.bound),
        ("kadapt.results.plan.on_table", lambda p: kadapt.Plan({}, [{}], None, p).choose()),
    ],
)
def test_a_call_that_is_no_search_takes_one_licence_too(opened, monkeypatch, inner, call):
    module, name = inner.rsplit(".", 1)

    def solve_twice(problem, *_):
        solved()
        solved()
        return problem

    monkeypatch.setattr(import_module(module), name, solve_twice)
    call(kadapt.families.knapsack(3, 2))
    assert opened == [False]
