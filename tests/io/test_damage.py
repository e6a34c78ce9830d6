"""Slips of the hand give a problem or an InputError, and never another exception."""

import random

import pytest

import kadapt

FILES = {
    "model": "OBJSENSE MAX\nROWS\n N f\n L cap\nCOLUMNS\n M 'MARKER' 'INTORG'\n tea f 1 cap 2\n"
    "RHS\n B cap 4\nRANGES\n R cap 2\nBOUNDS\n UP B tea 3\n MI B tea\nENDATA\n",
    "par": "@RHS\ncap u 1\n@OBJ\ntea v 2\n@MAT\ncap tea u 3\n",
    "aux": "@NUMVARS\n1\n@VARSBEGIN\ntea 0\n@VARSEND\n@CONSTRSBEGIN\ncap\n@CONSTRSEND\n",
    "unc": "min\n o: u + 2\nst\n c: -1 <= u + 2 v <= 3\nbounds\n u free\n v <= 1\ngen\n v\nend\n",
    "scenarios": 'Title\nscenario,u,v\n"a, b",1.5,2\nc,-3e1,"1,000.5"\n',
}
SLIPS = [*" \n\t,;:.\"'+-=<>*[]()\\@0e", "", "", "", " inf ", "1e999", " nan ", "é"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", FILES)
def test_damaged_files_never_crash(save, key):
    left_out = "unc" if key == "scenarios" else "scenarios"
    files = {name: save(name, text) for name, text in FILES.items() if name != left_out}
    kadapt.read(**files)
    rng, refused = random.Random(0), 0
    for _ in range(150):
        text = FILES[key]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(SLIPS) + text[at + rng.choice([0, 1, 1, 4]) :]
        save(key, text)
        try:
            kadapt.read(**files)
        except kadapt.InputError:
            refused += 1
    assert 50 < refused < 150
