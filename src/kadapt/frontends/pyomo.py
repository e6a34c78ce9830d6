"""`from_pyomo`: a Pyomo model in, results by its own variables out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kadapt.frontends.linked import LinkedProblem, Sketch, Source
from kadapt.frontends.uncertain import Binding, Entries, bind_each, bind_jointly, key_text
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.sets import weighted
from kadapt.model.stages import checked_flag

try:
    import pyomo.environ as pyo
    from pyomo import version

    # Before 6.10, PyROS's sets have other attributes, and some would be misread.
    if version.version_info < (6, 10):
        raise ImportError(f"this is Pyomo {version.version}")
    from pyomo.core.base.component import ComponentBase

    from kadapt.frontends.pyomo_frozen import refuse_assigned, refuse_frozen
    from kadapt.frontends.pyomo_model import Reader
    from kadapt.frontends.pyomo_params import UncertainParams
except ImportError as error:
    raise InputError(
        f"from_pyomo needs Pyomo 6.10 or later ({error}). "
        'In the kadapt checkout, run: pip install ".[pyomo]"'
    ) from None


class PyomoProblem(LinkedProblem):
    """A `Problem` made by `from_pyomo`."""

    _source: Any
    _columns: Any

    def value(
        self, result: Source, variable: Any, policy: int | None = None, scenario: Any = None
    ) -> Any:
        """Return a Var's value: a number, or a dict by index for an indexed Var.

        Without `policy`, a planned variable gives a list with one such value per policy. An
        adaptive variable, and any variable of `Choices`, gives one per scenario, unless `scenario`
        gives a label or position. A fixed variable gives its own value. One that the model does not
        use gives None, as do all where no policy is feasible.
        """
        members = _members(variable, self._source, (pyo.Var,), "The variable")

        def read(decision: Floats) -> Any:
            found = [self._number(decision, member) for member in members]
            return dict(zip(variable, found, strict=True)) if variable.is_indexed() else found[0]

        columns = [self._columns[member] for member in members if member in self._columns]
        decisions, single = self._read(result, columns, policy, scenario)
        return read(decisions[0]) if single else [read(decision) for decision in decisions]

    def load(self, result: Source, policy: int | None = None, scenario: Any = None) -> None:
        """Set the model's variables to the first stage and one policy, by default number 0.

        With `scenario`, or `Choices` of one, it is the best policy there, with its adaptive values.
        """
        decision = self._one(result, policy, scenario)
        for variable in self._columns:
            variable.set_value(self._number(decision, variable), skip_validation=True)

    def _number(self, decision: Floats, variable: Any) -> float | None:
        if variable not in self._columns:
            return variable.value if variable.fixed else None
        if np.isnan(decision[j := self._columns[variable]]):
            return None
        return int(decision[j]) if self.model.integer[j] else float(decision[j])


def from_pyomo(
    model: Any,
    first_stage_variables: Any = (),
    second_stage_variables: Any = None,
    uncertain_params: Any = (),
    uncertainty_set: Any = None,
    *,
    adaptive: Any = (),
    adaptive_continuous: bool = False,
    weights: Any = None,
) -> PyomoProblem:
    """Convert a mixed-integer linear Pyomo model. The arguments are those of PyROS's `solve`.

    Params that are not declared uncertain, and fixed variables, keep the values they have now.
    What has no exact form is refused by name.

    Args:
        model: A concrete model with one active objective. It is not changed.
        first_stage_variables: The Vars, or members of them, fixed before the data are seen.
        second_stage_variables: All other variables by default. If given, every variable must be
            listed in a stage or be adaptive.
        uncertain_params: The mutable Params or fixed Vars, or members of them, that are uncertain.
        uncertainty_set: A set of kadapt or PyROS, an array or a DataFrame over all their entries.
            Or a `ComponentMap` from each Param to its set or scenarios, without `uncertain_params`.
        adaptive: The Vars, or members of them, that are chosen anew in each scenario.
        adaptive_continuous: Make every continuous Var adaptive that is not first-stage.
        weights: For scenarios, one number for each: how much it counts in a mean.
    """
    if getattr(model, "ctype", None) is not pyo.Block or not hasattr(model, "is_constructed"):
        raise InputError(f"from_pyomo takes a ConcreteModel, not a {type(model).__name__}.")
    if not model.is_constructed():
        raise InputError("The Pyomo model is abstract; pass model.create_instance(data).")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        found = ", ".join(objective.name for objective in objectives) or "none"
        raise InputError(f"The model needs exactly one active Objective; it has {found}.")
    uncertain, binding = _bind(model, uncertain_params, uncertainty_set)
    params = UncertainParams(uncertain, binding)
    refuse_assigned(model, params)
    reader = Reader(uncertain, binding.coordinates)
    sketch = reader.read(model, objectives[0].expr)
    read = np.isin(binding.coordinates, sketch.cells.parameter)
    unread = [uncertain[i] for i in np.flatnonzero(~read)]
    refuse_frozen(model, params, unread)
    if not read.any():
        raise InputError(
            "No uncertain Param appears in the objective, an active constraint or a bound. Use the "
            "Params themselves there, not their value()."
        )
    marks = (first_stage_variables, second_stage_variables, adaptive, adaptive_continuous)
    _set_stages(sketch, reader.columns, model, *marks)
    maximize = objectives[0].sense == pyo.maximize
    uncertainty = weighted(binding.uncertainty, weights)
    converted = PyomoProblem(sketch, uncertainty, maximize=maximize, name="the Pyomo model")
    converted._source, converted._columns = model, reader.columns
    return converted


def _bind(model: Any, parameters: Any, data: Any) -> tuple[list[Any], Binding]:
    each = isinstance(data, Mapping)
    if data is None:
        raise InputError("uncertainty_set is missing; give a set, an array or a DataFrame.")
    if each and _listed(parameters):
        raise InputError("The mapping already names the Params; leave out uncertain_params.")
    uncertain, entries = [], []
    for component in _listed(list(data) if each else parameters):
        if isinstance(component, pyo.Param) and not (component.mutable or component.is_reference()):
            raise InputError(
                f"The Param {component.name} is not mutable, so Pyomo has already replaced it by "
                "numbers. Declare it with mutable=True."
            )
        members = _members(component, model, (pyo.Param, pyo.Var), "The uncertain parameter")
        for member in members:
            if member.ctype is pyo.Var and not member.fixed:
                raise InputError(f"The uncertain {member.name} is a Var that is not fixed; fix it.")
        uncertain += members
        keys = [key_text(member.index()) for member in members] if component.is_indexed() else None
        names = [member.name for member in members]
        entries.append(Entries(component.name, names, _shape(component), keys))
    if each:
        return uncertain, bind_each(entries, list(map(_own_set, entries, data.values())))
    if not hasattr(data, "set_as_constraint"):
        return uncertain, bind_jointly(entries, data)
    from kadapt.frontends.pyros_sets import convert_set  # PyROS is slow to import.

    names = [name for entry in entries for name in entry.names]
    converted = convert_set(data, names)
    position = {name: j for j, name in enumerate(converted.names)}
    return uncertain, Binding(converted, np.array([position[name] for name in names]))


def _own_set(entries: Entries, data: Any) -> Any:
    """Return one Param's PyROS set as kadapt's, and anything else as it is."""
    if not hasattr(data, "set_as_constraint"):
        return data
    from kadapt.frontends.pyros_sets import convert_set

    if len((converted := convert_set(data, entries.names)).names) > len(entries.names):
        raise InputError(
            f"The {type(data).__name__} of {entries.owner} has auxiliary variables, which a "
            "mapping cannot hold. Give one CartesianProductSet over all uncertain_params."
        )
    return converted


def _set_stages(
    sketch: Sketch,
    columns: Any,
    model: Any,
    first: Any,
    second: Any,
    adaptive: Any,
    continuous: bool,
) -> None:
    def mask(given: Any, what: str) -> Any:
        members = [m for part in _listed(given) for m in _members(part, model, (pyo.Var,), what)]
        return np.isin(np.arange(len(columns)), [columns[m] for m in members if m in columns])

    sketch.first = mask(first, "The first-stage variable")
    sketch.adaptive = mask(adaptive, "The adaptive variable")
    sketch.adaptive |= checked_flag(continuous) & ~sketch.integer & ~sketch.first
    if second is None:
        return
    later = mask(second, "The second-stage variable")
    for j in np.flatnonzero(sketch.first & later)[:1]:
        raise InputError(f"{sketch.variables[j]} is listed in both stages; list it in one.")
    for j in np.flatnonzero(~sketch.first & ~later & ~sketch.adaptive)[:1]:
        raise InputError(
            f"{sketch.variables[j]} is in neither stage. List state variables, which follow the "
            "data freely, as adaptive=; or list it as second-stage, for one value per policy."
        )


def _listed(given: Any) -> list[Any]:
    """Flatten nested lists and slices such as `model.x[:, 1]` into components."""
    if isinstance(given, ComponentBase):
        return [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return [component for part in given for component in _listed(part)]


def _members(component: Any, model: Any, kinds: tuple[type, ...], what: str) -> list[Any]:
    if getattr(component, "ctype", None) not in kinds:
        wanted = " or ".join(kind.__name__ for kind in kinds)
        hint = " A Param must be declared with mutable=True." * (pyo.Param in kinds)
        raise InputError(f"{what} {component!s} is no Pyomo {wanted}; give the component.{hint}")
    if not component.is_indexed():
        members = [component]
    elif component.ctype is pyo.Param and component.index_set().isfinite():
        members = [component[key] for key in component.index_set()]  # Also those with no value.
    else:
        members = list(component.values())
    if members and members[0].model() is not model.model():
        raise InputError(f"{what} {component.name} belongs to another model; give this model's.")
    return members


def _shape(component: Any) -> tuple[int, ...]:
    """Return the sizes of the sets whose product indexes the component."""
    if not component.is_indexed() or not component.index_set().isfinite():
        return ()
    return tuple(len(factor) for factor in component.index_set().subsets())
