"""How `verify` recomputes each objective.

The formulas repeat `Objective.value` on purpose, and never call it: a fault there cannot hide
itself here. An objective without a formula is refused.
"""

from collections.abc import Callable

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.objectives import Mean, Objective, Regret, RelativeRegret, WorstCase

#: Combines the finite scores of the scenarios that count, given their weights, which sum to 1.
#: A score is a loss, or a regret if the objective is one. Less is better.
Formula = Callable[[Floats, Floats], float]


def largest(scores: Floats, weights: Floats) -> float:
    return float(np.max(scores))


def weighted_mean(scores: Floats, weights: Floats) -> float:
    return float(np.average(scores, weights=weights))


#: By the exact class, so that a subclass never inherits a formula.
FORMULAS: dict[type[Objective], Formula] = {
    WorstCase: largest,
    Mean: weighted_mean,
    Regret: largest,
    RelativeRegret: largest,
}


def formula_for(objective: Objective) -> Formula:
    """Return the objective's formula, or raise `InputError`."""
    if type(objective) not in FORMULAS:
        raise InputError(
            f"verify has no arithmetic for the {objective.noun} (--objective {objective.name}), so "
            f"it confirms nothing. Give {type(objective).__name__} a formula in "
            "kadapt/verification/objectives.py."
        )
    return FORMULAS[type(objective)]


def limits_each_scenario(objective: Objective) -> bool:
    """Whether the value is within a limit exactly if every score is."""
    return formula_for(objective) is largest
