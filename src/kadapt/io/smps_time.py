"""The time file of an SMPS problem: which variables come first."""

from typing import NamedTuple

import numpy as np

from kadapt.io.smps import Record, malformed, records
from kadapt.io.smps_core import Core
from kadapt.io.source import Source
from kadapt.model.arrays import Bools
from kadapt.model.errors import InputError
from kadapt.model.names import Names

_SECTIONS = ("PERIODS", "ROWS", "COLUMNS")


class Time(NamedTuple):
    """The two periods' names, and which variables belong to the first."""

    periods: Names
    first_stage: Bools


def parse_time(source: Source, core: Core) -> Time:
    """Read a time file in the implicit or the explicit form.

    A row's stage follows from its variables, so the rows' names are only checked.
    """
    sections: dict[str, list[Record]] = {title: [] for title in _SECTIONS}
    section, explicit = "", False
    for record in records(source, core, ("TIME", "NAME", "COLS", *_SECTIONS)):
        if record.title:
            section = "COLUMNS" if record.title == "COLS" else record.title  # PySP writes COLS.
            explicit |= section in ("ROWS", "COLUMNS") or (
                section == "PERIODS" and "EXPLICIT" in record.fields
            )
        elif section in sections:
            sections[section].append(record)
        else:
            raise malformed(source, record, "TIME or PERIODS")
    for record in sections["PERIODS"]:
        if len(record.fields) != (1 if explicit else 3):
            form = "a period's name" if explicit else "COLUMN ROW PERIOD (or PERIODS EXPLICIT)"
            raise malformed(source, record, form)
    periods = _periods(source, sections["PERIODS"])
    if explicit:
        return Time(periods, _explicit(source, core, periods, sections))
    return Time(periods, _implicit(source, core, sections["PERIODS"]))


def _periods(source: Source, lines: list[Record]) -> Names:
    names = [record.fields[-1] for record in lines]
    if len(names) > 2:
        raise source.error(
            lines[2].line,
            f"{names[2]!r} is a third period, of {len(names)}. Multistage problems are not "
            "supported; give a problem with two stages.",
        )
    if len(set(names)) < 2:
        raise InputError(
            f"{source.name} names {'only one' if names else 'no'} period, but the problem must "
            "have two stages. List both under PERIODS."
        )
    return Names(names, "period", source.name)


def _implicit(source: Source, core: Core, lines: list[Record]) -> Bools:
    """Each period starts at a column of the core, and runs up to the next period's."""
    order = core.layout.order
    if order is None:
        raise source.error(
            lines[0].line,
            f"{core.file.model.name} is an LP file, whose columns have no order in which a period "
            "could start. Write PERIODS EXPLICIT with each column's period, or save it as MPS.",
        )
    columns = Names(order, "variable", core.file.model.name)
    starts = []
    for line, _, (column, row, _) in lines:
        starts.append(columns.find(column, source.at(line)))
        core.rows.find(row, source.at(line))
    variables = core.file.model.variables
    if starts[0] > order.index(variables[0]):
        raise source.error(
            lines[0].line,
            f"the first period starts at {lines[0].fields[0]!r}, which leaves the core's first "
            f"column {variables[0]!r} in no period. Start it there.",
        )
    if starts[1] <= starts[0]:
        raise source.error(
            lines[1].line,
            f"both periods start at {lines[1].fields[0]!r}. Name the first column of the second "
            "stage here.",
        )
    return np.isin(variables, order[: starts[1]])


def _explicit(
    source: Source, core: Core, periods: Names, sections: dict[str, list[Record]]
) -> Bools:
    stage: dict[str, dict[int, int]] = {"ROWS": {}, "COLUMNS": {}}
    for title, names in (("ROWS", core.rows), ("COLUMNS", core.columns)):
        for record in sections[title]:
            if len(record.fields) != 2:
                raise malformed(source, record, f"{title[:-1]} PERIOD")
            where, (name, period) = source.at(record.line), record.fields
            t = periods.find(period, where)
            if stage[title].setdefault(names.find(name, where), t) != t:
                raise InputError(f"{where}: {name!r} is in both periods. Keep one.")
    variables = core.file.model.variables
    for j, name in enumerate(variables):
        if j not in stage["COLUMNS"]:
            raise InputError(f"{source.name} gives {name!r} no period. Add it under COLUMNS.")
    return np.array([stage["COLUMNS"][j] == 0 for j in range(len(variables))])
