"""The set cover's three searches, against exhaustive search and against a plain MILP."""

import numpy as np
import pytest
from exhaustive import smallest_cover
from scipy.optimize import LinearConstraint, milp
from seeding import seeds

from kadapt.kernels.bitsets import maximal
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources
from kadapt.search.core.set_cover import SetCover, Swaps


def random_table(seed, sets, elements, density):
    rng = np.random.default_rng(seed)
    table = rng.random((sets, elements)) < density
    table[rng.integers(sets, size=elements), np.arange(elements)] = True
    return table


def check(table, fewest, decide):
    refuted = decide(SetCover(table, Resources.of(Run())), fewest - 1)
    assert (refuted.chosen, refuted.lower) == (None, fewest)
    found = decide(SetCover(table, Resources.of(Run())), fewest)
    assert len(found.chosen) == fewest >= found.lower
    assert table[found.chosen].any(axis=0).all()


@pytest.mark.parametrize("method", ["branch", "by_milp"])
def test_small_tables(method):
    for seed in range(150):
        table = random_table(seed, 5 + seed % 20, 4 + seed % 13, 0.1 + seed % 4 / 10)
        fewest = smallest_cover(table)
        check(table, fewest, lambda cover, k: getattr(cover, method)(k, 10**9))
        assert len(Swaps(Resources.of(Run())).search(table, fewest, len(table), 1e7)) == fewest


@pytest.mark.parametrize("seed", seeds(5))
def test_tables_of_several_words_in_short_slices(seed):
    table = random_table(seed, 90, 70, 0.06 + seed / 60)
    ones = np.ones(len(table))
    fewest = round(milp(ones, constraints=LinearConstraint(table.T, 1), integrality=ones).fun)

    def in_slices(cover, k):
        while (verdict := cover.branch(k, 20_000)).chosen is None and verdict.lower <= k:
            pass
        return verdict

    check(table, fewest, in_slices)


def test_workers_share_a_search():
    table, resources = random_table(0, 260, 110, 0.1), Resources.of(Run({"threads": 3}))
    fewest = next(k for k in range(1, 99) if SetCover(table, resources).branch(k, 1e12).lower <= k)

    def shared(_, k):
        cover = SetCover(table, resources)
        cover.branch(k, 1e5)
        return cover.branch(k, 1e12, parallel=True)

    check(table, fewest, shared)
    resources.workers.close()


def test_a_fractional_budget_ends():
    table, run = random_table(0, 260, 110, 0.1), Run({"time_limit": 20})
    assert SetCover(table, Resources.of(run)).branch(11, 100.5).chosen is None
    assert Swaps(Resources.of(run)).search(table, 2, 2, 100.5) is None


def test_maximal_rows():
    table = random_table(1, 300, 9, 0.3)
    sets = {frozenset(np.flatnonzero(row)) for row in table}
    kept = [frozenset(np.flatnonzero(table[i])) for i in maximal(table)]
    assert sorted(kept, key=sorted) == sorted(
        (s for s in sets if not any(s < o for o in sets)), key=sorted
    )
