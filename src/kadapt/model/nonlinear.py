"""Problems whose cost is a function that the user writes."""

from collections.abc import Callable, Iterable, Mapping
from itertools import chain, islice
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios, UncertaintySet

MOST_CANDIDATES = 200_000


class CandidateProblem:
    """A problem whose first stages are listed, and whose policies are listed or asked for."""

    uncertainty: UncertaintySet
    maximize: bool
    first_stages: list[Any]

    def named(self, decision: Any, first: bool) -> dict[str, float]:
        """Return a decision's nonzero values by name, as a `Plan` holds them."""
        prefix = "x" if first else "y"
        return {
            at if isinstance(at, str) else prefix + "_".join(map(str, at)): (
                int(value) if value.is_integer() else value
            )
            for at, value in entries(decision)
            if value != 0
        }


def entries(decision: Any) -> list[tuple[Any, float]]:
    """Return a decision's numbers, each with its name or position. They identify the decision."""
    if decision is None or isinstance(decision, str):
        return [] if decision is None else [(decision, 1.0)]
    keyed = isinstance(decision, Mapping)
    try:
        values = np.array(list(decision.values()) if keyed else decision, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all() or (keyed and values.ndim != 1):
        raise InputError(
            f"{decision!r} cannot be a decision; give a finite number, an array or dict of such "
            "numbers, or a text label."
        )
    if (np.abs(values) >= 2**53).any():
        raise InputError(
            f"{decision!r} cannot be a decision: numbers from 2**53 on cannot be told apart. Give "
            "an array of smaller numbers, or a text label."
        )
    places = map(str, decision) if keyed else np.ndindex(values.shape)
    return list(zip(places, values.ravel().tolist(), strict=True))


def listed(candidates: Any, what: str) -> list[Any]:
    """Return the candidates as a list of a size that can be searched."""
    if isinstance(candidates, str | Mapping) or not isinstance(candidates, Iterable):
        raise InputError(f"{what} is a {type(candidates).__name__}; give a list of candidates.")
    if hasattr(candidates, "columns"):
        candidates = candidates.to_dict("records")  # type: ignore[attr-defined]
    found = list(islice(candidates, MOST_CANDIDATES + 1))
    if len(found) > MOST_CANDIDATES:
        raise InputError(f"{what} has more than {MOST_CANDIDATES:,} candidates; list fewer.")
    return found


class NonlinearProblem(CandidateProblem):
    """Choose x and policies y for a cost f(x, y, ξ) that is arbitrary in x and y.

    Give one of `cost` and `expression`, and one of `policies`, `oracle` and `group_oracle`. A
    decision is a number, an array, a dict of numbers or a text label; the functions get it as it
    was given. With `maximize`, read convex for concave, subgradient for supergradient, best for
    least, and −inf for inf.

    Args:
        uncertainty: The set of ξ. An array or DataFrame is taken as `Scenarios`.
        cost: `cost(x, y, xi)`. On a finite set it returns any number, and inf where y is
            infeasible. On other sets it must be finite and concave in ξ, and returns its value and
            a supergradient.
        expression: `expression(x, y, xi)` gets a CVXPY variable and returns a scalar expression,
            whose concavity is checked unless the set is finite.
        policies: The list of candidates for y, or a function of x that returns it.
        oracle: `oracle(x, xi)` returns a y of exactly the least cost at that point, or None if
            there is none. This proves v*, but not that a plan which misses v* is the best.
        group_oracle: `group_oracle(x, points)` returns a y whose largest cost over the rows of
            `points` is exactly the least, or None if none is feasible in all. This proves opt(k).
        first_stages: The list of candidates for x. Without it, x is None.
        maximize: Whether the function is a profit.
    """

    def __init__(
        self,
        uncertainty: UncertaintySet | Any,
        *,
        cost: Callable[[Any, Any, Floats], Any] | None = None,
        expression: Callable[[Any, Any, Any], Any] | None = None,
        policies: Iterable[Any] | Callable[[Any], Iterable[Any]] | None = None,
        oracle: Callable[[Any, Floats], Any] | None = None,
        group_oracle: Callable[[Any, Floats], Any] | None = None,
        first_stages: Iterable[Any] | None = None,
        maximize: bool = False,
    ) -> None:
        costs = {"cost": cost, "expression": expression}
        oracles = {"oracle": oracle, "group_oracle": group_oracle}
        for options in (costs, {"policies": policies, **oracles}):
            if sum(option is not None for option in options.values()) != 1:
                raise InputError(f"Give exactly one of {', '.join(f'{o}=' for o in options)}.")
        for name, function in (costs | oracles).items():
            if function is not None and not callable(function):
                raise InputError(f"{name} is a {type(function).__name__}; give a function.")
        known = isinstance(uncertainty, UncertaintySet)
        self.uncertainty = uncertainty if known else Scenarios(uncertainty)
        self.cost, self.expression = cost, expression
        self.oracle, self.group_oracle = oracle, group_oracle
        self.maximize = bool(maximize)
        self.first_stages = [None] if first_stages is None else listed(first_stages, "first_stages")
        plain = policies is not None and not callable(policies)
        given: Any = listed(policies, "policies") if plain else policies
        self._policies = given
        if not self.first_stages or self._policies == []:
            empty = "policies" if self.first_stages else "first_stages"
            raise InputError(f"{empty} is empty; list at least one candidate.")
        for decision in chain(self.first_stages, given if plain else ()):
            entries(decision)

    def policies_at(self, x: Any) -> list[Any] | None:
        """Return the candidates for y, or None if an oracle supplies them."""
        if callable(self._policies):
            return listed(self._policies(x), f"policies({x!r})")
        return None if self._policies is None else list(self._policies)

    def __repr__(self) -> str:
        return f"<NonlinearProblem: {repr(self.uncertainty)[1:-1]}>"
