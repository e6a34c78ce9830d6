"""SMPS files as SCIP reads them and as PySP writes them."""

import pytest

import kadapt
from kadapt import InputError
from kadapt.model.problem import marked

FILES = {
    "cor": """NAME farm
ROWS
 N cost
 G feed
COLUMNS
 sow cost 2 feed 1
 buy cost 5 feed 1
RHS
 B feed 4
BOUNDS
 UP BND sow 6
ENDATA
""",
    "tim": "TIME farm\nPERIODS\n sow cost NOW\n buy feed LATER\nENDATA\n",
    "sto": """STOCH farm
SCENARIOS DISCRETE
 SC dry ROOT 0.25 LATER
  B feed 9
  buy cost 7
 SC wet ROOT 0.75 LATER
ENDATA
""",
}


@pytest.fixture
def read(save):
    def read(files, main="f.cor", **options):
        paths = {suffix: save(f"f.{suffix}", text) for suffix, text in files.items()}
        return kadapt.read(paths["tim"].with_name(main), **options)

    return read


def changed(files, suffix, old, new):
    assert old in files[suffix]
    return files | {suffix: files[suffix].replace(old, new)}


def is_the_farm(problem):
    table = problem.uncertainty
    found = (table.names, table.points.tolist(), marked(problem, problem.first_stage))
    return found == (("feed:rhs", "cost:buy"), [[9, 7], [4, 5]], ["sow"])


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [
        ("cor", "RHS\n", "RHS    B\n"),
        ("cor", "RHS\n B feed", "RHS    B\n feed"),
        ("cor", "BOUNDS\n", "RANGES RNG\nBOUNDS BND\n"),
        ("cor", " B feed 4\n", " B feed 4\n B feed 4.0\n"),
        ("tim", "TIME", "NAME"),
        ("tim", "NOW", "NOW $ before the weather is known"),
        ("sto", "STOCH", "NAME"),
        ("sto", "LATER", "LATER -100"),
        ("sto", "LATER", "PERIOD2"),
        ("sto", "B feed", "RIGHT feed"),
        ("sto", "B feed", "rhs1 feed"),
        ("sto", "B feed 9", "B feed 9\n  B feed 9"),
        ("sto", "buy cost", "buy OBJ"),
    ],
)
def test_dialects_give_the_same_problem(read, suffix, old, new):
    files = changed(FILES, suffix, old, new) | {"smps": "f.sto\nf.tim\nf.cor\n"}
    assert is_the_farm(read(files, "f.smps"))


def test_a_model_file_is_a_core_unless_other_uncertainty_is_given(read, save):
    files = {"mps": FILES["cor"], "tim": FILES["tim"], "sto": FILES["sto"]}
    assert is_the_farm(read(files, "f.mps"))
    assert not read(files, "f.mps", scenarios=save("t.csv", "buy\n3")).first_stage.any()


@pytest.mark.parametrize(
    ("suffix", "old", "new", "message"),
    [
        ("cor", " B feed 4\n", " B feed 4\n B feed 5\n", "second entry in RHS"),
        ("cor", " B feed 4\n", "RHS feed\n", "f.cor, line 9"),
        ("cor", "BOUNDS", "COLUMNS\n rhs2 cost 1\nBOUNDS", "no variable named 'rhs1'"),
    ],
)
def test_slips_are_not_taken_for_dialects(read, suffix, old, new, message):
    files = changed(FILES, "sto", "B feed", "rhs1 feed")
    with pytest.raises(InputError, match=message):
        read(changed(files, suffix, old, new))


PYSP = {
    "cor": """NAME farm
ROWS
 N cost
 G c_l_feed_
 E c_e_ONE_VAR_CONSTANT
COLUMNS
 sow cost 2 c_l_feed_ 1
 buy cost 5 c_l_feed_ 1
 ONE_VAR_CONSTANT cost 10 c_e_ONE_VAR_CONSTANT 1
RHS
 RHS c_l_feed_ 9 c_e_ONE_VAR_CONSTANT 1
ENDATA
""",
    "tim": "TIME farm\nPERIODS IMPLICIT\n sow cost TIME1\n buy c_l_feed_ TIME2\nENDATA\n",
    "sto": """STOCH farm
BLOCKS DISCRETE REPLACE
 BL BLOCK1 PERIOD2 0.25
  RHS c_l_feed_ 9
  ONE_VAR_CONSTANT cost 10
 BL BLOCK1 PERIOD2 0.75
  RHS c_l_feed_ 4
  ONE_VAR_CONSTANT cost 30
ENDATA
""",
}
PYSP_LP = PYSP | {
    "cor": """\\* Source Pyomo model name=farm *\\
min
cost: +2 sow +5 buy +10 ONE_VAR_CONSTANT
s.t.
c_l_feed_: +1 sow +1 buy >= 9
c_e_ONE_VAR_CONSTANT: ONE_VAR_CONSTANT = 1.0
end
""",
    "tim": """TIME farm
PERIODS EXPLICIT
 TIME1
 TIME2
ROWS
 cost TIME1
 c_l_feed_ TIME2
 c_e_ONE_VAR_CONSTANT TIME2
COLS
 sow TIME1
 buy TIME2
 ONE_VAR_CONSTANT TIME2
ENDATA
""",
}


@pytest.mark.parametrize("files", [PYSP, PYSP_LP])
def test_a_random_constant_counts_in_the_mean(read, files, tmp_path):
    problem = read(files, adaptive_continuous=True)
    result = kadapt.solve(problem, k=1, objective="mean")
    # Sow 4, and buy 5 more with probability 1/4. The constant's mean is 25.
    assert result.value == pytest.approx(8 + 6.25 + 25)
    assert kadapt.verify(result, problem).ok
    again = kadapt.read(**kadapt.write(problem, tmp_path / "copy"))
    assert again.uncertainty.names == ("c_l_feed_:rhs", "__constant")
    assert again.uncertainty.points.tolist() == [[9, 10], [4, 30]]


@pytest.mark.parametrize(("mode", "constants"), [("REPLACE", [13, 33]), ("ADD", [23, 43])])
def test_the_rest_of_the_objectives_constant_stays(read, mode, constants):
    files = changed(PYSP, "cor", "ENDATA", " RHS cost -3\nENDATA")
    table = read(changed(files, "sto", "REPLACE", mode)).uncertainty
    assert table.points[:, 1].tolist() == constants


def test_the_second_stage_may_hold_only_the_constant(read):
    assert read(changed(PYSP, "tim", "buy", "ONE_VAR_CONSTANT")).first_stage.all()


def test_what_pysp_does_not_write(read):
    with pytest.raises(InputError, match=r"is an LP file.*PERIODS EXPLICIT"):
        read(PYSP_LP | {"tim": PYSP["tim"]})
    with pytest.raises(InputError, match="right-hand side of 'c_l_feed_' random instead"):
        read(changed(PYSP, "sto", "CONSTANT cost", "CONSTANT c_l_feed_"))
