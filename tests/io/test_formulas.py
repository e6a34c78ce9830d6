"""Workbooks as the libraries that cannot compute them leave them, and as spreadsheets do."""

import re
import zipfile

import pytest

import kadapt
from kadapt import InputError

PENDING = '<calcPr calcId="1" fullCalcOnLoad="1"/>'
MANUAL = '<calcPr calcId="1" calcMode="manual" calcOnSave="0"/>'
DONE = '<calcPr calcId="1"/>'
ZERO, SIX = "><f>1-1</f><v>0</v>", "><f>2*3</f><v>6</v>"


@pytest.fixture
def read(shop, tmp_path):
    """Read a sheet of three rows, with these settings and the XML of some cells replaced."""
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["day", "tea"], ["Mon", 1], ["Tue", 2]):
        book.active.append(row)
    book.save(tmp_path / "plain.xlsx")

    def read(settings, **cells):
        path = tmp_path / "t.xlsx"
        with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(path, "w") as out:
            for name in plain.namelist():
                xml = re.sub("<calcPr[^>]*>", settings, plain.read(name).decode())
                for at, cell in cells.items():
                    xml = re.sub(f'<c r="{at}".*?</c>', f'<c r="{at}"{cell}</c>', xml)
                out.writestr(name, xml)
        return kadapt.read(shop, scenarios=path).uncertainty.points.ravel().tolist()

    return read


@pytest.mark.parametrize("at", ["B3", "A3", "B1"])
@pytest.mark.parametrize(
    ("settings", "cell"),
    [
        (PENDING, ZERO),
        (PENDING.replace('Load="1"', 'Load="true"'), ZERO),
        (MANUAL, ZERO),
        ("", ZERO),
        ('<calcPr calcCompleted="0"/>', ZERO),
        (PENDING, '><f t="array" ref="B3">B2*2</f><v>0</v>'),
        (PENDING, ' t="str"><f>B2*2</f><v></v>'),
        (DONE, "><f>B2*2</f>"),
        (DONE, "><f>B2*2</f><v/>"),
    ],
)
def test_formulas_that_were_never_computed(read, settings, cell, at):
    with pytest.raises(InputError, match=f"row {at[1]}.*formulas were never computed"):
        read(settings, **{at: cell})


def test_a_zero_is_not_trusted_while_the_workbook_awaits_computing(read):
    with pytest.raises(InputError, match=r"row 3, column 2.*never computed"):
        read(PENDING, B2=SIX, B3=ZERO)


@pytest.mark.parametrize("settings", [DONE, MANUAL, "", '<calcPr fullCalcOnLoad="0"/>'])
def test_a_computed_zero_is_a_zero(read, settings, caplog):
    assert read(settings, B2=SIX, B3=ZERO) == [6, 0]
    assert not caplog.messages


@pytest.mark.parametrize(
    ("settings", "cell", "value", "warning"),
    [(DONE, ZERO, 0, "every formula gives 0"), (PENDING, SIX, 6, "may be out of date")],
)
def test_doubtful_results_are_noted(read, caplog, settings, cell, value, warning):
    assert read(settings, B3=cell) == [1, value]
    assert [warning in message for message in caplog.messages] == [True]
