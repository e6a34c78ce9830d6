"""How long reading takes, and whether ten times the input takes about ten times as long."""

import tempfile
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

import kadapt

TARGET = 2.0
#: Allowed growth in time for ten times the input.
GROWTH = 15.0


def table(size: int) -> kadapt.Problem:
    """`size` scenarios of 200 costs."""
    model = kadapt.Model(np.ones(200))
    points = np.random.default_rng(0).uniform(1, 100, (size, 200)).round(2)
    return kadapt.Problem.from_table(model, points, columns=model.variables)


def model(size: int) -> kadapt.Problem:
    """`size` variables and rows, with ten nonzeros a row."""
    matrix = sparse.random_array((size, size), density=10 / size, random_state=0)
    large = kadapt.Model(np.ones(size), matrix, 1, upper=1, integer=True)
    return kadapt.Problem.from_table(large, [[1.0]], columns=["z0"])


def seconds(build: Callable[[int], kadapt.Problem], size: int) -> float:
    """Return the time to read the problem from its files."""
    with tempfile.TemporaryDirectory() as folder:
        files = kadapt.write(build(size), folder)
        start = time.perf_counter()
        kadapt.read(**files)
        return time.perf_counter() - start


def main() -> None:
    """Print the table."""
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    for case, build in (("10,000 × 200 table", table), ("LP file, 100,000 nonzeros", model)):
        tenth, whole = seconds(build, 1_000), seconds(build, 10_000)
        for name, value, target, unit in (
            (case, whole, TARGET, " s"),
            (f"{case}, against a tenth of it", whole / tenth, GROWTH, "×"),
        ):
            met = "yes" if value <= target else "no"
            print(f"| {name} | {value:.2f}{unit} | ≤ {target:g}{unit} | {met} |")


if __name__ == "__main__":
    main()
