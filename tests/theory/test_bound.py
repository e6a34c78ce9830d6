import json
import math
from decimal import Decimal

import numpy as np
import pytest
from cases import CASES, binary, pick_one

import kadapt
from kadapt import Box, Budget, ConvexHull, Ellipsoid, InputError, Model, Polyhedron, Problem
from kadapt.theory.answer import readable

UNIT = Box([0], [1])


def verdicts(problem):
    return {bound.name: bound for bound in kadapt.bound(problem).bounds}


@pytest.mark.parametrize("name", CASES)
def test_every_bound_holds_on_the_known_cases(name):
    case = CASES[name]
    answer = kadapt.bound(case.problem, loss=0.5)
    assert case.k_opt <= answer.k == min(b.value for b in answer.bounds if b.applies)
    assert case.opt[: answer.guarantee.k][-1] <= case.opt[-1] + 0.5
    assert json.loads(json.dumps(answer.to_dict(), allow_nan=False))["k"] == answer.k


@pytest.mark.parametrize(
    ("name", "result"),
    [
        *(("T2", result) for result in ("Remark 8", "Lemma 11", "Lemma 12", "Remark 15")),
        ("T2-3d", "Theorem 13"),
        ("T3", "Theorem 2"),
        ("T5", "Theorem 2"),
        ("T7", "Theorem 7"),
        ("T7", "Lemma 11"),
        ("T8", "Remark 8"),
        ("T9", "Lemma 12"),
    ],
)
def test_tight_cases_meet_their_bounds(name, result):
    assert verdicts(CASES[name].problem)[result].value == CASES[name].k_opt


def test_t5_meets_the_guarantee():
    promise = kadapt.bound(CASES["T5"].problem, "0.5").guarantee
    assert (promise.k, promise.delta, promise.paper_value) == (2, 1, 5)
    assert (promise.lipschitz, promise.diameter) == pytest.approx((2, math.sqrt(2)))


def test_uncertain_rows_get_a_guarantee_per_region():
    promise = kadapt.bound(CASES["T7"].problem, 3).guarantee
    assert (promise.k, promise.delta) == (2, 6)


def test_the_printed_remark_16_is_false_on_t8():
    remark = verdicts(CASES["T8"].problem)["Remark 16"]
    assert remark.paper_value == 1 < CASES["T8"].k_opt <= remark.value


def test_theorem_2_is_refused_on_finite_sets():
    implicit = Problem(binary([0, 0]), Budget(2, 2, integer=True), cost=np.eye(2))
    mixed = Polyhedron(np.zeros((0, 2)), lower=0, upper=1, integer=[True, False])
    for problem in (CASES["T12"].problem, implicit, Problem(binary([0, 0]), mixed, cost=np.eye(2))):
        theorem = verdicts(problem)["Theorem 2"]
        assert not theorem.applies and "not convex" in theorem.why
        assert not kadapt.bound(problem, 1).guarantee.applies
    assert not verdicts(Problem(binary([0, 0]), mixed))["Number of scenarios"].applies


def test_corollary_9_needs_each_of_its_assumptions():
    def corollary(uncertainty=None, model=None, **terms):
        model = model or Model([1, 1], np.eye(2), 0)
        return verdicts(Problem(model, uncertainty or Box([0, 0], 1), **terms))["Corollary 9"]

    assert corollary(rhs=np.eye(2)).value == 1
    assert corollary(Ellipsoid([0, 0]), rhs=[[1, 1], [0, 0]]).value == 1
    assert "ties" in corollary(Budget(2, 1), rhs=np.eye(2)).why
    assert "ties" in corollary(Ellipsoid([0, 0]), rhs=np.eye(2)).why
    assert "ties" in corollary(ConvexHull(np.eye(2)), rhs=np.eye(2)).why
    assert "share 'u0'" in corollary(rhs=[[1, 0], [-1, 0]]).why
    assert "share 'u0'" in corollary(rhs=np.eye(2), offset=[-1, 0]).why
    assert "two sides" in corollary(model=Model([1, 1], np.eye(2), 0, 0), rhs=np.eye(2)).why
    assert "not fixed" in corollary(matrix=[[[1, -1], [0, 0]], None]).why
    assert "costs" in corollary(cost=np.eye(2)).why


