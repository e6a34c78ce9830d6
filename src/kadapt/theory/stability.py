"""The recourse-stable regions of one first stage, as users see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, Unpack

import numpy as np

from kadapt.model.arrays import Floats, vector
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.form import Form
from kadapt.model.problem import Problem, linear, refuse_adaptive
from kadapt.model.tolerances import FINITE
from kadapt.results.plan import Plan, plan_of
from kadapt.runtime.run import Options, Run
from kadapt.theory.answer import readable
from kadapt.theory.bound import all_bounds, best_of
from kadapt.theory.constraints import RegionBounds, unlisted
from kadapt.theory.formulas import whole
from kadapt.theory.geometry import TooLarge
from kadapt.theory.objective import not_convex
from kadapt.theory.partition import REGIONS, Partition, Support
from kadapt.theory.structure import Structure


@dataclass(frozen=True, repr=False)
class Relation:
    """`coefficients @ ξ` compared with `rhs`, which comes from the model's row `row`."""

    coefficients: dict[str, float]
    sense: Literal["<", "=", ">"]
    rhs: float
    row: str

    def __repr__(self) -> str:
        text = " ".join(
            f"{'-' if a < 0 else '+'} {'' if abs(a) == 1 else f'{abs(a):.6g} '}{name}"
            for name, a in self.coefficients.items()
        )
        return f"{text.removeprefix('+ ')} {self.sense} {self.rhs:.6g}"


class Region:
    """A part of the uncertainty set throughout which the same policies are feasible."""

    def __init__(self, enumeration: "_Enumeration", index: int) -> None:
        self._enumeration = enumeration
        self._index = index

    @property
    def inequalities(self) -> list[Relation]:
        """The strict inequalities that cut it out of the set; none is redundant."""
        near, walls = self._enumeration.partition.walls(self._index)
        return [
            self._enumeration.relation(i, wall, True) for i, wall in zip(near, walls, strict=True)
        ]

    @property
    def point(self) -> dict[str, float]:
        """A point of its relative interior."""
        point = self._enumeration.partition.point(self._index)
        return dict(zip(self._enumeration.form.uncertainty.names, point.tolist(), strict=True))

    @property
    def policies(self) -> list[dict[str, float]]:
        """Its feasible policies, each with its nonzero values."""
        policies = self._enumeration.policies
        return [dict(policies[i]) for i in self._enumeration.partition.feasible(self._index)]

    def __repr__(self) -> str:
        where = ", ".join(map(str, self.inequalities)) or "the whole set"
        return f"<Region: {where}; feasible policies: {len(self.policies)}>"


@dataclass
class _Enumeration:
    form: Form
    partition: Partition
    decisions: Floats

    @cached_property
    def policies(self) -> list[dict[str, float]]:
        return plan_of(self.form.problem, self.decisions).policies

    @cached_property
    def supports(self) -> list[Support]:
        return [self.partition.support(region) for region in range(len(self.partition))]

    def relation(self, index: int, function: Floats, strict: bool = False) -> Relation:
        used = np.flatnonzero(function[:-1])
        lead, names = function[used[0]], self.form.uncertainty.names
        sense: Literal["<", "=", ">"] = "=" if not strict else ">" if lead > 0 else "<"
        coefficients = {names[j]: float(f"{function[j] / lead:.15g}") for j in used}
        row = self.form.problem.model.rows[self.partition.rows[index]]
        return Relation(coefficients, sense, float(f"{-function[-1] / lead:.15g}") + 0.0, row)


@dataclass(frozen=True, repr=False)
class Regions:
    """The recourse-stable regions of one first stage.

    Attributes:
        problem: The problem.
        complete: False if the enumeration stopped. Both lists are then empty, and `eta` and `k`
            come from the counting bounds.
        message: What was found, or why the enumeration stopped.
        k: This many policies do as well as all of them at this first stage; None if unknown.
        eta: The number of distinct hyperplanes that cut the set, or a bound on it.
        hyperplanes: Those hyperplanes.
        regions: The regions between them.
    """

    problem: Problem
    complete: bool
    message: str
    k: int | None
    eta: int | None
    hyperplanes: list[Relation] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    _enumeration: _Enumeration | None = None

    def _enumerated(self) -> _Enumeration:
        if self._enumeration is None:
            raise InputError(f"There is no plan without the regions. {self.message}")
        return self._enumeration

    @property
    def value(self) -> float | None:
        """The worst case of this first stage with all policies; None if a region has none."""
        enumeration = self._enumerated()
        return enumeration.form.outward(max(support.value for support in enumeration.supports))

    def plan(self) -> Plan:
        """Return the plan of Theorem 7: at most `k` policies whose worst case is `value`."""
        enumeration = self._enumerated()
        for index in np.flatnonzero(enumeration.partition.masks == 0)[:1]:
            point = ", ".join(f"{name} = {x:.6g}" for name, x in self.regions[index].point.items())
            raise InputError(f"No policy is feasible at {point}, so this first stage has no plan.")
        chosen = np.unique(np.concatenate([support.policies for support in enumeration.supports]))
        return plan_of(self.problem, enumeration.decisions[chosen])

    def __repr__(self) -> str:
        lines = [self.message, *(f"  {region}" for region in self.regions[:20])]
        return "\n".join(lines + ["  …"] * (len(self.regions) > 20))


