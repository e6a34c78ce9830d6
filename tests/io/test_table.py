import datetime
import re
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

import kadapt
from kadapt import InputError
from kadapt.io import limits
from kadapt.io.numerals import cell_number, join_cells
from kadapt.io.table import FileTable
from kadapt.model.problem import additive

POINTS = [[1.5, 1200], [-0.25, 3]]


@pytest.fixture
def table(save, shop):
    def table(text, **options):
        return kadapt.read(shop, scenarios=save("t.csv", text), **options).uncertainty

    return table


@pytest.mark.parametrize(
    "text",
    [
        "tea,demand:rhs\n1.5,1200\n-0.25,3",
        "tea;demand:rhs\n1,5;1.200\n-0,25;3\n",
        "tea\tdemand:rhs\n1.5\t1,200\n-.25\t3\n",
        "tea|demand:rhs\n1,5|1\u202f200\n−0,25|3\n",
        "tea   demand:rhs\n 1.5  1'200\n-0.25  3 \n",
        'tea,demand:rhs\n"1,5",1200\n"-0,25",3\n',
        '"tea", "demand:rhs"\n"1.5", "1,200.00"\n-2.5E-1, +3\n',
        "sep=;\nPrices of tea, 2024;;\n\n TEA ; Demand : RHS;\n;;\n1,5;1200;\n\n-0,25;3;\n;;\n",
        "Exported,2024\n,,\n,tea,demand:rhs\n,1.5,1200\n,-0.25,3\n",
        "tea,demand:rhs\n1.5,1200\n(0.25),3\n",
        "tea;demand:rhs\n1,5;1200\n0,25-;3\n",
        "tea,,demand:rhs\n1.5,,1200\n-0.25,,3\n",
    ],
)
def test_tables_as_people_save_them(table, text):
    scenarios = table(text)
    assert (scenarios.points.tolist(), scenarios.labels) == (POINTS, ("1", "2"))


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("tea,Scenario\n1,007\n2,1.10", ("007", "1.10")),
        ("day;tea\n01.02.2024;1\n02.02.2024;2", ("01.02.2024", "02.02.2024")),
        ("day,tea\n20240201,1\n20240202,2", ("20240201", "20240202")),
        ('place,tea\n"North, East",1\n=1+1,2', ("North, East", "=1+1")),
        ('place,tea\n"two\nlines",1\nb,2', ("two\nlines", "b")),
        (",tea\n0,1\n1,2", ("0", "1")),
        (",scenario,tea\n0,dry,1\n1,wet,2", ("dry", "wet")),
        ("day,scenario,tea\nMon,dry,1\nMon,wet,2", ("Mon dry", "Mon wet")),
        ("scenario,tea\ntea,1\ntotal,2", ("tea", "total")),
    ],
)
def test_labels(table, text, labels):
    scenarios = table(text)
    assert (scenarios.labels, scenarios.points.tolist()) == (labels, [[1], [2]])


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("tea;open\n1.234;2", 1.234, 1234),
        ("tea\topen\n1,234\t2", 1234, 1.234),
        ('tea,open\n"1,234",2', 1234, 1.234),
        ("tea\n1,234", 1234, 1.234),
    ],
)
def test_an_ambiguous_decimal_mark_is_never_guessed(table, text, point, comma):
    with pytest.raises(InputError, match=r"line 2, column 1 \('tea'\).*--decimal"):
        table(text)
    assert table(text, decimal=".").points[0, 0] == point
    assert table(text, decimal=",").points[0, 0] == comma


def test_commas_between_cells_imply_a_decimal_point(table):
    assert table("tea,open\n1.234,2").points[0, 0] == 1.234


@given(st.floats(-1e19, 1e19))
def test_a_workbook_number_is_exact_under_either_mark(value):
    assert cell_number(join_cells([value]), ".") == cell_number(join_cells([value]), ",") == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tea,open\n1,\n", r"line 2, column 2 \('open'\): the cell is empty"),
        ("tea,open\n1,2\n\n3\n", "line 4, column 2 .*empty"),
        ("tea,open\n1,NaN\n", "line 2, column 2 .*'NaN' is not a finite number"),
        ("tea,open\n1,1_0\n", "'1_0' is not a finite number"),
        ("tea,open\n1,1 2\n", "'1 2' is not a finite number"),
        ("tea,open\n1,1e25\n", "too large"),
        ("tea,open\n1,5%\n", "without a unit"),
        ("tea,open\n1,5,2\n", "line 2 has more cells"),
        ("tea;open\n1.5;2,5\n", "'2,5' has a decimal comma, but '1.5'"),
        ("tee,open\n1,2\n", "column 1: no variable named 'tee' in shop.lp. Did you mean 'tea'"),
        ("tee,open\n1,2\nn/a,3", "column 1: no variable named 'tee'"),
        ("tee,open\n$1,2\n$2,3", "column 1: no variable named 'tee'"),
        ("cap:tee,open\n1 kg,2\n2 kg,3", "column 1: no variable named 'tee'"),
        ("id,open\n1,2\n2,3", "column 1: no variable named 'id'.*'scenario'"),
        ("a;b\n1;2", "column 1: no variable named 'a'"),
        ("tea,note\n1,5\n", "column 2: no variable named 'note'.*--ignore note"),
        ("tea,profit:TEA\n1,2\n", "column 2: 'profit:TEA' repeats the column 'tea'"),
        ("scenario,tea,scenario\na,1,b", "column 3: .*repeated"),
        ("tea,,open\n1,2,3\n", "column 2 has no header"),
        ("scenario\ndry\n", "no header names a number"),
        ("scenario,tea\n,1\n", "line 2: the label is empty"),
        ("tea,open\n", "no scenario follows"),
        ("cap,demand\ntea,open\n1,2", "line 1: 'cap' names a row and stands above 'tea'"),
        ("1,2\ntea,open\n3,4", "line 1 holds numbers above the header"),
        ("tea,opne\n1,2\ntea,open\n3,4", "line 2 holds numbers above the header"),
        ("day,tea\nMon,1\nTue,2\nTotal,3", "line 4: 'Total' looks like a row of totals"),
        ('tea,scenario\n1,"dry\n2,wet\n3,hot\n', "line 2: .*unclosed quote"),
    ],
)
def test_refusals_name_the_cell(table, text, message):
    with pytest.raises(InputError, match=f"t.csv.*{message}"):
        table(text)


