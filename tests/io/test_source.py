import codecs
import gzip
import unicodedata

import pytest

import kadapt
from kadapt import InputError
from kadapt.io import limits

FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_file_opens_however_it_was_saved(save, shop, parse, form):
    problem = kadapt.read(
        save("m", form(shop.read_text("utf-8"))),
        par=save("p", form("@OBJ\ncafé é 2\n")),
        scenarios=save("t", form("scenario,é\nKöln,1.5\n")),
        aux=save("a", form("@VARSBEGIN\ncafé 0\n@VARSEND\n")),
    )
    assert problem.model.fingerprint == parse(shop.read_bytes()).fingerprint
    assert (problem.uncertainty.labels, problem.uncertainty.points[0, 0]) == (("Köln",), 1.5)
    assert problem.first_stage.tolist() == [False, True, True]


def test_a_code_page_is_asked_for_only_where_it_matters(save, shop, parse):
    legacy = shop.read_text("utf-8").encode("cp1252")
    with pytest.raises(InputError, match=r"line 2: .*café.*--encoding cp1252"):
        parse(legacy)
    assert parse(legacy, encoding="cp1252").variables[0] == "café"
    assert parse(b"\\ caf\xe9\nMinimize\n x\nEnd").variables == ("x",)
    titled = save("t.csv", b"Pr\xe9vision\ntea\n2\n")
    assert kadapt.read(shop, scenarios=titled).uncertainty.points.tolist() == [[2]]


def test_the_code_page_leaves_a_unicode_model_alone(save, shop):
    table = save("t.csv", "scenario;café\nŁódź;2\n".encode("cp1250"))
    with pytest.raises(InputError, match=r"t\.csv, line 1: .*--encoding"):
        kadapt.read(shop, scenarios=table)
    assert kadapt.read(shop, scenarios=table, encoding="cp1250").uncertainty.labels == ("Łódź",)
    with pytest.raises(InputError, match="not valid ascii"):
        kadapt.read(shop, scenarios=table, encoding="ascii")
    with pytest.raises(InputError, match="'klingon' is unknown"):
        kadapt.read(shop, scenarios=table, encoding="klingon")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (gzip.compress(b"Minimize\n x\nEnd", mtime=0)[:-9], "gzip file is damaged"),
        (b"\xd0\xcf\x11\xe0rest", r"old \(.xls\)"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_files_that_are_not_text(parse, content, message):
    with pytest.raises(InputError, match=f"m.txt.*{message}"):
        parse(content)


def test_paths_that_are_not_files(shop):
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'shop\.lp'"):
        kadapt.read(shop.with_name("shops.lp"), scenarios="t.csv")
    with pytest.raises(InputError, match="Cannot read"):
        kadapt.read(shop, scenarios=shop.parent)


def test_a_gzip_bomb_is_refused(parse):
    with pytest.raises(InputError, match="more than 100,000,000 bytes"):
        parse(gzip.compress(b" " * 10_000_000) * 1000)


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "LINES", "CELLS"])
def test_table_limits(save, shop, monkeypatch, limit):
    table = save("t.csv", "tea,open\n" + "1,2\n" * 30)
    monkeypatch.setattr(limits, limit, 20)
    with pytest.raises(InputError, match=r"t\.csv holds more than 20 "):
        kadapt.read(shop, scenarios=table)
