"""Matching the user's sets and scenario data to the entries of their parameters."""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import open_space
from kadapt.frontends.linked import distinct
from kadapt.model.arrays import Floats, Ints, numbers
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.images import side_by_side
from kadapt.model.indexes import numeric_levels
from kadapt.model.sets import ConvexHull, Polyhedron, Product, Scenarios, UncertaintySet
from kadapt.model.tables.roles import without_text
from kadapt.runtime.run import Run


class Entries(NamedTuple):
    """The scalar entries of one or several parameters.

    Attributes:
        owner: What messages call them.
        names: Each entry's full name, such as `demand[2]`.
        shape: The shape of one scenario, if it may be other than flat.
        keys: Each entry's index as text, where indices are labels and not positions.
    """

    owner: str
    names: list[str]
    shape: tuple[int, ...] = ()
    keys: list[str] | None = None


class Binding(NamedTuple):
    """A set, and which of its coordinates each entry is."""

    uncertainty: UncertaintySet
    coordinates: Ints

    def ranges(self) -> tuple[Floats, Floats]:
        """Return the least and the greatest value of each coordinate."""
        if isinstance(self.uncertainty, Scenarios | ConvexHull):
            return self.uncertainty.points.min(axis=0), self.uncertainty.points.max(axis=0)
        space = open_space(self.uncertainty, Run())
        return space.low, space.high

    def can_be_listed(self) -> bool:
        """Whether the set is a table, or has so few points that it is solved as one."""
        if isinstance(self.uncertainty, Scenarios):
            return True
        if self.uncertainty.convex:
            return False
        return integer_points(self.uncertainty, open_space(self.uncertainty, Run())) is not None


def bind_jointly(parameters: Sequence[Entries], data: Any) -> Binding:
    """Match one set or table to the entries of all parameters, one parameter after another."""
    if not parameters:
        raise InputError("No parameter is declared uncertain; name at least one.")
    names = [name for parameter in parameters for name in parameter.names]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{twice} is declared uncertain twice; declare it once.")
    owner = ", ".join([*(p.owner for p in parameters[:5]), *["…"] * (len(parameters) > 5)])
    joint = Entries(owner, names, keys=names if any(p.keys for p in parameters) else None)
    entries = parameters[0] if len(parameters) == 1 else joint
    uncertainty = data if isinstance(data, UncertaintySet) else _scenarios(entries, data)
    given = uncertainty.names
    if len(given) != len(names):
        raise InputError(
            f"The uncertainty for {entries.owner} has {len(given)} columns or dimensions, but "
            f"there are {len(names)} entries; give one for each, and one row per scenario."
        )
    if uncertainty.unnamed and set(given) != set(names):
        uncertainty = uncertainty.renamed(names)
    if entries.keys and set(uncertainty.names) == set(entries.keys):
        # The names stay, since new tables and saved plans use them.
        uncertainty = copy(uncertainty)
        uncertainty.titles = dict(zip(entries.keys, entries.names, strict=True))
    return Binding(uncertainty, _coordinates(entries, uncertainty.names))


def bind_each(parameters: Sequence[Entries], data: Sequence[Any]) -> Binding:
    """Join scenario tables row by row, or form the product of sets."""
    if len(parameters) <= 1:
        return bind_jointly(parameters, data[0] if data else None)
    parts = [bind_jointly([entries], part) for entries, part in zip(parameters, data, strict=True)]
    sets: list[Any] = [part.uncertainty for part in parts]
    owners = [entries.owner for entries in parameters]
    names = [
        entries.names[i]
        for entries, part in zip(parameters, parts, strict=True)
        for i in np.argsort(part.coordinates)
    ]
    joint: UncertaintySet
    if all(isinstance(part, Scenarios) for part in sets):
        labels = _labels(owners, sets, data)
        joint = Scenarios(
            np.hstack([s.points for s in sets]),
            names=distinct(names),
            labels=labels,
            weights=_weights(owners, sets),
            context={name: cells for s in sets for name, cells in s.context.items()},
        )
        joint.frame_index = next((s.frame_index for s in sets if s.frame_index), None)
    elif all(isinstance(part, Polyhedron) for part in sets):
        joint = side_by_side(sets, distinct(names))
    elif all(part.convex for part in sets):
        joint = Product(*sets, names=distinct(names))
    else:
        kinds = ", ".join(f"{o}: {type(s).__name__}" for o, s in zip(owners, sets, strict=True))
        raise InputError(
            f"These sets cannot be combined ({kinds}). Give scenarios for each parameter, a convex "
            "set for each, a polyhedron for each if some are integer, or one set over them all."
        )
    return bind_jointly(parameters, joint)


