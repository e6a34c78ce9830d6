"""Decision-dependent information discovery (Example 3)."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, combinations
from math import comb
from numbers import Integral
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats, table, vector
from kadapt.model.errors import InputError
from kadapt.model.images import simplified
from kadapt.model.names import Names
from kadapt.model.nonlinear import MOST_CANDIDATES, CandidateProblem, listed
from kadapt.model.problem import Problem, additive, refuse_adaptive
from kadapt.model.sets import Polyhedron
from kadapt.model.tolerances import FINITE


class DiscoveryProblem(CandidateProblem):
    """Choose which parameters to observe, then a policy from what they show.

    The other parameters stay unknown, and take their worst values once the policy is chosen. A
    first stage is a tuple of parameter names; a plan holds it as `{"observe_NAME": 1}`.

    Args:
        problem: The model and its uncertain objective, over a `Polyhedron`, `Box` or `Budget`.
        observations: The most parameters that may be observed, or a list of the allowed choices,
            each a list of parameter names.
        observable: With a number of observations, the parameters to choose from; by default all.
        policies: Only these solutions of the model, each a vector or a dict by variable name.
        price: What observing each parameter adds to a cost, or takes from a profit.
        uncertain_price: p × p, the paper's C: observing parameter j costs `ξ @ C[:, j]` more.
    """

    uncertainty: Polyhedron

    def __init__(
        self,
        problem: Problem,
        observations: int | Iterable[Iterable[str]],
        *,
        observable: Sequence[str] | None = None,
        policies: Iterable[Any] | None = None,
        price: Any = 0.0,
        uncertain_price: Any = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"The problem is a {type(problem).__name__}; build a kadapt.Problem.")
        if not isinstance(shape := simplified(problem.uncertainty), Polyhedron):
            raise InputError(
                f"Information discovery needs a Polyhedron, Box or Budget, not "
                f"{type(problem.uncertainty).__name__}. Describe the set by inequalities."
            )
        refuse_adaptive(problem, "Information discovery")
        self.model, terms = additive(problem)
        self.uncertainty, self.maximize = shape, self.model.maximize
        (m, n), names = self.model.matrix.shape, self.uncertainty.names
        for i in terms.row[terms.row < m][:1]:
            raise InputError(
                f"Row {self.model.rows[i]!r} is uncertain, but information discovery allows only "
                "an uncertain objective. Make the row certain."
            )
        for j in np.flatnonzero(problem.first_stage)[:1]:
            raise InputError(
                f"{self.model.variables[j]!r} is a first-stage variable, but in information "
                "discovery only the observations are chosen first. Fix it, or make it second-stage."
            )
        #: The objective is `[y, 1] @ objective @ [ξ, 1]`.
        self.objective = np.zeros((n + 1, len(names) + 1))
        self.objective[terms.column, terms.parameter] = terms.coefficient
        self.objective[:, -1] = np.append(self.model.cost, self.model.offset)
        slopes = table(uncertain_price, (len(names), len(names)), "uncertain_price").toarray()
        #: Observing parameter j costs `prices[j] @ [ξ, 1]`.
        self.prices = np.column_stack([slopes.T, vector(price, names, "The price")])
        self._parameters = Names(names, "parameter", "the uncertainty set")
        self._variables = Names(self.model.variables, "variable", self.model.name)
        self.first_stages = self._choices(observations, observable)
        self.policies = None
        if policies is not None:
            self.policies = np.array([self.solution(y) for y in listed(policies, "policies")])
        if not self.first_stages or (self.policies is not None and not len(self.policies)):
            empty = "policies" if self.first_stages else "observations"
            raise InputError(f"{empty} is empty; list at least one candidate.")

    def _choices(self, given: Any, observable: Sequence[str] | None) -> list[tuple[str, ...]]:
        if isinstance(given, Iterable):
            if observable is not None:
                raise InputError("A list of observations says what is observable; omit observable.")
            self.most = None
            return list(dict.fromkeys(map(self.observed, listed(given, "observations"))))
        if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 0:
            raise InputError(f"observations is {given!r}; give a whole number from 0, or a list.")
        names = self.uncertainty.names if observable is None else self.observed(observable)
        self._observable, self.most = names, min(int(given), len(names))
        # Free information never hurts, so only the largest choices matter then.
        sizes = range(0 if self.prices.any() else self.most, self.most + 1)
        if (total := sum(comb(len(names), size) for size in sizes)) > MOST_CANDIDATES:
            raise InputError(
                f"There are {total:,} choices of what to observe, and the limit is "
                f"{MOST_CANDIDATES:,}. Allow fewer observations, or fewer observable parameters."
            )
        return list(chain.from_iterable(combinations(names, size) for size in sizes))

    def observed(self, names: Any) -> tuple[str, ...]:
        """Return checked parameter names in the set's order."""
        given = [names] if isinstance(names, str) else listed(names, "A choice of observations")
        found = {self._parameters.find(str(name), "The observations") for name in given}
        return tuple(self.uncertainty.names[j] for j in sorted(found))

    def allows(self, names: tuple[str, ...]) -> bool:
        """Whether these parameters may be observed together."""
        if self.most is None:
            return names in self.first_stages
        return len(names) <= self.most and set(names) <= set(self._observable)

    def solution(self, policy: Any) -> Floats:
        """Return a policy as a vector, checked against the model."""
        model, given = self.model, policy
        if isinstance(policy, Mapping):
            policy = np.zeros(len(model.variables)).tolist()
            for name, value in given.items():
                policy[self._variables.find(str(name), "A policy")] = value
        y = vector(policy, model.variables, "A policy's value")
        activity, room = model.matrix @ y, FINITE * (1 + abs(model.matrix) @ np.abs(y))
        outside = (y < model.lower - FINITE) | (y > model.upper + FINITE)
        outside |= model.integer & (np.abs(y - y.round()) > FINITE)
        broken = (activity < model.row_lower - room) | (activity > model.row_upper + room)
        for i in np.flatnonzero(np.append(outside, broken))[:1]:
            raise InputError(
                f"The policy {given!r} is no solution of {model.name}: it breaks the limits of "
                f"{(*model.variables, *model.rows)[i]!r}. Correct it or leave it out."
            )
        return np.where(model.integer, y.round(), y) + 0.0

    def named(self, decision: Any, first: bool) -> dict[str, float]:
        if first:
            return {f"observe_{name}": 1 for name in decision}
        return super().named(dict(zip(self.model.variables, decision, strict=True)), False)

    def __repr__(self) -> str:
        most = max(map(len, self.first_stages))
        return f"<DiscoveryProblem: observe up to {most} of {len(self.uncertainty.names)}>"
