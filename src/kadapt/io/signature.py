"""Which program wrote a model file. Where programs disagree, that settles what the file means."""

import re

from kadapt.io.source import Source

_COMMENTS = {
    "Gurobi": r"\\ LP format - for model browsing",
    "SCIP": r"\\ SCIP STATISTICS",
    "HiGHS": r"\\ File written by",
    "CPLEX": r"\\ENCODING=",
    "Xpress": r"\\\s*FICO Xpress",
    "GLPK": r"\\\* Problem: |\* Format: +(?:Fixed|Free) MPS",
}
_HEAD_LINES = 8


def written_by(source: Source) -> str | None:
    """Return the program that the opening comments name."""
    for line in source.lines[:_HEAD_LINES]:
        for program, comment in _COMMENTS.items():
            if re.match(comment, line):
                return program
    return None
