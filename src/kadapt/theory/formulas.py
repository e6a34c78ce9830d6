"""The bounds as plain formulas in exact arithmetic, for use without a model.

Each returns the corrected value. With `paper=True` it evaluates the printed expression instead,
which is for comparison only: several of those are no valid bounds.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np

from kadapt.model.errors import InputError


def whole(value: Any, what: str, least: int = 0) -> int:
    """Return a checked count as a Python integer, which cannot overflow."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} is {value!r}; give a whole number from {least}.")
    return int(value)


def exact(value: Any, what: str, *, signed: bool = False) -> Fraction:
    """Return a checked number as the decimal that was typed, so that 0.1 is a tenth."""
    try:
        number = Fraction(str(value).strip())
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{what} is {value!r}; give a finite number.") from None
    if number < 0 and not signed:
        raise InputError(f"{what} is {value!r}; give a number from 0.")
    return number


def objective_bound(rank: int, variables: int | None = None) -> int:
    """Theorem 2: enough policies when only the objective is uncertain and the set is convex.

    Args:
        rank: The rank r, or anything above it, such as the number of parameters.
        variables: The number of second-stage variables, only if the objective is linear in them.
    """
    rank = whole(rank, "The rank")
    return 1 + (rank if variables is None else min(rank, whole(variables, "variables")))


def region_bound(hyperplanes: int | Sequence[int], dimension: int) -> int:
    """Lemmas 11 and 12: the most regions into which hyperplanes cut a convex set.

    Args:
        hyperplanes: Their number η; or, with fixed recourse, how many parallel ones each row has.
        dimension: The rank q of their normals, or anything above it.
    """
    dimension = whole(dimension, "The dimension")
    if np.ndim(hyperplanes) == 0:
        eta = whole(hyperplanes, "The number of hyperplanes")
        total = term = 1
        for i in range(min(dimension, eta)):
            term = term * (eta - i) // (i + 1)
            total += term
        return total
    rows: Any = hyperplanes
    counts = [count for row in rows if (count := whole(row, "A number of hyperplanes"))]
    if dimension >= len(counts):
        return math.prod(count + 1 for count in counts)
    symmetric = np.array([1] + [0] * dimension, dtype=object)
    for count in counts:
        symmetric[1:] += count * symmetric[:-1]
    return int(symmetric.sum())


def constraint_bound(
    hyperplanes: int | Sequence[int], dimension: int, rank: int, policies: int | None = None
) -> int:
    """Theorem 13: enough policies when rows are uncertain and the set is convex.

    Args:
        hyperplanes: As in `region_bound`.
        dimension: As in `region_bound`.
        rank: As in `objective_bound`; 0 if the costs are certain (Remark 8).
        policies: The number of possible policies |Y|, if it is known.
    """
    k = objective_bound(rank) * region_bound(hyperplanes, dimension)
    return k if policies is None else min(k, whole(policies, "The number of policies", 1))


def value_count(coefficients: Sequence[float], upper: Sequence[int] | int = 1) -> int:
    """Remark 14: the most values of `coefficients @ y` over integers `0 <= y <= upper`.

    A row with fixed recourse has at most that many hyperplanes. With random recourse (Remark 16),
    multiply the counts of the row's nominal coefficients and of each parameter's.
    """
    row = [abs(exact(value, "A coefficient", signed=True)) for value in coefficients]
    given: Any = [upper] * len(row) if np.ndim(upper) == 0 else upper
    spans = [whole(span, "An upper bound") for span in given]
    if len(spans) != len(row):
        raise InputError(f"There are {len(row)} coefficients but {len(spans)} upper bounds.")
    scale = math.lcm(*(value.denominator for value in row))
    moving = [(int(b * scale), u) for b, u in zip(row, spans, strict=True) if b and u]
    step = math.gcd(*(b for b, _ in moving)) or 1
    return min(sum(b * u for b, u in moving) // step + 1, math.prod(u + 1 for _, u in moving))


def loss_bound(s: int, k: int, delta: float, *, paper: bool = False) -> float:
    """Theorem 5: the most that `s` policies lose against `k`, with objective uncertainty.

    With uncertain rows it bounds what `s` policies per region lose, for k = r + 1.

    Args:
        s: The smaller number of policies.
        k: The larger one. More than r + 1 gains nothing, so pass the lesser of the two.
        delta: The most that two policies differ in cost at one point, or L·diam(Y).
        paper: Use the printed bound, which is valid but looser.
    """
    s, k = whole(s, "s", 1), whole(k, "k", 1)
    return float(exact(delta, "delta") * Fraction(max(0, k - s), s + 1 if paper else k))


def policies_for_loss(loss: float, rank: int, delta: float, *, paper: bool = False) -> int:
    """Corollary 6: enough policies to come within `loss` of the two-stage optimum.

    Args:
        loss: The accepted loss, in the objective's units.
        rank: As in `objective_bound`.
        delta: As in `loss_bound`.
        paper: Use the printed bound, rounded up, which is valid but looser.
    """
    alpha, spread, full = exact(loss, "The loss"), exact(delta, "delta"), objective_bound(rank)
    if spread == 0:
        return 1
    saved = alpha * (full - 1) / (spread + alpha) if paper else full * alpha / spread
    return max(1, full - math.floor(saved))


def capital_budgeting_bound(
    costs: Sequence[float], loadings: Any, *, uncertain_profits: bool = True, paper: bool = False
) -> int:
    """Example 17: enough policies for capital budgeting with uncertain project costs.

    Args:
        costs: The nominal cost c⁰ of each project.
        loadings: Φ, with a row per project and a column per risk factor.
        uncertain_profits: Whether the profits depend on the risk factors too.
        paper: Evaluate the printed expression, which assumes integer data.
    """
    nominal: list[Any] = [exact(cost, "A cost", signed=True) for cost in costs]
    table = np.array(loadings, dtype=object)
    if table.ndim != 2 or len(table) != len(nominal):
        raise InputError(f"loadings has shape {table.shape}; give a row for each project.")
    factors = table.shape[1]
    columns: list[Any] = [
        [c * exact(phi, "A loading", signed=True) for c, phi in zip(nominal, column, strict=True)]
        for column in table.T
    ]
    rank = factors if uncertain_profits else 0
    if paper:
        phi = 2 * max((sum(map(abs, column)) for column in columns), default=0)
        return math.ceil((phi**factors * 2 * sum(map(abs, nominal))) ** factors) * (rank + 1)
    policies = 2 ** len(nominal)
    eta = min(policies, math.prod(map(value_count, [nominal, *columns])))
    return constraint_bound(eta, factors, rank, policies)


def facility_location_bound(
    facilities: int,
    demands: Sequence[int],
    parameters: int,
    *,
    uncertain_costs: bool = True,
    paper: bool = False,
) -> int:
    """Example 18: enough policies for facility location with uncertain capacities.

    Args:
        facilities: The most facilities p that may be open.
        demands: Each customer's demand, a whole number.
        parameters: The dimension of the uncertainty set.
        uncertain_costs: Whether transport costs depend on the parameters too, concavely.
        paper: Evaluate the printed expression.
    """
    p, dimension = whole(facilities, "facilities", 1), whole(parameters, "parameters")
    total = sum(whole(demand, "A demand", 1) for demand in demands)
    rank = dimension if uncertain_costs else 0
    if paper:
        return (p * (total + 1)) ** p * (rank + 1)
    return constraint_bound([total] * p, dimension, rank, p ** len(demands))
