"""How long the front ends take on models with 10,000 variables and 1,000 uncertain parameters."""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

import kadapt

SITES, CUSTOMERS = 10, 1_000
TARGET = 10.0
Conversion = Callable[[], kadapt.Problem]


def facility_location(rng: np.random.Generator, *, loops: bool) -> Conversion:
    """Demands enter the objective and the matrix; `loops` writes one constraint at a time."""
    opened = cp.Variable(SITES, boolean=True)
    serves = cp.Variable((SITES, CUSTOMERS), boolean=True)
    demand, distance = cp.Parameter(CUSTOMERS), rng.random((SITES, CUSTOMERS))
    if loops:
        cost = sum(demand[j] * (distance[:, j] @ serves[:, j]) for j in range(CUSTOMERS))
        rows = [cp.sum(serves[:, j]) == 1 for j in range(CUSTOMERS)]
        rows += [serves[i] @ demand <= 200 * opened[i] for i in range(SITES)]
    else:
        cost = cp.sum(cp.multiply(distance, serves) @ demand)
        rows = [cp.sum(serves, axis=0) == 1, serves @ demand <= 200 * opened]
    model = cp.Problem(cp.Minimize(cost + 50 * cp.sum(opened)), rows)
    history = rng.random((500, CUSTOMERS))
    return lambda: kadapt.from_cvxpy(model, {demand: history}, first_stage=[opened])


def factor_model(rng: np.random.Generator, density: float) -> Conversion:
    """Every cost loads on this share of the parameters."""
    n = SITES * CUSTOMERS
    y, factors = cp.Variable(n, boolean=True), cp.Parameter(CUSTOMERS)
    loadings = sparse.csr_array(rng.random((n, CUSTOMERS)) < density) * 0.1
    model = cp.Problem(cp.Minimize((1 + loadings @ factors) @ y), [cp.sum(y) >= 100])
    return lambda: kadapt.from_cvxpy(model, kadapt.Budget(CUSTOMERS, 10))


def pyomo_facility_location(rng: np.random.Generator) -> Conversion:
    """The facility location model again."""
    import pyomo.environ as pyo

    sites, customers, m = range(SITES), range(CUSTOMERS), pyo.ConcreteModel()
    m.opened, m.y = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, customers, domain=pyo.Binary)
    m.d, m.rows = pyo.Param(customers, mutable=True), pyo.ConstraintList()
    cost = sum(rng.random() * m.d[j] * m.y[i, j] for i, j in m.y)
    m.cost = pyo.Objective(expr=cost + 50 * sum(m.opened.values()))
    for j in customers:
        m.rows.add(sum(m.y[i, j] for i in sites) == 1)
    for i in sites:
        m.rows.add(sum(m.d[j] * m.y[i, j] for j in customers) <= 200 * m.opened[i])
    return lambda: kadapt.from_pyomo(m, m.opened, m.y, m.d, kadapt.Budget(CUSTOMERS, 10))


def main() -> None:
    """Print the table. Building the user's model is not timed."""
    rng = np.random.default_rng(0)
    cases = {
        "CVXPY, facility location, vectorised": lambda: facility_location(rng, loops=False),
        "CVXPY, facility location, in loops": lambda: facility_location(rng, loops=True),
        "CVXPY, factor model, 1% dense": lambda: factor_model(rng, 0.01),
        "CVXPY, factor model, fully dense": lambda: factor_model(rng, 1.0),
        "Pyomo, facility location": lambda: pyomo_facility_location(rng),
    }
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    for case, build in cases.items():
        convert = build()
        started = time.perf_counter()
        convert()
        seconds = time.perf_counter() - started
        met = "yes" if seconds < TARGET else "no"
        print(f"| {case} | {seconds:.2f} s | under {TARGET:.0f} s | {met} |", flush=True)


if __name__ == "__main__":
    main()
