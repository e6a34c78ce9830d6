"""A new objective is spoken of by its noun, in every command that shows a plan."""

from dataclasses import replace

import pytest
import trial_objectives

import kadapt
from kadapt import Frontier, Plan, Result
from kadapt.results.outcome import Reoptimized, WorstCase

NOUN = trial_objectives.TopTwo.noun
#: The days cost 2, 3 and 2.
TWO = Result(
    "optimal",
    "solve",
    Plan({}, [{"tea": 1}, {"coffee": 1}]),
    value=2.5,
    bound=2.5,
    two_stage_value=2.5,
    assignment=[0, 1, 0],
    scenarios=["mon", "tue", "wed"],
    worst_case=WorstCase({}, scenario="tue"),
    tolerance=1e-6,
    worst=3,
    mean=7 / 3,
    reoptimized={"mean": Reoptimized(7 / 3, 7 / 3)},
)


@pytest.fixture(autouse=True)
def answers(monkeypatch):
    trial_objectives.register(monkeypatch)
    two = replace(TWO, objective="top-two")
    both = Plan({}, [{"tea": 1, "coffee": 1}])
    one = replace(two, plan=both, value=5, bound=5, worst=5, mean=5, assignment=[0, 0, 0])
    fewest = replace(two, question="min-k", k_lower=2)
    frontier = Frontier("optimal", [one, two], 2.5)
    for method, answer in (("min_k", fewest), ("frontier", frontier)):
        monkeypatch.setattr(kadapt, method, lambda *_, answer=answer, **__: answer)


def test_the_help_names_it(run):
    assert f"(the {NOUN})" in run("solve --help").text


def test_a_plan(run):
    text = run("min-k CAFE --objective top-two -o new.json").text
    assert f"do as well in the {NOUN} as re-optimising" in text
    assert f"{NOUN.capitalize()} 2.5 Worst case 3, in scenario tue Mean 2.333333" in text
    assert f"Re-optimised {NOUN} 2.5, the same" in text
    text = run("verify new.json CAFE").text
    assert f"its {NOUN} is 2.5, as stated. The worst case is in scenario tue." in text
    assert run("choose new.json CAFE --rule --json").json["plan_value"] == 2.5


def test_a_frontier_and_its_report(run, folder):
    text = run("frontier CAFE --objective top-two -o new.json").text
    assert f"The {NOUN} by number of policies (proven)." in text
    assert run("verify new.json CAFE").code == 0
    assert run("report new.json CAFE -o page.html").code == 0
    page = (folder / "page.html").read_text()
    for name, figure in ((NOUN.capitalize(), 2.5), ("Worst case", 3), ("Mean", 2.333333)):
        assert f"<dt>{name}</dt><dd>{figure}</dd>" in page
    assert f'<th class="n">{NOUN.capitalize()}</th>' in page
