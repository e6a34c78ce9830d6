"""Divisibility refutes only what no whole numbers meet, and ends searches that would never end."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from seeding import seeds

import kadapt
from kadapt.backends.interface import Program
from kadapt.backends.lattice import refuted_by_divisibility

INF = np.inf


def refuted(matrix, low, high):
    n = matrix.shape[1]
    box = np.array([[-INF] * n, [INF] * n])
    program = Program(
        np.zeros(n), sparse.csr_array(1.0 * matrix), low, high, *box, np.ones(n, bool)
    )
    return refuted_by_divisibility(program, box)


@pytest.mark.parametrize("seed", seeds(2))
def test_divisibility_agrees_with_trying_all_small_points(seed):
    rng, outcomes = np.random.default_rng(seed), set()
    points = np.array(list(product(range(-30, 31), repeat=3)))
    for _ in range(25):
        matrix = rng.choice([-2, -1, 1, 2], (2, 3)) * rng.choice([1, 1, 2], (2, 1))
        side, tenths = rng.integers(-2, 3, 2), rng.choice([1, 10])
        solvable = bool((points @ matrix.T == side).all(axis=1).any())
        assert refuted(matrix / tenths, side / tenths, side / tenths) != solvable
        outcomes.add(solvable)
    assert outcomes == {True, False}


def test_a_range_is_refuted_only_if_it_holds_no_multiple():
    row = np.array([[6, -12]])
    assert refuted(row, np.array([1.0]), np.array([5.0]))
    assert not refuted(row, np.array([1.0]), np.array([6.0]))
    assert not refuted(np.array([[np.sqrt(2), -2]]), np.array([0.5]), np.array([0.5001]))


@pytest.mark.parametrize("adaptive", [["a", "b"], []])
def test_free_integers_that_fix_a_parity(adaptive):
    model = kadapt.Model(
        [1, 0, 0],
        [[1, 4, -6]],
        0,
        0,
        lower=[0, -INF, -INF],
        upper=[1, INF, INF],
        integer=True,
        variables=["z", "a", "b"],
    )
    sides = [[1], [2], [7], [10]]
    problem = kadapt.Problem.from_table(model, sides, columns=["r0:rhs"], adaptive=adaptive)
    result = kadapt.solve(problem, 2 if adaptive else 4, time_limit=60)
    assert (result.status, result.value) == ("optimal", 1)
    assert kadapt.verify(result, time_limit=60)
