from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import kadapt
from kadapt import Frontier, Model, Plan, Problem, Result, Scenarios
from kadapt.report.chart import save_picture
from kadapt.report.page import render
from kadapt.results.outcome import Witness
from kadapt.results.plan import plan_of


class Page(HTMLParser):
    def __init__(self, result, frontier=None, title=None):
        super().__init__()
        self.tags, self.links, self.parts = [], [], []
        self.html = render(result, result.plan.problem, kadapt.verify(result), frontier, title)
        self.feed(self.html)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.parts.append(data)


def three_days(names=("rent", "tea", "coffee", "cups"), labels=("mon", "tue", "wed")):
    model = Model([1, 0, 0, 0], variables=names, name=f"{names[0]}.lp")
    days = Scenarios([[1, 5], [6, 2], [1, 4]], names=names[1:3], labels=labels)
    problem = Problem(model, days, cost=np.eye(4)[:, 1:3], first_stage=[names[0]])
    plan = plan_of(problem, np.array([[7.0, 1, 0, 9], [7, 0, 1, 9]]))
    result = Result("optimal", "min-k", plan, 9.0, 9.0, 2, 9.0, scenarios=list(labels))
    single = Result("time_limit", "solve", plan_of(problem, np.array([[7.0, 0, 1, 9]])), 12.0, 11.0)
    return result, Frontier("time_limit", [single, result], 9.0)


def test_the_page_answers_a_managers_questions():
    text = Page(*three_days()).text
    for words in (
        "Proven optimal 2 policies are enough",
        "Worst case 9 re-optimised: 9, the same Mean 8.333333 re-optimised: not known",
        "With a single policy 12 the best found",
        "1 12 bound 11 2 9 proven",
        "first-stage decisions are 0. rent 7",
        "Policy 1 Policy 2 tea 1 · coffee · 1",
        "The same in every policy (1) cups 9",
        "Policy 1 2 66.7% 8 mon, wed Policy 2 1 33.3% 9 tue",
        "does worst in scenario tue",
        "There Median tea 6 1",
    ):
        assert words in text


def test_the_page_is_offline_and_names_stay_text():
    name = '"><script>{{7*7}}<img src=x>'
    result, frontier = three_days([f"{name}{j}" for j in range(4)], [name] * 3)
    page = Page(replace(result, message=name, details={"gap": name}), frontier, name)
    assert not {"script", "img", "link"} & set(page.tags) and f"{name}1" in page.text
    assert all(link.startswith("#") for link in page.links) and "://" not in page.html


def test_no_proof_is_claimed_without_one():
    result, frontier = three_days()
    refuting = Frontier("optimal", [replace(frontier.points[0], value=9.0)], 9.0)
    for page in (
        Page(replace(result, status="time_limit")),
        Page(replace(result, scenarios=["thu", "fri"])),
        Page(result, refuting),
    ):
        assert "No proof of optimality" in page.text and "no fewer will do" not in page.text


def test_outliers_the_witness_and_the_holdout_are_shown():
    model = Model([1], [[1]], 0, np.inf, upper=9, integer=True, variables=["vans"], rows=["need"])
    labels = ["mon", "storm", "wed", "thu", "fri", "fair"]
    days = Scenarios([1, 8, 3, 1, 2, 5], names=["need:rhs"], labels=labels)
    plan = Plan({}, [{"vans": 1}, {"vans": 3}], None, Problem.from_table(model, days))
    details = {"outliers": "1", "left_out": [1], "holdout": "33%", "regret": 0}
    result = Result("optimal", "min-k", plan, 3, k_lower=2, scenarios=labels[:4], details=details)
    witness = Witness(2, ["mon", "wed"], [0, 2])
    text = Page(replace(result, outliers=["storm"], witness=witness)).text
    for words in (
        "1 outlier aside",
        "Worst case 3 re-optimised: not known Mean 1.666667",
        "Served 50% 1 of 2; 1% to 99% with 95% confidence",
        "No policy is feasible in 1 scenario fair",
        "learned from 4 scenarios",
        "These 2 scenarios alone need 2 policies",
        "storm none is feasible – 8",
        "does worst in scenario wed",
    ):
        assert words in text


def test_decisions_that_move_together_share_a_row():
    problem = Problem(Model(np.ones(1000)), [[0.0]])
    halves = np.repeat(np.eye(2), 500, axis=1)
    text = Page(Result("feasible", "solve", plan_of(problem, halves))).text
    assert "z0 and 499 more" in text and "z500 and 499 more" in text


def test_a_convex_set_gets_formulas_and_a_worst_point():
    triangle = kadapt.ConvexHull([[1, 0], [0, 1]], names=["rain", "sun"])
    problem = Problem(Model([3, 3], maximize=True), triangle, cost=[[2, 0], [0, 2]])
    text = Page(Result("feasible", "solve", Plan({}, [{"z0": 1}, {"z1": 1}], None, problem))).text
    assert "value is highest" in text and "Policy 1 3 + 2·rain" in text
    assert "worst case of 4 is attained at this point. rain 0.5 sun 0.5" in text


def test_a_large_plan_stays_a_small_page():
    rng = np.random.default_rng(0)
    problem = Problem(Model(np.zeros(2000)), rng.random((1000, 20)), cost=rng.random((2000, 20)))
    page = Page(Result("feasible", "solve", plan_of(problem, rng.integers(0, 2, (60, 2000)) * 1.0)))
    assert "2,000 decisions differ; the 83 that vary most" in page.text
    assert len(page.html) < 1_000_000


@pytest.mark.parametrize(("name", "mark"), [("f.SVG", b"too few to be"), ("f.pdf", b"%PDF")])
def test_pictures_show_points_without_a_plan(tmp_path, name, mark):
    result, _ = three_days()
    points = [Result("infeasible", "solve"), Result("time_limit", "solve", bound=9.0), result]
    save_picture(Frontier("time_limit", points), str(tmp_path / name))
    assert mark in (tmp_path / name).read_bytes()
