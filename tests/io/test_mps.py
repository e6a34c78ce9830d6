from math import inf

import pytest

from kadapt import InputError

BASE = """NAME test
ROWS
 N cost
 L cap
COLUMNS
 x cost 1 cap 2
 y cost -3
RHS
 RHS cap 4
ENDATA
"""


def ending(text):
    return BASE.replace("ENDATA", f"{text}\nENDATA")


@pytest.mark.parametrize(
    ("start", "maximize"),
    [
        ("", False),
        ("OBJSENSE MAXIMIZE\n", True),
        ("OBJSENSE\n    MAX\n", True),
        ("OBJSENSE\nMAX\n", True),
        ("\ufeffOBJSENSE\n MAX\n", True),
        ("objsense max\n", True),
        ("*SENSE:Maximize\n", True),
        ("*SENSE:Minimize\nOBJSENSE\n MIN\n", False),
    ],
)
def test_sense(parse, start, maximize):
    model = parse(start + BASE)
    assert (model.maximize, model.cost.tolist()) == (maximize, [1, -3])


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("L", 3, (1, 4)), ("L", -3, (1, 4)), ("G", -3, (4, 7)), ("E", 3, (4, 7)), ("E", -3, (1, 4))],
)
def test_ranges(parse, kind, width, sides):
    model = parse(ending(f"RANGES\n R cap {width}").replace(" L ", f" {kind} "))
    assert (model.row_lower[0], model.row_upper[0]) == sides


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("UP B x 4", (0, 4, False)),
        ("UP x 4", (0, 4, False)),
        ("LO B x -1.5D1", (-15, inf, False)),
        ("FX B x 2", (2, 2, False)),
        ("FR B x", (-inf, inf, False)),
        ("MI x", (-inf, inf, False)),
        ("UP B x -2\n MI B x", (-inf, -2, False)),
        ("PL B x", (0, inf, False)),
        ("BV B x", (0, 1, True)),
        ("BV B x 1", (0, 1, True)),
        ("BV x 1", (0, 1, True)),
        ("LI B x 2", (2, inf, True)),
        ("UI B x 1e30", (0, inf, True)),
    ],
)
def test_bound_types(parse, bounds, expected):
    model = parse(ending(f"BOUNDS\n {bounds}"))
    assert (model.lower[0], model.upper[0], model.integer[0]) == expected


def test_marked_integers_are_binary_until_they_get_a_bound(parse):
    text = ending("BOUNDS\n LO B y 0").replace("COLUMNS", "COLUMNS\n M 'MARKER' 'INTORG'")
    model = parse(text.replace("RHS\n", " M 'MARKER' 'INTEND'\n z cap 1\nRHS\n"))
    assert (model.upper.tolist(), model.integer.tolist()) == ([1, inf, inf], [True, True, False])


@pytest.mark.parametrize(("written", "name"), [(" *y", "*y"), ("name", "name"), (" RHS", "RHS")])
def test_columns_that_look_like_comments_or_sections(parse, written, name):
    assert parse(BASE.replace(" y", written)).variables == ("x", name)


def test_constant_and_extra_free_rows(parse):
    text = ending(" RHS cost 5 other 8").replace(" L cap", " N other\n L cap")
    text = text.replace("y cost -3", "y cost -3 other 9")
    model = parse(text)
    assert (model.offset, model.rows, model.cost.tolist()) == (-5, ("cap",), [1, -3])
    model = parse(text.replace("ROWS", "OBJNAME\n other\nROWS"))
    assert (model.offset, model.objective, model.cost.tolist()) == (-8, "other", [0, 9])


