import math
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kadapt import InputError, theory


def test_theorem_2_and_the_linear_bound():
    assert [theory.objective_bound(5), theory.objective_bound(5, variables=2)] == [6, 3]


@given(st.lists(st.integers(0, 4), max_size=5), st.integers(0, 6))
def test_region_counts_are_counts_of_independent_subsets(counts, dimension):
    subsets = (c for j in range(dimension + 1) for c in combinations(counts, j))
    assert theory.region_bound(counts, dimension) == sum(map(math.prod, subsets))
    eta = sum(counts)
    assert theory.region_bound(eta, dimension) == sum(
        math.comb(eta, i) for i in range(dimension + 1)
    )


def test_theorem_13_is_exact_for_numpy_integers_and_capped():
    assert theory.constraint_bound(np.int64(200), np.int64(200), 1) == 2**201
    assert theory.constraint_bound(200, 200, 1, policies=7) == 7


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3)), max_size=4), st.integers(1, 4))
def test_value_count_covers_every_value(terms, denominator):
    row, upper = [Fraction(b, denominator) for b, _ in terms], [u for _, u in terms]
    points = product(*(range(u + 1) for u in upper))
    values = {sum(b * y for b, y in zip(row, point, strict=True)) for point in points}
    assert len(values) <= theory.value_count(row, upper)


def test_value_count_where_remark_14_fails():
    assert theory.value_count([0.5, 0.25]) == 4
    assert theory.value_count([0, 0]) == 1
    assert theory.value_count([0.1] * 10) == 11


@given(st.integers(0, 30), st.integers(0, 40), st.integers(1, 20))
def test_corollary_6_gives_the_fewest_policies_that_theorem_5_allows(rank, tenths, delta):
    k = theory.policies_for_loss(tenths / 10, rank, delta)
    printed = theory.policies_for_loss(tenths / 10, rank, delta, paper=True)
    assert theory.loss_bound(k, rank + 1, delta) <= tenths / 10
    assert k == 1 or theory.loss_bound(k - 1, rank + 1, delta) > tenths / 10
    assert theory.loss_bound(printed, rank + 1, delta, paper=True) <= tenths / 10
    assert k <= printed


@pytest.mark.parametrize("paper", [False, True])
def test_corollary_6_is_rounded_up(paper):
    assert theory.policies_for_loss(0.1, 1, 1, paper=paper) == 2
    assert theory.policies_for_loss(0.21, 3, 1, paper=paper) == 4


def test_example_17():
    unit = [1] * 10, np.ones((10, 2))
    assert theory.capital_budgeting_bound(*unit) == 1024
    assert theory.capital_budgeting_bound(*unit, paper=True) == 192_000_000
    assert theory.capital_budgeting_bound([1] * 40, np.ones((40, 1))) == 2 * (41**2 + 1)
    assert (
        theory.capital_budgeting_bound([1] * 40, np.ones((40, 1)), uncertain_profits=False) == 1682
    )


def test_example_18():
    assert theory.facility_location_bound(2, [1, 1, 1], 2) == 8
    assert theory.facility_location_bound(2, [1, 1, 1], 2, paper=True) == 8**2 * 3
    assert theory.facility_location_bound(3, [1] * 20, 1, uncertain_costs=False) == 1 + 3 * 20


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.objective_bound(-1),
        lambda: theory.region_bound(2.5, 1),
        lambda: theory.loss_bound(0, 2, 1),
        lambda: theory.policies_for_loss(math.nan, 2, 1),
        lambda: theory.value_count([1, 2], [1]),
        lambda: theory.capital_budgeting_bound([1, 2], [[1]]),
        lambda: theory.facility_location_bound(2, [1.5], 1),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()
