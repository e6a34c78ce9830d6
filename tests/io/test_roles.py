"""Weights, ignored columns, context and long tables, in files and in DataFrames."""

import io

import numpy as np
import pandas as pd
import pytest

import kadapt
from kadapt import InputError, Problem, Scenarios
from kadapt.io.reading import read_model

WIDE = """scenario,tea,p,weekday,demand:rhs,till,remarks
a,1.5,1,Mon,12,7,
b,2,3,Tue,3,8,"strike, 2 vans"
"""
LONG = """scenario,name,value,p,weekday,remarks
a,tea,1.5,1,Mon,
b,tea,2,3,Tue,"strike, 2 vans"
b,demand:rhs,3,3,Tue,
a,demand:rhs,12,,Mon,
a,till,7,1,Mon,
"""
MELTED = pd.read_csv(io.StringIO(WIDE)).rename(columns={"scenario": "day"}).melt("day").to_csv()


@pytest.fixture(params=["file", "frame", "from_table"])
def table(request, save, shop):
    def table(text, **options):
        if request.param == "file":
            return kadapt.read(shop, scenarios=save("t.csv", text), **options).uncertainty
        frame = pd.read_csv(io.StringIO(text), index_col=0 if text[0] == "," else None)
        if request.param == "frame":
            return kadapt.read(shop, scenarios=frame, **options).uncertainty
        return Problem.from_table(read_model(shop).model, frame, **options).uncertainty

    return table


@pytest.fixture
def file(save, shop):
    return lambda text, **options: kadapt.read(shop, scenarios=save("t.csv", text), **options)


@pytest.mark.parametrize("text", [WIDE, LONG, MELTED])
def test_each_column_gets_its_role(table, text, caplog):
    found = table(text, weights="P", ignore=["till"])
    assert (found.names, found.points.tolist()) == (("tea", "demand:rhs"), [[1.5, 12], [2, 3]])
    assert (found.labels, found.shares.tolist()) == (("a", "b"), [0.25, 0.75])
    assert found.context == {"weekday": ("Mon", "Tue"), "remarks": ("", "strike, 2 vans")}
    assert (found.origin, caplog.text) == ({"weights": "p", "ignore": ["till"]}, "")


def test_an_ignored_column_keeps_the_models_number(table):
    found = table("id,day,tea,open\n7,Mon,1,?\n9,Tue,2,?", ignore=["open", "id"])
    assert (found.names, found.labels) == (("tea",), ("Mon", "Tue"))


@pytest.mark.parametrize(
    "cells",
    ["2024-01-02 2024-01-03", "1.2.2024 2.2.2024", "08:00 09:00", "True False", "W1 W2", " "],
)
def test_text_that_is_context(table, cells):
    first, second = cells.split(" ")
    assert table(f"tea,more\n1,{first}\n2,{second}").context == {"more": (first, second)}


@pytest.mark.parametrize(
    "cells", ["1|2|x", "1|x|", "1O|2O|x", "1 kg|2 kg|3.5kg", "$1|$2|5%", "#DIV/0!|=A1|", "1|-|n/a"]
)
def test_numbers_with_mistakes_are_no_context(table, cells):
    text = "tea,opne\n" + "".join(f"1,{cell}\n" for cell in cells.split("|"))
    with pytest.raises(InputError, match=r"no variable named 'opne'.*'open'\? .*--ignore opne"):
        table(text)


def test_a_number_among_remarks_is_pointed_out(table, caplog):
    assert table("tea,note\n1,ice\n2,fog\n3,12").context == {"note": ("ice", "fog", "12")}
    assert "numbers such as its 12 are not used" in caplog.text


def test_a_first_column_of_text(table):
    days = table("day,tea\nMon,1\nTue,2\nMon,3")
    assert days.labels == days.context["day"] == ("Mon", "Tue", "Mon")
    assert table("day,tea\nMon,1\nTue,2").context == {}
    assert table("remarks,tea\n,1\nfog,2").context == {"remarks": ("", "fog")}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("tea,p\n1,2", {}, "--ignore p. If it holds weights, pass --weights p"),
        ("tea,open\n1,shut", {}, "'shut' is not a"),
        ("tea,demnd:rhs\n1,high", {}, "no row named 'demnd'"),
        ("tea,prob\n1,2", {"weights": "probs"}, "column 'probs', but there is none.*'prob'"),
        ("tea,p\n1,2", {"ignore": "x"}, "--ignore names .*Its columns are: 'tea', 'p'"),
        ("tea,p\n1,2", {"weights": "p", "ignore": "p"}, "both --weights and --ignore"),
        ("tea,p\n1,2\n1,-2", {"weights": "p"}, "(line 3|row 2): the weight in 'p' is -2"),
        ("tea,p\n1,0", {"weights": "p"}, "Every scenario has the weight 0"),
        ("tea,p\n1,often", {"weights": "p"}, "'often' is not a"),
        ("tea\n1", {"weights": [1, 2]}, "give 1 numbers"),
        ("tea,note\n1,x", {"ignore": "tea"}, "no header names a number"),
        ("scenario,name,value\na,tea,1\nb,tee,2", {}, "(line 3|row 2): no variable named 'tee'"),
        ("scenario,name,value\na,tea,1\nb,open,2", {}, "scenario 'b' has no value for 'tea'"),
        ("day,name,value\n1,tea,1\n1,tea,1", {}, "'1' already has a value for 'tea'.*'day'"),
        ("scenario,name,value\na,tea,1\na,open,x", {}, "(line 3|row 2), column .*'x' is not a"),
        ("scenario,name,value\na,tea,1\na,,2", {}, "the name is empty"),
        ("scenario,name,value,n\na,tea,1,5\na,open,1,6", {}, "no variable named 'n'.*--ignore n"),
        ("scenario,name,value,p\na,tea,1,5\na,open,1,6", {"weights": "p"}, "a value for 'p'"),
        ("scenario,item,amount\na,tea,1\na,open,2", {}, "If this is a long table"),
        ("day,item,amount\na,tea,1\na,open,2", {}, "If this is a long table"),
    ],
)
def test_refusals(table, text, options, message):
    with pytest.raises(InputError, match=message):
        table(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tea,day\n1,Mon\n2,Tue\n3,Total", "line 4: 'Total' looks like a row of totals"),
        ("tea,note,note\n1,a,b", "column 3: the column 'note' is repeated"),
        ("tea,note\n1,Fête".encode("cp1252"), "line 2: .*--encoding cp1252"),
        ("day,name,value\na,tea,1\n,tea,2", "line 3: the label is empty"),
    ],
)
def test_refusals_in_files(file, text, message):
    with pytest.raises(InputError, match=message):
        file(text)


