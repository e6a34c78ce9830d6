import pytest

import kadapt
from kadapt import InputError
from kadapt.model.problem import additive

PAR = "@RHS\ndemand v 1.5\n\n@OBJ\ntea u 2\ntea u 0.5\n@MAT\ndemand open v -1\n"
SET = "Minimize\n 9 u\nSubject To\n u + v + w <= 2\nBounds\n -1 <= u <= 1\nGenerals\n v\nEnd"
AUX = (
    "@NUMVARS\n2\n@NUMCONSTRS\n1\n@VARSBEGIN\ncafé 0\ntea 0.\n@VARSEND\n"
    "@CONSTRSBEGIN\ncap\n@CONSTRSEND\n@NAME\nmy shop\n@MPS\n/stale/path.mps\n"
)


@pytest.fixture
def read(save, shop):
    def read(model=None, **changes):
        texts = {"par": PAR, "unc": SET, "aux": AUX} | changes
        files = {key: save(key, text) for key, text in texts.items() if text}
        return kadapt.read(save("m.lp", model) if model else shop, **files)

    return read


def terms_of(problem):
    names = problem.uncertainty.names
    return {(i, j, names[p]): a for i, j, p, a in zip(*additive(problem)[1], strict=True)}


TERMS = {(1, 3, "v"): 1.5, (2, 1, "u"): 2.5, (1, 2, "v"): -1}


def test_terms_add_and_accumulate(read):
    problem = read()
    assert terms_of(problem) == TERMS
    assert additive(problem)[0].cost.tolist() == [3.5, 2, -12]
    assert problem.first_stage.tolist() == [False, False, True]
    region = problem.uncertainty
    assert (region.names, region.integer.tolist()) == (("u", "v", "w"), [False, True, False])
    assert (region.lower.tolist(), region.row_upper.tolist()) == ([-1, 0, 0], [2])


def test_a_table_of_parameters(read):
    problem = read(unc=None, scenarios="day;U;v\nMon;1,5;2")
    assert terms_of(problem) == TERMS
    assert (problem.uncertainty.names, problem.uncertainty.labels) == (("u", "v"), ("Mon",))
    assert problem.uncertainty.points.tolist() == [[1.5, 2]]


def test_the_constant_column(read):
    problem = read(
        "Minimize\n x + 4 __constant\nst\n c: x + __constant >= 3\nBounds\n __constant = 1\nEnd",
        par="@OBJ\n__constant u 2\n@MAT\nc __constant u 5",
        unc="Minimize\n 0 __constant\nBounds\n u <= 1\n __constant = 1\nEnd",
        aux=None,
    )
    model = problem.model
    assert (model.variables, model.offset, model.row_lower[0]) == (("x",), 4, 2)
    assert problem.uncertainty.names == ("u",)
    assert terms_of(problem) == {(1, 1, "u"): 2, (0, 1, "u"): -5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"par": "tea u 1"}, "par, line 1: expected @RHS"),
        ({"par": "@MAT\ncap u 1"}, "par, line 2: expected ROW VAR PARAM COEF"),
        ({"par": "@OBJ\ntee u 1"}, "par, line 2: no variable named 'tee'"),
        ({"par": "@RHS\ncup u 1"}, "par, line 2: no row named 'cup'"),
        ({"par": "@OBJ\ntea z 1"}, "par, line 2: no parameter named 'z' in unc"),
        ({"par": "@OBJ\ntea u 1,5"}, "par, line 2: '1,5' is not a finite number"),
        ({"unc": SET.replace("w", "open")}, "'open' is also a variable.*decision-dependent"),
        ({"aux": AUX.replace("tea 0.", "tea 2")}, "aux, line 7: .*bilevel"),
        ({"aux": AUX.replace("tea 0.\n", "")}, "aux, line 2: @NUMVARS is 2, but"),
        ({"aux": AUX.replace("tea", "café")}, "aux, line 7: .*twice"),
        ({"aux": AUX.replace("cap", "cup")}, "aux, line 10: no row named"),
        ({"aux": AUX.replace("@VARSEND\n", "")}, "aux, line 8: expected @VARSEND"),
        ({"aux": "@VARSBEGIN\ntea 0"}, "no @VARSEND"),
        ({"aux": "N 2\nM 1"}, "aux, line 1: expected a keyword"),
        ({"unc": None, "scenarios": "u\n1"}, "par, line 2: parameter 'v' has no column"),
        ({"unc": None, "scenarios": "u,v,w\n1,2,3"}, "column 3: no parameter named 'w'"),
        ({"unc": None, "scenarios": "u,v,U\n1,2,3"}, "column 3: .*second column"),
        ({"scenarios": "u\n1"}, "both describe the uncertainty"),
        ({"par": None}, "--unc needs a .par file"),
        ({"unc": None}, "--par needs values"),
        ({"unc": None, "par": None}, "No uncertainty"),
    ],
)
def test_refusals(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_stages_come_from_one_place(shop, save):
    table = save("t.csv", "tea\n1")
    assert kadapt.read(shop, scenarios=table, first_stage="op*").first_stage.tolist() == [0, 0, 1]
    with pytest.raises(InputError, match="--aux and --first-stage"):
        kadapt.read(shop, scenarios=table, first_stage="op*", aux=save("aux", AUX))
