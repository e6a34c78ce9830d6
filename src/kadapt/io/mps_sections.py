"""The section titles and comments of the MPS format, and what may follow its end."""

import logging
import re
from collections.abc import Container

from kadapt.io.draft import Draft

_log = logging.getLogger(__name__)

ROWS = ("ROWS", "LAZYCONS", "DELAYEDROWS")
UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QUADS", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS", "REFROW"), "SOS constraints"),
    "INDICATORS": "indicator constraints",
    **dict.fromkeys(("USERCUTS", "MODELCUTS"), "user cuts"),
    "CSECTION": "conic constraints",
    "GENCONS": "general constraints",
    **dict.fromkeys(("PWLOBJ", "PWLNAM", "PWLCON", "PWL"), "piecewise-linear functions"),
    "SCENARIOS": "scenarios inside the model file",
}
#: Sections whose own line may carry a name or a sense.
INLINE = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_TITLES = {*ROWS, *UNSUPPORTED, *INLINE, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
# Gurobi adds the level of lazy rows, and the number of scenarios.
_NUMBERED = ("LAZYCONS", "SCENARIOS")
#: Older files put a name after these titles.
_CAPTIONED = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_DOLLAR = re.compile(r"(?<!\S)\$\S*")
_NUMBER = re.compile(r"[+-]?[0-9.]+(?:[de][+-]?[0-9]+)?", re.IGNORECASE)


def is_comment(text: str) -> bool:
    """Whether a line is empty or a comment."""
    return text.startswith("*") or text.split(maxsplit=1)[:1] in ([], ["*"])


def match_title(text: str, has_rows: bool) -> str | None:
    """Return the section that a line opens."""
    word, *rest = text.upper().split()
    if word not in _TITLES:
        return None
    # Once there are rows, a line that starts with NAME is about a column of that name.
    inline = word in INLINE and (not has_rows or (word != "NAME" and text[0].isalpha()))
    numbered = word in _NUMBERED and len(rest) == 1 and rest[0].isdigit() and text[0].isalpha()
    return word if not rest or inline or numbered else None


def match_captioned(text: str, section: str, rows: Container[str]) -> tuple[str, str] | None:
    """Return the section that a line such as `RHS RIGHT` opens, and the name after its title.

    Within that very `section`, or if a row has the title's name, the line is one of data.
    """
    if text[0].isspace():
        return None
    word, *rest = text.split()
    title = word.upper()
    if title not in _CAPTIONED or len(rest) != 1 or title == section or word in rows:
        return None
    return title, rest[0]


class DollarComments:
    """Cuts off the comments that `$` starts from a line's third word on. Names may start so too."""

    def __init__(self, rows: Container[str], variables: Container[str], fixed: bool) -> None:
        self._rows, self._variables, self._fixed = rows, variables, fixed
        self._in_names = False

    def cut(self, text: str) -> str:
        """Return a line without its comment."""
        if "$" not in text:
            return text
        for found in _DOLLAR.finditer(text):
            word, start = found[0], found.start()
            before = text[:start].upper().split()
            if len(before) < 2:
                is_name = word != "$" or not before or before[0] not in _TITLES
            else:
                # Among names that start with $, an unknown one is a slip and no comment.
                is_name = self._in_names and word != "$"
            inside_field = self._fixed and (4 < start < 12 or 14 < start < 22 or 39 < start < 47)
            if not (is_name or inside_field or word in self._rows or word in self._variables):
                return text[:start]
            self._in_names |= before[:1] != ["NAME"]
        return text


def check_ending(draft: Draft, end: int, rows: Container[str]) -> None:
    """Let remarks and branching priorities follow `ENDATA`, but nothing of the model."""
    source = draft.source
    lines = [
        (k, text) for k, text in enumerate(source.lines[end:], end + 1) if not is_comment(text)
    ]
    titles = {k: match_title(text.partition(" $")[0].strip() or "$", False) for k, text in lines}
    for number, title in titles.items():
        if title in UNSUPPORTED:
            raise source.error(
                number,
                f"there is text after ENDATA with {UNSUPPORTED[title]}, which are not supported. "
                "Write the model with linear rows only.",
            )
    priorities, remarks = False, []
    for number, text in lines:
        words = text.split()
        if text.strip().upper() == "IMPORTANCES":
            priorities = True
        elif priorities and len(words) == 2 and _NUMBER.fullmatch(words[1]):
            continue
        elif titles[number] != "ENDATA":
            known = any(word in rows or word in draft.variables for word in words)
            data = _NUMBER.fullmatch(words[-1]) or words[0].upper() in ("FR", "MI", "PL", "BV")
            if titles[number] or (known and data):
                raise source.error(
                    number,
                    "there is text after ENDATA that reads as part of the model. Delete it, or "
                    "move ENDATA below it.",
                )
            remarks.append(number)
    if remarks:
        _log.warning("%s: the text after ENDATA is ignored.", source.at(remarks[0]))
