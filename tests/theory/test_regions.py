from itertools import combinations

import numpy as np
import pytest
from cases import CASES, binary, pick_one
from theory.tiny import CONVEX, Tiny

from kadapt import Box, Ellipsoid, InputError, Model, Problem
from kadapt.report.regions import draw_regions
from kadapt.theory import region_bound, regions


def as_set(policies, names):
    return {tuple(policy.get(name, 0) for name in names) for policy in policies}


def planes_through(uncertainty, count, seed=0):
    """Policy i is feasible on one side of hyperplane i, and all of them meet near the origin."""
    rng, size = np.random.default_rng(seed), len(uncertainty.names)
    normals, levels = rng.normal(size=(count, size)), rng.normal(size=count)
    model = binary(np.zeros(count), [np.ones(count), levels], [1, 0], [1, np.inf])
    matrix = [[np.zeros(count), normals[:, i]] for i in range(size)]
    return Problem(model, uncertainty, matrix=matrix), normals, levels


def test_example_10_has_the_papers_three_regions():
    found = regions(CASES["T1"].problem)
    assert found.complete and found.eta == 2
    assert {str(plane) for plane in found.hyperplanes} == {"u0 - u1 = 0", "u1 = 1"}
    assert {
        frozenset(map(str, region.inequalities)): as_set(region.policies, ["z0", "z1"])
        for region in found.regions
    } == {
        frozenset({"u0 - u1 < 0"}): {(1, 1)},
        frozenset({"u0 - u1 > 0", "u1 > 1"}): {(0, 1), (1, 1)},
        frozenset({"u1 < 1"}): {(1, 0), (0, 1), (1, 1)},
    }
    assert found.k == len(found.plan().policies) == 3
    assert found.value == pytest.approx(2.5)


def test_hyperplanes_that_hold_or_touch_the_set_do_not_cut_it():
    touching = Problem(binary([1], [[1]], -1), Box([0], [1]), rhs=[[1]])
    for problem in (CASES["T9"].problem, touching):
        found = regions(problem)
        assert (found.eta, len(found.regions), found.k, found.value) == (0, 1, 1, 0)


