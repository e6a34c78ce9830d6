from math import inf

import pytest

from kadapt import InputError, read


def lp(rows="c: x + y <= 4", tail="", objective="obj: x + 2 y"):
    return f"Minimize\n {objective}\nSubject To\n {rows}\n{tail}\nEnd\n"


def test_every_part_of_a_model(parse, shop):
    model = parse(shop.read_bytes())
    assert (model.maximize, model.objective, model.offset) == (True, "profit", 7)
    assert (model.variables, model.rows) == (("café", "tea", "open"), ("cap", "demand"))
    assert model.cost.tolist() == [3.5, 2, -12]
    assert model.matrix.toarray().tolist() == [[2, 1.25, -10], [1, 1, 0]]
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-inf, 1], [0, inf])
    assert (model.lower.tolist(), model.upper.tolist()) == ([0, -2, 0], [10, 4, 1])
    assert model.integer.all()


@pytest.mark.parametrize(
    ("row", "entries", "low", "high"),
    [
        ("c: x + 3 + y <= 5", [1, 1], -inf, 2),
        ("c: 3 + x - 1 >= 5", [1, 0], 3, inf),
        ("c: -2 <= x - y + 1 <= 5", [1, -1], -3, 4),
        ("c: 5 >= x >= - 2", [1, 0], -2, 5),
        ("c: 3 <= 2 x", [2, 0], 3, inf),
        ("c:2x-3.5e-1y=<+4", [2, -0.35], -inf, 4),
        ("c: x + x - - y => .5", [2, 1], 0.5, inf),
        ("c: 2 * x\n + 3\n y\n ==\n 1", [2, 3], 1, 1),
        ("c: x − y ≤ −1 \\ typeset", [1, -1], -inf, -1),
        ("c: >= -1", [0, 0], -1, inf),
        ("2nd-shift : x < 1e30", [1, 0], -inf, inf),
        ("bounds: x > -Infinity", [1, 0], -inf, inf),
    ],
)
def test_rows(parse, row, entries, low, high):
    model = parse(lp(row))
    assert model.matrix.toarray().tolist() == [entries]
    assert (model.row_lower[0], model.row_upper[0]) == (low, high)


@pytest.mark.parametrize(
    ("tail", "low", "high", "integer"),
    [
        ("Bounds\n x Free", -inf, inf, False),
        ("Bounds\n x free\n x <= -1", -inf, -1, False),
        ("BOUND\n -inf <= x <= +inf", -inf, inf, False),
        ("Bounds\n 3 >= x\n -1 <= x\nGeneral x", -1, 3, True),
        ("Bounds\n x = 1\nbin\n x", 1, 1, True),
        ("Binaries:\n x\nBounds\n x <= 7", 0, 1, True),
        ("Integers\n x\nsemi\nsos", 0, inf, True),
    ],
)
def test_bounds_and_types(parse, tail, low, high, integer):
    model = parse(lp(tail=tail))
    assert (model.lower[0], model.upper[0], model.integer[0]) == (low, high, integer)


def test_names_with_brackets_and_keywords(parse):
    names = ("x[1,2]", "f[a-b]", "g(1_2)", "inflow", "e1", "gen", "bin", "end", "st")
    total = " + ".join(names)
    text = lp(f"gen + bin <= 1\n r[08:00]: {total} >= 1", "Bounds\n gen <= 3\nGenerals", total)
    model = parse(text.replace("\nEnd", "\n bin\n end st\nEnd"))
    assert (model.variables, model.rows) == (names, ("unnamed_1", "r[08:00]"))
    assert model.integer.tolist() == [False] * 6 + [True] * 3
    assert model.upper[5] == 3


def test_a_row_may_start_with_a_keyword(parse):
    model = parse("min\nx\nst\nst + x >= 1\nend")
    assert (model.variables, model.matrix.toarray().tolist()) == (("x", "st"), [[1, 1]])


