"""`from_cvxpy`: a CVXPY problem in, results by its own variables out."""

from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from kadapt.frontends.cvxpy_leaves import entries_of, entry_names, stable_names
from kadapt.frontends.cvxpy_model import Marks, read_model
from kadapt.frontends.cvxpy_sets import is_constraints, parameters_in, read_set
from kadapt.frontends.cvxpy_values import quote
from kadapt.frontends.linked import LinkedProblem, Source, distinct
from kadapt.frontends.uncertain import Binding, Entries, bind_each, bind_jointly
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.sets import weighted


class CvxpyProblem(LinkedProblem):
    """A `Problem` made by `from_cvxpy`."""

    _variables: list[Any]

    def value(
        self, result: Source, variable: Any, policy: int | None = None, scenario: Any = None
    ) -> Floats:
        """Return the values of a Variable, or of a slice of one, in its shape.

        Without `policy`, a planned variable gets a leading axis with one entry per policy. An
        adaptive variable, and any variable of `Choices`, gets one entry per scenario, unless
        `scenario` gives a label or position. Where no policy is feasible the values are NaN.
        """
        columns = self._columns(variable)
        rows, single = self._read(result, columns, policy, scenario)
        return np.asarray(rows[0, columns] if single else rows[:, columns])

    def load(self, result: Source, policy: int | None = None, scenario: Any = None) -> None:
        """Set every Variable's `value` to the first stage and one policy, by default number 0.

        With `scenario`, or `Choices` of one, it is the best policy there, with its adaptive values.
        """
        decision, start = self._one(result, policy, scenario), 0
        for variable in self._variables:
            variable.save_value(decision[start : start + variable.size].reshape(variable.shape))
            start += variable.size

    def _columns(self, selection: Any) -> Ints:
        wanted, positions = entries_of(selection)
        for variable in self._variables:
            if variable is wanted:
                return positions
            positions = positions + variable.size
        raise InputError(f"The Variable {wanted.name()} is not part of this problem.")


def from_cvxpy(
    problem: Any,
    uncertainty: Any,
    *,
    parameters: Any = None,
    first_stage: Any = (),
    adaptive: Any = (),
    adaptive_continuous: bool = False,
    weights: Any = None,
) -> CvxpyProblem:
    """Convert a mixed-integer linear CVXPY problem whose uncertain data are Parameters.

    Parameters that are not declared uncertain keep the values they have now. What has no exact
    form is refused by name.

    Args:
        problem: The `cvxpy.Problem`. It is not changed.
        uncertainty: A dict from each uncertain Parameter to its set or scenarios: an array with
            the scenario as first axis, or a DataFrame. Or one set or table for all `parameters`.
            A set may be a list of constraints on Parameters: a polyhedron, an ellipsoid, or a
            product of those.
        parameters: With one set or table, the Parameters whose entries it covers, one after
            another and each in NumPy's order. Not needed if the problem has only one, or if
            the set is constraints on just these.
        first_stage: The Variables, or slices of them, that are fixed before the data are seen.
        adaptive: Those that are chosen anew in each scenario. A policy fixes the others.
        adaptive_continuous: Make every continuous Variable adaptive that is not first-stage. With
            either, atoms of uncertain data such as `cp.pos(demand - supply)` adapt too.
        weights: For scenarios, one number for each: how much it counts in a mean.
    """
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy takes a cvxpy.Problem, not a {type(problem).__name__}.")
    variables = problem.variables()
    if not variables:
        raise InputError("The CVXPY problem has no variables; a model needs at least one.")
    uncertain, binding = _bind(problem, uncertainty, parameters)
    first, later = (
        _masks(variables, first_stage, "first-stage"),
        _masks(variables, adaptive, "adaptive"),
    )
    converted = CvxpyProblem(
        read_model(problem, uncertain, binding, Marks(first, later, adaptive_continuous)),
        weighted(binding.uncertainty, weights),
        maximize=isinstance(problem.objective, cp.Maximize),
        name="the CVXPY problem",
    )
    converted._variables = variables
    return converted


def _masks(variables: list[Any], given: Any, kind: str) -> dict[int, Bools]:
    masks = {variable.id: np.zeros(variable.size, dtype=bool) for variable in variables}
    for variable, positions in map(entries_of, _listed(given)):
        if variable.id not in masks:
            raise InputError(
                f"The {kind} Variable {variable.name()} is not part of the problem; "
                "give the objects that the problem was built from."
            )
        masks[variable.id][positions] = True
    return masks


def _bind(problem: Any, uncertainty: Any, parameters: Any) -> tuple[list[Any], Binding]:
    bounds = [b for variable in problem.variables() for b in variable.bounds or ()]
    holders = [problem, *(bound for bound in bounds if isinstance(bound, cp.Expression))]
    known = {p.id: p for holder in holders for p in holder.parameters()}
    names = dict(zip(known, stable_names(list(known.values()), "param"), strict=True))
    each = isinstance(uncertainty, Mapping)
    if each and parameters is not None:
        raise InputError("The dict already names the uncertain Parameters; leave out parameters=.")
    if parameters is None and is_constraints(uncertainty):
        parameters = [p for p in parameters_in(_listed(uncertainty)) if p.id in known]
    if not each and parameters is None and len(known) != 1:
        raise InputError(
            f"The problem has {len(known)} Parameters. Make the uncertain data Parameters, and say "
            "which they are with {parameter: data} or with parameters=[...]."
        )
    uncertain = _listed(
        uncertainty if each else known.values() if parameters is None else parameters
    )
    for parameter in uncertain:
        if not isinstance(parameter, cp.Parameter) or parameter.id not in known:
            raise InputError(
                f"{quote(parameter)} is not a Parameter of the problem; give the whole Parameter "
                "objects that the problem was built from."
            )
    entries = [Entries(names[p.id], entry_names(names[p.id], p.shape), p.shape) for p in uncertain]
    if each:
        triples = zip(uncertainty.values(), uncertain, entries, strict=True)
        return uncertain, bind_each(entries, [_data(d, [p], [e]) for d, p, e in triples])
    return uncertain, bind_jointly(entries, _data(uncertainty, uncertain, entries))


def _data(given: Any, parameters: list[Any], entries: list[Entries]) -> Any:
    """Return constraints as a set, and anything else as it is."""
    if not parameters or not is_constraints(given):
        return given
    return read_set(_listed(given), parameters, distinct(n for e in entries for n in e.names))


def _listed(given: Any) -> list[Any]:
    if isinstance(given, cp.Expression | str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)
