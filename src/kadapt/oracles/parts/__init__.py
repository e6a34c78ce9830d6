"""The optional parts of an oracle, one to a file. `Oracle` says what each is good for."""

from kadapt.oracles.parts.adaptive import Adaptive
from kadapt.oracles.parts.batches import Batches, Blueprint
from kadapt.oracles.parts.branching import BranchingAids
from kadapt.oracles.parts.candidates import CandidateList, Candidates
from kadapt.oracles.parts.checks import Checks
from kadapt.oracles.parts.enumerator import (
    PRUNER_SCENARIOS,
    CoverageMilp,
    Enumeration,
    Enumerator,
    Pruned,
    Pruner,
)
from kadapt.oracles.parts.explanations import Explanations
from kadapt.oracles.parts.moves import LocalSearch, Moves, MoveState
from kadapt.oracles.parts.relaxation import Cut, Relaxation, Relaxed
from kadapt.oracles.parts.sensitivity import Sensitivity
from kadapt.oracles.parts.separator import AffineCosts, HeuristicSeparator, Separator
from kadapt.oracles.parts.weighted import WeightedSolver

__all__ = [
    "PRUNER_SCENARIOS",
    "Adaptive",
    "AffineCosts",
    "Batches",
    "Blueprint",
    "BranchingAids",
    "CandidateList",
    "Candidates",
    "Checks",
    "CoverageMilp",
    "Cut",
    "Enumeration",
    "Enumerator",
    "Explanations",
    "HeuristicSeparator",
    "LocalSearch",
    "MoveState",
    "Moves",
    "Pruned",
    "Pruner",
    "Relaxation",
    "Relaxed",
    "Sensitivity",
    "Separator",
    "WeightedSolver",
]
