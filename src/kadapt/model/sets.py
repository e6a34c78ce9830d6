"""Uncertainty sets: where the parameters ξ may lie."""

from collections.abc import Mapping, Sequence
from copy import copy
from types import MappingProxyType
from typing import Any, Self, TypeVar

import numpy as np

from kadapt.model import arrays
from kadapt.model.arrays import INFINITE, Floats, flags, numbers, table, vector
from kadapt.model.errors import InputError
from kadapt.model.indexes import alike, by_row, numeric_levels

S = TypeVar("S", bound="UncertaintySet")


class UncertaintySet:
    """Base class of the sets. `names` holds one name per parameter."""

    names: tuple[str, ...]
    #: The named levels of numbers in the index of a DataFrame that the set was made from.
    index_names: tuple[str, ...] = ()
    #: What sentences call the parameters whose names are bare indices, such as need[11] for 11.
    titles: Mapping[str, str] = MappingProxyType({})

    @property
    def convex(self) -> bool:
        """Whether the set is convex by construction."""
        return True

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        """The mildest nonzero and the largest size of each parameter, for scaling only."""
        raise NotImplementedError

    @property
    def ranges(self) -> Floats:
        """A lower and an upper bound on each parameter, which may be infinite."""
        raise NotImplementedError

    @property
    def unnamed(self) -> bool:
        """Whether the parameters have only the names that they get by default."""
        return self.names == arrays.labels(None, len(self.names), "u", "parameters")

    def renamed(self, names: Sequence[str]) -> Self:
        """Return the same set with other names for its parameters."""
        other = copy(self)
        other.names = arrays.labels(names, len(self.names), "u", "parameters")
        return other

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.names)} parameters>"


class _Points(UncertaintySet):
    def __init__(self, points: Any, *, names: Sequence[str] | None = None) -> None:
        if names is None and hasattr(points, "columns"):
            names = list(points.columns)
        if hasattr(points, "iloc") and hasattr(points, "columns"):
            self.index_names = tuple(map(str, numeric_levels(points)))
        self.points = numbers(points, "The points")
        if self.points.ndim == 1:
            self.points = self.points[:, None]
        if self.points.ndim != 2 or len(self.points) == 0:
            raise InputError(
                f"The set is empty or not a table (shape {self.points.shape}); "
                "give one row per point and one column per parameter."
            )
        self.names = arrays.labels(names, self.points.shape[1], "u", "parameters")
        for i, j in np.argwhere(~(np.abs(self.points) < INFINITE))[:1]:
            raise InputError(
                f"Scenario {i + 1}, column {self.names[j]!r} is {self.points[i, j]}; "
                "give a finite number."
            )
        self.points.flags.writeable = False

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        size = np.abs(self.points)
        largest = size.max(axis=0)
        return np.minimum(size.min(axis=0, where=size > 0, initial=np.inf), largest), largest

    @property
    def ranges(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])


class Scenarios(_Points):
    """A finite list of scenarios: an array or DataFrame with one row each.

    A DataFrame's columns name the parameters and its index labels the scenarios. Without labels,
    scenarios are numbered from 1. Labels may repeat. A Series of weights or context is matched to
    the rows by its index.

    Attributes:
        weights: How much each scenario counts in a mean and in a share of outliers; None if all
            count alike. A scenario of weight 0 must be served like any other.
        context: Columns of text that the model does not use, such as the weekday, by header.
        frame_index: The index of the DataFrame or Series that the rows came from, as text.
        origin: The options with which it was read, as JSON data. A plan records them.
        copies: 2 where a margin has taken each scenario twice: rows i and i + len / 2 are one.
        listed_combinations: Whether the rows are all combinations of a distribution's outcomes in
            order, so that the last ones are no random draws.
    """

    copies = 1
    listed_combinations = False

    def __init__(
        self,
        points: Any,
        *,
        names: Sequence[str] | None = None,
        labels: Sequence[str] | None = None,
        weights: Any = None,
        context: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        super().__init__(points, names=names)
        self.frame_index: Sequence[str] | None = None
        if hasattr(points, "iloc"):
            self.frame_index = [str(key) for key in points.index]
        if labels is None and hasattr(points, "columns"):
            labels = list(points.index)
        self._labelled = labels is not None
        given = range(1, len(self.points) + 1) if labels is None else labels
        self.labels = tuple(str(label) for label in given)
        if len(self.labels) != len(self.points):
            raise InputError(
                f"There are {len(self.points)} scenarios but {len(self.labels)} labels; "
                "label each one."
            )
        self.weights = None if weights is None else _weights(weights, self)
        self.context = {
            name: tuple(map(str, self._in_order(cells, f"the context {name!r}")))
            for name, cells in (context or {}).items()
        }
        for name, cells in self.context.items():
            if len(cells) != len(self.points):
                raise InputError(
                    f"There are {len(self.points)} scenarios but the context {name!r} has "
                    f"{len(cells)} cells; give one for each."
                )
        self.origin: dict[str, Any] = {}

    def _in_order(self, given: Any, what: str) -> Any:
        return by_row(given, self.frame_index, self.labels if self._labelled else None, what)

    @property
    def shares(self) -> Floats:
        """The weights, scaled to sum to 1."""
        weights = np.ones(len(self)) if self.weights is None else self.weights
        return np.asarray(weights / weights.sum())

    def take(self, rows: Any) -> "Scenarios":
        """Return the table of these rows, which are given by position.

        If they all have the weight 0, they count alike.
        """
        weights = None if self.weights is None else self.weights[rows]
        other = Scenarios(
            self.points[rows],
            names=self.names,
            labels=[self.labels[i] for i in rows],
            weights=weights if weights is not None and weights.any() else None,
            context={name: [cells[i] for i in rows] for name, cells in self.context.items()},
        )
        other.origin = self.origin
        return other

    def select(self, columns: Sequence[int]) -> "Scenarios":
        """Return the table of these columns, which are given by position."""
        other = copy(self)
        other.points, other.names = self.points[:, columns], tuple(self.names[j] for j in columns)
        other.points.flags.writeable = False
        return other

    @property
    def convex(self) -> bool:
        return False

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self)} scenarios of {len(self.names)} parameters>"


