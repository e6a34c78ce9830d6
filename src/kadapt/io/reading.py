"""From files to a `Problem`."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from kadapt.io.distribution import Sample
from kadapt.io.draft import ModelFile
from kadapt.io.given_sets import match_headers, match_parameters
from kadapt.io.given_tables import GivenTable
from kadapt.io.idol import Parameters, parse_aux, parse_par
from kadapt.io.lp import parse_lp
from kadapt.io.mps import looks_like_mps, parse_mps
from kadapt.io.signs import warn_of_flipped_signs
from kadapt.io.smps import find_files
from kadapt.io.smps_core import parse_core
from kadapt.io.smps_stoch import parse_stoch
from kadapt.io.smps_time import parse_time
from kadapt.io.source import FilePath, Source, check_encoding, read_source
from kadapt.model.around import checked_rule
from kadapt.model.arrays import Bools
from kadapt.model.columns import Columns, resolve_columns
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.names import Names
from kadapt.model.problem import Problem, around_table, assemble
from kadapt.model.sets import Polyhedron, Scenarios, UncertaintySet
from kadapt.model.stages import stages
from kadapt.model.tables.roles import Roles, adopted
from kadapt.model.tables.table import Known, Resolve
from kadapt.results.plan import Plan
from kadapt.results.recorded import refuse_different

_log = logging.getLogger(__name__)


def read(
    model: FilePath,
    *,
    scenarios: FilePath | Scenarios | Any = None,
    par: FilePath | None = None,
    unc: FilePath | UncertaintySet | None = None,
    around: str | None = None,
    aux: FilePath | None = None,
    first_stage: Iterable[str] = (),
    no_first_stage: bool = False,
    adaptive: Iterable[str] = (),
    adaptive_continuous: bool = False,
    weights: str | Any = None,
    ignore: Iterable[str] = (),
    samples: int | None = None,
    seed: int | None = None,
    plan: Plan | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """Read a problem from files, any of which may be gzipped.

    The uncertainty is `scenarios` or `unc`. Either may come with `par`, and a file as `unc` must.
    An SMPS problem brings its own scenarios, unless one of these replaces them.

    Args:
        model: An LP or MPS file, an SMPS problem's core file, or a `.smps` list of its files.
        scenarios: A table (text or xlsx), a DataFrame or a `Scenarios`. Each column replaces one
            number of the model or, with `par`, gives one parameter.
        par: A `.par` file, which says what each parameter adds to the model.
        unc: The uncertainty set: an LP or MPS file over the parameters, or a set such as a `Box`.
            Without `par`, that set's names are headers, as in a table.
        around: Use a convex set around the `scenarios`: `"box"`, `"hull"` or `"budget:G"`.
        aux: An `.aux` file, which lists the second-stage variables and perhaps the adaptive ones.
        first_stage: Names or glob patterns of the first-stage variables, instead of `aux`.
        no_first_stage: Ignore the stages of an SMPS time file, as `first_stage` and `aux` do.
        adaptive: Names or glob patterns of the variables that are chosen anew in each scenario.
        adaptive_continuous: Make every continuous variable adaptive that is not first-stage.
        weights: The header of the scenarios' weights, or one number for each.
        ignore: The headers of columns to leave out.
        samples: Draw so many scenarios from an SMPS distribution, in place of listing them all.
        seed: The seed of that sample; 0 by default.
        plan: Read as for this plan: take the options that it records, and refuse different ones.
        encoding: The code page of files that are not Unicode, such as `"cp1252"`.
        decimal: The table's decimal mark, `"."` or `","`, where its cells do not settle it.
        sheet: The workbook's sheet, where several could hold the scenarios.

    Raises:
        InputError: If a file is malformed, ambiguous, too large or not mixed-integer linear.
    """
    patterns = [first_stage] if isinstance(first_stage, str) else list(first_stage)
    adaptive = list(adaptive) if isinstance(adaptive, Iterator) else adaptive
    if encoding is not None:
        check_encoding(encoding)
    replaced = scenarios is not None or par is not None or unc is not None
    smps = find_files(model, encoding, replaced=replaced)
    stoch = smps.stoch if smps and not replaced else None
    _check_inputs(scenarios is not None or bool(stoch), par is not None, unc, around is not None)
    rule = None if around is None else checked_rule(around)
    if isinstance(unc, Scenarios):
        scenarios, unc = unc, None
    options = {"--aux": aux, "--first-stage": patterns, "--no-first-stage": no_first_stage}
    if len(staging := [option for option, value in options.items() if value]) > 1:
        raise InputError(
            f"{staging[0]} and {staging[1]} both say which variables come first. Give one."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal is {decimal!r}; give '.' or ','.")
    if not isinstance(plan, Plan | None):
        raise InputError(f"plan is a {type(plan).__name__}; give a Plan, such as result.plan.")
    recorded = plan.table if plan else {}
    roles = Roles.of(weights, ignore, recorded)
    _check_rows(roles, samples, drawn=bool(stoch), tabled=scenarios is not None, around=bool(rule))
    asked = {"weights": weights, "ignore": roles.ignore, "samples": samples}
    refuse_different(recorded, asked | {"seed": seed if stoch else None})

    def drawn(known: Known, resolve: Resolve) -> Scenarios:
        assert stoch
        size = recorded.get("samples") if samples is None else samples
        sample = Sample.of(size, recorded.get("seed") if seed is None else seed)
        found, places = parse_stoch(read_source(stoch, encoding), core, time.periods, sample)
        resolve(list(found.names), places)
        return adopted(found, known, resolve, roles)

    given = GivenTable(scenarios, roles, plan, par is not None, encoding, decimal, sheet)
    table = drawn if stoch else given.read
    first: Any = patterns
    if smps:
        core = parse_core(read_source(smps.core, encoding))
        file, time = core.file, parse_time(read_source(smps.time, encoding), core)
        if not staging and "first_stage" not in recorded:
            first = time.first_stage
            _check_later(file.model, first, adaptive, smps.time.name)
    else:
        file = read_model(model, encoding)
    if not staging and "first_stage" in recorded:
        first = np.isin(file.model.variables, recorded["first_stage"])
    first, listed = (first, False) if aux is None else parse_aux(read_source(aux, encoding), file)
    first, later = stages(file.model, first, adaptive, adaptive_continuous)
    marks: dict[str, Any] = {"first_stage": first, "adaptive": later | listed}
    # The time file would give another first stage to whoever left the options out.
    origin = {"first_stage": [file.model.variables[j] for j in np.flatnonzero(first)]}
    refuse_different(recorded, origin if staging else {})
    uncertainty: UncertaintySet
    if par is None:
        known, resolve = _model_headers(file)
        if isinstance(unc, UncertaintySet):
            uncertainty = match_headers(unc, known, resolve)
        else:
            uncertainty = table(known, resolve)
        problem = Problem.from_table(file.model, uncertainty, **marks)
        if not stoch:  # A stoch file is written together with its core.
            warn_of_flipped_signs(problem)
    else:
        problem = _with_parameters(file, read_source(par, encoding), unc, table, marks, encoding)
    if smps and isinstance(problem.uncertainty, Scenarios):
        problem.uncertainty.origin |= origin
    return _noting_idle(around_table(problem, rule), file)


def _with_parameters(
    file: ModelFile,
    source: Source,
    unc: FilePath | UncertaintySet | None,
    table: Callable[[Known, Resolve], Scenarios],
    marks: dict[str, Any],
    encoding: str | None,
) -> Problem:
    """Return the problem of a `.par` file over a set or, without one, over the table."""
    parameters = parse_par(source, file)
    uncertainty: UncertaintySet
    if unc is None:
        uncertainty = table(*_parameter_headers(parameters, source.name))
        place = "the scenario table"
    elif isinstance(unc, UncertaintySet):
        uncertainty = match_parameters(unc, list(parameters.places), source.name)
        place = f"the {type(unc).__name__}"
    else:
        given = read_model(unc, encoding)
        _check_ambiguities(given, given.ambiguities.keys() - parameters.places.keys())
        region = given.model
        uncertainty, place = _polyhedron(region, file.model), region.name
    names = Names(uncertainty.names, "parameter", place)
    position = np.array([names.find(*use) for use in parameters.places.items()], dtype=np.int64)
    terms = parameters.terms._replace(parameter=position[parameters.terms.parameter])
    return assemble(Problem(file.model, uncertainty, **marks), terms)


def read_model(path: FilePath, encoding: str | None = None) -> ModelFile:
    """Read an LP or MPS file. Its content tells which, whatever its name."""
    source = read_source(path, encoding)
    return parse_mps(source) if looks_like_mps(source) else parse_lp(source)


def _check_later(model: Model, first: Bools, adaptive: Any, time: str) -> None:
    for j in np.flatnonzero(first & stages(model, (), adaptive, False)[1])[:1]:
        raise InputError(
            f"{model.variables[j]!r} is marked adaptive, but {time} makes it first-stage. Narrow "
            "the pattern, or set the stages with --first-stage or --no-first-stage."
        )


def _check_rows(roles: Roles, samples: Any, *, drawn: bool, tabled: bool, around: bool) -> None:
    """Refuse options for rows that the uncertainty does not have."""
    if samples is not None and not drawn:
        raise InputError(
            "--samples draws from the stoch file of an SMPS problem, and none is read. Leave it "
            "out, or give a .cor or .smps file as the model, without other uncertainty."
        )
    if roles.weights is not None and (around or not tabled):
        if tabled:
            cause = "--around builds a set, whose points have no weights. Use --ignore in its place"
        elif drawn:
            cause = "an SMPS problem's probabilities are its weights. Leave it out"
        else:
            cause = "the uncertainty is a set. Leave it out"
        raise InputError(f"--weights names a column of a table, but {cause}.")
    if roles.ignore and not (tabled or drawn):
        raise InputError("--ignore names a column of a table, and there is none. Leave it out.")


def _check_ambiguities(file: ModelFile, unused: set[str]) -> None:
    for name, error in file.ambiguities.items():
        if name in unused:
            raise error


def _noting_idle(problem: Problem, file: ModelFile) -> Problem:
    """Warn of variables that nothing uses: in an LP file, a misspelt name makes one."""
    model = problem.model
    used = [np.flatnonzero(model.cost), model.matrix.indices, problem._terms.column]
    idle = np.setdiff1d(np.arange(len(model.variables)), np.concatenate(used))
    _check_ambiguities(file, {model.variables[j] for j in idle})
    if len(idle):
        _log.warning(
            "%s: no row, cost or scenario uses %r%s. Check the spelling.",
            model.name,
            model.variables[idle[0]],
            f" or {len(idle) - 1} more" if len(idle) > 1 else "",
        )
    return problem


def _check_inputs(scenarios: bool, par: bool, unc: Any, around: bool) -> None:
    if not isinstance(unc, str | os.PathLike | UncertaintySet | None):
        raise InputError(
            f"unc is a {type(unc).__name__}; give a path or a set such as kadapt.Box, or pass a "
            "table as scenarios=."
        )
    if around and not scenarios:
        raise InputError(
            "--around builds the set from a table, and there is none. Give --scenarios TABLE"
            f"{'' if unc is None else ' in place of --unc'}, or leave out --around."
        )
    if scenarios and unc is not None:
        cause = "--scenarios and --unc both describe the uncertainty"
    elif isinstance(unc, str | os.PathLike) and not par:
        cause = "--unc needs a .par file that ties its parameters to the model"
    elif not scenarios and unc is None:
        cause = "--par needs values for its parameters" if par else "No uncertainty is given"
    else:
        return
    raise InputError(
        f"{cause}. Give --scenarios TABLE, --par FILE --unc SET, or --par FILE --scenarios TABLE."
    )


def _model_headers(file: ModelFile) -> tuple[Known, Resolve]:
    model, columns = file.model, Columns(file.model)

    def resolve(headers: list[str], places: list[str]) -> list[str]:
        for i, j, place in zip(*resolve_columns(model, headers, places), places, strict=True):
            is_side = i < len(model.rows) and j == len(model.variables)
            if is_side and model.rows[i] in file.shifted:
                raise InputError(
                    f"{place}: row {model.rows[i]!r} also has a constant on its left, which the "
                    f"column may or may not include. Move it to the right in {model.name}."
                )
        return [header.strip() for header in headers]

    return columns.knows, resolve


def _parameter_headers(parameters: Parameters, place: str) -> tuple[Known, Resolve]:
    names = Names(parameters.places, "parameter", place)

    def resolve(headers: list[str], places: list[str]) -> list[str]:
        found: dict[str, None] = {}
        for header, where in zip(headers, places, strict=True):
            name = names.names[names.find(header, where)]
            if name in found:
                raise InputError(f"{where}: parameter {name!r} has a second column. Delete one.")
            found[name] = None
        for name, where in parameters.places.items():
            if name not in found:
                raise InputError(
                    f"{where}: parameter {name!r} has no column in the table. Add one."
                )
        return list(found)

    return lambda header: bool(names.matches(header)), resolve


def _polyhedron(region: Model, model: Model) -> Polyhedron:
    variables = set(model.variables)
    for name in region.variables:
        if name in variables:
            raise InputError(
                f"{region.name}: {name!r} is also a variable of {model.name}, which makes the set "
                "decision-dependent. That is not supported; rename it if it is a parameter."
            )
    return Polyhedron(
        region.matrix,
        region.row_lower,
        region.row_upper,
        lower=region.lower,
        upper=region.upper,
        integer=region.integer,
        names=region.variables,
    )
