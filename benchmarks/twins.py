"""Harsh numbers against tame twins with the same answer, timed in one process."""

import logging
import time
from collections.abc import Callable, Iterator
from statistics import median

import numpy as np
from harness import Row, report

import kadapt

INF = np.inf
Builder = Callable[[np.random.Generator, bool], kadapt.Problem]


def _covering(rng: np.random.Generator, cost: np.ndarray, big: float) -> kadapt.Problem:
    """16 binaries cover a demand; the first switches a second row off."""
    weights, limited = rng.integers(5, 40, 16), rng.integers(1, 9, 16).astype(float)
    side = limited.sum() // 4
    limited[0] = big
    rows, sides = [weights, limited], ([weights.sum() // 2, -INF], [INF, side + big])
    model = kadapt.Model(np.zeros(16), rows, *sides, upper=1, integer=True)
    return kadapt.Problem(model, cost, cost=np.eye(16))


def big_m(rng: np.random.Generator, harsh: bool) -> kadapt.Problem:
    return _covering(rng, rng.integers(10, 99, (60, 16)), 1e9 if harsh else 1e2)


def costs_with_cents(rng: np.random.Generator, harsh: bool) -> kadapt.Problem:
    cost, cents = rng.integers(10, 99, (60, 16)), rng.integers(0, 99, 16) / 100
    cost[:, 1] = 0
    return _covering(rng, 1e7 * cost + cents if harsh else cost, 1e2)


def fixed_charges(rng: np.random.Generator, harsh: bool) -> kadapt.Problem:
    """Six suppliers with a fixed charge each, and continuous amounts without bounds."""
    links = np.hstack([np.eye(6), -(1e9 if harsh else 1e2) * np.eye(6)])
    rows = np.vstack([np.append(rng.uniform(0.5, 1.5, 6), np.zeros(6)), links])
    whole = np.arange(12) >= 6
    cost = np.append(np.zeros(6), rng.integers(20, 60, 6))
    sides = np.append(0, np.full(6, -INF)), np.append(INF, np.zeros(6))
    model = kadapt.Model(cost, rows, *sides, upper=np.where(whole, 1, INF), integer=whole)
    points = np.column_stack([rng.uniform(2, 9, (20, 6)), rng.uniform(20, 40, 20)])
    return kadapt.Problem(model, points, cost=np.eye(12, 7) * ~whole[:, None], rhs=np.eye(7, 7, 6))


def declared_bounds(rng: np.random.Generator, harsh: bool) -> kadapt.Problem:
    """Six general integers, two of them first-stage."""
    rows = rng.integers(0, 14, (4, 6))
    model = kadapt.Model(rng.integers(5, 11, 6), rows, 0, upper=1e12 if harsh else 50, integer=True)
    return kadapt.Problem(
        model, rng.integers(20, 90, (20, 4)), rhs=np.eye(4), first_stage=["z[01]"]
    )


def _seconds(build: Builder, harsh: bool) -> float:
    began = time.perf_counter()
    for seed in range(6):
        problem = build(np.random.default_rng(seed), harsh)
        for result in (kadapt.min_k(problem, threads=1), kadapt.solve(problem, 2, threads=1)):
            assert result.status == "optimal", result.message
    return time.perf_counter() - began


def twins() -> Iterator[Row]:
    for name, build in (
        ("a big-M of 1e9 against 100", big_m),
        ("costs up to 1e9 with cents against up to 99", costs_with_cents),
        ("fixed charges on unbounded amounts, a big-M of 1e9 against 100", fixed_charges),
        ("declared bounds of 1e12 against 50", declared_bounds),
    ):
        pairs = [(_seconds(build, True), _seconds(build, False)) for _ in range(3)]
        harsh, tame = map(median, zip(*pairs, strict=True))
        yield (
            name,
            f"{harsh / tame:.2f}× ({harsh:.2f} s, {tame:.2f} s)",
            "1.1×",
            harsh <= 1.1 * tame,
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # The flows are frozen on purpose.
    report(twins)
