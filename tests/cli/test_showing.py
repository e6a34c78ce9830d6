"""What the commands show of objectives, new days, rules and large results."""

import json
from dataclasses import replace

import pytest

from kadapt import Frontier, Plan, Progress, Result
from kadapt.cli import summaries
from kadapt.cli.progress import describe
from kadapt.model.objectives import MEAN, RELATIVE_REGRET
from kadapt.results import figures
from kadapt.results.outcome import Holdout, Reoptimized, Witness, WorstCase

PLAN = Plan({}, [{"tea": 1}, {"coffee": 1}])
RESULT = Result(
    "optimal", "min-k", PLAN, 100, 100, 2, 100, worst=100, mean=80, details={"target": 100}
)
HELD = Holdout(10, 9, 0.9, (0.555, 0.997), 99, 70, ["xmas"])


def words(answer):
    summary = summaries.of_frontier if isinstance(answer, Frontier) else summaries.of_result
    return " ".join(summary(answer).split())


@pytest.mark.parametrize(
    ("known", "maximize", "text"),
    [
        ((60, 60), False, "60, better by 20 (25%)"),
        ((80, 80), False, "80, the same"),
        ((60, 50), False, "50 to 60, better by 20 (25%) to 30 (37.5%)"),
        ((60, None), False, "60 or better, by at least 20 (25%)"),
        ((90, 60), False, "60 at best, better by at most 20 (25%)"),
        ((None, 60), False, "60 at best, better by at most 20 (25%)"),
        ((80, None), False, None),
        ((100, 120), True, "100 to 120, better by 20 (25%) to 40 (50%)"),
        ((60, 100), True, "100 at best, better by at most 20 (25%)"),
    ],
)
def test_no_more_is_claimed_of_reoptimising_than_is_known(known, maximize, text):
    result = replace(RESULT, maximize=maximize, reoptimized={"mean": Reoptimized(*known)})
    assert figures.reoptimized(result, MEAN) == text


def test_the_worst_case_alone_says_nothing_of_the_mean():
    assert "worst case 100, the same Re-optimised mean not known" in words(RESULT)


def test_outliers_margin_holdout_and_witness_are_named():
    result = replace(
        RESULT,
        outliers=["storm (up)", "storm (down)"],
        assignment=[0, None, 1],
        scenarios=["mon", "storm", "tue"],
        holdout=HELD,
        witness=Witness(2, ["mon", "tue"], [0, 2]),
        details={"outliers": "1", "margin": 0.25},
    )
    for part in (
        "every time, 1 outlier aside, and no fewer",
        "Outliers left out storm (up), storm (down) Margin 0.25 standard deviations",
        "9 of 10 (90%) served; 55% to 100% with 95% confidence",
        "worst 99, mean 70 Not served xmas",
        "2 scenarios alone need 2 policies: mon, tue",
    ):
        assert part in words(result)
    frontier = Frontier("optimal", [Result("infeasible", "solve"), result], 100)
    assert "2 9 of 10 (90%) 55% to 100% 99 70" in words(frontier)
    assert frontier.to_frame().loc[2, ["mean", "share_served"]].tolist() == [80, 0.9]


def test_a_regret_is_named_and_is_low_also_when_maximising():
    place = WorstCase({}, True, "tue")
    result = Result("time_limit", "solve", PLAN, 0.125, 0.1, worst_case=place, maximize=True)
    result = replace(result, objective="relative-regret", worst=7, mean=9)
    assert "the largest relative regret is 12.5%" in words(result)
    assert "12.5%, in scenario tue Worst case 7 Mean 9 Best possible at least 10%" in words(result)
    assert "The largest relative regret by number" in words(Frontier("time_limit", [result]))
    line = describe(Progress("searching", 0, "value", 0.1, None), RELATIVE_REGRET)
    assert line.startswith("10% <= largest relative regret <= ?")


def test_large_answers_fit_a_screen():
    plan = Plan({}, [{f"x{j}": i + 1 for j in range(1000)} for i in range(100)])
    result = replace(RESULT, plan=plan, assignment=list(range(100)), holdout=HELD)
    frontier = Frontier("optimal", [result] * 100, 100)
    assert "and 90 more, for 90 scenarios" in words(result) and " 100 9 of 10" in words(frontier)
    for text in (summaries.of_result(result), summaries.of_frontier(frontier)):
        assert len(text.splitlines()) <= 36
    assert len(repr(frontier)) < 120


