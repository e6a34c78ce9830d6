"""Recourse-stable regions as a picture, for two parameters."""

import io
import os
from typing import TYPE_CHECKING

import numpy as np

from kadapt.io.atomic import write_atomically
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.text import count, settings
from kadapt.report.chart import picture_format
from kadapt.runtime.run import Run
from kadapt.theory.geometry import Geometry
from kadapt.theory.stability import Region, Regions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Up to this many regions are numbered, and listed beside the picture.
_LABELLED = 12
_INK, _UNSERVED = "#26303b", "#f0a08c"


def draw_regions(regions: Regions, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw the regions of a problem with two parameters, darker where more policies are feasible.

    Args:
        regions: What `kadapt.theory.regions` returned.
        path: A .png, .svg or .pdf file to write as well.
    """
    from matplotlib import style

    if not isinstance(regions, Regions):
        raise InputError(f"Cannot draw a {type(regions).__name__}; give theory.regions(problem).")
    if (size := len(regions.problem.uncertainty.names)) != 2:
        raise InputError(
            f"The problem has {count(size, 'parameter')}, and only two can be drawn. "
            "Read each region's inequalities instead."
        )
    if not regions.complete:
        raise InputError(f"There is nothing to draw. {regions.message}")
    kind = None if path is None else picture_format(os.fspath(path))
    with style.context(["default", {"text.parse_math": False, "svg.fonttype": "none"}]):
        figure = _figure(regions)
        if path is not None:
            picture = io.BytesIO()
            figure.savefig(picture, format=kind, dpi=160)
            write_atomically(path, picture.getvalue())
    return figure


def _figure(regions: Regions) -> "Figure":
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    names = regions.problem.uncertainty.names
    geometry = Geometry(regions.problem.uncertainty, Run())
    outline = _outline(geometry)
    shapes = [_clipped(outline, region, names) for region in regions.regions]
    sizes = np.array([len(region.policies) for region in regions.regions])
    blues = ListedColormap(colormaps["Blues"](np.linspace(0.12, 0.62, 64)))
    shades = ScalarMappable(Normalize(0.5, max(sizes.max(), 1) + 0.5), blues)
    colors = [_UNSERVED if size == 0 else blues(shades.norm(size)) for size in sizes]

    figure = Figure(figsize=(8.4, 4.6), layout="constrained")
    axes = figure.add_subplot(xlabel=names[0], ylabel=names[1])
    if geometry.dimension == 2:
        width = 1.0 if len(shapes) < 200 else 0.3
        axes.add_collection(PolyCollection(shapes, fc=colors, ec=_INK, lw=width))
    else:
        axes.add_collection(LineCollection(shapes, colors=colors, lw=18, joinstyle="bevel"))
        axes.plot(*np.vstack(shapes).T, "o", color=_INK, ms=4)
    axes.margins(0.05)
    axes.autoscale_view()
    axes.spines[["top", "right"]].set_visible(False)
    planes = count(len(regions.hyperplanes), "hyperplane")
    axes.set_title(f"{planes}, {count(len(shapes), 'recourse-stable region')}", loc="left")
    if len(shapes) <= _LABELLED:
        entries = []
        for number, (region, shape) in enumerate(zip(regions.regions, shapes, strict=True), 1):
            x, y = shape.mean(axis=0)
            axes.text(x, y, f"D{number}", ha="center", va="center", color=_INK)
            label = _caption(number, region, max(1, 24 // len(shapes) - 1))
            entries.append(Patch(fc=colors[number - 1], ec=_INK, label=label))
        title = "Feasible policies (nonzero values)"
        figure.legend(handles=entries, loc="outside right upper", title=title, frameon=False)
    else:
        label = "Feasible policies (red: none)" if (sizes == 0).any() else "Feasible policies"
        figure.colorbar(shades, ax=axes, label=label, ticks=MaxNLocator(integer=True))
    return figure


def _caption(number: int, region: Region, most: int) -> str:
    policies = region.policies
    lines = [settings(policy, 3) or "all zero" for policy in policies]
    if len(lines) > most or any(len(line) > 40 for line in lines):
        return f"D{number}: {count(len(policies), 'policy')}"
    return f"D{number}: " + ("\n       ".join(f"({line})" for line in lines) or "none")


def _outline(geometry: Geometry) -> Floats:
    """The set's corners, anticlockwise: each edge is pushed outwards until it stays put."""
    width = np.where(geometry.high > geometry.low, geometry.high - geometry.low, 1.0)

    def farthest(direction: Floats) -> Floats:
        return geometry.highest(np.append(direction / width, 0)[None]).point

    def between(start: Floats, end: Floats) -> list[Floats]:
        along = (end - start) / width
        if (length := np.linalg.norm(along)) < 1e-9:
            return []
        outward = np.array([along[1], -along[0]]) / length
        corner = farthest(outward)
        if (corner - start) / width @ outward < 1e-4:
            return [start]
        return between(start, corner) + between(corner, end)

    ends = [farthest(direction) for direction in np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])]
    edges = zip(ends, ends[1:] + ends[:1], strict=True)
    return np.array([corner for edge in edges for corner in between(*edge)] or ends[:1])


def _clipped(polygon: Floats, region: Region, names: tuple[str, ...]) -> Floats:
    for wall in region.inequalities:
        normal = np.array([wall.coefficients.get(name, 0.0) for name in names])
        heights = (polygon @ normal - wall.rhs) * (1 if wall.sense == ">" else -1)
        kept = []
        for i, (corner, height) in enumerate(zip(polygon, heights, strict=True)):
            if height * heights[i - 1] < 0:
                kept.append(corner + height / (height - heights[i - 1]) * (polygon[i - 1] - corner))
            if height >= 0:
                kept.append(corner)
        # A sliver at a curved edge can lie outside the polygon that stands for the set.
        polygon = np.array(kept or [list(region.point.values())])
    return polygon
