"""Only `model/objectives.py` knows the objectives' names. All other code asks the class."""

import ast
import re
from pathlib import Path

import pytest

import kadapt
from kadapt.model.objectives import OBJECTIVES

SOURCE = Path(kadapt.__file__).parent
OWNER = SOURCE / "model" / "objectives.py"
#: An expression that holds the name of a plan's objective. A model's `objective` is a row.
HOLDS_NAME = re.compile(
    r"(criterion|result|check|point|last)\.objective$|(objective|judged_by)\.name$"
)
TEMPLATE_TAG = re.compile(r"(?s)\{[{%].*?[%}]\}")
QUOTED_NAME = f"[\"'](?:{'|'.join(OBJECTIVES)})[\"']"
IN_TEMPLATES = re.compile(
    rf"[=!]=\s*{QUOTED_NAME}|{QUOTED_NAME}\s*[=!]=|\bin\s*[(\[][^)\]]*{QUOTED_NAME}"
    r"|\.objective\s*(==|!=|in\b|not in\b|\.endswith|\.startswith)|in\s+\w+\.objective\b"
)


def spells_a_name(node):
    """Whether an expression is a name, or a literal collection that has one."""
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(map(spells_a_name, node.elts))
    if isinstance(node, ast.Dict):
        return any(map(spells_a_name, node.keys))
    return isinstance(node, ast.Constant) and node.value in OBJECTIVES


def holds_a_name(node):
    return bool(HOLDS_NAME.search(ast.unparse(node)))


def compares_a_name(node):
    match node:
        case ast.Compare(left=left, ops=[ast.In() | ast.NotIn()], comparators=[right]):
            # `"regret" in details` asks for the option of that name, and is no comparison.
            return spells_a_name(right) or holds_a_name(right)
        case ast.Compare(left=left, comparators=others):
            return any(spells_a_name(side) or holds_a_name(side) for side in (left, *others))
        case ast.Call(func=ast.Attribute(attr="endswith" | "startswith", value=text), args=args):
            return holds_a_name(text) or any(map(spells_a_name, args))
        case ast.Call(func=ast.Attribute(attr="get", value=ast.Dict() as table)):
            return spells_a_name(table)
        case ast.Subscript(value=ast.Dict() as table) | ast.MatchValue(value=table):
            return spells_a_name(table)
    return False


def in_python(text):
    return [ast.unparse(node) for node in ast.walk(ast.parse(text)) if compares_a_name(node)]


def in_template(text):
    return [tag for tag in TEMPLATE_TAG.findall(text) if IN_TEMPLATES.search(tag)]


def test_no_other_file_compares_a_name():
    found = [
        f"{path.relative_to(SOURCE)}: {comparison}"
        for pattern, scan in (("*.py", in_python), ("*.html", in_template))
        for path in sorted(SOURCE.rglob(pattern))
        if path != OWNER
        for comparison in scan(path.read_text("utf-8"))
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "code",
    [
        'name == "mean"',
        '"worst" != name',
        'name in ("regret", "relative-regret")',
        'name.endswith("regret")',
        '"regret" in result.objective',
        "criterion.objective == MEAN.name",
        '{"worst": 1}.get(name)',
        'match name:\n    case "mean": pass',
    ],
)
def test_the_scan_finds(code):
    assert in_python(code)


def test_the_scan_finds_names_in_templates():
    assert in_template('{% if result.objective == "mean" %}')
    assert in_template('{{ result.objective.endswith("regret") }}')
    assert not in_template('{{ points | rejectattr("mean", "none") }} the "mean" == "mean"')
