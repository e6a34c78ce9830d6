import json
import threading

import pytest

import kadapt
from kadapt.backends.clock import Stopped
from kadapt.cli import main, timed_reading


@pytest.mark.parametrize("command", ["solve", "bound"])
def test_the_time_limit_ends_reading(command, shop, tmp_path, monkeypatch, capfd):
    released = threading.Event()
    monkeypatch.setattr(kadapt, "read", lambda *_, **__: released.wait(30))
    monkeypatch.setattr(timed_reading, "_LEAST", 0)
    output = tmp_path / "plan.json"
    code = main([command, str(shop), "--time-limit", "0.01", "-o", str(output)])
    released.set()
    assert (code, output.exists()) == (1, False)
    assert "ended while the input files were being read" in capfd.readouterr().err


@pytest.mark.parametrize("command", ["min-k --gap 2%", "solve -k 2", "frontier"])
def test_a_search_prints_its_usual_result(command, shop, save, monkeypatch, capfd):
    table = save("days.csv", "demand:rhs\n1\n2\n")
    line = [*command.split(), str(shop), "--scenarios", str(table), "--objective", "regret"]

    def printed():
        assert main([*line, "--outliers", "1", "--time-limit", "0", "--json"]) == 1
        unknown = {"seconds", "maximize"}
        return json.loads(
            capfd.readouterr().out,
            object_pairs_hook=lambda pairs: {key: key in unknown or said for key, said in pairs},
        )

    def stopped(*_):
        raise Stopped

    monkeypatch.setattr("kadapt.methods.conduct.watched", stopped)
    monkeypatch.setattr(timed_reading, "_LEAST", 30)
    usual = printed()
    released = threading.Event()
    monkeypatch.setattr(kadapt, "read", lambda *_, **__: released.wait(30))
    monkeypatch.setattr(timed_reading, "_LEAST", 0)
    unread = printed()
    released.set()
    assert unread == usual and unread["status"] == "time_limit"


def test_bad_input_is_reported_under_a_time_limit(shop, capfd):
    assert main(["solve", str(shop), "--time-limit", "60"]) == 2
    assert "No uncertainty is given" in capfd.readouterr().err
