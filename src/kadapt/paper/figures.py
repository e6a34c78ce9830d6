"""Figures 1 to 4, each drawn from the rows that are saved beside it."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kadapt import theory
from kadapt.model.arrays import Floats
from kadapt.paper.examples import NOMINAL, SWING, example_10
from kadapt.paper.runs import Row
from kadapt.paper.sweep import READINGS, Sweep
from kadapt.report.regions import draw_regions

_PARAMETERS, _CONSTANTS = 1000, (1, 10, 100)
_TITLES = {
    "independent": "Costs and weights rise independently",
    "shared": "Costs and weights rise on the same items",
}


def guarantees() -> tuple[Figure, list[Row]]:
    """Figure 1: the printed guarantee of Theorem 5, and the sharp one."""
    full = theory.objective_bound(_PARAMETERS)
    rows = [
        {
            "C": c,
            "k": k,
            "alpha_paper": theory.loss_bound(k, full, c, paper=True),
            "alpha_sharp": theory.loss_bound(k, full, c),
        }
        for c, k in product(_CONSTANTS, range(1, full + 1))
    ]
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.add_subplot(xlabel="Number of policies k", ylabel="Guarantee α", yscale="log")
    axes.set_title(f"The most that k policies lose, with {_PARAMETERS} parameters", loc="left")
    for i, c in enumerate(_CONSTANTS):
        mine = [row for row in rows if row["C"] == c and row["k"] < full]  # At `full`, α = 0.
        for form, line in (("paper", "-"), ("sharp", "--")):
            alphas = [row[f"alpha_{form}"] for row in mine]
            axes.plot(range(1, full), alphas, line, color=f"C{i}", label=f"C = {c}, {form}")
    figure.legend(loc="outside right upper", frameon=False)
    return figure, rows


def hyperplanes() -> tuple[Figure, list[Row], list[Row]]:
    """Figure 2: every hyperplane of Example 10 and the regions in U, with a table of each."""
    found = theory.regions(example_10())
    figure = draw_regions(found)
    axes, planes = figure.axes[0], []
    box = np.array(list(product((1.5, 3.5), (0.5, 2))))
    for row, y in product((0, 1), product((0, 1), repeat=2)):
        normal, level = np.eye(2)[row] - [0, SWING[row] @ y], int(NOMINAL[row] @ y)
        heights = box @ normal - level
        cuts = bool(heights.min() < 0 < heights.max())
        numbers = {"xi1": int(normal[0]), "xi2": int(normal[1]), "rhs": level}
        planes.append({"row": row + 1, "y1": y[0], "y2": y[1], **numbers, "cuts_U": cuts})
        x0, y0 = normal * level / (normal @ normal)
        along = x0 - normal[1], y0 + normal[0]
        axes.axline((x0, y0), along, color="0.25", lw=1, linestyle="-" if cuts else ":")
    axes.set(xlim=(-1.5, 4.5), ylim=(-0.5, 4.5))
    axes.set_title(f"{len(planes)} hyperplanes, of which {found.eta} cut U (solid)", loc="left")
    regions = [
        {
            "region": f"D{number}",
            "inequalities": " and ".join(map(str, region.inequalities)),
            "y1": int(policy.get("y1", 0)),
            "y2": int(policy.get("y2", 0)),
        }
        for number, region in enumerate(found.regions, 1)
        for policy in region.policies
    ]
    return figure, planes, regions


def experiment(sweep: Sweep, rows: list[Row]) -> Figure:
    """Figure 3 or 4: bounds on the left and times on the right, once for each reading."""
    by_t, seeds = sweep.axis == "t", len(sweep.seeds)
    sizes = np.array(sweep.scenarios if by_t else sweep.items)
    figure = Figure(figsize=(10, 7.4), layout="constrained")
    fixed = f"{sweep.items[0]} items" if by_t else f"{sweep.scenarios[0]} scenarios"
    figure.suptitle(f"Minimum knapsack, {fixed}" + f", means of {seeds} instances" * (seeds > 1))
    grid = figure.subplots(2, 2, sharex=True, sharey="col")
    for reading, (left, right) in zip(READINGS, grid, strict=True):
        groups = [
            [row for row in rows if (row["reading"], row[sweep.axis]) == (reading, size)]
            for size in sizes
        ]
        _bounds(left, sizes, groups)
        _times(right, sizes, groups)
        left.set_title(_TITLES[reading], loc="left")
        for axes in (left, right):
            axes.set_xticks(sizes)
            axes.grid(color="0.92")
            axes.legend(frameon=False, fontsize=9)
    for axes in grid[1]:
        axes.set_xlabel("Scenarios t" if by_t else "Items n")
    grid[0, 0].set_ylim(bottom=0)
    return figure


def _mean(groups: list[list[Row]], column: str) -> Floats:
    """A mean is NaN, and so is not drawn, if one of its instances has no number."""
    return np.array([[row[column] for row in group] for group in groups], dtype=float).mean(axis=1)


def _bounds(axes: Axes, sizes: Floats, groups: list[list[Row]]) -> None:
    for column, line, color, label in (
        ("k_ub", "v-", "C1", "$k_{ub}$ of Algorithm 1"),
        ("k_opt", "o-", "C0", "$k_{opt}$, proven"),
        ("k_lb_improved", "^:", "C2", "improved lower bound"),
        ("k_lb", "^-", "C2", "$k_{lb}$ of Remark 23"),
    ):
        size = 9 if column == "k_ub" else 5  # It stays visible where it equals k_opt.
        axes.plot(sizes, _mean(groups, column), line, color=color, ms=size, label=label)
    lower, upper = _mean(groups, "k_opt_lower"), _mean(groups, "k_opt_upper")
    if (open_ := lower < upper).any():
        middle, half = (upper + lower)[open_] / 2, (upper - lower)[open_] / 2
        label = "$k_{opt}$ lies in this interval"
        axes.errorbar(sizes[open_], middle, half, fmt="none", color="C0", capsize=5, label=label)
    axes.set_ylabel("Policies")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _times(axes: Axes, sizes: Floats, groups: list[list[Row]]) -> None:
    for method, color, label in (("greedy", "C1", "Algorithm 1"), ("exact", "C0", "exact")):
        seconds = _mean(groups, f"{method}_seconds")
        axes.plot(sizes, seconds, "o-", color=color, ms=5, label=label)
        statuses = np.array([[row[f"{method}_status"] for row in group] for group in groups])
        if (cut := (statuses == "time_limit").any(axis=1)).any():
            label = f"{label}, stopped at the limit"
            axes.plot(sizes[cut], seconds[cut], "X", color=color, ms=10, label=label)
    axes.set(ylabel="Seconds", yscale="log")