def test_a_long_table_as_a_spreadsheet_saves_it(file):
    text = "Prices;;\n\nDay;Name;Value\n1;tea;1,5\n1;open;1.200\n2;open;4\n2;tea;3\n"
    found = file(text).uncertainty
    assert (found.labels, found.points.tolist()) == (("1", "2"), [[1.5, 1200], [3, 4]])


def test_variables_may_be_called_name_and_value(save):
    model = save("m.lp", "Minimize\n name + value\nEnd")
    for text in ("scenario,name,value\na,1,2", "scenario,name,value\na,name,1\na,value,2"):
        problem = kadapt.read(model, scenarios=save("t.csv", text))
        assert problem.uncertainty.points.tolist() == [[1, 2]]


def test_parameters_have_the_same_roles(file, save):
    par = save("m.par", "@RHS\ndemand rush 3\n")
    found = file("day,name,value,p\na,rush,1,2\na,sky,grey,2", par=par, weights="p").uncertainty
    assert (found.names, found.weights.tolist(), found.context) == (
        ("rush",),
        [2],
        {"sky": ("grey",)},
    )


def test_options_for_rows_need_rows(file, shop):
    box = kadapt.Box(0, 1, names=["tea"])
    for options in ({"weights": "p"}, {"ignore": "p"}):
        with pytest.raises(InputError, match="names a column of a table"):
            kadapt.read(shop, unc=box, **options)
    with pytest.raises(InputError, match="--around builds a set"):
        file("tea,p\n1,1", weights="p", around="box")
    with pytest.raises(InputError, match="Weights belong to the rows of a table"):
        Problem.from_table(read_model(shop).model, box, weights=[1])


def test_scenarios_and_arrays(shop):
    model, points = read_model(shop).model, [[1, 2, 3], [4, 5, 6]]
    given = Scenarios(points, names=["p", "tea", "x"], context={"sky": ["a", "b"]})
    options = {"weights": "p", "ignore": "x"}
    for problem in (
        kadapt.read(shop, scenarios=given, **options),
        Problem.from_table(model, points, columns=given.names, **options),
        Problem.from_table(model, given, weights=[1, 4], ignore=["p", "x"]),
    ):
        found = problem.uncertainty
        assert (found.points.tolist(), found.weights.tolist()) == ([[2], [5]], [1, 4])
    assert (found.context, given.weights) == ({"sky": ("a", "b")}, None)
    assert Scenarios([1, 2], weights=[0, 1]).take([0]).shares.tolist() == [1]
    with pytest.raises(InputError, match="context 'sky' has 1 cells"):
        Scenarios(points, context={"sky": ["a"]})


def test_columns_that_count_by_position(shop):
    model = read_model(shop).model
    frame = pd.DataFrame({"sky": ["grey", "blue"], "u": [1, 2], "open": [True, False]})
    found = Problem(model, frame, cost=np.ones((3, 2)), weights=[1, 3]).uncertainty
    assert (found.points.tolist(), found.weights.tolist()) == ([[1, 1], [2, 0]], [1, 3])
    assert found.context == {"sky": ("grey", "blue")}
    with pytest.raises(InputError, match=r"weights=frame.pop\('u'\)"):
        Problem(model, frame, weights="u")


def test_dates_are_no_numbers(shop):
    model = read_model(shop).model
    frame = pd.DataFrame({"open": [1], "tea": pd.to_datetime(["2024-05-01"])})
    assert list(Problem(model, frame).uncertainty.context) == ["tea"]
    with pytest.raises(InputError, match=r"row 1, column 'tea': Timestamp.* is not a number"):
        Problem.from_table(model, frame)


def test_an_index_of_labels_makes_first_text_context(shop):
    frame = pd.DataFrame({"day": ["Mon", "Tue"], "tea": [1, 2]}, index=["x", "y"])
    found = Problem.from_table(read_model(shop).model, frame).uncertainty
    assert (found.labels, found.context) == (("x", "y"), {"day": ("Mon", "Tue")})


def test_writing_keeps_weights_and_context(file, tmp_path):
    problem = file(WIDE, weights="p", ignore="till")
    again = kadapt.read(**kadapt.write(problem, tmp_path / "copy")).uncertainty
    assert (again.weights.tolist(), again.context) == ([1, 3], problem.uncertainty.context)
    coded = Scenarios([1], names=["tea"], context={"week": [7]})
    with pytest.raises(InputError, match="cannot hold the context 'week'"):
        kadapt.write(Problem.from_table(problem.model, coded), tmp_path / "other")
