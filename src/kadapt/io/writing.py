"""From a `Problem` to files."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from kadapt.io.atomic import check_writable, write_atomically
from kadapt.io.lp_writer import format_lp, spell
from kadapt.io.source import FilePath, reads_back
from kadapt.model.columns import CONSTANT, Columns
from kadapt.model.errors import InputError
from kadapt.model.images import simplified
from kadapt.model.milp import Model
from kadapt.model.names import Names, loosely
from kadapt.model.problem import Problem, additive, linear, marked
from kadapt.model.sets import Polyhedron, Scenarios
from kadapt.model.tables.cells import is_text
from kadapt.model.tables.labels import meant_for_model
from kadapt.model.tables.table import LABEL, Known
from kadapt.model.terms import Terms

_FILES = {
    "model": "model.lp",
    "scenarios": "scenarios.csv",
    "par": "model.par",
    "unc": "set.lp",
    "aux": "model.aux",
}


def write(problem: Problem, folder: FilePath) -> dict[str, Any]:
    """Write a problem so that `read(**write(problem, folder))` gives it back, to the last digit.

    A problem from a scenario table becomes `model.lp` and `scenarios.csv`. Any other becomes
    `model.lp` and `model.par`, with `scenarios.csv` or `set.lp`.
    First-stage or adaptive variables add `model.aux`.
    A range is written as two rows, which solvers accept and `read` joins again.
    The folder is created if needed, and files of these names are replaced.

    Returns:
        The paths, under the names of `read`'s arguments, and as `weights` their header if any.

    Raises:
        InputError: If the formats cannot hold the set or a name. Nothing is written then.
    """
    texts = _texts(linear(problem, "write"))
    paths = {key: Path(folder, _FILES[key]) for key in texts}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {folder}: {error.strerror}. Choose another path."
        ) from None
    for path in paths.values():
        check_writable(path)
    for key, path in paths.items():
        write_atomically(path, texts[key])
    table = problem.uncertainty
    if isinstance(table, Scenarios) and table.weights is not None:
        return paths | {"weights": _weights_header(table)}
    return paths


def _texts(problem: Problem) -> dict[str, str]:
    uncertainty = simplified(problem.uncertainty)
    if around := problem._around:
        raise InputError(
            "The files cannot hold a set that was built around a table. Write the problem as it is "
            f"read without around=, and read those files with around={around.rule!r}."
        )
    if not isinstance(uncertainty, Scenarios | Polyhedron):
        raise InputError(
            f"The files cannot hold a set of type {type(uncertainty).__name__}. Describe it as a "
            "Polyhedron or as Scenarios, or write the problem over any table of its parameters, "
            "and give the set to read as unc= in place of scenarios=."
        )
    if problem._replaces and not isinstance(uncertainty, Scenarios):
        raise InputError(
            "The files cannot hold a set whose parameters replace numbers of the model. Keep the "
            "model's file, and give the set to read as unc=."
        )
    if problem._replaces:
        texts = {"model": format_lp(problem.model)}
    else:
        model, terms = additive(problem)
        m, n = model.matrix.shape
        constant = bool(((terms.row == m) & (terms.column == n)).any())
        texts = {"model": format_lp(model, constant_column=constant)}
        texts["par"] = _par(model, terms, uncertainty.names)
    if isinstance(uncertainty, Scenarios):
        names = Names(uncertainty.names, "parameter", "the table")
        known = Columns(problem.model).knows if problem._replaces else names.matches
        texts["scenarios"] = _table(uncertainty, lambda header: bool(known(header)))
    else:
        texts["unc"] = _set(uncertainty, problem.model)
    if problem.first_stage.any() or problem.adaptive.any():
        texts["aux"] = _aux(problem)
    return texts


def _weights_header(scenarios: Scenarios) -> str:
    header = str(scenarios.origin.get("weights", "weight"))
    while loosely(header) in map(loosely, [LABEL, *scenarios.names, *scenarios.context]):
        header += "_"
    return header


def _table(scenarios: Scenarios, known: Known) -> str:
    for name in scenarios.names:
        if name.strip() == LABEL:
            raise InputError(f"A table keeps the header {LABEL!r} for labels. Rename that column.")
    for label in scenarios.labels:
        if not label or label != label.strip() or not reads_back(label):
            raise InputError(
                f"A table cannot hold the label {label!r}. Use visible text without outer spaces."
            )
    more = {name: list(cells) for name, cells in scenarios.context.items()}
    for name, cells in more.items():
        taken = loosely(name) in ("", LABEL) or meant_for_model(name, known)
        if taken or not is_text(cells) or not all(map(reads_back, [name, *cells])):
            raise InputError(
                f"A table cannot hold the context {name!r}. Give it text that is no number, under "
                "a header that names nothing in the model."
            )
    if scenarios.weights is not None:
        more[_weights_header(scenarios)] = list(map(spell, scenarios.weights.tolist()))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # The labels are always written: with a second column, the commas show that 1.234 is a fraction.
    writer.writerow([LABEL, *scenarios.names, *more])
    for label, point, *rest in zip(scenarios.labels, scenarios.points, *more.values(), strict=True):
        writer.writerow([label, *map(spell, point.tolist()), *rest])
    return text.getvalue()


def _par(model: Model, terms: Terms, parameters: tuple[str, ...]) -> str:
    for name in parameters:
        if name.split() != [name] or not reads_back(name):
            raise InputError(
                f"A .par file cannot hold the name {name!r}. Rename it without spaces."
            )
    m, n = model.matrix.shape
    variables = [*model.variables, CONSTANT]
    sections: dict[str, list[str]] = {"@RHS": [], "@OBJ": [], "@MAT": []}
    for i, j, p, value in zip(*(field.tolist() for field in terms), strict=True):
        term = f"{parameters[p]} {spell(value)}"
        if i == m:
            sections["@OBJ"].append(f"{variables[j]} {term}")
        elif j == n:
            sections["@RHS"].append(f"{model.rows[i]} {term}")
        else:
            sections["@MAT"].append(f"{model.rows[i]} {variables[j]} {term}")
    # A table's column must name a parameter of this file, even one that moves nothing.
    for p in np.setdiff1d(np.arange(len(parameters)), terms.parameter):
        sections["@OBJ"].append(f"{variables[0]} {parameters[p]} 0")
    return "".join(f"{line}\n" for name, lines in sections.items() for line in (name, *lines))


def _set(region: Polyhedron, model: Model) -> str:
    for name in sorted(set(region.names) & set(model.variables)):
        raise InputError(
            f"{name!r} names both a parameter and a variable, which in files means a "
            "decision-dependent set. Rename the parameter."
        )
    return format_lp(
        Model(
            np.zeros(len(region.names)),
            region.matrix,
            region.row_lower,
            region.row_upper,
            lower=region.lower,
            upper=region.upper,
            integer=region.integer,
            variables=region.names,
            name="the uncertainty set",
        )
    )


def _aux(problem: Problem) -> str:
    model, terms, later = problem.model, problem._terms, ~problem.first_stage
    # idol counts a row as second-stage if it has such a variable or an uncertain number.
    recourse = np.append(abs(model.matrix) @ later > 0, False)
    recourse[terms.row] = True
    variables = [f"{model.variables[j]} 0" for j in np.flatnonzero(later)]
    rows = [model.rows[i] for i in np.flatnonzero(recourse[:-1])]
    adaptive = marked(problem, problem.adaptive)
    lines = [
        *("@NUMVARS", len(variables), "@NUMCONSTRS", len(rows)),
        *("@VARSBEGIN", *variables, "@VARSEND"),
        *("@CONSTRSBEGIN", *rows, "@CONSTRSEND"),
        *(("@ADAPTIVEBEGIN", *adaptive, "@ADAPTIVEEND") if adaptive else ()),
        *("@NAME", "model", "@MPS", _FILES["model"]),
    ]
    return "".join(f"{line}\n" for line in lines)