def test_fixed_columns_allow_spaces_in_names(parse):
    model = parse(
        "NAME          A B\nROWS\n N  COST\n G  MY ROW\nCOLUMNS\n"
        "    MARKER                 'MARKER'                 'INTORG'\n"
        "    VAR 1     COST               1.5   MY ROW              2.\n"
        "RHS\n"
        "              MY ROW               3\n"
        "BOUNDS\n"
        " UP BND       VAR 1                7\nENDATA\n"
    )
    assert (model.variables, model.rows) == (("VAR 1",), ("MY ROW",))
    assert (model.cost[0], model.matrix[0, 0], model.row_lower[0]) == (1.5, 2, 3)
    assert (model.upper[0], model.integer[0]) == (7, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE.replace("cap 2", "caps 2"), "line 6: no row named 'caps'.*Did you mean 'cap'"),
        (BASE.replace("cap 4", "cup 4"), "line 9: no row named 'cup'"),
        (BASE.replace("cap 2", "cost 2"), "line 6: 'x' has a second entry"),
        (BASE.replace("cap 2", "cap 2,5"), "line 6: '2,5' is not a finite number"),
        (BASE.replace("cap 2", "cap nan"), "line 6: 'nan' is not a finite number"),
        (BASE.replace("cap 2", "cap"), "line 6: expected COLUMN ROW VALUE"),
        (BASE.replace("L cap", "L cost"), "line 4: a second row"),
        (BASE.replace("N cost", "N cost 1 1 0 0"), "line 3: several objectives"),
        (BASE.replace("ENDATA", ""), "no ENDATA"),
        (BASE + "QUADOBJ\n x x 1", "line 11: there is text after ENDATA"),
        ("*SENSE:Maximize\nOBJSENSE MIN\n" + BASE, "line 2: .*both to minimise and to maximise"),
        ("OBJSENSE BIGGEST\n" + BASE, "line 1: expected MIN or MAX"),
        ("OBJNAME cap\n" + BASE, "no row of type N"),
        (ending(" RHS2 cap 5"), "line 10: RHS holds two alternatives"),
        (ending("RANGES\n R cost 5"), "line 11: .*cannot have a range"),
        (ending("BOUNDS\n UP B z 1"), "line 11: no variable named 'z'"),
        (ending("BOUNDS\n BV B z"), "line 11: no variable named 'z'"),
        (ending("BOUNDS\n UP B x -1"), "line 11: .*lower bound is 0 unless"),
        (ending("BOUNDS\n XX B x 1"), "line 11: expected a bound"),
        (ending("BOUNDS\n SC B x 5"), "line 11: semi-continuous"),
        (ending("QUADOBJ\n x x 1"), "line 11: quadratic"),
        (ending("QCMATRIX cap\n x x 1"), "line 11: quadratic"),
        (ending("SOS\n S1 SOS s 1"), "line 11: SOS"),
        (ending("INDICATORS\n IF cap y 1"), "line 11: indicator"),
        (ending("NOVELTY\n x 1"), "line 10: expected .*'NOVELTY'"),
    ],
)
def test_refusals_name_file_and_line(parse, text, message):
    with pytest.raises(InputError, match=f"m.txt.*{message}"):
        parse(text)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" L cap", " L cap $ the only row"),
        ("cost -3", "cost -3 $ cap 9"),
        ("cost -3", "cost -3 $cap 9"),
        ("cap 2", "cap 2 $"),
        ("RHS cap 4", "RHS cap 4 $ tons"),
        ("COLUMNS", "COLUMNS $ two of them"),
        (" L cap", "LAZYCONS 2\n L cap"),
        (" L cap", "DELAYEDROWS\n L cap"),
        ("ENDATA", "ENDATA\nIMPORTANCES\nx 2\ny 1\nENDATA"),
        ("ENDATA", "ENDATA\n* a comment\nSent by the depot."),
    ],
)
def test_what_leaves_the_model_as_it_is(parse, old, new):
    assert parse(BASE.replace(old, new)).fingerprint == parse(BASE).fingerprint


def test_names_may_start_with_a_dollar(parse):
    text = ending("BOUNDS\n UP B $y 5 $ most").replace("cap", "$cap").replace(" y", " $y")
    model = parse(text)
    assert (model.rows, model.variables, model.upper[1]) == (("$cap",), ("x", "$y"), 5)
    assert (model.matrix[0, 0], model.row_upper[0]) == (2, 4)
    with pytest.raises(InputError, match=r"line 6: no row named '\$cup'"):
        parse(text.replace("$cap 2", "$cup 2"))


def test_glpk_writes_the_constant_with_its_own_sign(parse):
    assert parse("* Format:     Free MPS\n" + ending(" RHS cost 5")).offset == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "NAME q\nQMATRIX\n x x 1\nENDATA", "line 12: .*after ENDATA with quadratic"),
        (BASE + "IMPORTANCES\nx 1\nSOS\n S1 s", "line 13: .*after ENDATA with SOS"),
        (BASE + "IMPORTANCES\nx 1\nBOUNDS\n UP B x 1", "line 13: .*after ENDATA"),
        (BASE + "OBJSENSE MAX", "line 11: .*after ENDATA"),
        (BASE + " BV B x", "line 11: .*after ENDATA"),
        (BASE + "NOVELTY\n x y 1", "line 12: .*after ENDATA"),
        (ending("MODELCUTS\n L cut"), "line 11: user cuts"),
        (ending("PWLCON\n p 0 0"), "line 11: piecewise-linear"),
        (ending("SCENARIOS 1\n NAME wet"), "line 11: scenarios inside"),
        (ending("BOUNDS\n PI B x 3"), "line 11: partial-integer"),
        ("OBJNAME\n other\n cost\n" + BASE, "line 3: 'cost' is a second name"),
    ],
)
def test_what_would_change_the_model_is_never_dropped(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
