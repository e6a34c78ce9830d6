"""No bound and no guarantee may ever be false."""

from collections import Counter

import numpy as np
import pytest
from seeding import seeds
from theory.tiny import CONVEX, FINITE, Tiny

import kadapt

STRUCTURES = {
    "objective": ("Theorem 2", "Linear objective"),
    "fixed": ("Theorem 7", "Theorem 13", "Lemma 11", "Lemma 12", "Remark 14", "Remark 15"),
    "random": ("Theorem 7", "Theorem 13", "Lemma 11", "Remark 16"),
    "flat": ("Remark 8",),
    "separate": ("Corollary 9", "Number of scenarios"),
}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_bounds_and_guarantees_hold_on_tiny_models(structure):
    applied, needed, kinds = Counter(), Counter(), CONVEX + FINITE
    for seed in seeds(120):
        tiny = Tiny(structure, kinds[seed // 12 % len(kinds)], seed)
        loss = (0.5, 1, 2, 5)[seed % 4]
        answer = kadapt.bound(tiny.problem, loss)
        for bound in answer.bounds:
            assert not bound.applies or bound.value >= len(tiny.opt), (seed, bound)
            applied[bound.name] += bound.applies
        assert answer.k == min(bound.value for bound in answer.bounds if bound.applies)
        assert tiny.opt[: answer.guarantee.k][-1] <= tiny.opt[-1] + loss + 1e-7, seed
        assert answer.guarantee.applies == tiny.convex
        needed[len(tiny.opt) > 1] += 1
    assert all(applied[name] >= 12 for name in STRUCTURES[structure])
    assert needed[True] >= (1 if structure == "separate" else 9)


@pytest.mark.parametrize("structure", ["fixed", "random"])
def test_counting_bounds_cover_the_true_regions(structure, monkeypatch):
    monkeypatch.setattr("kadapt.theory.structure.LISTED", 0)
    for seed in range(70):
        tiny = Tiny(structure, CONVEX[seed % 7], seed)
        tiny.cost[:, :-1] = 0
        second = [j for j, (low, high) in enumerate(tiny.ranges) if j >= tiny.nx and low < high]
        tiny.rows[~tiny.rows[:, second].any(axis=(1, 2))] = 0
        stages = [mine for x in range(tiny.nx + 1) if len(mine := tiny.stage(x))]
        cells = max((len(tiny.cells(mine)) for mine in stages), default=1)
        for bound in kadapt.bound(tiny.problem).bounds:
            if bound.applies and bound.name.startswith(("Lemma", "Remark")):
                assert bound.value >= cells, (seed, bound)


@pytest.mark.parametrize("structure", ["objective", "fixed", "random"])
def test_bounds_hold_in_any_units(structure):
    for seed in range(20):
        tiny, scaled = (Tiny(structure, "hull", seed) for _ in range(2))
        rng = np.random.default_rng(seed)
        units, rows = 10.0 ** rng.integers(-6, 7, 2), 10.0 ** rng.integers(-4, 7, 3)
        scaled.set = kadapt.ConvexHull(tiny.corners * units)
        scaled.cost = tiny.cost / [*units, 1]
        scaled.rows = tiny.rows / [*units, 1] * rows[:, None, None]
        scaled.low, scaled.high = tiny.low * rows, tiny.high * rows
        assert kadapt.bound(scaled.problem).k >= len(tiny.opt), seed


@pytest.mark.parametrize("listed", [True, False])
def test_rank_delta_lipschitz_and_diameter_are_upper_bounds(listed, monkeypatch):
    if not listed:
        monkeypatch.setattr("kadapt.theory.spread._PAIRED", 0)
    for seed in range(42):
        tiny = Tiny("objective", CONVEX[seed % 7], seed)
        answer = kadapt.bound(tiny.problem, 1)
        promise = answer.guarantee
        for mine in filter(len, map(tiny.stage, range(tiny.nx + 1))):
            steps = mine[:, None] - mine
            gaps, lengths = (
                (steps @ tiny.cost @ tiny.lifted.T).max(2),
                np.linalg.norm(steps, axis=2),
            )
            moves = steps[0] @ tiny.cost @ (tiny.lifted - tiny.lifted[0]).T
            assert np.linalg.matrix_rank(moves, 1e-9) <= answer.structure["rank"], seed
            assert gaps.max() <= promise.delta + 1e-9, seed
            assert lengths.max() <= promise.diameter + 1e-9
            assert (gaps <= promise.lipschitz * lengths + 1e-9).all()
            if listed and not tiny.nx and seed % 7 < 6:
                assert promise.delta == pytest.approx(gaps.max())
