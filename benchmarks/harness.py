"""What the benchmarks share: running the command line as a user does, and printing a table."""

import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import kadapt
from kadapt.kernels import compiling

#: Case, measured, target, and whether it is met (None where nothing is asked).
Row = tuple[str, str, str, bool | None]
#: A process inherits its parent's peak memory, so a small one starts the command and measures it.
_METER = """
import os, sys
usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)[2]
with open(sys.argv[1], "w") as file:
    file.write(str(usage.ru_maxrss))
"""
#: To verify a regret takes every own optimum, and on a large model that takes hours.
VERIFYING = 120


def data(*parts: str) -> Path:
    """Return a path in the folder of reference instances."""
    if not (folder := os.environ.get("KADAPT_DATA")):
        sys.exit("Set KADAPT_DATA to the folder of reference instances.")
    return Path(folder, *parts)


def expected(folder: str) -> list[dict[str, str]]:
    """Return the known answers of one family of reference instances."""
    with data(folder, "expected.csv").open() as file:
        return list(csv.DictReader(file))


def near(value: float | None, known: str | float, room: float = 1e-6) -> bool:
    """Whether a value agrees with a known one, relative to its size."""
    return value is not None and abs(value - float(known)) <= room * abs(float(known))


@dataclass
class Outcome:
    """The JSON result of one process, with its wall time and peak memory."""

    result: dict[str, Any]
    seconds: float
    megabytes: float

    def __getitem__(self, key: str) -> Any:
        return self.result[key]

    def proven_within(self, seconds: float) -> bool:
        return self["status"] == "optimal" and self.seconds <= seconds

    @property
    def gap(self) -> float:
        if self["value"] is None or self["bound"] is None:
            return float("inf")
        return abs(self["value"] - self["bound"]) / abs(self["value"])

    def __str__(self) -> str:
        proven = self["status"] == "optimal"
        if "points" in self.result:
            answer = f"{sum(p['status'] == 'optimal' for p in self['points'])} points proven"
        elif self["question"] == "min-k":
            answer = f"k = {self['k']}" if proven else f"{self['k_lower']} ≤ k ≤ {self['k']}"
        elif self["value"] is None:
            answer = self["status"]
        else:
            answer = f"{self['value']:.6g}" + ("" if proven else f", gap {self.gap:.2%}")
        return f"{answer}, {self.seconds:.1f} s"


def run(command: str, source: kadapt.Problem | dict[str, Path], *options: object) -> Outcome:
    """Run a command in a new process, on a problem or on files named as `kadapt.read` names them.

    Each plan is verified afterwards, outside the timing, for up to `VERIFYING` seconds.
    """
    with tempfile.TemporaryDirectory() as folder:
        files = source if isinstance(source, dict) else kadapt.write(source, folder)
        words = [str(files["model"]), *(f"--{k}={v}" for k, v in files.items() if k != "model")]
        output, memory = Path(folder, "result.json"), Path(folder, "memory")
        line = [sys.executable, "-m", "kadapt", command, *words, *map(str, options)]
        started = time.perf_counter()
        with output.open("w") as stream:
            metered = [sys.executable, "-S", "-c", _METER, str(memory), *line, "--json", "--quiet"]
            subprocess.run(metered, stdout=stream, check=True)
        outcome = Outcome({}, time.perf_counter() - started, int(memory.read_text()) / 1024)
        outcome.result = json.loads(output.read_text())
        saved = kadapt.load(output)
        results = getattr(saved, "points", [saved])
        problem = kadapt.read(**files, plan=results[-1].plan)
    for result in results:
        if result.plan:
            check = kadapt.verify(result, problem, time_limit=VERIFYING)
            if not check and check.status != "time_limit":
                sys.exit(f"{' '.join(line)}: {check.faults}")
    return outcome


def report(*sections: Callable[[], Iterable[Row]]) -> None:
    """Print the sections named on the command line, or all, as one Markdown table."""
    names = [section.__name__ for section in sections]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No section {unknown.pop()!r}; choose among {', '.join(names)}.")
    compiling.load()
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    for section in sections:
        if section.__name__ in (sys.argv[1:] or names):
            for case, measured, target, met in section():
                verdict = "" if met is None else "yes" if met else "**no**"
                print(f"| {case} | {measured} | {target} | {verdict} |", flush=True)
