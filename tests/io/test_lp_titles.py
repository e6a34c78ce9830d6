"""A title is read or refused by name, and never becomes a variable or a coefficient."""

from math import inf

import pytest

import kadapt
from kadapt import InputError

START = "Maximize\n gain: a + b\nSubject To\n cap: a + 3 b <= 14\n"
XPRESS = "\\FICO Xpress v9\n"


@pytest.fixture
def read(save):
    def read(text, table="cap:rhs\n14"):
        return kadapt.read(save("m.lp", text), scenarios=save("t.csv", table)).model

    return read


@pytest.mark.parametrize("layout", ["{}\n b", "{} b", "{}:\nb"])
@pytest.mark.parametrize(
    ("title", "upper"),
    [
        *((title, 9) for title in ("Int", "INTS", "integer", "Gens", "gen")),
        *((title, 1) for title in ("Bins", "bin")),
    ],
)
def test_titles_of_types(read, title, upper, layout):
    model = read(f"{START}Bounds\n b <= 9\nBinary\n a\n{layout.format(title)}\nEnd")
    assert (model.variables, model.upper.tolist()) == (("a", "b"), [1, upper])
    assert model.integer.all()


def test_integers_without_bounds(read, caplog):
    assert read(f"{START}Binary\n a\nInt\n b\nEnd").upper.tolist() == [1, inf]
    assert "line 8: 'b' has no bounds" in caplog.text
    for text in (f"{START}Ints\n b\nEnd", f"{XPRESS}{START}Integers\n b\nEnd"):
        with pytest.raises(InputError, match="List it under Generals or Binaries"):
            read(text)


@pytest.mark.parametrize("title", ["subjectto", "suchthat", "Subject", "such", "s.t", "subj to"])
def test_titles_of_rows(read, title):
    model = read(START.replace("Subject To", title) + "End")
    assert (model.variables, model.rows) == (("a", "b"), ("cap",))


@pytest.mark.parametrize(
    ("lines", "entries"),
    [
        ("Lazy Constraints 1\n a + b", [1, 1]),
        ("lazy constraints 3 \\ late\n - a + b", [-1, 1]),
        ("Lazy Constraints 2 late: a + b", [1, 1]),
        ("Lazy Constraints\n 2 a + b", [2, 1]),
        ("Delayed rows\n- a + b", [-1, 1]),
    ],
)
def test_lazy_rows(read, lines, entries):
    model = read(f"{START}{lines} <= 3\nEnd")
    assert model.matrix.toarray().tolist() == [[1, 3], entries]
    assert model.row_upper.tolist() == [14, 3]


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("Lazy Constraints 2 a + b <= 3", "could be a level"),
        ("Lazy Constraints -1\n a + b <= 3", "could be a level"),
        ("Subject To 2\n a + b <= 3", "could be a level"),
        ("Model Cuts\n a <= 1", "user cuts"),
        ("User Cuts - a <= 1", "user cuts"),
        ("Semi Integers\n a > 2", "semi-continuous"),
        ("s.c.\n a", "semi-continuous"),
        ("Partial Integers\n a > 2", "partial-integer"),
        ("p.i.\n a > 2", "partial-integer"),
        ("g.c.\n a = ABS ( b )", "general constraints"),
        ("Pwl\n p: a = b 0 (0, 0) 1", "piecewise-linear"),
        (" set: a + 2 b = S1", "SOS"),
        ("Minimize\n a", "several objectives"),
        ("Scenario wet\nMaximize\n a 3", "scenarios inside"),
        (" a <= 1 *\\", "cannot span lines"),
    ],
)
def test_refusals(read, tail, message):
    with pytest.raises(InputError, match=f"line 5: .*{message}"):
        read(f"{START}{tail}\nEnd")


def test_weighted_objectives(read):
    with pytest.raises(InputError, match="line 1: several objectives"):
        read(START.replace("gain:", "gain:Priority=0 Weight=1\n") + "End")


