"""The paper's examples: what the theory promises for each, and what solving it shows."""

from typing import Any

import numpy as np

from kadapt import families, theory
from kadapt.methods.min_k import min_k
from kadapt.methods.solve import solve
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Box, Budget
from kadapt.paper.runs import Row, Task
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.theory.bound import bound

#: Example 10's rows are `(NOMINAL + ξ₂ SWING) @ y` against ξ₁ and ξ₂.
NOMINAL, SWING = np.array([[-1, 0], [1, 3]]), np.array([[0, 1], [0, 0]])


def example_10() -> Problem:
    """Return Example 10. The paper gives it no objective; this one needs a policy per region."""
    model = Model(
        [0, 1], NOMINAL, [-np.inf, 0], [0, np.inf], upper=1, integer=True, variables=["y1", "y2"]
    )
    box = Box([1.5, 0.5], [3.5, 2], names=["ξ1", "ξ2"])
    return Problem(model, box, cost=[[0, 1], [1, -2]], matrix=[None, SWING], rhs=np.eye(2))


def example_tasks(quick: bool, seed: int) -> dict[str, Task]:
    """Return each example's run by the name of its table."""
    routes, projects, customers = (4, 4, 3) if quick else (6, 6, 5)
    runs: dict[str, Any] = {
        "example3": (_discovery, (routes, seed)),
        "example4": (_budgeting, (5, False, seed)),
        "example10": (_regions, ()),
        "example17": (_budgeting, (projects, True, seed)),
        "example18": (_facilities, (customers, seed)),
    }
    size = f"{'quick' if quick else 'full'}_seed{seed}"
    return {name: Task(f"{name}_{size}", *run) for name, run in runs.items()}


def _discovery(routes: int, seed: int, options: Options) -> list[Row]:
    """Take one route after probing two; the routes share a budget of delay."""
    rng, probes = np.random.default_rng(seed), 2
    length, delay = rng.integers(20, 24, routes), rng.integers(15, 25, routes)
    model = Model(length, [np.ones(routes)], 1, 1, upper=1, integer=True)
    problem = DiscoveryProblem(Problem(model, Budget(routes, 1), cost=np.diag(delay)), probes)
    facts = [_fact("routes", routes), _fact("observations", probes)]
    return facts + _promised(problem) + _solved(problem, options)


def _budgeting(projects: int, uncertain_costs: bool, seed: int, options: Options) -> list[Row]:
    factors = 2
    problem = families.capital_budgeting(projects, factors=factors, seed=seed)
    if not uncertain_costs:
        # Loadings of one sign would make one corner the worst for every policy, and k_opt = 1.
        loadings = np.random.default_rng(seed).uniform(-1, 1, (projects, factors)).round(2)
        swing = problem.model.cost[:, None] * np.tile(loadings, (2, 1)) / 2
        problem = Problem(problem.model, problem.uncertainty, cost=swing, first_stage="x*")
    facts = [_fact("projects", projects), _fact("risk factors", factors)]
    return facts + _promised(problem) + _solved(problem, options)


def _regions(options: Options) -> list[Row]:
    problem = example_10()
    found = theory.regions(problem)
    facts = [_fact("hyperplanes that cut U", found.eta), _fact("regions", len(found.regions))]
    return facts + _promised(problem) + _solved(problem, options)


def _facilities(customers: int, seed: int, options: Options) -> list[Row]:
    sites, p, factors = 3, 2, 2
    problem = families.facility_location(sites, customers, max_open=p, factors=factors, seed=seed)
    demands = problem.model.matrix.toarray()[0, sites : sites + customers].astype(int)
    sizes = {"sites": sites, "open sites": p, "customers": customers, "risk factors": factors}
    formula = theory.facility_location_bound
    return [
        *(_fact(*size) for size in sizes.items()),
        _fact("enough policies: Example 18", formula(p, demands.tolist(), factors), "bound"),
        _fact("printed formula: Example 18", formula(p, demands.tolist(), factors, paper=True)),
        *_promised(problem),
        *_solved(problem, options),
    ]


def _promised(problem: Problem | DiscoveryProblem) -> list[Row]:
    rows = []
    for each in bound(problem).bounds:
        if each.applies:
            rows.append(_fact(f"enough policies: {each.name}", each.value, "bound"))
            if each.paper_value is not None:
                rows.append(_fact(f"printed formula: {each.name}", each.paper_value))
    return rows


def _solved(problem: Problem | DiscoveryProblem, options: Options) -> list[Row]:
    """The values of one to three policies, each found afresh, then v* and k_opt."""
    rows = []
    for k in (1, 2, 3, None):
        result = solve(problem, k, **options)
        rows.append(_value(f"opt({k})" if k else "v*", result))
        if result.status == "interrupted":
            return rows
    fewest = min_k(problem, **options)
    return [*rows, _interval("k_opt", fewest.status, fewest.k, fewest.k_lower, fewest.k)]


def _value(quantity: str, result: Result) -> Row:
    ends = (result.value, result.bound) if result.maximize else (result.bound, result.value)
    return _interval(quantity, result.status, result.value, *ends)


def _fact(quantity: str, value: float | None, status: str = "") -> Row:
    return {"quantity": quantity, "value": value, "lower": None, "upper": None, "status": status}


def _interval(
    quantity: str, status: str, value: float | None, lower: float | None, upper: float | None
) -> Row:
    proven = value if status == "optimal" else None
    return _fact(quantity, proven, status) | {"lower": lower, "upper": upper}
