"""Twelve small problems whose opt(1), opt(2), … and k_opt are known exactly."""

from typing import NamedTuple

import numpy as np

from kadapt import Box, Model, Polyhedron, Problem, Scenarios

INF = np.inf


class Case(NamedTuple):
    problem: Problem
    opt: list
    k_opt: int


def binary(cost, matrix=None, low=-INF, high=INF):
    return Model(cost, matrix, low, high, upper=1, integer=True)


def pick_one(cost):
    return binary(cost, [np.ones(len(cost))], 1, 1)


def example_10():
    model = binary([0, 1], [[-1, 0], [1, 3]], [-INF, 0], [0, INF])
    return Problem(
        model,
        Box([1.5, 0.5], [3.5, 2]),
        cost=[[0, 1], [1, -2]],
        matrix=[np.zeros((2, 2)), [[0, 1], [0, 0]]],
        rhs=np.eye(2),
    )


def rounding(n):
    model = binary(np.zeros(n), np.eye(n), -0.5, 0.5)
    return Problem(model, Box(np.zeros(n), 1), rhs=np.eye(n))


def simplex(n, total):
    shape = Polyhedron(np.ones((1, n)), total, total, lower=0, upper=1)
    return Problem(pick_one(np.zeros(n)), shape, cost=np.eye(n))


def two_halves():
    model = binary([1, -1, -1, 1], [[1, 1, 1, 1], [0, 0, 0, 0]], [1, -INF], [1, 0])
    sides = [[[0, 0, 0, 0], [1, 1, -1, -1]]]
    return Problem(model, Box([-2], [2]), cost=[[1], [-1], [1], [-1]], matrix=sides)


def squared_miss():
    # Variables x, y and w = (1 - x) y; the cost (1 - x)(y - ξ)² is w (1 - 2ξ) + (1 - x) ξ.
    model = binary([0, 0, 1], [[1, 0, 1], [0, -1, 1], [1, -1, 1]], [-INF, -INF, 0], [1, 0, INF])
    return Problem(
        model, Scenarios([[0], [1]]), cost=[[-1], [0], [-2]], offset=[1], first_stage=["z0"]
    )


def signs(uncertainty):
    # The policy is 2 z - 1.
    return Problem(binary([0, 0]), uncertainty, cost=-2 * np.eye(2), offset=[1, 1])


SETS = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [1, 1, 0, 1, 1, 0]])
DIAGONAL = Polyhedron([[1, -1]], 0, 0, lower=0, upper=1)
UNIT = Box([0], [1])

CASES = {
    "T1": Case(example_10(), [4, 3.5, 2.5, 2.5], 3),
    "T2": Case(rounding(2), [INF] * 3 + [0], 4),
    "T2-3d": Case(rounding(3), [INF] * 7 + [0], 8),
    "T3": Case(simplex(3, 1), [1, 1 / 2, 1 / 3], 3),
    "T4": Case(
        Problem(pick_one([0, -1, 2, 3]), UNIT, cost=[[2], [4], [-2], [-4]]), [2, 1, 1, 1], 2
    ),
    "T5": Case(simplex(4, 2), [1, 1, 2 / 3, 1 / 2], 4),
    "T6": Case(Problem(binary([2], [[2]], -1), UNIT, cost=[[-1]], rhs=[[2]]), [2, 1.5], 2),
    "T7": Case(two_halves(), [INF, 1, 1, 0], 4),
    "T8": Case(
        Problem(
            binary([-1, -1], [[1, 1], [0, 0]], [-INF, 0], [1, INF]),
            Box([-1], [1]),
            matrix=[[[0, 0], [1, -1]]],
        ),
        [0, -1, -1],
        2,
    ),
    "T9": Case(Problem(binary([1], [[1]], 0), DIAGONAL, rhs=[[1, -1]]), [0, 0], 1),
    "T10": Case(squared_miss(), [0, 0], 1),
    "T11": Case(Problem(pick_one(np.zeros(3)), Scenarios(np.eye(6)), cost=-SETS), [0, -1, -1], 2),
    "T12": Case(signs(Scenarios([[-1, -1], [-1, 1], [1, -1], [1, 1]])), [2, 0, 0, -2], 4),
    "T12-convex": Case(signs(Box([-1, -1], 1)), [2, 0, 0, 0], 2),
}
