"""The frontier, and a plan's value from day to day, as pictures."""

import io
import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kadapt.io.atomic import write_atomically
from kadapt.model.errors import InputError
from kadapt.model.text import number
from kadapt.results import figures
from kadapt.results.choices import Choices
from kadapt.results.result import Frontier, Result

_FORMATS = ("png", "svg", "pdf")
#: The most dots that can be told apart across a page.
_DOTS = 500
_BLUE, _ORANGE, _GREEN, _GREY = "#1f5fa8", "#c2570c", "#4c9a76", "#5b6673"
_STYLE = {
    "font.family": "sans-serif",
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "kadapt",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b8c0ca",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 10),
    **dict.fromkeys(("axes.labelcolor", "xtick.color", "ytick.color"), _GREY),
}


def picture_format(path: str) -> str:
    """Return the format that a file's name asks for."""
    suffix = Path(path).suffix.lower()[1:]
    if suffix not in _FORMATS:
        raise InputError(
            f"{path}: cannot draw this kind of file; end its name in .png, .svg or .pdf."
        )
    return suffix


def save_picture(frontier: Frontier, path: str) -> None:
    """Write the picture in the format of the file's name."""
    draw = partial(_frontier, frontier, None)
    write_atomically(path, _picture(draw, picture_format(path), (7.0, 4.0)))


def of_frontier(frontier: Frontier, plan: Result) -> str:
    """Return the picture, with the plan marked, as an element for an HTML page."""
    return _inline(partial(_frontier, frontier, plan), (6.0, 2.9))


def of_days(choices: Choices, planned: float | None) -> str:
    """Return each scenario's value beside the planned worst case, as an element for a page."""
    return _inline(partial(_days, choices, planned), (10.0, 2.6))


def _inline(draw: Callable[[Any], None], size: tuple[float, float]) -> str:
    svg = _picture(draw, "svg", size).decode()
    return re.sub(
        r'(?s)<metadata>.*?</metadata>| xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :]
    )


def _picture(draw: Callable[[Any], None], kind: str, size: tuple[float, float]) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        axes = figure.add_subplot()
        draw(axes)
        axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5], integer=True, min_n_ticks=1))
        axes.margins(y=0.12)
        axes.grid(axis="y", color="#e6eaef")
        axes.set_axisbelow(True)
        columns = 3 if len(axes.get_legend_handles_labels()[1]) > 4 else 4
        figure.legend(loc="outside upper center", ncols=columns, frameon=False)
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=160)
    return picture.getvalue()


def _days(choices: Choices, planned: float | None, axes: Any) -> None:
    values = np.array(choices.values, dtype=float)
    days = np.arange(1, len(values) + 1)
    # Of a long table, each stretch of rows shows its worst day and whether it has an unserved one.
    stretches = np.array_split(days - 1, min(len(days), _DOTS))
    losses = np.nan_to_num(-values if choices.maximize else values, nan=-np.inf)
    worst = [part[losses[part].argmax()] for part in stretches]
    label = "served" if len(days) <= _DOTS else f"the worst of each {len(stretches[0])} served"
    axes.plot(days[worst], values[worst], "o", color=_BLUE, ms=3.5, label=label)
    if missed := [part[0] + 1 for part in stretches if np.isnan(values[part]).any()]:
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(missed, [1] * len(missed), "x", color=_ORANGE, label="not served", **top)
    if planned is not None:
        label = f"worst case planned for: {number(planned)}"
        axes.axhline(planned, color=_GREY, linestyle="--", linewidth=1, zorder=1, label=label)
    axes.set_xlim(0.5 - len(days) / 100, 0.5 + 1.01 * len(days))
    axes.set_xlabel("Scenario, in the order of the table")
    axes.set_ylabel("Value")


def _frontier(frontier: Frontier, plan: Result | None, axes: Any) -> None:
    from matplotlib.ticker import PercentFormatter

    points = frontier.points
    ks = range(1, len(points) + 1)
    objective = points[-1].judged_by
    values = [math.nan if point.value is None else point.value for point in points]
    dot = 6 if len(points) <= 25 else 3.5
    axes.plot(ks, values, color=_BLUE, linewidth=1.6)
    for proven, label in ((True, "best plan (proven)"), (False, "best found")):
        planned = [k for k in ks if points[k - 1].plan]
        mine = [k for k in planned if (points[k - 1].status == "optimal") == proven]
        if mine:
            face = _BLUE if proven else "white"
            heights = [values[k - 1] for k in mine]
            axes.plot(mine, heights, "o", color=_BLUE, mfc=face, ms=dot, label=label)
    other = figures.companion(points[-1])
    beside = [figures.own(point, other) for point in points]
    if not objective.is_regret and any(beside):  # A regret shares no axis with a cost.
        label = f"its {other.noun}"
        axes.plot(ks, np.array(beside, dtype=float), ".-", c=_GREEN, lw=1, zorder=1.5, label=label)
    open_ = [(k, p.bound) for k, p in enumerate(points, 1) if p.status != "optimal"]
    if bounds := [(k, bound) for k, bound in open_ if bound is not None]:
        axes.plot(*zip(*bounds, strict=True), "_", color=_BLUE, ms=9, label="proven bound")
        for k, bound in bounds:
            axes.plot([k, k], [bound, values[k - 1]], color=_BLUE, alpha=0.2, linewidth=dot)
    if too_few := sum(point.status == "infeasible" for point in points):
        axes.axvspan(0.5, too_few + 0.5, color="#eceff3", label="too few to be feasible")
    if (best := frontier.two_stage_value) is not None:
        label = f"unlimited policies: {figures.amount(best, objective)}"
        axes.axhline(best, color=_GREY, linestyle="--", linewidth=1, zorder=1, label=label)
    if plan and plan.k and plan.value is not None:
        axes.plot(plan.k, plan.value, "o", c=_ORANGE, mfc="none", ms=13, label="this plan")
    last = max(len(points), (plan and plan.k) or 1)
    axes.set_xlim(0.5, last + max(0.5, last / 30))
    axes.set_xlabel("Number of policies")
    better = "higher" if any(map(figures.higher_is_better, points)) else "lower"
    axes.set_ylabel(f"{objective.title}\n({better} is better)")
    if objective.is_relative:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
