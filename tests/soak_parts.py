"""`make soak`: all long random tests, in parts that can be run and resumed singly.

    python tests/soak_parts.py [--workers N] [--models N] [--list] [--fresh] [PART ...]

A part is cut into chunks of a few minutes. Each chunk leaves its output in `.soak/`. One that has
passed is not run again until the source or the tests change, so a stopped run goes on where it was.
"""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import objectives
import soak

ROOT = Path(__file__).parent.parent
#: The models of each kind in `soak.py`, of `objectives.py`, and of its tables with a huge scenario.
#: With these, the whole soak takes about two hours on two cores.
MODELS, OBJECTIVES, STORMS = 1000, 504, 252
#: The seeded tests of `make test` draw this many times their usual models.
SEEDS = 10
CHUNK = 50


class Chunk(NamedTuple):
    """The arguments of one Python process, which exits with 0 if all is well."""

    part: str
    name: str
    arguments: list[str]


def _ranges(first, count):
    return [
        (start, min(CHUNK, first + count - start)) for start in range(first, first + count, CHUNK)
    ]


def all_chunks(models):
    for path in sorted((ROOT / "tests").rglob("test_*.py")):
        if "from seeding " + "import" in path.read_text(encoding="utf-8"):
            name = f"{path.parent.name}-{path.stem}"
            yield Chunk("seeded", name, ["-m", "pytest", "-q", str(path.relative_to(ROOT))])
    for part, start, total in (
        ("objectives", 0, OBJECTIVES),
        ("storms", objectives.STORMS, STORMS),
    ):
        for first, count in _ranges(start, total):
            yield Chunk(part, f"{first}+{count}", ["tests/objectives.py", str(first), str(count)])
    for first, count in _ranges(0, models):  # A soak that is stopped has met every kind.
        for kind in soak.KINDS:
            yield Chunk(kind, f"{first}+{count}", ["tests/soak.py", str(count), str(first), kind])


def digest(root):
    """Return a name for the present state of the source and the tests."""
    summed = hashlib.sha256()
    for path in sorted([*root.glob("src/**/*.py"), *root.glob("tests/**/*.py")]):
        summed.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return summed.hexdigest()[:12]


def record_of(folder, chunk, outcome):
    return folder / f"{chunk.part}.{chunk.name}.{outcome}"


def run(folder, chunk):
    """Run a chunk unless it has passed, and return whether it has now."""
    if record_of(folder, chunk, "passed").exists():
        return True
    began, environment = time.monotonic(), os.environ | {"KADAPT_SEEDS": str(SEEDS)}
    done = subprocess.run(
        [sys.executable, *chunk.arguments],
        cwd=ROOT,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    outcome = "passed" if done.returncode == 0 else "failed"
    record_of(folder, chunk, "failed").unlink(missing_ok=True)
    (record := record_of(folder, chunk, outcome)).write_bytes(done.stdout)
    see = f"; see {record}" if done.returncode else ""
    print(
        f"{chunk.part} {chunk.name}: {outcome} in {time.monotonic() - began:.0f} s{see}", flush=True
    )
    return done.returncode == 0


def run_all(folder, chunks, workers):
    """Run the chunks that have not passed yet, and return whether all have now."""
    folder.mkdir(parents=True, exist_ok=True)
    pool = ThreadPoolExecutor(workers)
    try:
        return all([*pool.map(partial(run, folder), chunks)])
    finally:
        pool.shutdown(cancel_futures=True)


def main():
    parts = list(dict.fromkeys(chunk.part for chunk in all_chunks(MODELS)))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--models", type=int, default=MODELS, help="for each kind of soak.py")
    parser.add_argument("--list", action="store_true", help="only say how far each part has come")
    parser.add_argument("--fresh", action="store_true", help="forget what has passed")
    given = parser.parse_args()
    chunks = list(all_chunks(given.models))
    for name in set(given.parts) - set(parts):
        parser.error(f"there is no part {name!r}; choose among {', '.join(parts)}")
    folder, parts = ROOT / ".soak" / digest(ROOT), given.parts or parts
    if given.fresh:
        shutil.rmtree(folder, ignore_errors=True)
    chosen = [chunk for chunk in chunks if chunk.part in parts]
    clean = given.list or run_all(folder, chosen, given.workers)
    for part in parts:
        passed = [record_of(folder, c, "passed").exists() for c in chunks if c.part == part]
        print(f"{part}: {sum(passed)} of {len(passed)} chunks have passed")
    return int(not clean)


if __name__ == "__main__":
    sys.exit(main())
