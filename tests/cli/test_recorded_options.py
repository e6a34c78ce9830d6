"""A plan records how its table was read, for the commands that use it."""

import json

import pytest

KEPT = "day,p,till,want_tea:rhs,want_coffee:rhs,note\nMon,3,7,1,0,\nTue,1,8,0,1,fog\nMon,0,9,1,0,\n"
CORE = """NAME CAFE
ROWS
 N cost
 G want_tea
 G want_coffee
COLUMNS
 tea cost 2 want_tea 1
 coffee cost 3 want_coffee 1
BOUNDS
 BV B tea
 BV B coffee
ENDATA
"""
STOCH = """STOCH CAFE
INDEP DISCRETE
 RHS want_tea 0 T2 0.5
 RHS want_tea 1 T2 0.5
 coffee cost -1 T2 0.3
 coffee cost 4 T2 0.7
ENDATA
"""


@pytest.fixture
def weighted(run, folder):
    (folder / "days.csv").write_text(KEPT)
    assert run("solve CAFE -k 2 --weights p --ignore till -o w.json").code == 0


@pytest.mark.usefixtures("weighted")
def test_no_option_needs_repeating(run):
    for options in ("", "--weights P --ignore till", "--ignore note"):
        assert run(f"verify w.json CAFE {options}").code == 0
        chosen = run(f"choose w.json CAFE --json -q {options}")
        assert (chosen.json["mean"], chosen.err) == (2.25, "")


@pytest.mark.usefixtures("weighted")
def test_different_options_are_refused(run):
    for options, message in (
        ("--weights till", "made with --weights p, but --weights till"),
        ("--ignore p", "made with the column 'p'"),
        ("--ignore want_tea:rhs", "made with the column 'want_tea:rhs'"),
    ):
        refused = run(f"verify w.json CAFE {options}")
        assert refused.code == 2
        assert message in " ".join(refused.err.split())


@pytest.mark.usefixtures("weighted")
def test_new_days_may_have_other_columns(run, folder):
    (folder / "days.csv").write_text("day,want_tea:rhs,sold,note\nWed,1,5,12\nThu,0,6,\n")
    chosen = run("choose w.json CAFE --ignore sold --ignore till --json")
    warnings = " ".join(chosen.err.split())
    assert chosen.json["values"] == [2, 2]
    assert "fitted on the column 'want_coffee:rhs', which the new scenarios lack" in warnings
    assert "--weights p, but the table has no such column" in warnings


def test_a_forgotten_par_is_named(run, folder):
    (folder / "m.par").write_text("@RHS\nwant_tea thirst 1\n")
    (folder / "t.csv").write_text("thirst\n0\n1\n")
    (folder / "set.lp").write_text("Minimize\n 0 thirst\nBounds\n thirst <= 1\nEnd\n")
    for given, message in (
        ("--scenarios t.csv", "which is missing"),
        ("--unc set.lp", "give that"),
    ):
        assert run(f"solve model.lp --par m.par {given} -k 1 -o p.json").code == 0
        forgotten = run("choose p.json model.lp --scenarios t.csv")
        assert f"plan was made with --par, {message}" in " ".join(forgotten.err.split())
        assert run("choose p.json model.lp --scenarios t.csv --par m.par").code == 0


def test_a_sample_and_its_stages_are_recorded(run, folder):
    time = "TIME CAFE\nPERIODS\n tea want_tea T1\n coffee want_coffee T2\nENDATA\n"
    for name, text in (("c.cor", CORE), ("c.tim", time), ("c.sto", STOCH)):
        (folder / name).write_text(text)
    options = "--samples 9 --seed 4 --no-first-stage"
    assert run(f"frontier c.cor {options} --max-k 2 -o s.json").code == 0
    saved = json.loads((folder / "s.json").read_text())
    for repeated in ("", options):
        assert run(f"verify s.json c.cor {repeated}").code == 0
        assert run(f"choose s.json c.cor --json {repeated}").json["worst"] == saved["value"]
    for different, message in (
        ("--samples 8", "with --samples 9"),
        ("--seed 0", "with --seed 4"),
        ("--first-stage tea", "'tea' is not first-stage"),
    ):
        assert message in run(f"verify s.json c.cor {different}").err
    (folder / "new.csv").write_text("want_tea:rhs,coffee\n1,4\n")
    chosen = run("choose s.json c.cor --scenarios new.csv --json -q")
    assert (chosen.json["values"], chosen.err) == ([2], "")
