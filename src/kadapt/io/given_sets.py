"""Matching the parameters of a set object to those of the files."""

import re

from kadapt.model.errors import InputError
from kadapt.model.sets import UncertaintySet
from kadapt.model.tables.table import Known, Resolve
from kadapt.model.text import count, some


def match_headers(given: UncertaintySet, known: Known, resolve: Resolve) -> UncertaintySet:
    """Return a set whose parameters replace numbers of the model, as a table's columns do."""
    kind = type(given).__name__
    if given.unnamed and not all(map(known, given.names)):
        raise InputError(
            f"unc: the {kind} has no names, so nothing ties it to the model. Give it names=[...] "
            "such as 'VAR' or 'ROW:rhs', or give a .par file as par=."
        )
    places = [f"The {kind}, parameter {j}" for j in range(1, len(given.names) + 1)]
    return given.renamed(resolve(list(given.names), places))


def match_parameters(given: UncertaintySet, parameters: list[str], file: str) -> UncertaintySet:
    """Give a set without names those of a .par file, unless their order is ambiguous.

    It is not if the file first uses them in sorted order, as in d1, d2, …, d10.
    """
    if not given.unnamed or set(parameters) <= set(given.names):
        return given
    kind, shown = type(given).__name__, some([repr(name) for name in parameters], 5)
    if len(given.names) != len(parameters):
        raise InputError(
            f"unc: the {kind} has {count(len(given.names), 'parameter')}, but {file} has "
            f"{len(parameters):,}: {shown}. Give the set one for each, with names=[...]."
        )
    if parameters != sorted(parameters, key=_numerically):
        raise InputError(
            f"unc: the {kind} has no names, and the order of the parameters in {file} is "
            f"ambiguous. Give it names=[...], with {shown} in the set's order."
        )
    return given.renamed(parameters)


def _numerically(name: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