def test_example_4_needs_the_rank_of_the_loadings_plus_one():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 6))
    profits = rng.uniform(1, 9, 40)
    model = binary(-profits, [rng.uniform(1, 9, 40)], high=50)
    theorem = verdicts(Problem(model, Box([-1] * 6, 1), cost=profits[:, None] * loadings / 2))
    assert (theorem["Theorem 2"].value, theorem["Theorem 2"].paper_value) == (3, 7)


@pytest.mark.parametrize(
    "cost", [[[1e12, 1], [1e12, 0]], [[1, 1], [1, 1 + 1e-12]], [[1, 0], [0, 1e-14]]]
)
def test_a_doubtful_rank_is_overestimated(cost):
    assert kadapt.bound(Problem(binary([0, 0]), Box([-1, -1], 1), cost=cost)).structure["rank"] == 2


@pytest.mark.parametrize(
    ("uncertainty", "dimension"),
    [
        (Box([0, 1, 2], [1, 1, 3]), 2),
        (Budget(3, 0), 0),
        (Budget(3, 1e-10), 3),
        (Polyhedron([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 0, lower=0, upper=1), 1),
        (Polyhedron([[1, 1, 1]], 1, 1 + 1e-10, lower=0), 3),
        (ConvexHull([[1, 2, 3], [2, 4, 6], [3, 6, 9]]), 1),
        (ConvexHull([[0, 0, 0], [1, 1, 0], [2, 2, 1e-13]]), 2),
        (Ellipsoid([1, 1, 1], [[1, 0], [1, 0], [0, 1]]), 2),
        (Ellipsoid([0, 0, 0], [1e9, 1, 1e-9]), 3),
    ],
)
def test_the_dimension_of_flat_and_thin_sets(uncertainty, dimension):
    problem = Problem(binary(np.zeros(3)), uncertainty, cost=np.eye(3))
    assert kadapt.bound(problem).structure["dimension"] == dimension
    assert verdicts(problem)["Theorem 2"].value == dimension + 1


def test_equalities_between_policies_lower_the_rank():
    assert (
        verdicts(Problem(pick_one([0, 0]), Box([0, 0], 1), cost=np.eye(2)))["Theorem 2"].value == 2
    )


def test_continuous_recourse_in_an_uncertain_row_has_no_bound():
    answer = kadapt.bound(Problem(Model([1], [[1]], 0, 0, upper=1), UNIT, rhs=[[1]]), loss=1)
    assert answer.k is None and answer.guarantee.k is None
    assert "'z0' is continuous" in answer.reason and not any(b.applies for b in answer.bounds)


def test_continuous_recourse_elsewhere_keeps_the_bounds():
    convex = Problem(Model([0, 0], [[1, 1]], 1, 1), Box([0, 0], 1), cost=np.eye(2))
    assert kadapt.bound(convex).k == 1
    model = Model([0, 0], [[1, 0]], -0.5, 0.5, upper=1, integer=[True, False])
    found = verdicts(Problem(model, UNIT, rhs=[[1]], cost=[[0], [1]]))
    assert found["Theorem 13"].value == 4 and not found["Number of policies"].applies
    assert kadapt.bound(Problem(convex.model, np.eye(2), cost=np.eye(2))).k == 2


def test_unbounded_integers_are_counted_only_within_reach():
    model = Model([0], [[1]], -0.5, 0.5, lower=-np.inf, integer=True)
    found = verdicts(Problem(model, Box([0], [3]), rhs=[[1]]))
    assert found["Remark 15"].value == 4 and not found["Remark 14"].applies
    assert kadapt.bound(Problem(model, UNIT, rhs=[[1]], cost=[[1]])).k is None
    assert kadapt.bound(Problem(model, UNIT, matrix=[[[1]]])).k is None
    promise = kadapt.bound(Problem(Model([1], integer=True), UNIT, cost=[[1]]), 1).guarantee
    assert not promise.applies and promise.delta is None and promise.k == 2


def test_the_first_stage_widens_a_rows_range():
    # The policy must round x ξ, and only x = 5 is allowed.
    def problem(most):
        model = Model([0, 0], [[0, 1]], -0.5, 0.5, lower=[5, 0], upper=[most, 99], integer=[0, 1])
        return Problem(model, UNIT, matrix=[[[-1, 0]]], first_stage=["z0"])

    assert [kadapt.bound(problem(most)).k for most in (5, 7.5, np.inf)] == [6, 9, 100]


def test_uncertain_first_stage_rows_leave_theorem_2_alone():
    model = binary([1, 1], [[1, 0]], 0)
    problem = Problem(model, UNIT, rhs=[[1]], cost=[[0], [1]], first_stage=["z0"])
    assert verdicts(problem)["Theorem 2"].value == 2


def test_a_model_without_a_second_stage_needs_one_policy():
    problem = Problem(binary([1], [[1]], 0), UNIT, rhs=[[1]], first_stage=["z0"])
    assert kadapt.bound(problem, 0).k == kadapt.bound(problem, 0).guarantee.k == 1


def test_implicit_sets_and_policies_are_counted():
    assignments = binary(np.zeros(90), np.kron(np.eye(30), np.ones(3)), 1, 1)
    found = verdicts(Problem(assignments, Budget(60, 5, integer=True)))
    assert found["Number of policies"].value == 3**30
    assert found["Number of scenarios"].value == sum(math.comb(60, i) for i in range(6))
    assert verdicts(Problem(assignments, [[1], [1], [2]]))["Number of scenarios"].value == 2


def test_examples_4_and_18_as_families():
    budgeting = kadapt.families.capital_budgeting(10, factors=4, uncertain_costs=False)
    assert kadapt.bound(budgeting).k == 5
    found = verdicts(kadapt.families.facility_location(4, 30, factors=2))
    assert found["Lemma 12"].value < found["Number of policies"].value == 4**30


def test_a_row_of_equal_irrational_coefficients_is_counted():
    model = binary(np.zeros(50), [np.full(50, math.pi)], 0, math.pi)
    assert kadapt.bound(Problem(model, Box([0], [3 * math.pi]), rhs=[[1]])).k == 3


def test_huge_integers_survive_json_and_print_readably():
    size = 15_000
    model = binary(np.zeros(size), [np.sqrt(np.arange(size) + 2.5)], 0, 1)
    answer = kadapt.bound(Problem(model, Box([0], [1e5]), rhs=[[1]]))
    saved = json.loads(json.dumps(answer.to_dict()))
    assert answer.k == int(Decimal(saved["k"])) == 2**size
    assert saved["k_text"] == "2.82e+4515" and "2.82e+4515 policies" in str(answer)
    assert len(str(answer)) < 4000


def test_readable_numbers_round_up():
    numbers = [1024, 10**15, 10**15 + 1, 10**20 - 1]
    assert list(map(readable, numbers)) == ["1,024", "1.00e+15", "1.01e+15", "1.00e+20"]


def test_a_time_limit_only_stops_the_enumeration():
    answer = kadapt.bound(CASES["T2"].problem, time_limit=0)
    assert answer.k == 4
    assert any("time limit" in bound.why for bound in answer.bounds)


@pytest.mark.parametrize("loss", [-1, math.nan, math.inf, "2%", "much", True])
def test_a_bad_loss_is_refused(loss):
    with pytest.raises(InputError, match="The loss is"):
        kadapt.bound(CASES["T3"].problem, loss)


def test_empty_and_unbounded_sets_are_refused():
    for uncertainty, word in ((Budget(1, -1), "empty"), (Box([0], [np.inf]), "unbounded")):
        with pytest.raises(InputError, match=word):
            kadapt.bound(Problem(binary([1]), uncertainty, cost=[[1]]))
