"""What the searches need to know of a problem: its *oracle*.

A *decision* is a row of numbers that holds a first stage and one policy, and a *point* is a row
that holds a scenario. Only the oracle knows what they mean. A *box* holds a lower and an upper
bound for each number of a decision. Costs are scaled and minimised.

An oracle must have four methods. Everything else is an optional part, defined in `parts/`.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.sets import Scenarios, UncertaintySet
from kadapt.model.tolerances import Tolerances
from kadapt.oracles.parts import (
    Adaptive,
    Batches,
    BranchingAids,
    Candidates,
    Checks,
    Enumerator,
    Explanations,
    Moves,
    Relaxation,
    Sensitivity,
    Separator,
    WeightedSolver,
)
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Verdict
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class Oracle(ABC):
    """One problem, as the searches see it. A subclass must set the first six attributes.

    Attributes:
        box: The bounds of all decisions.
        first: Which numbers of a decision are its first stage.
        integer: Which numbers of a decision are whole.
        points: The scenarios to begin with.
        uncertainty: The problem's uncertainty set.
        tolerances: What counts as a tie, and as optimal.
        unit: A cost times this is the user's value. It is negative for a profit.
        thread_safe: Whether the search may run on a thread other than the caller's.
        two_stage_is_cheap: Whether v* is so cheap, beside a search for k policies, as to go first.
        policies_differ: Whether there can be two policies at one first stage.
    """

    box: Floats
    first: Bools
    integer: Bools
    points: Floats
    uncertainty: UncertaintySet
    tolerances: Tolerances
    unit: float = 1.0
    thread_safe: ClassVar[bool] = False
    two_stage_is_cheap = False
    policies_differ = True

    # Parts that make something possible. Each is None if the oracle lacks it.

    #: Minimises weighted sums of costs. The mean cannot be solved without it.
    weighted: WeightedSolver | None = None
    #: Finds worst cases. An oracle has it exactly if it is not `complete`.
    separator: Separator | None = None
    #: Gives cheap lower bounds, and Benders cuts.
    relaxation: Relaxation | None = None
    #: Tells which scenarios of a table are alike, and bounds them all from a few relaxations.
    sensitivity: Sensitivity | None = None
    #: Enumerates policies by the scenarios that they serve.
    enumerator: Enumerator | None = None
    #: Improves a plan by small changes.
    moves: Moves | None = None
    #: Gives all the policies of a first stage, where they are few or come from the user.
    candidates: Candidates | None = None
    #: Is there if each scenario chooses some variables for itself, which makes all else costly.
    adaptive: Adaptive | None = None

    # Parts with a plain default, which an oracle may replace by assigning its own.

    checks: Checks = Checks()
    explanations: Explanations = Explanations()

    @cached_property
    def batches(self) -> Batches:
        """Solves several groups. By default it solves one after the other."""
        return Batches(self.solve)

    @cached_property
    def branching(self) -> BranchingAids:
        """Helps to branch on the first stage. By default it knows nothing."""
        return BranchingAids(len(self.first))

    @cached_property
    def complete(self) -> bool:
        """Whether `points` are all the scenarios there are. By default, only those of a table."""
        return isinstance(self.uncertainty, Scenarios)

    # Required.

    @abstractmethod
    def __init__(self, problem: Any, run: Run, resources: Resources) -> None: ...

    @abstractmethod
    def costs(self, decisions: Floats, points: Floats) -> Floats:
        """Return the decisions × points costs, which are infinite where a policy is infeasible.

        On a set, a lower bound will do at any point that the separator did not give as the worst
        case of these policies.
        """

    @abstractmethod
    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        """Find the decisions in the box whose largest loss in the group is least.

        `Found` holds one decision for each policy of the group, and they have one first stage.
        Any whose loss is at most `limits.enough` will do, and none whose loss is above
        `limits.cutoff`. Every bound that is returned is valid, whatever the limits.

        A thorough solve without a limit on nodes promises more: `Undecided` has a reason, and a
        loss above `enough` comes with the bound that proves it least, or else with a failure.
        """

    @abstractmethod
    def plan(self, decisions: Floats) -> Plan:
        """Return decisions in the user's terms."""

    @abstractmethod
    def decisions(self, plan: Any) -> Floats:
        """Return the decisions of a plan that the user gave, or raise `InputError`."""

    # Derived; never overridden.

    def open_first_stage(self, box: Floats) -> Bools:
        """Return which numbers of the first stage the box leaves open."""
        return self.first & (box[0] < box[1])

    def fixed_at(self, decision: Floats) -> Floats:
        """Return the box of all decisions that have the first stage of this one."""
        return np.where(self.first, decision, self.box) + 0.0

    def outward(self, cost: float) -> float | None:
        """Return a cost in the user's sense and units, or None if it is infinite."""
        return float(cost * self.unit) + 0.0 if np.isfinite(cost) else None
