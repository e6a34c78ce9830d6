"""Shrinking a box before `enumerate_policies` searches it."""

import numpy as np

from kadapt.kernels.compiling import Counts, Cube, Matrix, kernel


@kernel
def narrow(
    table: Cube, limit: Matrix, weight: Counts, every: bool, box: Matrix, rounding: float
) -> tuple[Matrix, Matrix]:
    """Shrink `box` to what some scenario of positive weight (or `every` one) can afford.

    Returns the slacks in the new box, and the part of each that allows for rounding: that fraction
    of the size of its terms. So no rounding error, here or in the enumeration, loses a policy.
    """
    n, t, rows = table.shape
    slack, error = np.empty((t, rows)), np.empty((t, rows))
    for sweep in range(3):
        for s in range(t):
            for r in range(rows):
                slack[s, r] = limit[s, r]
                error[s, r] = abs(limit[s, r]) if limit[s, r] < np.inf else 0.0
        for j in range(n):
            for s in range(t):
                for r in range(rows):
                    a = table[j, s, r]
                    if a != 0:
                        least = a * box[0 if a > 0 else 1, j]
                        slack[s, r] -= least
                        error[s, r] += abs(least)
        for s in range(t):
            for r in range(rows):
                error[s, r] *= rounding
                slack[s, r] += error[s, r]
        if sweep == 2:
            break
        for j in range(n):
            up = down = np.inf if every else 0.0
            for s in range(t):
                rise = fall = np.inf
                for r in range(rows):
                    a = table[j, s, r]
                    if slack[s, r] < 0:
                        rise = fall = 0.0
                    elif a > 0:
                        rise = min(rise, slack[s, r] / a)
                    elif a < 0:
                        fall = min(fall, -slack[s, r] / a)
                if every:
                    up, down = min(up, rise), min(down, fall)
                elif weight[s] > 0:
                    up, down = max(up, rise), max(down, fall)
            low, high = box[0, j], box[1, j]
            if up < np.inf:
                box[1, j] = min(high, low + np.floor(up + 1e-9))
            if down < np.inf:
                box[0, j] = min(box[1, j], max(low, high - np.floor(down + 1e-9)))
    return slack, error