@pytest.mark.parametrize(
    ("tail", "word"),
    [
        ("Cuts\n - a + b <= 3", "Cuts"),
        (" Cuts\n - a + b <= 3\n Cuts\n - b <= 3", "Cuts"),
        ("Extra rows\n a <= 3", "Extra rows"),
        ("Bounds\n a <= 1\nWhole\n b", "Whole"),
        ("Binary\n a\nWhole\n b", "Whole"),
        ("Binary\n a\nWhole b", "Whole"),
        ("Binary\n a\n whole\n b", "whole"),
        ("Binary\na\nsemi_cont\nb", "semi_cont"),
        ("Generals\n a\nSOS3", "SOS3"),
        ("General Integers\n b", "Integers"),
        ("Integer Variables\n b", "Variables"),
    ],
)
def test_unknown_titles(read, tail, word):
    with pytest.raises(InputError, match=rf"line \d+: '{word}' (is neither|occurs nowhere)"):
        read(f"{START}{tail}\nEnd")


def test_an_unknown_title_after_the_objective(read):
    with pytest.raises(InputError, match="line 3: 'Notes' is neither"):
        read(START.replace("a + b\n", "a + b + 4\nNotes\n") + "End")


def test_an_unknown_title_in_a_set(save):
    files = {"model": save("m.lp", f"{START}End"), "par": save("m.par", "@RHS\ncap u 1")}
    region = "min\n 0 u\nst\n u <= 4\nBinary\nWhole\n u\nEnd"
    with pytest.raises(InputError, match=r"set\.lp, line 6: 'Whole' is neither"):
        kadapt.read(**files, unc=save("set.lp", region))


@pytest.mark.parametrize(
    ("head", "tail", "table"),
    [
        ("", "Generals\n a\n spare", "cap:rhs\n1"),
        ("", "Generals\n a spare b", "cap:rhs\n1"),
        ("", "Bounds\n spare <= 3\nGenerals\nspare\na", "cap:rhs\n1"),
        ("", "Generals\nspare\na", "cap:spare\n1"),
        ("\\ File written by HiGHS\n", "gen\n a\n spare\n b", "cap:rhs\n1"),
        ("", " other: 2\n spare\n <= 3\nGenerals\nspare", "cap:rhs\n1"),
    ],
)
def test_variables_that_only_a_list_names(read, head, tail, table):
    model = read(f"{head}{START}{tail}\nEnd", table)
    assert (model.variables, model.integer[2]) == (("a", "b", "spare"), True)


def test_rare_titles_remain_names(read):
    model = read("Minimize\n bins\n + a\nSubject To\ncap: bins >= 2\nGenerals\nbins\na\nEnd")
    assert (model.variables, model.upper.tolist()) == (("bins", "a"), [inf, inf])
    assert model.integer.all()


def test_remarks_after_the_end(read, caplog):
    assert read(f"{START}End\n\nSaved on Monday.").rows == ("cap",)
    assert caplog.messages == ["m.lp, line 7: the text after End is ignored."]


@pytest.mark.parametrize("text", ["End\n more: a <= 1", "End a", "End\nInt\n b", "End\n z >= 1"])
def test_parts_of_the_model_after_the_end(read, text):
    with pytest.raises(InputError, match="text after End"):
        read(START + text)


def test_a_range_from_xpress_is_one_row(read):
    model = read(f"{XPRESS}{START}     a + 3 b >= 2\nlast: a <= 4\nEnd", "cap:a\n2")
    assert (model.rows, model.row_lower.tolist()) == (("cap", "last"), [2, -inf])
    assert model.matrix.toarray().tolist() == [[1, 3], [1, 0]]


def test_a_constant_that_glpk_left_in_a_comment(read, caplog):
    assert read(START.replace("Subject", "\\* constant term = 7 *\\\nSubject") + "End").offset == 0
    assert "line 3: the objective's constant 7 is only a comment" in caplog.text
