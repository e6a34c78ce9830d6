"""Every `python` and `sh` block of the README and the manual runs, page by page."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FENCE = re.compile(
    r"(?ms)^[ \t]*(?P<fence>`{3,})(?P<kind>\w*)[^\n]*\n(?P<code>.*?)^[ \t]*(?P=fence)"
)


def snippets(text):
    """Return each block that is to run as (kind, code, line). Setup commands are left out."""
    found = []
    for block in FENCE.finditer(text):
        kind, code = block["kind"], textwrap.dedent(block["code"])
        if kind == "python" or (kind == "sh" and not re.match(r"\s*(make|pip)\b", code)):
            found.append((kind, code, text.count("\n", 0, block.start("code"))))
    return found


def run_page(page):
    namespace = {"__name__": "__main__"}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for kind, code, line in snippets(page.read_text("utf-8")):
        if kind == "python":
            exec(compile("\n" * line + code, str(page), "exec"), namespace)
            continue
        done = subprocess.run(
            ["bash", "-e", "-c", code],
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == 0, f"{page}:{line}\n{code}\n{done.stdout}\n{done.stderr}"


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page.read_text("utf-8"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_snippets_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.parametrize("block", ["```sh\nfalse\ntrue\n```", "  ```python\n  assert not x\n  ```"])
def test_a_broken_snippet_is_noticed(block, tmp_path):
    page = tmp_path / "page.md"
    harmless = "```text\nfalse\n```\n```sh\nmake nonesuch\n```\n```python\nx = 1\n```\n"
    page.write_text(harmless)
    run_page(page)
    page.write_text(harmless + block)
    with pytest.raises(AssertionError):
        run_page(page)
