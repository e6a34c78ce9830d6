import threading

import pytest

import kadapt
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


def test_bad_input_is_reported_under_a_time_limit(shop, capfd):
    assert main(["solve", str(shop), "--time-limit", "60"]) == 2
    assert "No uncertainty is given" in capfd.readouterr().err
