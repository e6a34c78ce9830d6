import numpy as np
import pytest

import kadapt
from kadapt import InputError, Model, Problem, families
from kadapt.model.problem import additive


def content(problem):
    model, terms = additive(problem)
    parts = {"terms": terms, "first_stage": problem.first_stage}
    for owner, fields in (("model", vars(model)), ("set", vars(problem.uncertainty))):
        for key, value in fields.items():
            if key not in ("name", "fingerprint", "_labelled"):
                parts[owner, key] = value.toarray() if key == "matrix" else value
    return parts


def check_round_trip(problem, folder):
    np.testing.assert_equal(content(kadapt.read(**kadapt.write(problem, folder))), content(problem))


@pytest.mark.parametrize("seed", range(60))
def test_random_problems_round_trip_exactly(random_model, tmp_path, seed):
    rng, model = np.random.default_rng(seed), random_model(seed)
    (m, n), p = model.matrix.shape, rng.integers(1, 4)

    def draw(*shape):
        return (
            rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape) * (rng.random(shape) < 0.4)
        )

    stages = rng.random(n) < rng.choice([0, 0.5, 1])
    if seed % 3 == 0:
        headers = ["z0", *(f"{row}:z{n - 1}" for row in model.rows)]
        points = kadapt.Scenarios(draw(2, m + 1), names=headers, labels=['a, "b"; c', "Total"])
        problem = Problem.from_table(model, points, first_stage=stages)
    else:
        region = kadapt.Polyhedron(draw(2, p), [-1 / 3, 2], 2, upper=5, integer=rng.random(p) < 0.3)
        problem = Problem(
            model,
            region if seed % 3 == 1 else rng.uniform(1, 9, (3, p)).round(3),
            cost=draw(n, p),
            matrix=draw(p, m, n),
            rhs=draw(m, p),
            offset=draw(p),
            first_stage=stages,
        )
    check_round_trip(problem, tmp_path)


@pytest.mark.parametrize("name", families.__all__)
def test_families_round_trip_exactly(name, tmp_path):
    sizes = (5,) if name in ("capital_budgeting", "shortest_path") else (5, 4)
    check_round_trip(getattr(families, name)(*sizes), tmp_path / "new" / "folder")


@pytest.fixture
def ranged():
    rows = ["band", "band_lower", "free"]
    matrix = [[1, 2], [1, 0], [0, 1]]
    model = Model([1, 1], matrix, [0.1, 0, -np.inf], [0.7, 9, np.inf], offset=0.3, rows=rows)
    return Problem.from_table(model, [[3.0]], columns=["band:z1"], first_stage=["z0"])


def test_ranges_keep_their_names_and_the_fingerprint(ranged, tmp_path):
    check_round_trip(ranged, tmp_path)
    again = kadapt.read(**kadapt.write(ranged, tmp_path))
    assert again.model.fingerprint == ranged.model.fingerprint


def test_a_range_whose_rows_were_edited_apart_is_refused(ranged, tmp_path):
    files = kadapt.write(ranged, tmp_path)
    files["model"].write_text(files["model"].read_text().replace("2 z1", "4 z1", 1))
    with pytest.raises(InputError, match=r"line 4: .*no longer the two sides of a row 'band'"):
        kadapt.read(**files)


def test_awkward_names_round_trip(tmp_path):
    names = ["x[1,2]", "f[a-b]", "größe", "e1", "free", "max", "Constant", "a.b"]
    rows = ["2nd-shift", "end", "r[08:00]"]
    model = Model(np.ones(8), np.ones((3, 8)), 1, upper=3, integer=True, variables=names, rows=rows)
    headers = [*names, "r[08:00]:x[1,2]"]
    problem = Problem.from_table(model, np.ones((1, 9)), columns=headers, first_stage=["e1"])
    check_round_trip(problem, tmp_path)


@pytest.mark.parametrize(
    ("variable", "uncertainty", "message"),
    [
        ("x", kadapt.Ellipsoid([0]), "Ellipsoid"),
        ("x", kadapt.ConvexHull([0, 1]), "ConvexHull"),
        ("u0", kadapt.Box(0, 1), "both a parameter and a variable"),
        ("x", kadapt.Scenarios([1], names=["a b"]), "'a b'"),
        ("x", kadapt.Scenarios([1], names=["scenario"]), "'scenario'"),
        ("x", kadapt.Scenarios([1], labels=[""]), "the label ''"),
        *((name, [1], "cannot hold the name") for name in ("a b", "a-b", "1x", "inf", "End", "")),
    ],
)
def test_what_files_cannot_hold_is_refused_before_writing(tmp_path, variable, uncertainty, message):
    problem = Problem(Model([1], variables=[variable]), uncertainty, cost=[[1]])
    with pytest.raises(InputError, match=message):
        kadapt.write(problem, tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["int", "bins", "scenario_", "such", "maximize"])
def test_names_that_few_solvers_reserve_round_trip(tmp_path, name):
    model = Model([1, 2], [[1, 1]], 1, integer=True, variables=[name, "y"], rows=[name])
    check_round_trip(Problem(model, [[1]], cost=[[1], [0]]), tmp_path)


def test_the_folder_cannot_be_a_file(save):
    with pytest.raises(InputError, match="Cannot create the folder"):
        kadapt.write(families.knapsack(4, 2), save("taken", "text"))