def regions(
    problem: Problem,
    first_stage: Mapping[str, float] | None = None,
    *,
    limit: int = REGIONS,
    **options: Unpack[Options],
) -> Regions:
    """Enumerate the regions of a convex set on which the same policies are feasible (Lemma 11).

    Args:
        problem: The problem. Enumeration needs its second-stage variables to be bounded integers.
        first_stage: The first-stage values by name, if there are any. Those left out are zero.
        limit: Stop past this many regions, and fall back to the counting bounds.
        **options: The options that every method takes.
    """
    run, limit = Run(options), whole(limit, "The limit", 1)
    run.criterion.refuse("regions")
    refuse_adaptive(linear(problem, "regions"), "regions")
    s = Structure(problem, run, _values(problem, first_stage))
    if why := not_convex(s):
        raise InputError(f"{why} Regions need a convex set, such as a Box or a ConvexHull.")
    run.report("enumerating regions")
    if not (why := unlisted(s)):
        try:
            return _enumerate_regions(s, limit)
        except TooLarge as error:
            why = str(error)
    counted = RegionBounds(s, enumerating=False)
    k, reason = best_of(all_bounds(s, counted))
    message = f"The regions were not enumerated: {why}. {reason}"
    return Regions(problem, False, message, k, counted.eta)


def _enumerate_regions(s: Structure, limit: int) -> Regions:
    assert s.stages is not None
    form = Form(s.problem, s.run.tolerance)
    decisions = s.stages[0][[form.admissible(z) for z in s.stages[0]]]
    if len(decisions) == 0:
        raise InputError(
            f"No policy meets the rows of {s.model.name} that do not depend on the parameters. "
            "Check the model and the first-stage values."
        )
    with s.geometry.limited():
        partition = Partition(form, s.geometry, decisions, limit)
    enumeration = _Enumeration(form, partition, decisions)
    planes = [enumeration.relation(i, partition.planes[i]) for i in partition.cells.distinct]
    k = partition.enough(s.rank)
    message = (
        f"The set has η = {len(planes):,} cutting hyperplanes and R = {len(partition):,} regions"
    )
    if empty := int((partition.masks == 0).sum()):
        message += f". No policy is feasible in {empty:,} of them, so no plan serves the whole set."
    else:
        message += f", and k = {readable(k)} is enough (Theorem 7)."
    cells = [Region(enumeration, index) for index in range(len(partition))]
    return Regions(s.problem, True, message, k, len(planes), planes, cells, enumeration)


def _values(problem: Problem, given: Mapping[str, float] | None) -> Floats | None:
    """Return the checked values of the first-stage variables."""
    if not isinstance(problem, Problem):
        return None
    model, columns = problem.model, np.flatnonzero(problem.first_stage)
    names = [model.variables[j] for j in columns]
    if not isinstance(given, Mapping) and (names or given is not None):
        raise InputError(
            "Regions depend on the first stage; give its values by name, as in "
            "first_stage=result.first_stage, or {} for all zeros."
        )
    given = given or {}
    for name in given.keys() - set(names):
        hint = did_you_mean(str(name), names)
        raise InputError(f"{name!r} is not a first-stage variable of {model.name}.{hint}")
    values = vector([given.get(name, 0) for name in names], names, "The value")
    lower, upper, integer = model.lower[columns], model.upper[columns], model.integer[columns]
    rounded = np.where(integer, np.round(values), values)
    for at in np.flatnonzero(np.abs(values - rounded.clip(lower, upper)) > FINITE)[:1]:
        raise InputError(
            f"The value of {names[at]!r} is {values[at]:g}; give a "
            f"{'whole number' if integer[at] else 'number'} from {lower[at]:g} to {upper[at]:g}."
        )
    return rounded