def test_a_run_without_a_plan_says_so_once(run, folder):
    for command in ("min-k", "solve -k 2", "frontier"):
        assert run(f"{command} CAFE --time-limit 0").out.lower().count("no plan") == 1
    (folder / "model.lp").write_text(
        (folder / "model.lp").read_text().replace("Binary", " one: tea + coffee <= 1\nBinary")
    )
    text = run("solve CAFE -k 1").text
    assert "no plan with at most 1 policy serves every scenario. Allow more policies." in text
    (folder / "days.csv").write_text("scenario,want_tea:rhs\nrush,2\n")
    for command in ("solve -k 2", "frontier"):
        assert run(f"{command} CAFE").out.startswith("Infeasible: no plan serves every scenario.")


def test_choose_gives_a_rule(run, folder):
    days = "".join(f"a{i},Mon,1,0\nb{i},Tue,0,1\n" for i in range(3))
    (folder / "days.csv").write_text("scenario,day,want_tea:rhs,want_coffee:rhs\n" + days)
    done = run("choose plan.json CAFE --rule -o use.csv")
    assert "if day is Tue, use policy 2 3 else use policy 1 3" in done.text
    assert (folder / "use.csv").read_text().splitlines()[:2] == [
        '"scenario","policy","value","rule_policy","rule_value"',
        '"a0","policy 1",2.0,"policy 1",2.0',
    ]
    rule = run("choose plan.json CAFE --rule --split-on 'want_c*' --json").json["rule"]
    assert (rule["tree"]["column"], rule["mean_loss"]) == ("want_coffee:rhs", 0)
    assert "infeasible in: b0, b1, b2" in run("choose plan.json CAFE --rule --leaves 1").text
    assert "add --rule" in run("choose plan.json CAFE --leaves 3").err


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ("solve -k 2 --objective mean", "With 2 policies, the mean is 2.333333"),
        ("solve -k 1 --objective regret", "With 1 policy, the largest regret is 3"),
        ("min-k --outliers 1", "The search left out 1 scenario"),
        ("min-k", "alone need 2 policies"),
        ("frontier --holdout 33%", "How the plan fared in the 1 scenario held out"),
    ],
)
def test_a_report_needs_no_option_repeated(run, folder, options, part):
    assert run(f"{options} CAFE -o p.json").code == 0
    assert run("report p.json CAFE -o r.html").code == 0
    page = (folder / "r.html").read_text("utf-8")
    assert part in page and "Proven optimal" in page


@pytest.mark.parametrize("command", ["verify", "choose", "report --no-frontier -o r.html"])
def test_a_plan_refuses_other_options(run, folder, command):
    saved = json.loads((folder / "plan.json").read_text())
    (folder / "plan.json").write_text(json.dumps(saved | {"tolerance": 1e-6}))
    assert run(f"{command} plan.json CAFE --objective worst --margin 0").code == 0
    done = run(f"{command} plan.json CAFE --objective mean")
    assert done.code == 2 and "plan.json: The plan was made with --objective worst" in done.err


@pytest.mark.parametrize(
    ("days", "headline"),
    [
        ("thu,1,0\n<b>fair,1,1\nsat,0,1\n", "serves 2 of 3 new"),
        ("mon,1,0\ntue,1,1\nwed,1,0\n", "serves 2 of 3 new"),
        ("fair,1,1\n", "serves 0 of 1 new"),
    ],
)
def test_a_report_on_new_days(run, folder, days, headline):
    run("frontier CAFE -o f.json")
    (folder / "days.csv").write_text("scenario,want_tea:rhs,want_coffee:rhs\n" + days)
    assert run("report f.json CAFE -o r.html").code == 0
    page = (folder / "r.html").read_text("utf-8")
    assert headline in page and "No policy is feasible in 1 scenario" in page
    assert "With fewer or more policies" in page
    assert "Proven optimal" not in page and "<b>fair" not in page
