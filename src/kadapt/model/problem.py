"""The two-stage robust problem that every front end produces."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from kadapt.model.around import Around
from kadapt.model.arrays import Bools, table, vector
from kadapt.model.columns import Columns, resolve_columns
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.sets import Scenarios, UncertaintySet, weighted
from kadapt.model.stages import stages
from kadapt.model.tables.frames import Frame
from kadapt.model.tables.roles import Roles, adopted, scenarios_of, without_text
from kadapt.model.terms import Terms


class Problem:
    """A model whose numbers are affine in parameters ξ from an uncertainty set.

    The model holds the numbers at ξ = 0, and the keyword arguments say what ξ adds to them.
    With n variables, m rows and p parameters:

    Args:
        model: The deterministic model.
        uncertainty: The set of ξ. An array or DataFrame is taken as `Scenarios`, and its columns
            of text as their context.
        cost: n × p; the objective coefficients are `model.cost + cost @ ξ`.
        matrix: p matrices of m × n; the matrix is `model.matrix + Σ ξ[i] * matrix[i]`.
        rhs: m × p; `rhs @ ξ` is added to each finite side of the rows.
        offset: p numbers; the objective's constant is `model.offset + offset @ ξ`.
        first_stage: The variables fixed before ξ is seen: names, glob patterns or a mask.
        adaptive: The variables chosen anew in each scenario, in the same forms. A policy fixes the
            others, which are *planned*.
        adaptive_continuous: Make every continuous variable adaptive that is not first-stage.
        weights: For scenarios, how much each counts in a mean and in a share of outliers.
    """

    def __init__(
        self,
        model: Model,
        uncertainty: UncertaintySet | Any,
        *,
        cost: Any = None,
        matrix: Sequence[Any] | None = None,
        rhs: Any = None,
        offset: Any = None,
        first_stage: Iterable[str] | Any = (),
        adaptive: Iterable[str] | Any = (),
        adaptive_continuous: bool = False,
        weights: Any = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"The model is a {type(model).__name__}; build a kadapt.Model.")
        if not isinstance(uncertainty, UncertaintySet):
            framed = hasattr(uncertainty, "iloc") and hasattr(uncertainty, "columns")
            points, context = without_text(uncertainty) if framed else (uncertainty, None)
            uncertainty = Scenarios(points, context=context)
        uncertainty = weighted(uncertainty, weights)
        (m, n), p = model.matrix.shape, len(uncertainty.names)
        costs, sides = table(cost, (n, p), "cost").tocoo(), table(rhs, (m, p), "rhs").tocoo()
        parts = [
            Terms.of(m, costs.row, costs.col, costs.data),
            Terms.of(sides.row, n, sides.col, sides.data),
        ]
        if offset is not None:
            parts.append(Terms.of(m, n, np.arange(p), vector(offset, uncertainty.names, "offset")))
        if matrix is not None and len(matrix) != p:
            raise InputError(f"matrix has {len(matrix)} entries; give one per parameter ({p}).")
        for i, entry in enumerate(() if matrix is None else matrix):
            cells = table(entry, (m, n), f"matrix[{i}]").tocoo()
            parts.append(Terms.of(cells.row, cells.col, i, cells.data))
        self.model = model
        self.uncertainty: UncertaintySet = uncertainty
        self.first_stage, self.adaptive = stages(model, first_stage, adaptive, adaptive_continuous)
        self._terms = Terms.join(parts)
        self._replaces = False
        self._around: Around | None = None

    @classmethod
    def from_table(
        cls,
        model: Model,
        scenarios: Any,
        *,
        columns: Sequence[str] | None = None,
        first_stage: Iterable[str] | Any = (),
        adaptive: Iterable[str] | Any = (),
        adaptive_continuous: bool = False,
        weights: str | Any = None,
        ignore: Iterable[str] = (),
    ) -> "Problem":
        """Build a problem from a scenario table, whose columns replace numbers of the model.

        `scenarios` is a DataFrame, a `Scenarios`, or an array with `columns`. The headers are those
        of a table file: `VAR`, `obj:VAR`, `ROW:VAR` or `ROW:rhs`. Any other set will do too, if its
        parameters have such names. A DataFrame may be long, and its columns of text are context.
        `weights` is a header or one number per scenario, and `ignore` lists headers to leave out.
        """
        scenarios = _replacing(model, scenarios, columns, Roles.of(weights, ignore))
        row, column = resolve_columns(model, scenarios.names)
        _refuse_lost_index(model, scenarios)
        terms = Terms.of(row, column, np.arange(len(row)), 1.0)
        first, later = stages(model, first_stage, adaptive, adaptive_continuous)
        problem = cls(model, scenarios, first_stage=first, adaptive=later)
        return assemble(problem, terms, replaces=True)

    def __repr__(self) -> str:
        adaptive = f", {int(self.adaptive.sum())} adaptive" if self.adaptive.any() else ""
        return (
            f"<Problem: {repr(self.model)[8:-1]}, {int(self.first_stage.sum())} first-stage"
            f"{adaptive}; "
            f"{repr(self.uncertainty)[1:-1]}>"
        )


def _replacing(
    model: Model, given: Any, columns: Sequence[str] | None, roles: Roles
) -> UncertaintySet:
    """Return what is given to `from_table` as a set over its headers."""

    def resolve(headers: list[str], places: list[str]) -> list[str]:
        resolve_columns(model, headers, places)
        return headers

    if not isinstance(given, UncertaintySet):
        if columns is None and not hasattr(given, "columns"):
            raise InputError("An array of scenarios needs columns=[...] to name its columns.")
        if columns is None:
            return scenarios_of(Frame.of(given), Columns(model).knows, resolve, roles)
        given = Scenarios(given, names=columns)
    if isinstance(given, Scenarios) and (roles.ignore or roles.weights is not None):
        return adopted(given, Columns(model).knows, resolve, roles)
    if roles.ignore:
        raise InputError(f"A {type(given).__name__} has no columns to ignore. Leave out ignore=.")
    return cast(UncertaintySet, weighted(given, roles.weights))


def _refuse_lost_index(model: Model, uncertainty: UncertaintySet) -> None:
    """A set that was made from a DataFrame has left out its index, which may be a column."""
    for name in uncertainty.index_names:
        if name not in uncertainty.names and Columns(model).knows(name):
            raise InputError(
                f"The DataFrame's index {name!r} names a number of {model.name}, but it is no "
                "column of the set. Pass frame.reset_index() to make it one, or "
                "frame.rename_axis(None) if it only labels the rows."
            )


def linear(problem: object, doing: str) -> Problem:
    """Return the problem, or refuse anything else in the name of what is being done."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"{doing} needs a kadapt.Problem, not a {type(problem).__name__}. Build one with "
            "Problem, read, from_cvxpy or from_pyomo; a nonlinear plan is checked with evaluate."
        )
    return problem


