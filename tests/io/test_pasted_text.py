"""What a terminal or a chat window leaves in a file is named as the cause."""

import pytest

import kadapt
from kadapt import InputError

LP = "Minimize\n cost: x\nSubject To\n need: x >= 1\nEnd\n"


@pytest.mark.parametrize(("word", "line"), [("x", 2), ("Minimize", 1), ("1", 4)])
def test_colour_codes_in_an_lp_file(save, word, line):
    model = save("m.lp", LP.replace(word, f"\x1b[1;31m{word}\x1b[0m"))
    with pytest.raises(InputError, match=f"m.lp, line {line}: .* a terminal's colour code"):
        kadapt.read(model, scenarios=save("t.csv", "need:rhs\n1\n"))


def test_colour_codes_in_a_comment_are_not_blamed(parse):
    comment = "\\ \x1b[31mred\n"
    assert parse(comment + LP).variables == ("x",)
    with pytest.raises(InputError, match="quadratic terms"):
        parse(comment + LP.replace("cost: x", "cost: [ x ^ 2 ] / 2"))


@pytest.mark.parametrize("rows", ["day,tea\nmon,1\n", "tea\n1\n", "tea;open\n1;2\n"])
def test_a_markdown_fence_around_a_table(shop, save, rows):
    with pytest.raises(InputError, match=r"t\.csv, line 4: '```' closes a Markdown code block"):
        kadapt.read(shop, scenarios=save("t.csv", f"```csv\n{rows}```\nThat is all.\n"))