def test_a_bound_on_a_misspelt_name_is_noted(save, caplog):
    model = save("m.lp", lp(tail="Bounds\n yy <= 1\n z <= 1"))
    read(model, scenarios=save("t.csv", "z\n1"))
    assert caplog.messages == ["m.lp: no row, cost or scenario uses 'yy'. Check the spelling."]


def test_unnamed_and_lazy_rows(parse):
    model = parse(lp("x >= 1\n - x + y >= 2\n -1 <= y <= 9", "Lazy Constraints\n z: y <= 5"))
    assert model.rows == ("unnamed_1", "unnamed_2", "unnamed_3", "z")
    assert model.matrix.toarray().tolist() == [[1, 0], [-1, 1], [0, 1], [0, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp(objective="x + [ x ^ 2 ] / 2"), "line 2: quadratic"),
        (lp("c: x + [ x * y ] <= 1"), "line 4: quadratic"),
        (lp("c: x * y <= 1"), "line 4: quadratic"),
        (lp("c: x = 1 -> y <= 1"), "line 4: indicator"),
        (lp(tail="SOS\n s: S1 :: x:1 y:2"), "line 5: SOS"),
        (lp(tail="Semi-Continuous\n x"), "line 5: semi-continuous"),
        (lp(tail="General Constraints\n g: x = ABS ( y )"), "line 5: general constraints"),
        (lp(tail="User Cuts\n u: x <= 1"), "line 5: user cuts"),
        ("Minimize multi-objectives\n a: Priority=1\nEnd", "line 1: several objectives"),
        (lp("c: x y <= 1"), "line 4: expected .* found 'y'"),
        (lp("c: x <= y"), "line 4: .*variables belong on the left"),
        (lp("c: x >= 2 y\n - x <= 3"), "line 4: .*must be one number"),
        (lp("c: 1,5x <= 1"), "line 4: .*decimal point"),
        (lp("c: x <= 1,5"), "line 4: .*decimal point"),
        (lp("c: 1.2.3 x <= 1"), "line 4: expected"),
        (lp("c: 2 (x + y) <= 1"), "line 4: .*parentheses"),
        (lp("c: x/2 <= 1"), "line 4: .*not a division"),
        (lp("c: nan x <= 1"), "line 4: expected a finite number"),
        (lp("c: 1e999 x <= 1"), "line 4: the coefficient of 'x' is inf"),
        (lp("c: x + y\n d: x <= 1"), "line 5: expected"),
        (lp("c: 1 <= x >= 0"), "line 4: the two relations disagree"),
        (lp("c: x <= 1\n c: y <= 1"), "line 5: a second row is named 'c'"),
        (lp("c: x \\* a *\\ + y <= 1"), "line 4: some solvers"),
        (lp(tail="Bounds\n x <= -1"), "line 6: .*lower bound is 0 unless"),
        (lp(tail="Bounds\n x <= 1\n x <= 2"), "line 7: 'x' already has"),
        (lp(tail="Bounds\n x + y <= 1"), "line 6: expected"),
        (lp(tail="Binaries\n X"), "line 6: 'X' occurs nowhere else. Did you mean 'x'"),
        (lp(tail="Binaries\n x,y"), "line 6: 'x,y' occurs nowhere"),
        (lp(tail="Binaries\n x\nBounsd\n y"), "line 7: 'Bounsd' occurs nowhere"),
        (lp(tail="Generals\n x\nBinarys\n y"), "line 7: 'Binarys' occurs nowhere"),
        (lp(objective="x + gen", tail="Generals\ngen\nx"), "line 6: 'gen' is both"),
        (lp() + "Binaries\n x", "line 7: there is text after End"),
        (lp().removesuffix("End\n"), "no End line"),
        ("max: 3x + 2y;\nc1: x <= 4;", "line 1: .*lp_solve"),
        ("a,b\n1,2", "line 1: .*starts with Minimize"),
        ("\\ nothing", "only comments"),
        ("Minimize\nEnd", "no variables"),
    ],
)
def test_refusals_name_file_and_line(parse, text, message):
    with pytest.raises(InputError, match=f"m.txt.*{message}"):
        parse(text)
