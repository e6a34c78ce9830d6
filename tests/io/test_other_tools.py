"""Our readers and writer against the files and readers of other tools."""

from math import inf

import highspy
import numpy as np
import pytest
from scipy import sparse

import kadapt
from kadapt.io.lp_writer import format_lp
from kadapt.io.reading import read_model

both_formats = pytest.mark.parametrize("suffix", ["lp", "mps"])


def highs_with(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def as_highs_reads(path):
    lp = highs_with(path).getLp()
    a = lp.a_matrix_
    return kadapt.Model(
        lp.col_cost_,
        sparse.csc_array((a.value_, a.index_, a.start_), shape=(lp.num_row_, lp.num_col_)),
        lp.row_lower_,
        lp.row_upper_,
        lower=lp.col_lower_,
        upper=lp.col_upper_,
        integer=[kind == highspy.HighsVarType.kInteger for kind in lp.integrality_] or False,
        maximize=lp.sense_ == highspy.ObjSense.kMaximize,
        offset=lp.offset_,
        variables=lp.col_names_,
    )


def to_highs(model):
    highs = highspy.Highs()
    highs.silent()
    for j, name in enumerate(model.variables):
        highs.addCol(model.cost[j], model.lower[j], model.upper[j], 0, [], [])
        highs.passColName(j, name)
        if model.integer[j]:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for i, row in enumerate(model.matrix.toarray()):
        used = np.flatnonzero(row)
        highs.addRow(model.row_lower[i], model.row_upper[i], len(used), used, row[used])
        highs.passRowName(i, model.rows[i])
    highs.changeObjectiveOffset(model.offset)
    if model.maximize:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return highs


@both_formats
def test_random_models_read_as_in_highs(random_model, tmp_path, suffix):
    path = tmp_path / f"m.{suffix}"
    for seed in range(150):
        model = random_model(seed)
        to_highs(model).writeModel(str(path))
        ours = read_model(path).model
        assert ours.fingerprint == as_highs_reads(path).fingerprint, seed
        # In an LP file HiGHS writes a range as two rows.
        assert suffix == "lp" or ours.fingerprint == model.fingerprint, seed


def test_reference_models_read_as_in_highs(data):
    compared = 0
    for path in sorted(data.rglob("*.lp")):
        ours, highs = read_model(path).model, highspy.Highs()
        highs.silent()
        # HiGHS refuses some of what we read, such as 1 <= x + y <= 5.
        if highs.readModel(str(path)) != highspy.HighsStatus.kError:
            assert ours.fingerprint == as_highs_reads(path).fingerprint, path
            compared += 1
    assert compared


def optimum_in_highs(path):
    highs = highs_with(path)
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if optimal else None


def optimum_in_scip(path):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() == "optimal" else None


def optimum_in_gurobi(path):
    gurobipy = pytest.importorskip("gurobipy")
    with gurobi_env() as env, gurobipy.read(str(path), env) as m:
        m.optimize()
        return m.ObjVal if m.Status == gurobipy.GRB.OPTIMAL else None


@pytest.mark.parametrize("optimum", [optimum_in_highs, optimum_in_scip, optimum_in_gurobi])
@pytest.mark.parametrize(("maximize", "value"), [(True, 7 + 16), (False, 7 + 4)])
def test_solvers_find_the_optimum_of_what_we_write(tmp_path, optimum, maximize, value):
    model = kadapt.Model(
        [2, 3],
        [[1, 1], [1, -1], [5, 5]],
        [2, -3, -inf],
        [6.5, 2, inf],
        integer=True,
        upper=[inf, 4],
        maximize=maximize,
        offset=7,
    )
    files = kadapt.write(kadapt.Problem(model, [[0]], cost=[[1], [0]]), tmp_path)
    # The most is at (2, 4), the least at (2, 0).
    assert optimum(files["model"]) == pytest.approx(value)


def test_highs_reads_what_we_write(random_model, save):
    ranged = 0
    for model in map(random_model, range(150)):
        path = save("m.lp", format_lp(model))
        theirs = as_highs_reads(path)
        ranges = np.isfinite(model.row_upper - model.row_lower) & (
            model.row_upper > model.row_lower
        )
        ranged += ranges.any()
        assert len(theirs.rows) == len(model.rows) + ranges.sum()
        if not ranges.any() and not model.offset:
            assert theirs.fingerprint == model.fingerprint
        to_highs(model).writeModel(str(path.with_suffix(".mps")))
        assert optimum_in_highs(path) == pytest.approx(optimum_in_highs(path.with_suffix(".mps")))
    assert ranged > 30


@both_formats
def test_random_models_survive_scip(random_model, tmp_path, suffix):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    for seed in range(60):
        model = random_model(seed)
        to_highs(model).writeModel(str(tmp_path / "given.lp"))
        scip.readProblem(str(tmp_path / "given.lp"))
        scip.writeProblem(str(tmp_path / f"m.{suffix}"), verbose=False)
        given = read_model(tmp_path / "given.lp").model
        assert read_model(tmp_path / f"m.{suffix}").model.fingerprint == given.fingerprint, seed


def check(path, names, rows, offset=7):
    """Every tool writes: max 3a + 2b − c + 7, 2a + b ≤ 4, a − c ≥ −1, b + c = 2."""
    model = read_model(path).model
    assert (model.maximize, model.offset) == (True, offset)
    assert (sorted(model.variables), sorted(model.rows)) == (sorted(names), sorted(rows))
    j, i = [model.variables.index(v) for v in names], [model.rows.index(r) for r in rows]
    assert model.cost[j].tolist() == [3, 2, -1]
    assert model.matrix.toarray()[i][:, j].tolist() == [[2, 1, 0], [1, 0, -1], [0, 1, 1]]
    assert model.row_lower[i].tolist() == [-inf, -1, 2]
    assert model.row_upper[i].tolist() == [4, inf, 2]
    assert (model.lower[j].tolist(), model.upper[j].tolist()) == ([0, 0, -2], [1, inf, 5.5])
    assert model.integer[j].tolist() == [True, True, False]


ROWS = ["cap", "link", "total"]


@both_formats
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pulp(tmp_path, suffix):
    pulp = pytest.importorskip("pulp")
    problem = pulp.LpProblem("plan", pulp.LpMaximize)
    a = pulp.LpVariable("a_(1,_2)", cat="Binary")
    b, c = pulp.LpVariable("b", 0, cat="Integer"), pulp.LpVariable("c", -2, 5.5)
    problem += 3 * a + 2 * b - c + 7
    for row, name in zip([2 * a + b <= 4, a - c >= -1, b + c == 2], ROWS, strict=True):
        problem += row, name
    path = tmp_path / f"m.{suffix}"
    (problem.writeLP if suffix == "lp" else problem.writeMPS)(str(path))
    # PuLP leaves the objective's constant out of both formats.
    assert "7" not in path.read_text()
    check(path, ["a_(1,_2)", "b", "c"], ROWS, offset=0)


@both_formats
def test_pyomo(tmp_path, suffix):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var([(1, 2)], within=pyo.Binary), pyo.Var(within=pyo.NonNegativeIntegers)
    m.c = pyo.Var(bounds=(-2, 5.5))
    m.profit = pyo.Objective(expr=3 * m.a[1, 2] + 2 * m.b - m.c + 7, sense=pyo.maximize)
    m.cap = pyo.Constraint(expr=2 * m.a[1, 2] + m.b <= 4)
    m.link = pyo.Constraint(expr=m.a[1, 2] - m.c >= -1)
    m.total = pyo.Constraint(expr=m.b + m.c == 2)
    path = tmp_path / f"m.{suffix}"
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    check(path, ["a(1_2)", "b", "c"], ["c_u_cap_", "c_l_link_", "c_e_total_"])
    with pytest.raises(kadapt.InputError, match="Did you mean 'c_u_cap_'"):
        kadapt.read(path, scenarios=kadapt.Scenarios([1], names=["cap:rhs"]))


@both_formats
def test_scip(tmp_path, suffix):
    m = pytest.importorskip("pyscipopt").Model()
    a, b, c = m.addVar("a(1,2)", "B"), m.addVar("b", "I"), m.addVar("c", lb=-2, ub=5.5)
    m.setObjective(3 * a + 2 * b - c + 7, "maximize")
    for row, name in zip([2 * a + b <= 4, a - c >= -1, b + c == 2], ROWS, strict=True):
        m.addCons(row, name)
    m.writeProblem(str(tmp_path / f"m.{suffix}"), verbose=False)
    check(tmp_path / f"m.{suffix}", ["a(1,2)", "b", "c"], ROWS)


def gurobi_env():
    gurobipy = pytest.importorskip("gurobipy")
    try:
        return gurobipy.Env(params={"OutputFlag": 0})
    except gurobipy.GurobiError as error:
        pytest.skip(f"Gurobi has no licence: {error}")


@pytest.fixture
def gurobi():
    with gurobi_env() as env, pytest.importorskip("gurobipy").Model(env=env) as m:
        a, b = m.addVar(vtype="B", name="a[1,x-y]"), m.addVar(vtype="I", name="b")
        c = m.addVar(-2, 5.5, name="c")
        m.setObjective(3 * a + 2 * b - c + 7, -1)
        for row, name in zip([2 * a + b <= 4, a - c >= -1, b + c == 2], ROWS, strict=True):
            m.addConstr(row, name)
        m.update()
        yield m


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_gurobi(gurobi, tmp_path, suffix):
    gurobi.write(str(tmp_path / f"m.{suffix}"))
    check(tmp_path / f"m.{suffix}", ["a[1,x-y]", "b", "c"], ROWS)


@both_formats
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m, a, b, c: m.setObjective(c * c), "quadratic"),
        (lambda m, a, b, c: m.addConstr(b * c <= 1), "quadratic"),
        (lambda m, a, b, c: m.addSOS(1, [b, c]), "SOS"),
        (lambda m, a, b, c: m.addGenConstrIndicator(a, True, b <= 1), "indicator"),
        (lambda m, a, b, c: m.addGenConstrAbs(b, c), "general constraints"),
        (lambda m, a, b, c: m.addVar(1, 2, 1, "S"), "semi-continuous"),
        (lambda m, a, b, c: m.setPWLObj(c, [0, 1, 2], [0, 1, 0]), "piecewise"),
        (lambda m, a, b, c: m.setAttr("NumScenarios", 1), "scenarios inside"),
        (lambda m, a, b, c: m.setObjectiveN(b + c, 1), "several objectives"),
    ],
)
def test_gurobi_features_are_refused_by_name(gurobi, tmp_path, suffix, change, message):
    change(gurobi, *gurobi.getVars())
    gurobi.write(str(tmp_path / f"m.{suffix}"))
    with pytest.raises(kadapt.InputError, match=rf"line \d+: {message}"):
        read_model(tmp_path / f"m.{suffix}")