@pytest.mark.parametrize("structure", ["objective", "fixed", "random"])
def test_regions_and_their_plan_agree_with_exhaustive_search(structure):
    planned = 0
    for seed in range(48):
        tiny = Tiny(structure, CONVEX[seed % 6], seed)
        mine = tiny.stage(x := seed // 6 % 2)
        if len(mine) == 0:
            with pytest.raises(InputError, match="No policy meets"):
                regions(tiny.problem, {"z0": x} if tiny.nx else None)
            continue
        found = regions(tiny.problem, {"z0": x} if tiny.nx else None)
        assert len(found.regions) == len(tiny.cells(mine)), seed
        names = tiny.problem.model.variables[tiny.nx :]
        for region in found.regions:
            feasible = tiny.holds(mine, np.array([*region.point.values(), 1])).all(axis=1)
            assert as_set(region.policies, names) == set(map(tuple, mine[feasible, tiny.nx : -1]))
            for other in found.regions[:6]:
                inside = all(satisfies(other.point, wall) for wall in region.inequalities)
                assert inside == (other is region)
        best = tiny.table(mine).min(axis=0).max()
        if np.isinf(best):
            assert found.value is None
            with pytest.raises(InputError, match="No policy is feasible at"):
                found.plan()
            continue
        planned += 1
        assert len(found.plan().policies) <= found.k
        assert tiny.worst(found.plan()) == pytest.approx(best, abs=1e-6), seed
        assert tiny.sign * found.value == pytest.approx(best, abs=1e-6)
    assert planned >= 20


def satisfies(point, wall):
    left = sum(a * point[name] for name, a in wall.coefficients.items())
    return left > wall.rhs if wall.sense == ">" else left < wall.rhs


def test_hyperplanes_in_general_position_meet_lemma_11():
    problem, *_ = planes_through(Box([-1e4] * 3, 1e4), 10)
    found = regions(problem)
    assert (found.eta, len(found.regions)) == (10, region_bound(10, 3))


def test_more_hyperplanes_and_policies_than_a_machine_word_has_bits():
    model = Model([1], [[1]], -0.5, 0.5, upper=150, integer=True)
    found = regions(Problem(model, Box([0], [100]), rhs=[[1]]))
    assert (found.eta, found.k, found.value, len(found.plan().policies)) == (100, 101, 100, 101)
    for region in found.regions:
        assert as_set(region.policies, ["z0"]) == {(round(region.point["u0"]),)}


def test_lines_in_a_disc_make_one_region_per_chord_and_crossing():
    problem, normals, levels = planes_through(Ellipsoid([0, 0], 1.5), 12)
    chords = (np.abs(levels) < 1.5 * np.linalg.norm(normals, axis=1)).sum()
    pairs = map(list, combinations(range(12), 2))
    crossings = sum(np.linalg.norm(np.linalg.solve(normals[i], levels[i])) < 1.5 for i in pairs)
    found = regions(problem)
    assert (found.eta, len(found.regions)) == (chords, 1 + chords + crossings)
    assert all(np.hypot(*region.point.values()) < 1.5 for region in found.regions)


def test_the_plan_on_an_ellipsoid_has_at_most_r_plus_1_policies():
    angles = np.arange(12) * np.pi / 6
    costs = np.c_[np.cos(angles), np.sin(angles)]
    found = regions(Problem(pick_one(np.zeros(12)), Ellipsoid([0, 0]), cost=costs))
    assert 2 <= len(found.plan().policies) <= found.k == 3
    assert found.value == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_parameters_unit_does_not_matter(unit):
    model = binary([0, 0], np.eye(2), -0.5, 0.5)
    assert len(regions(Problem(model, Box([0, 0], unit), rhs=np.eye(2) / unit)).regions) == 4


@pytest.mark.parametrize(
    ("options", "cause"), [({"limit": 5}, "more than 5 regions"), ({"time_limit": 0}, "time limit")]
)
def test_a_stopped_enumeration_falls_back_to_counting(options, cause):
    found = regions(CASES["T2-3d"].problem, **options)
    assert not found.complete and cause in found.message
    assert (found.k, found.eta, found.regions) == (8, 3, [])
    with pytest.raises(InputError, match=cause):
        found.plan()


def test_policies_that_cannot_be_listed_fall_back_to_counting():
    many = regions(Problem(binary(np.ones(40), [np.ones(40)], 0, 1), Box([0], [5]), rhs=[[1]]))
    assert not many.complete and "too many" in many.message and many.k == 5
    endless = regions(Problem(Model([1], [[1]], 0, 0), Box([0], [1]), rhs=[[1]]))
    assert "'z0' is continuous" in endless.message and endless.k is None


@pytest.mark.parametrize(
    ("first_stage", "message"),
    [
        (None, "depend on the first stage"),
        ({"z1": 1}, "'z1' is not a first-stage variable"),
        ({"z0": 0.5}, "whole number from 0 to 1"),
        ({"z0": 2}, "whole number from 0 to 1"),
        ({"z0": np.nan}, "finite number"),
    ],
)
def test_a_bad_first_stage_is_refused(first_stage, message):
    problem = Problem(binary([1, 1]), Box([0], [1]), first_stage=["z0"])
    with pytest.raises(InputError, match=message):
        regions(problem, first_stage)


def test_a_finite_set_is_refused():
    with pytest.raises(InputError, match="not convex"):
        regions(CASES["T12"].problem)


def test_the_picture_of_example_10_has_the_right_areas(tmp_path):
    figure = draw_regions(regions(CASES["T1"].problem), tmp_path / "regions.svg")
    shapes = [path.vertices.T for path in figure.axes[0].collections[0].get_paths()]
    areas = [abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in shapes]
    assert sorted(areas) == pytest.approx([0.125, 1, 1.875])
    assert "2 hyperplanes, 3 recourse-stable regions" in (tmp_path / "regions.svg").read_text()


def test_names_stay_text_in_the_picture(tmp_path):
    problem, *_ = planes_through(Ellipsoid([0, 0], 2, names=[r"$\a$", "<b>"]), 8)
    draw_regions(regions(problem), tmp_path / "regions.svg")
    assert r"$\a$" in (text := (tmp_path / "regions.svg").read_text()) and "&lt;b&gt;" in text


def test_only_two_listed_parameters_can_be_drawn():
    with pytest.raises(InputError, match="only two"):
        draw_regions(regions(CASES["T2-3d"].problem))
    with pytest.raises(InputError, match="nothing to draw"):
        draw_regions(regions(CASES["T2"].problem, limit=1))
