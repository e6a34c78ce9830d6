import json

import pytest


def edit(folder, **changes):
    path = folder / "plan.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_verify_passes_and_states_its_scope(run):
    done = run("verify plan.json CAFE")
    assert done.code == 0 and "Verified" in done.out and "Optimality is not rechecked" in done.out


@pytest.mark.parametrize("changes", [{"value": 2}, {"policies": [{"tea": 1}]}, {"k": 1}])
def test_a_false_plan_fails_and_gets_no_report(run, folder, changes):
    edit(folder, **changes)
    done = run("verify plan.json CAFE --json")
    assert done.code == 1 and done.json["ok"] is False and done.json["faults"]
    assert run("report plan.json CAFE -o r.html").code == 1
    assert not (folder / "r.html").exists()


@pytest.mark.parametrize("command", ["verify", "choose", "report -o r.html"])
@pytest.mark.parametrize(
    ("changes", "complaint"),
    [({"format": 4}, "newer"), ({"model": "0"}, "another model"), ({"policies": []}, "no plan")],
)
def test_unusable_plans_are_bad_input(run, folder, command, changes, complaint):
    edit(folder, **changes)
    done = run(f"{command} plan.json CAFE")
    assert done.code == 2 and complaint in done.err and "plan.json" in done.err


def test_choose_on_new_days(run, folder):
    table = "scenario;want_coffee:rhs;want_tea:rhs\n=1+1;0,5;0\nfête;1;1\nsun;0;0\n"
    (folder / "days.csv").write_text(table, encoding="cp1252")
    done = run("choose plan.json CAFE --encoding cp1252 --decimal , -o use.csv")
    assert done.code == 0
    assert "serves 2 of 3 scenarios (66.6%). Where served: worst 3, mean 2.5." in done.text
    assert "No policy is feasible in: fête" in done.out
    assert (folder / "use.csv").read_text("utf-8").splitlines() == [
        '\ufeff"scenario","policy","value"',
        '"\'=1+1","policy 2",3.0',
        '"fête","",""',
        '"sun","policy 1",2.0',
    ]
    run("choose plan.json CAFE --encoding cp1252 -o use.json")
    assert json.loads((folder / "use.json").read_text())["assignment"] == [1, None, 0]


def test_a_plan_made_on_a_set(run, folder):
    (folder / "m.par").write_text("@RHS\nwant_tea t 1\nwant_coffee c 1\n")
    (folder / "set.lp").write_text("Minimize\n o: t\nSubject To\n one: t + c <= 1\nEnd\n")
    (folder / "new.csv").write_text("c,t\n0.5,0\n0.5,0.5\n")
    inputs = "model.lp --par m.par"
    assert "No policy is feasible at t=" in run(f"verify plan.json {inputs} --unc set.lp").out
    assert run(f"solve {inputs} --unc set.lp -k 2 -o p.json --json").json["value"] == 5
    assert run(f"verify p.json {inputs} --unc set.lp").code == 0
    assert run(f"choose p.json {inputs} --scenarios new.csv --json").json["share_served"] == 1
    assert "--scenarios" in run(f"choose p.json {inputs} --unc set.lp").err
    assert run(f"report p.json {inputs} --unc set.lp -o r.html").code == 0
    assert "When to use each policy" in (folder / "r.html").read_text("utf-8")


def test_report_computes_a_frontier_unless_it_has_one(run, folder, monkeypatch):
    def page(line):
        assert run(f"report {line} CAFE -o r.html").code == 0
        return (folder / "r.html").read_text("utf-8")

    assert "<svg" in page("plan.json")
    run("frontier CAFE -o f.json")
    wrong = json.loads((folder / "f.json").read_text())
    wrong["points"][0]["value"] = 4321.5
    (folder / "wrong.json").write_text(json.dumps(wrong))
    assert "4321.5" not in page("wrong.json")
    monkeypatch.setattr("kadapt.cli.using._frontier", None)
    assert "<svg" not in page("plan.json --no-frontier")
    saved = page("f.json -k 1 --title Drinks")
    assert "<svg" in saved and "With 1 policy, the worst case is 5" in saved and "Drinks" in saved
