"""The switches and the statistics, as a user meets them."""

import json
import re
from pathlib import Path

import pytest
from routes import searches_in

import kadapt
from kadapt import families
from kadapt.cli import main
from kadapt.search.conditions import minimizes
from kadapt.search.core.rows import Question, Role, Row
from kadapt.search.core.scheduler import Share
from kadapt.search.portfolio import TABLE, names

ROOT = Path(__file__).parents[2]
DELIVERY = ROOT / "examples" / "delivery"
FILES = [str(DELIVERY / "model.lp"), "--scenarios", str(DELIVERY / "history.csv")]
SITES = families.facility_location(4, 6, scenarios=8)
KNAPSACK = families.knapsack(10, 12)
QUESTIONS = {
    "worst": lambda **options: kadapt.solve(SITES, 2, **options),
    "fewest": lambda **options: kadapt.min_k(KNAPSACK, **options),
    "regret": lambda **options: kadapt.min_k(KNAPSACK, regret="5%", **options),
    "mean": lambda **options: kadapt.solve(families.knapsack(7, 6), 2, objective="mean", **options),
    "outliers": lambda **options: kadapt.solve(KNAPSACK, 2, outliers=2, **options),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_switching_off_any_search_leaves_every_claim_true(question):
    ask = QUESTIONS[question]
    best = ask(threads=1)
    assert best.status == "optimal"
    for name in searches_in(best) & set(names()):
        result = ask(threads=1, without=name, time_limit=20)
        assert name not in result.details["searches"] and result.details["without"] == [name]
        if result.status != "optimal":
            assert result.status == "feasible" and "switched off" in result.message, name
        if result.question == "min-k":
            assert result.k_lower <= best.k and (result.status != "optimal" or result.k == best.k)
        else:
            assert result.bound is None or result.bound <= best.value + 1e-6, name
            assert result.status != "optimal" or result.value == pytest.approx(best.value), name
        assert not result.plan or kadapt.verify(result), name


def test_statistics_repeat_and_say_who_found_the_plan():
    one, other = (kadapt.min_k(KNAPSACK, threads=1).details["searches"] for _ in range(2))
    assert one == other and set(one) <= set(names())
    work = [figures["work"] for figures in one.values()]
    assert work == sorted(work, reverse=True) and work[0] > 0
    assert one["recourse"]["plans"] and one["selection"]["plans"] and one["selection"]["bounds"]


def test_total_work_holds_that_of_the_searches_started_and_counts_none_twice():
    searches = kadapt.solve(KNAPSACK, 2, threads=1).details["searches"]
    everything = sum(figures["work"] for figures in searches.values())
    for name, figures in searches.items():
        assert figures["work"] - 1e-5 <= figures["total_work"] <= everything + 1e-4, name
    starter = searches["k-policies"]
    assert starter["total_work"] > starter["work"] + searches["enumeration"]["work"]


def test_an_unknown_search_is_refused():
    with pytest.raises(
        kadapt.InputError, match=r"no search 'enumeraton'.*Did you mean 'enumeration'"
    ):
        kadapt.solve(KNAPSACK, 2, without=["enumeraton"])
    with pytest.raises(kadapt.InputError, match="name of a search"):
        kadapt.solve(KNAPSACK, 2, without=3)


def test_the_command_line_shows_them(capsys):
    command = ["solve", *FILES, "-k", "2", "--quiet", "--without", "local-search,clique"]
    assert main([*command, "--stats"]) == 0
    table = capsys.readouterr().out
    assert re.search(r"^\s*recourse\s", table, re.MULTILINE)
    assert main([*command, "--json"]) == 0
    details = json.loads(capsys.readouterr().out)["details"]
    assert details["without"] == ["clique", "local-search"]
    assert "recourse" in details["searches"] and "local-search" not in details["searches"]


def test_the_manual_names_no_search_that_is_gone():
    text = (ROOT / "docs" / "searches.md").read_text("utf-8")
    documented = set(re.findall(r"^\| `([a-z-]+)` \|", text, re.MULTILINE))
    assert len(documented) > 20 and documented <= {*names(), "greedy", "preparation", "sharing"}


def test_the_manuals_heuristic_works_with_one_row(monkeypatch):
    page, module = (ROOT / "docs" / "architecture.md").read_text("utf-8"), {}
    exec(re.search(r"(?s)```python\n(.*?)```", page)[1], module)
    row = Row("worst-scenario", module["search"], Role.HELPER, [minimizes], Share(5))
    expected = kadapt.solve(KNAPSACK, 3, threads=1).value
    monkeypatch.setitem(TABLE, Question.K_POLICIES, [*TABLE[Question.K_POLICIES], row])
    result = kadapt.solve(KNAPSACK, 3, threads=1)
    assert (result.status, result.value) == ("optimal", expected)
    assert "worst-scenario" in searches_in(result)
    assert "worst-scenario" not in searches_in(kadapt.solve(KNAPSACK, 3, without="worst-scenario"))
