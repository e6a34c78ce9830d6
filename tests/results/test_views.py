import sys
from dataclasses import replace

import pytest

from kadapt import Frontier, KadaptError, Plan, Result
from kadapt.model.text import number
from kadapt.results.outcome import WorstCase
from kadapt.results.sentences import headline


def test_frames(shop_result):
    frame = shop_result.to_frame()
    assert frame.to_dict("index") == {
        "open": {"stage": 1, "policy 1": 1, "policy 2": 1},
        "buy": {"stage": 2, "policy 1": 1, "policy 2": 3},
    }
    assert Result("infeasible", "solve").to_frame().empty
    frontier = Frontier("optimal", [Result("infeasible", "solve"), shop_result]).to_frame()
    assert frontier.loc[2, "value"] == 16 and frontier["value"].isna()[1]


def test_only_frames_need_pandas(shop_result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "<td>buy</td>" in shop_result._repr_html_()
    with pytest.raises(KadaptError, match="pip install pandas"):
        shop_result.to_frame()


def test_reprs_are_short(shop_result):
    assert repr(shop_result) == (
        "<Result of min-k: optimal, k=2, k_lower=2, value=16, bound=16, two_stage_value=16>"
    )
    assert repr(shop_result.plan) == "<Plan: 2 policies, 1 nonzero first-stage value>"
    frontier = Frontier("optimal", [Result("infeasible", "solve"), shop_result])
    assert repr(frontier) == "<Frontier: optimal, values by k: infeasible, 16>"


def test_notebook_views_escape_names():
    name = "<img src=x>"
    plan = Plan({name: 1}, [{f"{name}{j}": 1 for j in range(500)}])
    result = Result(
        "feasible", "solve", plan, 1, worst_case=WorstCase({}, True, name), message=name
    )
    for thing in (plan, result, Frontier("feasible", [result], message=name)):
        page = thing._repr_html_()
        assert "<img" not in page and "&lt;img" in page and len(page) < 10_000


@pytest.mark.parametrize("question", ["min-k", "solve"])
@pytest.mark.parametrize("status", ["feasible", "time_limit", "interrupted"])
def test_only_optimal_results_are_called_proven(shop_result, question, status):
    assert "(proven)" in headline(replace(shop_result, question=question))
    text = headline(replace(shop_result, question=question, status=status))
    assert "Not proven" in text and "(proven)" not in text


def test_a_plan_that_misses_its_target_is_not_called_enough(shop_result):
    stopped = replace(shop_result, status="time_limit")
    assert "enough" in headline(stopped)
    assert "enough" not in headline(replace(stopped, value=17))
    assert "enough" not in headline(replace(stopped, two_stage_value=None))
    early = replace(stopped, details={"regret": 0}, message="It may not meet the target.")
    assert "enough" not in headline(early)


def test_a_proof_is_about_the_plans_that_were_allowed(shop_result):
    for details, rivals in (({"max_k": 3}, "most 3"), ({"max_k": None}, "any"), ({}, "most 2")):
        assert rivals in headline(replace(shop_result, question="solve", details=details))


def test_numbers_keep_their_whole_part():
    values = [0.1 + 0.2, -0.0, 123456789.0, 2500000.5, 1e-9, None]
    assert [number(v) for v in values] == ["0.3", "0", "123456789", "2500000.5", "1e-09", "unknown"]
