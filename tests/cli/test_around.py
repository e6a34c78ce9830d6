"""Sets without set files: `--around`, and set objects in `read`."""

import json

import pytest

import kadapt
from kadapt import Box, InputError

#: The columns replace the sides of 50, so the cost is 2 a + 3 b at a demand of (a, b).
SHOP = """Minimize
 cost: 2 tea + 3 coffee
Subject To
 a: tea >= 50
 b: coffee >= 50
End
"""
ROWS = "\nmon,9,0\ntue,0,6\nwed,0,0\n"
#: The mean is (3, 2) at a cost of 12, and each column's rise to its maximum adds 12.
WORST = {"box": 36, "hull": 18, "budget:0": 12, "budget:1.5": 30, "budget:9": 36}
TABLE = "shop.lp --scenarios past.csv"


@pytest.fixture(autouse=True)
def shop(folder):
    files = {
        "shop.lp": SHOP,
        "zero.lp": SHOP.replace("50", "0"),
        "zero.par": "@RHS\na d1 1\nb d2 1\n",
        "swapped.par": "@RHS\nb d2 1\na d1 1\n",
        "past.csv": "scenario,a:rhs,b:rhs" + ROWS,
        "points.csv": "scenario,d1,d2" + ROWS,
        "new.csv": "scenario,b:rhs,a:rhs\nthu,1,2\nfri,7,2\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)


@pytest.mark.parametrize("inputs", [TABLE, "zero.lp --par zero.par --scenarios points.csv"])
@pytest.mark.parametrize("rule", WORST)
def test_the_set_is_built_and_recorded(run, inputs, rule):
    done = run(f"solve {inputs} --around {rule} --adaptive-continuous --json -o p.json")
    assert done.json["value"] == pytest.approx(WORST[rule], rel=1e-4)
    assert (done.json["status"], done.json["around"]) == ("optimal", rule)
    for again in ("", f"--around {rule}"):
        check = run(f"verify p.json {inputs} {again}")
        assert check.code == 0 and "around 3 scenarios" in check.text


def test_every_command_takes_it(run, folder):
    frozen = run(f"min-k {TABLE} --around box -o p.json --json")
    assert frozen.json["format"] == 1 and "--adaptive-continuous" in frozen.err
    assert run(f"solve {TABLE} --around box -k 1 --start p.json --json").json["value"] == 36
    assert run(f"bound {TABLE} --around box --json").json["structure"]["convex"]
    assert run(f"frontier {TABLE} --around budget:2 -o f.json").code == 0
    assert run(f"verify f.json {TABLE} --around BUDGET:2.0").code == 0
    assert run(f"report p.json {TABLE} -o page.html").code == 0
    assert "for the box around 3 scenarios" in (folder / "page.html").read_text("utf-8")
    for again in ("", "--around box"):
        chosen = run(f"choose p.json shop.lp --scenarios new.csv {again} --json").json
        assert (chosen["values"], chosen["unserved"]) == ([36, None], ["fri"])
    other = run(f"verify p.json {TABLE} --around hull")
    assert other.code == 2 and "made with --around box, not hull" in other.err


def test_a_plan_for_the_rows_alone_fails_on_their_box(run):
    assert "around" not in run(f"min-k {TABLE} -o p.json --json").json
    assert "No policy is feasible" in run(f"verify p.json {TABLE} --around box").text


def test_in_python(folder):
    problem = kadapt.read("shop.lp", scenarios="past.csv", around="hull", adaptive="*")
    result = kadapt.solve(problem)
    assert result.plan.choose().values == pytest.approx([18, 18, 0])
    assert result.plan.choose({"b:rhs": 1, "a:rhs": 2}).values == pytest.approx([7])
    kadapt.save(result, "p.json")
    assert kadapt.verify(kadapt.load("p.json"), kadapt.read("shop.lp", scenarios="past.csv"))
    with pytest.raises(InputError, match="around='hull'"):
        kadapt.write(problem, "copy")
    (folder / "p.json").write_text(json.dumps(result.to_dict() | {"around": 3}))
    with pytest.raises(InputError, match='json: "around" is 3'):
        kadapt.load("p.json")


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (f"{TABLE} --around hul", "Did you mean 'hull'?"),
        (f"{TABLE} --around ''", "give box, hull or budget:G"),
        (f"{TABLE} --around box:2", "give box, hull or budget:G"),
        *((f"{TABLE} --around budget{g}", "budget:2") for g in ("", ":-1", ":nan", ":5%")),
        ("shop.lp --around box", "Give --scenarios TABLE"),
        ("zero.lp --par zero.par --unc set.lp --around box", "in place of --unc"),
    ],
)
def test_bad_input(run, inputs, message):
    done = run(f"solve {inputs}")
    assert done.code == 2 and message in " ".join(done.err.split())


@pytest.mark.parametrize(
    ("model", "par", "shape"),
    [
        ("shop.lp", None, Box(0, [6, 9], names=["B:rhs", "a:rhs"])),
        ("shop.lp", None, kadapt.Scenarios([[9, 6]], names=["a:rhs", "b:rhs"])),
        ("zero.lp", "zero.par", Box(0, [9, 6])),
        ("zero.lp", "swapped.par", Box(0, [9, 1, 6], names=["d1", "spare", "d2"])),
    ],
)
def test_read_takes_a_set(model, par, shape):
    assert kadapt.solve(kadapt.read(model, par=par, unc=shape), k=1).value == pytest.approx(36)


@pytest.mark.parametrize(
    ("par", "shape", "message"),
    [
        (None, Box(0, 1), "has no names"),
        (None, Box(0, 1, names=["c:rhs"]), "The Box, parameter 1: no row named 'c'"),
        ("zero.par", Box(0, 1), "has 1 parameter, but zero.par has 2"),
        ("zero.par", Box(0, 1, names=["d1"]), "no parameter named 'd2' in the Box"),
        ("swapped.par", Box(0, [9, 6]), "is ambiguous"),
        ("zero.par", [[1, 2]], "unc is a list"),
    ],
)
def test_a_set_that_does_not_fit_is_refused(par, shape, message):
    with pytest.raises(InputError, match=message):
        kadapt.read("zero.lp", par=par, unc=shape)