def assemble(problem: Problem, terms: Terms, *, replaces: bool = False) -> Problem:
    """Finish a new problem by giving it its terms; for readers and front ends.

    With `replaces`, the model's own number in each touched cell is dropped first.
    """
    problem._terms, problem._replaces = terms, replaces
    return problem


def additive(problem: Problem) -> tuple[Model, Terms]:
    """Return the model at ξ = 0 and the nonzero terms, without repeats, that ξ adds to it."""
    model, terms = problem.model, problem._terms
    m, n = model.matrix.shape
    cells, inverse = np.unique(terms.row * (n + 1) + terms.column, return_inverse=True)
    shape = (len(cells), len(problem.uncertainty.names))
    merged = sparse.csr_array((terms.coefficient, (inverse, terms.parameter)), shape=shape)
    merged.eliminate_zeros()
    entries = merged.tocoo()
    row, column = np.divmod(cells, n + 1)
    terms = Terms.of(row[entries.row], column[entries.row], entries.col, entries.data)
    if not problem._replaces:
        return model, terms
    cost, low, high = model.cost.copy(), model.row_lower.copy(), model.row_upper.copy()
    cost[column[(row == m) & (column < n)]] = 0
    for side in (low, high):
        replaced = row[(row < m) & (column == n)]
        side[replaced] = np.where(np.isfinite(side[replaced]), 0, side[replaced])
    matrix = model.matrix.tocoo(copy=True)
    matrix.data[np.isin(matrix.row.astype(np.int64) * (n + 1) + matrix.col, cells)] = 0
    return Model(
        cost,
        matrix,
        low,
        high,
        lower=model.lower,
        upper=model.upper,
        integer=model.integer,
        maximize=model.maximize,
        offset=0.0 if ((row == m) & (column == n)).any() else model.offset,
        variables=model.variables,
        rows=model.rows,
        objective=model.objective,
        name=model.name,
    ), terms


def with_uncertainty(problem: Problem, uncertainty: UncertaintySet) -> Problem:
    """Return the same problem over another set of the same parameters, in the same order."""
    if len(uncertainty.names) != len(problem.uncertainty.names):
        raise InputError(
            f"The problem has {len(problem.uncertainty.names)} parameters but the new scenarios "
            f"have {len(uncertainty.names)}; give one column per parameter."
        )
    return restaged(problem, problem.first_stage, problem.adaptive, uncertainty)


def restaged(
    problem: Problem, first_stage: Any, adaptive: Any, uncertainty: UncertaintySet | None = None
) -> Problem:
    """Return the same problem with other marks on its variables."""
    shape = problem.uncertainty if uncertainty is None else uncertainty
    other = Problem(problem.model, shape, first_stage=first_stage, adaptive=adaptive)
    other._around = problem._around if uncertainty is None else None
    return assemble(other, problem._terms, replaces=problem._replaces)


def around_table(problem: Problem, rule: str | None) -> Problem:
    """Return a problem over a table as one over the set that a checked rule builds around it.

    Without a rule, or without a table, it stays as it is.
    """
    if rule is None or not isinstance(problem.uncertainty, Scenarios):
        return problem
    around = Around(rule, problem.uncertainty)
    other = with_uncertainty(problem, around.build())
    other._around = around
    return other


def on_table(problem: Problem) -> Problem:
    """Undo `around_table`."""
    return with_uncertainty(problem, problem._around.table) if problem._around else problem


def marked(problem: Problem, mask: Bools) -> list[str]:
    """Return the names of some variables."""
    return [problem.model.variables[j] for j in np.flatnonzero(mask)]


def refuse_adaptive(problem: Problem, doing: str) -> None:
    """Refuse adaptive variables in the name of what is being done."""
    for j in np.flatnonzero(problem.adaptive)[:1]:
        raise InputError(
            f"{doing} does not support adaptive variables such as {problem.model.variables[j]!r}. "
            "Leave them unmarked, so that each policy fixes them."
        )
