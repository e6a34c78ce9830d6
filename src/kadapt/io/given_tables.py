"""Reading what is given as `scenarios`, in the way that the options or a saved plan say."""

import logging
import os
from typing import Any, NamedTuple

from kadapt.io.table import FileTable
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios
from kadapt.model.tables.frames import Frame
from kadapt.model.tables.roles import Roles, UnknownColumn, adopted, scenarios_of
from kadapt.model.tables.table import LABEL, InputTable, Known, Resolve
from kadapt.results.plan import Plan

_log = logging.getLogger(__name__)


class GivenTable(NamedTuple):
    """The arguments of `read` that concern a table; `par` says whether there is such a file."""

    scenarios: Any
    roles: Roles
    plan: Plan | None
    par: bool
    encoding: str | None
    decimal: str | None
    sheet: str | None

    def read(self, known: Known, resolve: Resolve) -> Scenarios:
        """Return the scenarios, and point out what the plan had and they have not."""
        recorded = self.roles.recorded
        forgotten = recorded.get("par") and not self.par
        try:
            if isinstance(self.scenarios, Scenarios):
                found = adopted(self.scenarios, known, resolve, self.roles)
            else:
                found = scenarios_of(self._open(known), known, resolve, self.roles)
        except UnknownColumn as error:
            if forgotten:
                raise InputError(
                    f"{error.args[0]} The plan was made with --par, which is missing here. Give "
                    "the same .par file with --par FILE."
                ) from None
            unsure = bool(self.plan) and not recorded and not self.par
            hint = " If the plan was made with --par, give that too." if unsure else ""
            raise InputError(f"{error}{hint}") from None
        if forgotten:
            _log.warning(
                "The plan was made with --par, but without it the table's columns replace numbers "
                "of the model. If they are parameters, give --par too."
            )
        if "weights" in recorded and found.weights is None and len(found) > 1:
            _log.warning(
                "The plan was made with --weights %s, but the table has no such column. Its "
                "scenarios count alike.",
                recorded["weights"],
            )
        return found

    def _open(self, known: Known) -> InputTable:
        table: InputTable
        given = self.scenarios
        if isinstance(given, str | os.PathLike):
            table = FileTable(
                given, known, encoding=self.encoding, decimal=self.decimal, sheet=self.sheet
            )
        elif hasattr(given, "iloc") and hasattr(given, "columns"):
            table = Frame.of(given)
            table.labelled = False  # As in a file, a first column of text labels the rows.
        else:
            raise InputError(
                f"scenarios is a {type(given).__name__}; give a path, a DataFrame or "
                "kadapt.Scenarios(points, names=[...])."
            )
        for header, place in zip(table.headers, table.places, strict=True):
            if header.strip() == LABEL and known(header) and not self.roles.sets_aside(header):
                raise InputError(
                    f"{place}: {LABEL!r} could be the label or the model's own name. For labels, "
                    f"use a first column of text named 'label'; for a cost, write 'obj:{LABEL}'."
                )
        return table