def test_unquoted_names_with_commas(save):
    model = save("m.lp", "Minimize\n x[1,2] + x[2,1]\nEnd")
    scenarios = kadapt.read(model, scenarios=save("t.csv", "x[2,1],x[1,2]\n3,4")).uncertainty
    assert (scenarios.names, scenarios.points.tolist()) == (("x[2,1]", "x[1,2]"), [[3, 4]])


def test_a_side_with_a_constant_on_the_left_is_ambiguous(save):
    model = save("m.lp", "Minimize\n x\nSubject To\n c: x + 3 >= 5\nEnd")
    with pytest.raises(InputError, match="constant on its left"):
        kadapt.read(model, scenarios=save("t.csv", "c:rhs\n4"))


def test_a_variable_named_scenario_is_ambiguous(save):
    model = save("m.lp", "Minimize\n x + scenario\nEnd")
    with pytest.raises(InputError, match="could be the label"):
        kadapt.read(model, scenarios=save("t.csv", "scenario,x\n1,2"))


def test_columns_replace_the_models_numbers(save, shop):
    problem = kadapt.read(shop, scenarios=save("t.csv", "tea,demand:open,demand:rhs\n5,6,7"))
    model, terms = additive(problem)
    assert (model.cost.tolist(), model.row_lower[1]) == ([3.5, 0, -12], 0)
    assert sorted(zip(*terms, strict=True)) == [(1, 2, 1, 1), (1, 3, 2, 1), (2, 1, 0, 1)]


def test_data_frames_and_scenarios(shop):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(POINTS, columns=["TEA", "demand:rhs"])
    names = ["dry", "wet"]
    for given_table in (
        frame.assign(scenario=names),
        frame.set_axis(names),
        frame.set_axis(names).reset_index(),
        kadapt.Scenarios(POINTS, names=frame.columns, labels=names),
    ):
        scenarios = kadapt.read(shop, scenarios=given_table).uncertainty
        assert (scenarios.points.tolist(), list(scenarios.labels)) == (POINTS, names)
    with pytest.raises(InputError, match="Scenario 2, column 'open' is nan"):
        kadapt.read(shop, scenarios=frame.assign(open=[1, None]))
    with pytest.raises(InputError, match="give a path, a DataFrame"):
        kadapt.read(shop, scenarios=POINTS)


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return workbook


def test_workbook(shop, workbook):
    day = datetime.datetime(2024, 2, 1)
    rows = [["History"], [], ["day", "tea", "open"], [day, 1.234, "2,5"], [], ["x", -3, 1e-7]]
    scenarios = kadapt.read(shop, scenarios=workbook(notes=[["Hello"]], data=rows)).uncertainty
    assert scenarios.labels == ("2024-02-01", "x")
    assert scenarios.points.tolist() == [[1.234, 2.5], [-3, 1e-7]]


def test_workbook_labels_that_are_numbers(shop, workbook):
    path = workbook(data=[["scenario", "tea"], [1.1, 5], [2, 6]])
    assert kadapt.read(shop, scenarios=path).uncertainty.labels == ("1.1", "2")


def test_formulas_give_their_saved_results(shop, workbook, tmp_path):
    path = workbook(data=[["tea", "open"], [1, 2], [], [3, "=A4*2"], ["=T(0)", "=T(0)"]])
    with zipfile.ZipFile(path) as plain, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in plain.namelist():
            xml = re.sub(rb"(A4\*2</f>)<v ?(/>|></v>)", rb"\1<v>6</v>", plain.read(name))
            saved.writestr(name, xml.replace(b"><f>T(0)", b' t="str"><f>T(0)'))
    scenarios = kadapt.read(shop, scenarios=tmp_path / "saved.xlsx").uncertainty
    assert scenarios.points.tolist() == [[1, 2], [3, 6]]


