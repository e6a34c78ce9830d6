"""Which variables are first-stage and which adaptive, from names, patterns or masks."""

from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from kadapt.model.arrays import Bools
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.milp import Model


def stages(model: Model, first_stage: Any, adaptive: Any, continuous: bool) -> tuple[Bools, Bools]:
    """Return the masks of the first-stage and of the adaptive variables. The rest are planned."""
    first = _mask(model, first_stage, "first_stage", "First stage", "open*")
    later = _mask(model, adaptive, "adaptive", "Adaptive", "flow*")
    for j in np.flatnonzero(first & later)[:1]:
        raise InputError(
            f"{model.variables[j]!r} is marked both first-stage and adaptive. Mark it as one: "
            "first-stage if it is fixed now, adaptive if it is chosen anew in each scenario."
        )
    later |= checked_flag(continuous) & ~model.integer & ~first
    first.flags.writeable = later.flags.writeable = False
    return first, later


def checked_flag(continuous: Any) -> bool:
    """Return the argument `adaptive_continuous`."""
    if not isinstance(continuous, bool | np.bool_):
        raise InputError(
            f"adaptive_continuous is {continuous!r:.40}; give True or False, or name variables "
            "with adaptive=."
        )
    return bool(continuous)


def _mask(model: Model, given: Any, argument: str, title: str, example: str) -> Bools:
    forms = f"{argument} takes names, glob patterns, or one True/False per variable."
    try:
        entries = [given] if isinstance(given, str) else [] if given is None else list(given)
    except TypeError:
        raise InputError(forms) from None
    mask = np.zeros(len(model.variables), dtype=bool)
    if not all(isinstance(entry, str) for entry in entries):
        if np.asarray(entries).dtype != bool or len(entries) != len(mask):
            raise InputError(forms)
        return np.array(entries, dtype=bool)
    index = {name: j for j, name in enumerate(model.variables)}
    for pattern in entries:
        if pattern in index:
            mask[index[pattern]] = True
            continue
        # Solvers write names such as open[3], so brackets are tried as text first.
        for glob in (pattern.replace("[", "[[]"), pattern):
            if matches := [j for name, j in index.items() if fnmatchcase(name, glob)]:
                break
        else:
            raise InputError(
                f"{title} {pattern!r} matches no variable of {model.name}."
                + (did_you_mean(pattern, index) or f" Use a name or a pattern such as {example!r}.")
            )
        mask[matches] = True
    return mask
