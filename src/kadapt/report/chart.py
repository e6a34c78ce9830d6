"""The frontier as a picture."""

import io
import math
import re
from pathlib import Path

from kadapt.io.atomic import write_atomically
from kadapt.model.errors import InputError
from kadapt.model.text import number
from kadapt.results.result import Frontier, Result

_FORMATS = ("png", "svg", "pdf")
_BLUE, _ORANGE, _GREY = "#1f5fa8", "#c2570c", "#5b6673"
_STYLE = {
    "font.family": "sans-serif",
    "font.size": 10,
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
    write_atomically(path, _draw(frontier, None, picture_format(path), (7.0, 4.0)))


def inline_svg(frontier: Frontier, plan: Result) -> str:
    """Return the picture, with the plan marked, as an element for an HTML page."""
    svg = _draw(frontier, plan, "svg", (6.6, 2.9)).decode()
    return re.sub(
        r'(?s)<metadata>.*?</metadata>| xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :]
    )


def _draw(frontier: Frontier, plan: Result | None, kind: str, size: tuple[float, float]) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    points = frontier.points
    ks = range(1, len(points) + 1)
    values = [math.nan if point.value is None else point.value for point in points]
    with style.context(["default", _STYLE]):
        figure = Figure(figsize=size, layout="constrained")
        axes = figure.add_subplot()
        dot = 6 if len(points) <= 25 else 3.5
        axes.plot(ks, values, color=_BLUE, linewidth=1.6)
        for proven, label in ((True, "best plan (proven)"), (False, "best found")):
            mine = [k for k in ks if points[k - 1].plan]
            if mine := [k for k in mine if (points[k - 1].status == "optimal") == proven]:
                face, heights = _BLUE if proven else "white", [values[k - 1] for k in mine]
                axes.plot(mine, heights, "o", color=_BLUE, mfc=face, ms=dot, label=label)
        open_ = [(k, p.bound) for k, p in enumerate(points, 1) if p.status != "optimal"]
        if bounds := [(k, bound) for k, bound in open_ if bound is not None]:
            axes.plot(*zip(*bounds, strict=True), "_", color=_BLUE, ms=9, label="proven bound")
            for k, bound in bounds:
                axes.plot([k, k], [bound, values[k - 1]], color=_BLUE, alpha=0.2, linewidth=dot)
        if too_few := sum(point.status == "infeasible" for point in points):
            axes.axvspan(0.5, too_few + 0.5, color="#eceff3", label="too few to be feasible")
        if (best := frontier.two_stage_value) is not None:
            label = f"unlimited policies: {number(best)}"
            axes.axhline(best, color=_GREY, linestyle="--", linewidth=1, zorder=1, label=label)
        if plan and plan.k and plan.value is not None:
            axes.plot(plan.k, plan.value, "o", c=_ORANGE, mfc="none", ms=13, label="this plan")
        maximize = any(point.maximize for point in points)
        last = max(len(points), (plan and plan.k) or 1)
        axes.set_xlim(0.5, last + max(0.5, last / 30))
        axes.set_xlabel("Number of policies")
        axes.set_ylabel(f"Worst case ({'higher' if maximize else 'lower'} is better)")
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        axes.margins(y=0.12)
        axes.grid(axis="y", color="#e6eaef")
        axes.set_axisbelow(True)
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=160)
    return picture.getvalue()
