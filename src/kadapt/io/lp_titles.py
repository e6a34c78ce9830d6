"""The section titles of the LP format, in the spellings of CPLEX, Gurobi, GLPK, SCIP and Xpress."""

import re
from difflib import get_close_matches
from typing import NamedTuple

#: The kinds of section that list variables.
TYPES = ("general", "integer", "binary")

# A kind that the reader has no rule for is named as its refusal reads.
_COMMON = {
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "lazy": r"lazy\s+constraints",
    "general constraints": r"general\s+constraints?|gen(?:eral)?\s*constrs?|gencons",
    "bounds": "bounds?",
    "general": "generals?|gen",
    "integer": "integers?",
    "binary": "binary|binaries|bin",
    "semi-continuous variables": r"semi(?:-|\s+)(?:continuous|integers?)|semis?",
    "SOS constraints": "sos[12]?",
    "user cuts": r"user\s+cuts",
    "piecewise-linear functions": "pwlobj|pwl",
    "end": "end",
}
# Only some solvers know these, so files from the others use them as names.
_DIALECT = {
    "rows": r"subj(?:ect|\.)?\s*to|suchthat|subject|such|s\.t",
    "lazy": r"delayed\s+rows",
    "general constraints": r"g\.c\.",
    "general": "gens",
    "integer": "ints?",
    "binary": "bins",
    "semi-continuous variables": r"s\.[ci]\.",
    "partial-integer variables": r"partial\s+integers?|p\.i\.",
    "user cuts": r"model\s+cuts",
    "several objectives": "(?:min|max)imi[sz]e",
    "scenarios inside the model file": "scenario",
}
_KINDS = [*_COMMON, *_DIALECT]
_TITLE = re.compile(
    r"\s*(?:"
    + "|".join(f"({words})" for words in (*_COMMON.values(), *_DIALECT.values()))
    + r")(?:\s*:\s*$|(?!\S))",
    re.IGNORECASE,
)
_CONTINUES = re.compile(r"\s*(?:[<>=:]|free\s*$)", re.IGNORECASE)
_SPELT_OUT = ("binaries", "binary", "bounds", "generals", "integers")


class Title(NamedTuple):
    """A title as the file spells it, and the rest of its line."""

    kind: str
    word: str
    rest: str
    dialect: bool


def match_title(text: str) -> Title | None:
    """Return the title that starts a line, unless the line goes on as a row or bound does."""
    found = _TITLE.match(text)
    if not found or _CONTINUES.match(text, found.end()):
        return None
    k = (found.lastindex or 0) - 1
    return Title(_KINDS[k], found[0].strip(), text[found.end() :], k >= len(_COMMON))


def is_keyword(name: str) -> bool:
    """Whether solvers commonly take this name for the title of a section."""
    title = match_title(name)
    return title is not None and not title.dialect and not title.rest


def similar_titles(word: str) -> list[str]:
    """Return the title that a word may be a misspelling of."""
    return [title.title() for title in get_close_matches(word.lower(), _SPELT_OUT, 1, 0.8)]