@both_formats
def test_gurobi_lazy_levels(gurobi, tmp_path, suffix):
    for level, row in enumerate(gurobi.getConstrs(), 1):
        row.Lazy = level
    gurobi.write(str(tmp_path / f"m.{suffix}"))
    check(tmp_path / f"m.{suffix}", ["a[1,x-y]", "b", "c"], ROWS)


def test_a_gurobi_name_is_never_read_as_a_difference(gurobi, tmp_path):
    gurobi.getVars()[2].VarName = "north-south"
    gurobi.write(str(tmp_path / "m.lp"))
    with pytest.raises(kadapt.InputError, match="'north-south' could be one name"):
        read_model(tmp_path / "m.lp")


@both_formats
def test_cvxpy_through_highs(tmp_path, suffix):
    import cvxpy as cp

    x = cp.Variable(2, boolean=True, name="x")
    path = tmp_path / f"m.{suffix}"
    problem = cp.Problem(cp.Maximize(3 * x[0] + 2 * x[1]), [x[0] + x[1] <= 1])
    problem.solve(cp.HIGHS, write_model_file=str(path))
    model = read_model(path).model
    # CVXPY hands every solver a minimisation.
    assert (model.maximize, model.cost.tolist()) == (False, [-3, -2])
    assert model.fingerprint == as_highs_reads(path).fingerprint
