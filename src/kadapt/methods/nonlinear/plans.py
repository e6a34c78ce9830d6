"""Between the search's plans and the user's."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kadapt.methods.nonlinear.covering import Found
from kadapt.methods.nonlinear.functions import FiniteStage
from kadapt.methods.nonlinear.search import Search
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.arrays import numbers
from kadapt.model.choices import Choices
from kadapt.model.claims import checked
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem, entries, listed
from kadapt.model.plan import Plan
from kadapt.model.result import Result, Status, WorstCase
from kadapt.model.run import Run
from kadapt.model.sets import Scenarios, UncertaintySet


@dataclass(frozen=True, repr=False)
class CandidatePlan(Plan):
    """A plan that also holds its decisions as the user's functions take them.

    Attributes:
        x: The first stage; in information discovery, the names of the observed parameters.
        y: The policies.
        source: The problem that the plan was made for.
    """

    x: Any = field(default=None, compare=False)
    y: list[Any] = field(default_factory=list, compare=False)
    source: CandidateProblem | None = field(default=None, compare=False)

    def choose(self, scenarios: Any = None) -> Choices:
        """Pick the best policy in each scenario: a dict, vector, array, DataFrame or `Scenarios`.

        In information discovery only the observed parameters are read, and a value is the worst
        case given them.
        """
        problem = self.source
        assert problem is not None
        names = problem.uncertainty.names
        needed = self.x if isinstance(problem, DiscoveryProblem) else names
        given = _table(problem.uncertainty if scenarios is None else scenarios, names)
        for name in [*(n for n in needed if n not in given.names), *set(given.names) - set(names)]:
            raise InputError(f"{name!r} is missing or unknown; give {', '.join(needed)} by name.")
        points = np.zeros((len(given), len(names)))
        points[:, [names.index(name) for name in given.names]] = given.points
        search = Search(problem, Run())
        stage, policies = _decisions(search, self, None)
        losses = np.array([[stage.loss(i, point) for i in policies] for point in points])
        values = [search.setting.outward(row.min()) for row in losses]
        picks = [int(row.argmin()) if row.min() < np.inf else None for row in losses]
        return Choices(list(given.labels), picks, values, problem.maximize)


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


def recall(search: Search, given: Any, x: Any = None) -> Found:
    """Check and evaluate a `Plan`, a `Result`, or a list of policies with their first stage."""
    stage, policies = _decisions(search, given.plan if isinstance(given, Result) else given, x)
    policies = list(dict.fromkeys(policies))
    return Found(stage, policies, stage.attack(policies))


def _decisions(search: Search, plan: Any, x: Any) -> tuple[Stage, list[int]]:
    problem, by_name = search.setting.problem, False
    if not isinstance(plan, Plan):
        given = [] if plan is None else listed(plan, "The plan")
    elif x is not None:
        raise InputError("A plan holds its own first stage; omit first_stage.")
    elif isinstance(problem, DiscoveryProblem):
        x = [name.removeprefix("observe_") for name, on in plan.first_stage.items() if on]
        given = plan.policies
    elif isinstance(plan, CandidatePlan):
        x, given = plan.x, plan.y
    else:
        [x], given = _named(problem, [plan.first_stage], problem.first_stages, True), plan.policies
        by_name = True
    if not given:
        raise InputError("There is no plan; give at least one policy, or a Result that has one.")
    if isinstance(problem, DiscoveryProblem):
        x = problem.observed(() if x is None else x)
        matches = [x] if problem.allows(x) else []
    else:
        key = set(entries(x))
        matches = [own for own in problem.first_stages if set(entries(own)) == key]
    if not matches:
        raise InputError(f"The first stage {x!r} is not among the problem's; give one that is.")
    stage = search.open(matches[0])
    if by_name:
        given = _named(problem, given, stage.candidates if stage.complete else [], False)
    return stage, [stage.include(y) for y in given]


def _named(
    problem: CandidateProblem, wanted: list[dict[str, float]], candidates: list[Any], first: bool
) -> list[Any]:
    """Return the candidates that a saved plan means."""
    names = [problem.named(decision, first) for decision in candidates]
    found: list[Any] = []
    for named in wanted:
        fits = {
            frozenset(entries(d)): d for d, n in zip(candidates, names, strict=True) if n == named
        }
        if len(fits) != 1:
            raise InputError(
                f"The plan's decision {named} fits {len(fits)} listed candidates, not one. Give "
                "the decisions as your functions take them: evaluate(problem, policies, x)."
            )
        found += fits.values()
    return found


def result(
    search: Search, status: Status, question: str, found: Found | None, **fields: Any
) -> Result:
    """Write a result in the user's units and names."""
    setting, problem = search.setting, search.setting.problem
    if found is not None:
        stage, policies, worst = found
        ys, shape = [stage.candidates[i] for i in policies], problem.uncertainty
        named = [problem.named(y, False) for y in ys]
        first = problem.named(stage.x, True)
        fields["plan"] = CandidatePlan(first, named, x=stage.x, y=ys, source=problem)
        fields["value"] = setting.outward(worst.cost)
        point = worst.scenario[worst.weights.argmax() if len(worst.scenario) > 1 else 0]
        fields["worst_case"] = WorstCase(at := dict(zip(shape.names, point.tolist(), strict=True)))
        if isinstance(shape, Scenarios) and isinstance(stage, FiniteStage):
            losses = stage.rows(policies)
            index = int(losses.min(axis=0).argmax())
            fields["worst_case"] = WorstCase(at, True, shape.labels[index], index)
            fields["scenarios"] = list(shape.labels)
            if worst.cost < np.inf:
                fields["assignment"] = losses.argmin(axis=0).tolist()
        fields["tolerance"] = setting.tolerances.stated
    seconds = setting.run.clock.seconds
    written, unit = (
        Result(status, question, seconds=seconds, maximize=problem.maximize, **fields),
        abs(setting.unit),
    )
    if found is None or found.worst.cost == np.inf:
        return written
    return checked(written, lambda value: 2 * unit * setting.slack(value / unit))
