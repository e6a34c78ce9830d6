"""The time that the whole process takes for `kadapt --help`."""

import statistics
import subprocess
import sys
import time

TARGET = 0.4


def main() -> None:
    times = []
    for _ in range(9):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "kadapt", "--help"], check=True, capture_output=True)
        times.append(time.perf_counter() - started)
    median = statistics.median(times)
    met = "yes" if median < TARGET else "no"
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    print(f"| `kadapt --help`, median of 9 | {median:.2f} s | under {TARGET} s | {met} |")


if __name__ == "__main__":
    main()