def test_the_sheet_is_never_guessed(shop, workbook):
    path = workbook(old=[["tea"], [1]], new=[["tea"], [2]])
    with pytest.raises(InputError, match=r"'old', 'new'\. Pass --sheet"):
        kadapt.read(shop, scenarios=path)
    assert kadapt.read(shop, scenarios=path, sheet="NEW").uncertainty.points.tolist() == [[2]]
    with pytest.raises(InputError, match="no sheet named 'next'"):
        kadapt.read(shop, scenarios=path, sheet="next")


@pytest.mark.parametrize("cell", ["=1+1", "#DIV/0!", True, datetime.date(2024, 5, 1)])
def test_workbook_cells_that_are_not_numbers(shop, workbook, cell):
    with pytest.raises(InputError, match="sheet 'data', row 2, column 2"):
        kadapt.read(shop, scenarios=workbook(data=[["tea", "open"], [1, cell]]))


def test_a_row_of_uncomputed_formulas_is_not_an_empty_row(shop, workbook):
    path = workbook(data=[["tea", "open"], [1, 2], ["=A2*2", "=B2*2"]])
    with pytest.raises(InputError, match=r"row 3, column 1.*formula"):
        kadapt.read(shop, scenarios=path)


def test_damaged_and_oversized_workbooks(shop, save, workbook, monkeypatch):
    path = workbook(data=[["tea"], [1]])
    with pytest.raises(InputError, match="not a readable xlsx"):
        kadapt.read(shop, scenarios=save("cut.xlsx", path.read_bytes()[:900]))
    monkeypatch.setattr(limits, "TABLE_BYTES", path.stat().st_size)
    with pytest.raises(InputError, match="holds more than"):
        kadapt.read(shop, scenarios=path)


def test_reading_imports_nothing_heavy(shop, save):
    script = (
        "import sys, kadapt; kadapt.read(sys.argv[1], scenarios=sys.argv[2]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, shop, save("t.csv", "tea\n1")]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "kadapt.io.table" in loaded
    assert not loaded & {"pandas", "openpyxl", "highspy", "numba", "scipy.optimize"}


@pytest.mark.parametrize(
    "text",
    [",cap,demand\n2031-01-01,2,4\n2031-01-02,3,5", ",cap\nmon,2", ";;cap;demand\n;0;2;4\n;1;3;5"],
)
def test_a_header_with_an_empty_corner_is_found_without_a_known_name(table, text):
    with pytest.raises(InputError, match=r"'cap' is a row\. Write 'cap:rhs'"):
        table(text)


def test_a_header_that_lies_too_low_names_the_limit(table, shop, workbook):
    assert len(table("title\n" * 49 + "tea,open\n1,2")) == 1
    for titles in ("title\n" * 50, "year,2031,final\n" * 50):
        with pytest.raises(InputError, match=r"line 51 looks like the header.*first 50 rows"):
            table(titles + "tea,open\n1,2", weights="open")
    with pytest.raises(InputError, match="row 61 looks like the header"):
        kadapt.read(shop, scenarios=workbook(data=[["title"]] * 60 + [["tea"], [1]]))


@pytest.mark.parametrize("delimiter", [",", "   "])
def test_too_many_cells_are_refused_before_the_rows_are_parsed(table, monkeypatch, delimiter):
    text = "tea,open\n".replace(",", delimiter) + f"1{delimiter}2\n" * 60
    monkeypatch.setattr(limits, "CELLS", 120)
    assert len(table(text)) == 60
    monkeypatch.setattr(limits, "CELLS", 119)
    monkeypatch.setattr("kadapt.io.table.join_cells", None)
    with pytest.raises(InputError, match="more than 119 cells"):
        table(text)


def test_only_the_first_of_many_unknown_columns_is_read(table, monkeypatch):
    looked_at = []
    monkeypatch.setattr(FileTable, "holds_text", lambda _, j: looked_at.append(j))
    with pytest.raises(InputError, match="column 2: no variable named 'y0'"):
        table("tea," + ",".join(f"y{j}" for j in range(30)) + "\n1" + ",2" * 30)
    assert looked_at == [1]


def test_many_columns_of_text_keep_their_own_cells(table):
    notes = {f"note{j}": (f"dry {j}", f"wet {j}") for j in range(20)}
    rows = [["tea", *notes], *(["1", *cells] for cells in zip(*notes.values(), strict=True))]
    assert table("\n".join(map(",".join, rows))).context == notes


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("demand:rhs\n-3\n0", "'demand:rhs' has the opposite sign .* is 1 in shop.lp. .*'demand'"),
        ("open,cap:open\n3,1\n4,2", "'open' has .* is -12 in .* for 1 more.*the objective there"),
        ("tea,cap:rhs,open,demand:open\n-1,-4,0,-1\n2,-5,0,-2", None),
    ],
)
def test_a_column_of_the_opposite_sign_earns_a_warning(table, caplog, text, warning):
    table(text)
    assert re.search(warning, caplog.text) if warning else not caplog.text