def _scenarios(entries: Entries, data: Any) -> Scenarios:
    try:
        if hasattr(data, "to_frame") and not hasattr(data, "columns"):
            data = data.to_frame(entries.names[0])
        if hasattr(data, "columns"):
            return _framed(entries, data)
        points = numbers(data, "The scenarios")
        if points.ndim > 2 and points.shape[1:] == entries.shape:
            points = points.reshape(len(points), -1)
        if points.ndim not in (1, 2) or np.prod(points.shape[1:]) != len(entries.names):
            shape = ", ".join(map(str, entries.shape or (len(entries.names),)))
            raise InputError(
                f"The scenarios have shape {points.shape}; give a set, or an array of shape "
                f"(number of scenarios, {shape})."
            )
        return Scenarios(points, names=entries.names)
    except InputError as error:
        raise InputError(f"For {entries.owner}: {error}") from None


def _framed(entries: Entries, frame: Any) -> Scenarios:
    """Read a DataFrame. A level of its index that is named after an entry is a column."""
    index = [str(key) for key in frame.index]
    known = {*entries.names, *(entries.keys or ())}
    levels = [level for level in numeric_levels(frame) if key_text(level) in known]
    if levels and without_text(frame)[0].shape[1] != len(entries.names):
        frame = frame.reset_index(levels)
    if "scenario" in frame.columns and "scenario" not in entries.names:
        frame = frame.set_index("scenario")
    frame, context = without_text(frame)
    headers = [key_text(column) for column in frame.columns]
    counted = list(frame.columns) == list(range(len(entries.names)))
    unnamed = counted and set(headers) != set(entries.keys or ())
    table = Scenarios(frame, names=entries.names if unnamed else headers, context=context)
    table.frame_index = index
    return table


def key_text(key: Any) -> str:
    """Return an index or a column header as text; a tuple's parts are joined by commas."""
    return ",".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _coordinates(entries: Entries, given: Sequence[str]) -> Ints:
    """Match by name. Names that say nothing about entries with plain positions go in order."""
    position = {name: j for j, name in enumerate(given)}
    for names in (entries.names, entries.keys or []):
        if set(names) == set(given):
            return np.array([position[name] for name in names])
    known = {*entries.names, *(entries.keys or ())}
    if len(given) > 1 and (entries.keys or known & set(given)):
        stray = next((name for name in given if name not in known), given[0])
        raise InputError(
            f"The uncertainty for {entries.owner} has a column {stray!r}, which does not fit."
            f"{did_you_mean(stray, sorted(known - set(given)))} Name every column after an entry, "
            f"such as {entries.names[0]!r}, or give a plain array in the entries' order."
        )
    return np.arange(len(given))


def _weights(owners: list[str], tables: list[Scenarios]) -> Floats | None:
    """Return the scenarios' weights, on which all weighted tables must agree."""
    given = [
        (o, table) for o, table in zip(owners, tables, strict=True) if table.weights is not None
    ]
    for owner, table in given:
        if not np.allclose(table.shares, given[0][1].shares):
            raise InputError(
                f"The scenarios of {given[0][0]} and {owner} have different weights; give them "
                "once, as weights=."
            )
    return given[0][1].weights if given else None


def _labels(
    owners: list[str], tables: list[Scenarios], data: Sequence[Any]
) -> Sequence[str] | None:
    """Return the scenarios' labels, on which all labelled tables must agree."""
    for owner, table in zip(owners, tables, strict=True):
        if len(table) != len(tables[0]):
            raise InputError(
                f"{owners[0]} has {len(tables[0])} scenarios but {owner} has {len(table)}; "
                "give every parameter one row per scenario."
            )
    plain = tuple(str(i + 1) for i in range(len(tables[0])))
    labelled = [
        (owner, table.labels)
        for owner, table, part in zip(owners, tables, data, strict=True)
        if hasattr(part, "iloc") or table.labels != plain
    ]
    for owner, labels in labelled:
        if labels != labelled[0][1]:
            raise InputError(
                f"The scenarios of {labelled[0][0]} and {owner} have different row labels; "
                "give both tables the same index, in the same order."
            )
    return labelled[0][1] if labelled else None
