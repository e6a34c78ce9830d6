"""Telling whether an answer or a file holds a plan, so that no run without one replaces it."""

import json
from pathlib import Path
from typing import Any


def holds_plan(data: Any) -> bool:
    """Whether this JSON is a result with policies, or a frontier with such a point.

    It asks less than `load` does, since a plan of a newer format or with a typo is worth keeping.
    """
    if not isinstance(data, dict):
        return False
    policies = data.get("policies")
    if isinstance(policies, list) and any(isinstance(policy, dict) for policy in policies):
        return True
    points = data.get("points")
    return isinstance(points, list) and any(map(holds_plan, points))


def file_holds_plan(path: str) -> bool:
    """Whether there is a plan file at this path. A pipe or a device is not read."""
    try:
        return Path(path).is_file() and holds_plan(json.loads(Path(path).read_bytes()))
    except (OSError, ValueError, RecursionError):
        return False
