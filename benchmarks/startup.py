"""The time that the whole process takes for `--help` and for a small run: `startup.py [REVISION]`.

With a git revision, that one takes turns with the checkout, and the table gives the ratio.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).parents[1]
DELIVERY = ROOT / "examples" / "delivery"
CASES = {
    "`--help`": ["--help"],
    "`min-k` on the delivery example": [
        *("min-k", str(DELIVERY / "model.lp"), "--scenarios", str(DELIVERY / "history.csv"))
    ],
}
ROUNDS = 9


def seconds(source: Path, words: list[str]) -> float:
    environment, started = os.environ | {"PYTHONPATH": str(source)}, time.perf_counter()
    line = [sys.executable, "-m", "kadapt", *words]
    subprocess.run(line, check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sources = {"checkout": ROOT / "src"}
        for revision in sys.argv[1:2]:
            archive = subprocess.check_output(["git", "archive", revision, "src"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            sources[revision] = Path(folder, "src")
        print(f"| median of {ROUNDS} | {' | '.join(sources)} |\n|{' --- |' * (1 + len(sources))}")
        for name, words in CASES.items():
            rounds = [[seconds(s, words) for s in sources.values()] for _ in range(ROUNDS)]
            times = [*map(median, zip(*rounds, strict=True))]
            print(f"| {name} | {' | '.join(f'{t:.2f} s ({t / times[-1]:.2f}×)' for t in times)} |")


if __name__ == "__main__":
    main()
