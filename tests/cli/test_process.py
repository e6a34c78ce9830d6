"""The command as a process: signals, pipes, terminals and start-up."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")

CAFE = ["model.lp", "--scenarios", "days.csv"]
#: A search that improves twice in quick succession and then stays quiet until it is stopped.
SLOW_SEARCH = """
import sys, time, kadapt, kadapt.cli
from kadapt.runtime.run import Run

def min_k(problem, method, gap, regret, **options):
    run = Run(options)
    def result(k, status="time_limit"):
        return kadapt.Result(status, "min-k", kadapt.Plan({}, [{"tea": 1}] * k), 5.0, k_lower=1)
    with run.clock.catching_interrupts():
        run.report("compiling the kernel")
        run.report("covering", "k", 1, 3, lambda: result(3))
        run.report("covering", "k", 1, 2, lambda: result(2))
        for _ in range(20000):
            run.report("[/proving]", "k", 1, 2)
        while run.clock.left > 0 or STUBBORN:
            time.sleep(0.01)
    return result(2, run.clock.reason)

kadapt.min_k = min_k
sys.exit(kadapt.cli.main())
"""


@pytest.fixture
def start():
    children = []

    def launch(*args, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        # A background job inherits "ignore Ctrl-C", but not a handler.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        children.append(subprocess.Popen([sys.executable, *args], **options))
        signal.signal(signal.SIGINT, previous)
        return children[-1]

    yield launch
    for child in children:
        with child:
            child.kill()


def slow_search(start, *args, stubborn=False, **options):
    return start("-c", f"STUBBORN = {stubborn}{SLOW_SEARCH}", "min-k", *CAFE, *args, **options)


def wait_for_two_policies(path):
    deadline = time.monotonic() + 60
    while not (path.exists() and json.loads(path.read_text())["k"] == 2):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_kill_leaves_the_last_improvement(start, folder):
    child = slow_search(start, "-o", "out.json")
    wait_for_two_policies(folder / "out.json")
    child.kill()
    lines = child.communicate()[1].splitlines()
    assert json.loads((folder / "out.json").read_text())["status"] == "interrupted"
    assert lines[0].startswith("Compiling") and "1 <= k <= 3" in lines[1] and len(lines) < 40


@pytest.mark.parametrize(
    ("name", "stubborn"), [("SIGINT", False), ("SIGINT", True), ("SIGTERM", False)]
)
def test_a_signal_prints_and_saves_the_best_plan(start, folder, name, stubborn):
    child = slow_search(start, "-o", "out.json", "--json", stubborn=stubborn)
    wait_for_two_policies(folder / "out.json")
    for _ in range(1 + stubborn):
        time.sleep(0.3)
        child.send_signal(getattr(signal, name))
    out, err = child.communicate(timeout=60)
    assert child.returncode == 130 and "Traceback" not in err
    assert json.loads(out) == json.loads((folder / "out.json").read_text())
    assert (json.loads(out)["status"], json.loads(out)["k"]) == ("interrupted", 2)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_reading(start, name):
    os.mkfifo("slow.json")
    child = start("-m", "kadapt", "verify", "slow.json", *CAFE)
    with open("slow.json", "w"):  # Returns once the child has opened it too.
        child.send_signal(getattr(signal, name))
        assert child.communicate(timeout=60) == ("", "Interrupted.\n")
    assert child.returncode == 130


def test_a_terminal_gets_a_live_line(start):
    ours, theirs = os.openpty()
    child = slow_search(start, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    seen = b""
    while seen.count(b"1 <= k <= 2  [/proving]") < 2:
        seen += os.read(ours, 4096)
    child.send_signal(signal.SIGINT)
    assert "are not known" in " ".join(child.communicate(timeout=60)[0].split())
    os.close(ours)
    assert b"\x1b[2K" in seen


def test_closed_pipes_lose_nothing(start, folder):
    reader, writer = os.pipe()
    os.close(reader)
    child = slow_search(start, "--time-limit", "0", "-o", "out.json", stdout=writer, stderr=writer)
    os.close(writer)
    assert child.wait(60) == 0 and json.loads((folder / "out.json").read_text())["k"] == 2


def test_an_ascii_terminal(start, folder):
    (folder / "days.csv").write_text("scenario,want_tea:rhs\n東京,1\n", encoding="utf-8")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    child = start("-m", "kadapt", "choose", "plan.json", *CAFE, env=ascii_only)
    out = child.communicate()[0]
    assert child.returncode == 0 and out.isascii() and r"\u6771\u4eac" in out


def test_help_imports_nothing_heavy(start):
    out, err = start("-X", "importtime", "-m", "kadapt", "--help").communicate()
    imported = {line.rpartition("|")[2].strip() for line in err.splitlines()}
    assert "min-k" in out and "click" in imported
    assert not imported & {"numpy", "rich", "scipy", "highspy", "jinja2", "matplotlib"}
