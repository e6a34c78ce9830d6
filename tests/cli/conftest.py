import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from kadapt.cli import main

#: Stock one product or the other. Each day needs one of them, so k = 2 and v* = 3; opt(1) = 5.
MODEL = """Minimize
 cost: 2 tea + 3 coffee
Subject To
 want_tea: tea >= 0
 want_coffee: coffee >= 0
Binary
 tea coffee
End
"""
DAYS = "scenario,want_tea:rhs,want_coffee:rhs\nmon,1,0\ntue,0,1\nwed,1,0\n"
PLAN = {"format": 1, "status": "optimal", "k": 2, "k_lower": 2, "value": 3, "bound": 3}
PLAN |= {"first_stage": {}, "policies": [{"tea": 1}, {"coffee": 1}], "assignment": [0, 1, 0]}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def text(self):
        """Standard output without its line breaks and padding."""
        return " ".join(self.out.split())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current folder, with model.lp, days.csv, a hand-written plan.json and the examples."""
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path / "examples")
    for name, text in (("model.lp", MODEL), ("days.csv", DAYS), ("plan.json", json.dumps(PLAN))):
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(capfd):
    """Run a command line in this process. CAFE stands for the small model and its table."""

    def call(line):
        code = main(shlex.split(line.replace("CAFE", "model.lp --scenarios days.csv")))
        return Outcome(code, *capfd.readouterr())

    return call
