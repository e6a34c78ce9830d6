"""The two ways in which the trees divide a problem. No plan is lost by either."""

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.tolerances import LARGE
from kadapt.oracles.interface import Oracle

#: For each of some policies, the scenarios that it must serve.
Partition = tuple[tuple[int, ...], ...]


def branchable(oracle: Oracle, box: Floats) -> Bools:
    """Return which first-stage variables are open, integer, and of a range worth branching on."""
    return oracle.open_first_stage(box) & oracle.integer & (box[1] - box[0] <= LARGE)


def binary_digits(oracle: Oracle, box: Floats, among: Bools) -> float:
    """Return how many binary digits the box leaves open among some variables.

    It is infinite if one of them is continuous.
    """
    is_open = (box[0] < box[1]) & among
    if not oracle.integer[is_open].all():
        return np.inf
    return float(np.log2(1 + box[1, is_open] - box[0, is_open]).sum())


def split(box: Floats, variable: int, at: float | None = None) -> tuple[Floats, Floats]:
    """Return the parts of a box in which an integer variable is at most `at`, and is above it.

    By default the range is halved.
    """
    last_below = np.floor(box[:, variable].mean() if at is None else at)
    below, above = box.copy(), box.copy()
    below[1, variable] = last_below
    above[0, variable] = last_below + 1
    return below, above


def assigned(partition: Partition, policy: int, scenario: int) -> Partition:
    """Return the partition in which this policy, which may be a new one, also has this scenario."""
    if policy == len(partition):
        return (*partition, (scenario,))
    return (*partition[:policy], (*partition[policy], scenario), *partition[policy + 1 :])


def assignments(partition: Partition, scenario: int, k: int) -> list[Partition]:
    """Return every way in which one of k policies can take one more scenario.

    Policies without a scenario are alike, so only one of them is tried, and it comes last.
    """
    policies = min(len(partition) + 1, max(k, len(partition)))
    return [assigned(partition, policy, scenario) for policy in range(policies)]


def members(partition: Partition) -> list[int]:
    """Return the scenarios that have a policy."""
    return [scenario for part in partition for scenario in part]
