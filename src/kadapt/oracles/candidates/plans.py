"""Plans whose decisions are the user's own objects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.backends.environments import closing_solvers
from kadapt.model.arrays import numbers
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.sets import Scenarios, UncertaintySet
from kadapt.results.choices import Choices
from kadapt.results.costs import Costs
from kadapt.results.plan import Plan
from kadapt.results.portions import clock_for
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


@dataclass(frozen=True, repr=False)
class CandidatePlan(Plan):
    """A plan that also holds its decisions as the user's functions take them.

    Attributes:
        x: The first stage; in information discovery, the names of the observed parameters.
        y: The policies.
        source: The problem that the plan was made for.
        oracle_type: The class that evaluates its policies.
    """

    x: Any = field(default=None, compare=False)
    y: list[Any] = field(default_factory=list, compare=False)
    source: CandidateProblem | None = field(default=None, compare=False)
    oracle_type: Any = field(default=None, compare=False)

    @closing_solvers()
    def choose(self, scenarios: Any = None, *, time_limit: float | None = None) -> Choices:
        """Pick the best policy in each scenario: a dict, vector, array, DataFrame or `Scenarios`.

        In information discovery only the observed parameters are read, and a value is the worst
        case given them. The scenarios that `time_limit` does not reach are left `unjudged`.
        """
        return self._choices(scenarios, clock_for(time_limit))

    def _choices(self, scenarios: Any, clock: Clock) -> Choices:
        table, losses, sign = self._costs(scenarios, clock)
        picks = [int(row.argmin()) if row.min() < np.inf else None for row in losses]
        values = [sign * x + 0.0 if x < np.inf else None for x in losses.min(axis=1).tolist()]
        judged = len(losses)
        return Choices(
            list(table.labels[:judged]),
            picks,
            values,
            sign < 0,
            weights=None if table.weights is None else table.weights[:judged],
            unjudged=list(table.labels[judged:]),
        )

    def _costs(self, scenarios: Any, clock: Clock) -> Costs:
        """The losses end at the row where the clock stops."""
        problem = self.source
        assert problem is not None
        names = problem.uncertainty.names
        needed = self.x if isinstance(problem, DiscoveryProblem) else names
        given = _table(problem.uncertainty if scenarios is None else scenarios, names)
        missing = [name for name in needed if name not in given.names]
        unknown = [name for name in given.names if name not in names]
        if missing or unknown:
            name = (missing or unknown)[0]
            raise InputError(f"{name!r} is missing or unknown; give {', '.join(needed)} by name.")
        points = np.zeros((len(given), len(names)))
        points[:, [names.index(name) for name in given.names]] = given.points
        run = Run()
        oracle = self.oracle_type(problem, run, Resources.of(run))
        decisions = oracle.decisions(self).astype(int)
        stage = oracle.stages[decisions[0, 0]]
        rows = []
        for point in points:
            if clock.expired:
                break
            rows.append([stage.cost_at(i, point) for i in decisions[:, 1]])
        losses = np.reshape(rows, (-1, len(decisions)))
        return Costs(given, abs(oracle.unit) * losses, -1.0 if problem.maximize else 1.0)


def _table(given: Any, names: tuple[str, ...]) -> Scenarios:
    if isinstance(given, Scenarios):
        return given
    if isinstance(given, UncertaintySet):
        raise InputError("Choosing needs points, not a set; give them as a dict, array or table.")
    if isinstance(given, Mapping):
        return Scenarios([list(given.values())], names=list(given))
    if hasattr(given, "columns"):
        return Scenarios(given)
    points = numbers(given, "The scenarios")
    return Scenarios(
        points if len(names) == 1 and points.ndim else np.atleast_2d(points), names=names
    )
