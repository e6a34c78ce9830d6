"""Location-transportation on a budget of demands, after Zeng and Zhao (2013)."""

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Budget

#: All sites together can hold so many times the highest demand of all customers.
_SPARE = 1.6
#: An extra shift adds this share of the mean demand per site, at this multiple of the site's price.
_SHIFT_SIZE, _SHIFT_PRICE = 0.15, 0.9


def location_transport(
    sites: int, customers: int, *, budget: float | None = None, shifts: int = 0, seed: int = 0
) -> Problem:
    """Open and size sites now, and ship once the demands are known; the shipments are adaptive.

    Shipping costs are drawn independently. Each demand may rise by 10% to 50%, and the shares
    of these rises sum to at most `budget`.

    Args:
        sites: The number of candidate sites.
        customers: The number of customers.
        budget: How many demands can be at their highest; by default 30% of them, rounded down.
        shifts: So many sites can run an extra shift, which is a planned binary variable.
        seed: The random seed.
    """
    check_counts(1, sites=sites, customers=customers)
    check_counts(0, shifts=shifts)
    if shifts > sites:
        raise InputError(f"shifts is {shifts}; give at most one for each of the {sites} sites.")
    rng = generator(seed, 3 * sites * customers)
    shipping, demand = rng.integers(1, 201, (sites, customers)), rng.integers(10, 501, customers)
    rise = np.ceil(demand * rng.uniform(0.1, 0.5, customers))
    most = np.ceil(_SPARE * (demand + rise).sum() * rng.dirichlet(np.full(sites, 20)))
    opening, price = 20 * rng.integers(100, 1001, sites), rng.integers(10, 101, sites)
    extra = np.ceil(_SHIFT_SIZE * demand.sum() / sites)

    each, served = sparse.eye_array(sites), sparse.eye_array(customers)
    shift = sparse.eye_array(sites, shifts) if shifts else sparse.csr_array((sites, 0))
    blocks = [
        [-sparse.diags_array(most), each, None, None],
        [None, -each, -extra * shift, sparse.kron(each, np.ones((1, customers)))],
        [-shift.T, None, shift.T @ shift, None],
        [None, None, None, sparse.hstack([served] * sites)],
    ]
    limits, binary = 2 * sites + shifts, np.array([True, False, True, False])
    whole = np.repeat(binary, [sites, sites, shifts, sites * customers])
    counts = {"open": sites, "size": sites, "shift": shifts}
    rows = {"built": sites, "supply": sites, "staffed": shifts, "demand": customers}
    model = Model(
        np.concatenate(
            [opening, price, (_SHIFT_PRICE * extra * price[:shifts]).round(), *shipping]
        ),
        sparse.block_array(blocks),
        np.append(np.full(limits, -np.inf), demand),
        np.append(np.zeros(limits), np.full(customers, np.inf)),
        upper=np.where(whole, 1, np.inf),
        integer=whole,
        variables=[f"{name}{i}" for name, count in counts.items() for i in range(count)]
        + [f"ship{i}_{j}" for i in range(sites) for j in range(customers)],
        rows=[f"{name}{i}" for name, count in rows.items() for i in range(count)],
        name="location_transport",
    )
    rhs = sparse.vstack([sparse.csr_array((limits, customers)), sparse.diags_array(rise)])
    rises = Budget(customers, max(1, 3 * customers // 10) if budget is None else budget)
    return Problem(model, rises, rhs=rhs, first_stage=["open*", "size*"], adaptive="ship*")