def weighted(uncertainty: S, weights: Any) -> S:
    """Return scenarios with one weight for each, or any set as it is if there are no weights."""
    if weights is None:
        return uncertainty
    if not isinstance(uncertainty, Scenarios):
        raise InputError(
            f"Weights belong to the rows of a table, but the uncertainty is a "
            f"{type(uncertainty).__name__}. Give scenarios, or leave out the weights."
        )
    other = copy(uncertainty)
    other.weights = _weights(weights, other)
    other.origin = {key: said for key, said in other.origin.items() if key != "weights"}
    return other


def _weights(given: Any, table: Scenarios) -> Floats:
    if isinstance(given, str):
        raise InputError(
            f"weights is {given!r:.40}, but here it takes one number per scenario. For a column of "
            f"a DataFrame, pass weights=frame.pop({given!r:.40})."
        )
    labels = table.labels
    weights = vector(table._in_order(given, "weights"), labels, "The weight")
    for i in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"The weight of {labels[i]!r} is {weights[i]:g}; give 0 or more.")
    if not weights.any():
        raise InputError("Every scenario has the weight 0; give at least one a positive weight.")
    return weights


class ConvexHull(_Points):
    """All mixtures of the given points, one per row."""


class Polyhedron(UncertaintySet):
    """The points with `row_lower <= matrix @ ξ <= row_upper` and `lower <= ξ <= upper`.

    It must be nonempty and bounded; solving checks both. With `integer=True` (or a mask) it holds
    only the integer points, as in "at most 2 sites fail".
    """

    def __init__(
        self,
        matrix: Any,
        row_lower: Any = -np.inf,
        row_upper: Any = np.inf,
        *,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        integer: Any = False,
        names: Sequence[str] | None = None,
    ) -> None:
        shape = getattr(matrix, "shape", None) or numbers(matrix, "The set's matrix").shape
        self.matrix = table(matrix, (None, shape[-1] if shape else 0), "The set's matrix")
        self.names = arrays.labels(names, self.matrix.shape[1], "u", "parameters")
        rows = [f"row {i}" for i in range(self.matrix.shape[0])]
        self.row_lower = vector(row_lower, rows, "The set's lower side", bound=True)
        self.row_upper = vector(row_upper, rows, "The set's upper side", bound=True)
        lower, upper, integer = alike(names, lower, upper, integer)
        self.lower = vector(lower, self.names, "The lower bound", bound=True)
        self.upper = vector(upper, self.names, "The upper bound", bound=True)
        self.integer = flags(integer, self.names, "integer")
        for j in np.flatnonzero(self.lower > self.upper)[:1]:
            raise InputError(
                f"The uncertainty set is empty: {self.names[j]!r} must lie between "
                f"{self.lower[j]:g} and {self.upper[j]:g}. Correct its bounds."
            )

    @property
    def convex(self) -> bool:
        return not self.integer.any()

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        size = np.where(np.isfinite(size), size, 1.0)
        return size, size

    @property
    def ranges(self) -> Floats:
        return np.array([self.lower, self.upper])


