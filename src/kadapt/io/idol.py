"""The `.par` and `.aux` files of the idol library."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kadapt.io.draft import ModelFile
from kadapt.io.numerals import plain_number
from kadapt.io.source import Source, check_decoded
from kadapt.model.arrays import Bools
from kadapt.model.errors import InputError
from kadapt.model.names import Names
from kadapt.model.terms import Terms

_PAR_FORMS = {"@RHS": "ROW PARAM COEF", "@OBJ": "VAR PARAM COEF", "@MAT": "ROW VAR PARAM COEF"}
_AUX_VALUES = ("@NUMVARS", "@NUMCONSTRS", "@NAME", "@MPS", "@LP")
_AUX_LISTS = {
    "@ADAPTIVEBEGIN": "@ADAPTIVEEND",
    "@VARSBEGIN": "@VARSEND",
    "@CONSTRSBEGIN": "@CONSTRSEND",
}


class Parameters(NamedTuple):
    """A `.par` file: its terms, and for each of their parameters the place of its first use."""

    terms: Terms
    places: dict[str, str]


def parse_par(source: Source, file: ModelFile) -> Parameters:
    """Read what each parameter adds to the model."""
    model = file.model
    m, n = model.matrix.shape
    rows = Names(model.rows, "row", model.name)
    variables = Names([*model.variables, *file.constants], "variable", model.name)
    constants = list(file.constants.values())
    parameters: dict[str, int] = {}
    places: dict[str, str] = {}
    entries = []
    section = ""
    for line, fields in _records(source):
        if len(fields) == 1 and fields[0].upper() in _PAR_FORMS:
            section = fields[0].upper()
            continue
        if not section or len(fields) != len(_PAR_FORMS[section].split()):
            form = f"{_PAR_FORMS[section]} or " if section else ""
            raise source.error(
                line, f"expected {form}@RHS, @OBJ or @MAT, but found {' '.join(fields)[:60]!r}."
            )
        where, name = source.at(line), fields[-2]
        value = plain_number(fields[-1], source, line)
        i = m if section == "@OBJ" else rows.find(fields[0], where)
        j = n if section == "@RHS" else variables.find(fields[-3], where)
        if j >= n and section != "@RHS":
            # A term on a fixed placeholder is a constant, and changes sides in a row.
            j, value = n, value * constants[j - n] * (1 if i == m else -1)
        places.setdefault(name, where)
        entries.append((i, j, parameters.setdefault(name, len(parameters)), value))
    return Parameters(Terms.of(*np.array(entries).reshape(-1, 4).T), places)


def parse_aux(source: Source, file: ModelFile) -> tuple[Bools, Bools]:
    """Return which variables are first-stage, by not being listed, and which are adaptive."""
    model = file.model
    blocks = _aux_blocks(source)
    variables = Names([*model.variables, *file.constants], "variable", model.name)
    rows = Names(model.rows, "row", model.name)
    first_stage = np.ones(len(variables.names), dtype=bool)
    for line, fields in blocks["@VARSBEGIN"]:
        if len(fields) != 2:
            raise source.error(line, f"expected 'NAME 0', but found {' '.join(fields)[:60]!r}.")
        j = variables.find(fields[0], source.at(line))
        if plain_number(fields[1], source, line) != 0:
            raise source.error(
                line,
                f"{fields[0]!r} has the coefficient {fields[1]} in an objective of its own stage, "
                "which makes this a bilevel problem. Those are not supported; for a two-stage "
                "problem write 0.",
            )
        if not first_stage[j]:
            raise source.error(line, f"{fields[0]!r} is listed twice. Delete one.")
        first_stage[j] = False
    # A row's stage follows from its variables, so this list is only checked.
    for line, fields in blocks.get("@CONSTRSBEGIN", []):
        rows.find(" ".join(fields), source.at(line))
    for count, block in (("@NUMVARS", "@VARSBEGIN"), ("@NUMCONSTRS", "@CONSTRSBEGIN")):
        listed = len(blocks.get(block, []))
        for line, fields in blocks.get(count, []):
            if plain_number(" ".join(fields), source, line) != listed:
                raise source.error(
                    line, f"{count} is {fields[0]}, but {block} lists {listed}. Make them agree."
                )
    adaptive = np.zeros(len(first_stage), dtype=bool)
    for line, fields in blocks.get("@ADAPTIVEBEGIN", []):
        adaptive[j := variables.find(" ".join(fields), source.at(line))] = True
        if first_stage[j]:
            raise source.error(line, f"{fields[0]!r} is adaptive, so list it under @VARSBEGIN too.")
    return first_stage[: len(model.variables)], adaptive[: len(model.variables)]


def _aux_blocks(source: Source) -> dict[str, list[tuple[int, list[str]]]]:
    """Return the lines under each keyword."""
    blocks: dict[str, list[tuple[int, list[str]]]] = {}
    current = ""
    for line, fields in _records(source, unread=("@NAME", "@MPS", "@LP")):
        word = fields[0].upper()
        if current in _AUX_LISTS and not word.startswith("@"):
            blocks[current].append((line, fields))
        elif current in _AUX_LISTS and word == _AUX_LISTS[current]:
            current = ""
        elif current not in _AUX_LISTS and word in (*_AUX_VALUES, *_AUX_LISTS):
            if word in blocks:
                raise source.error(line, f"{word} appears twice. Keep one.")
            current, blocks[word] = word, [(line, fields[1:])] if fields[1:] else []
        elif current in _AUX_VALUES and not blocks[current]:
            blocks[current].append((line, fields))
        else:
            expected = _AUX_LISTS.get(current, "a keyword such as @NUMVARS or @VARSBEGIN")
            raise source.error(line, f"expected {expected}, but found {fields[0][:40]!r}.")
    if current in _AUX_LISTS or "@VARSBEGIN" not in blocks:
        missing = _AUX_LISTS.get(current, "@VARSBEGIN")
        raise InputError(f"{source.name} has no {missing} and may be cut off. Complete it.")
    return blocks


def _records(source: Source, unread: tuple[str, ...] = ()) -> Iterator[tuple[int, list[str]]]:
    """Yield the fields of each line. A line after one of the `unread` keywords may be any text."""
    previous = ""
    for line, text in enumerate(source.lines, 1):
        if fields := text.split():
            if previous not in unread:
                check_decoded(text, source.at(line))
            previous = fields[0].upper()
            yield line, fields