class Box(Polyhedron):
    """The points with `lower <= ξ <= upper`. One of the two may be a scalar."""

    def __init__(self, lower: Any, upper: Any, *, names: Sequence[str] | None = None) -> None:
        size = max(numbers(lower, "lower").size, numbers(upper, "upper").size)
        size = max(size, 0 if names is None else len(names))
        super().__init__(np.zeros((0, size)), lower=lower, upper=upper, names=names)


class Budget(Polyhedron):
    """The points of `[0, 1]^size` whose sum is at most `budget`; 0/1 points only if `integer`."""

    def __init__(
        self,
        size: int,
        budget: float,
        *,
        integer: bool = False,
        names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"The size of a budget set is {size!r}; give a whole number from 1.")
        super().__init__(
            np.ones((1, size)), row_upper=budget, lower=0, upper=1, integer=integer, names=names
        )


class Ellipsoid(UncertaintySet):
    """The points `center + shape @ u` with `‖u‖₂ <= 1`.

    `shape` is a matrix with one row per parameter, a vector of half-axes, or a radius.
    """

    def __init__(
        self, center: Any, shape: Any = 1.0, *, names: Sequence[str] | None = None
    ) -> None:
        self.names = arrays.labels(names, numbers(center, "center").size, "u", "parameters")
        center, shape = alike(names, center, shape)
        self.center = vector(center, self.names, "The centre")
        axes = numbers(shape, "shape")
        if axes.ndim < 2:
            axes = np.diag(vector(axes, self.names, "The half-axis"))
        self.shape: Floats = table(axes, (len(self.names), axes.shape[1]), "shape").toarray()

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        size = np.abs(self.center) + np.linalg.norm(self.shape, axis=1)
        return size, size

    @property
    def ranges(self) -> Floats:
        return np.asarray(self.center + [[-1], [1]] * np.linalg.norm(self.shape, axis=1))


class BudgetedBox(UncertaintySet):
    """The points of a box that lie near its `center`, after Bertsimas and Sim (2004).

    Each parameter moves some share of the way from the centre to its `lower` or `upper` end, and
    these shares sum to at most `budget`.
    """

    def __init__(
        self,
        center: Any,
        lower: Any,
        upper: Any,
        budget: float,
        *,
        names: Sequence[str] | None = None,
    ) -> None:
        self.names = arrays.labels(names, numbers(center, "center").size, "u", "parameters")
        center, lower, upper = alike(names, center, lower, upper)
        self.center = vector(center, self.names, "The centre")
        self.lower = vector(lower, self.names, "The lower end")
        self.upper = vector(upper, self.names, "The upper end")
        for j in np.flatnonzero((self.center < self.lower) | (self.center > self.upper))[:1]:
            raise InputError(
                f"The centre of {self.names[j]!r} is {self.center[j]:g}, which is not between "
                f"{self.lower[j]:g} and {self.upper[j]:g}. Correct the centre or the ends."
            )
        if (amount := numbers(budget, "budget")).shape or not amount >= 0:
            raise InputError(f"The budget is {budget!r}; give one number of 0 or more.")
        self.budget = min(float(amount), len(self.names))

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        size = np.abs(self.ranges).max(axis=0)
        return size, size

    @property
    def ranges(self) -> Floats:
        share = min(self.budget, 1.0)
        return np.asarray((1 - share) * self.center + share * np.array([self.lower, self.upper]))


class Product(UncertaintySet):
    """Convex sets whose parameters vary independently, such as a box and an ellipsoid.

    The parameters are those of the first set, then those of the second, and so on.
    """

    def __init__(self, *sets: UncertaintySet, names: Sequence[str] | None = None) -> None:
        for i, part in enumerate(sets or [None], 1):
            if not isinstance(part, UncertaintySet) or not part.convex:
                raise InputError(
                    f"Part {i} of the product is {part!r:.60}, which is no convex set. Give boxes, "
                    "budgets, polyhedra, hulls or ellipsoids, without integer parameters."
                )
        own = [name for part in sets for name in part.names]
        names = own if names is None and len(set(own)) == len(own) else names
        self._sets, self.names = sets, arrays.labels(names, len(own), "u", "parameters")

    @property
    def sets(self) -> list[UncertaintySet]:
        """The parts, under the product's names for their parameters."""
        names = iter(self.names)
        return [part.renamed([next(names) for _ in part.names]) for part in self._sets]

    @property
    def sizes(self) -> tuple[Floats, Floats]:
        mildest, largest = np.hstack([part.sizes for part in self._sets])
        return mildest, largest

    @property
    def ranges(self) -> Floats:
        return np.hstack([part.ranges for part in self._sets])
