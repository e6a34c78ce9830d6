"""Print the lowest allowed version of each dependency and test dependency, for `make floors`."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def pins(project: dict[str, Any], requirements: list[str]) -> Iterator[str]:
    """Yield `name==floor` for each requirement, following the project's own extras."""
    for requirement in requirements:
        if own := re.fullmatch(rf"{project['name']}\[(.+)\]", requirement):
            for extra in own[1].split(","):
                yield from pins(project, project["optional-dependencies"][extra.strip()])
        elif floor := re.fullmatch(r"([\w.\[\],-]+)>=([\w.]+)(,<[\w.]+)?", requirement):
            yield f"{floor[1]}=={floor[2]}"
        else:
            sys.exit(
                f"pyproject.toml: cannot find the floor of {requirement!r}. "
                "Write it as name>=1.2 or name>=1.2,<2."
            )


if __name__ == "__main__":
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    print(*pins(project, [*project["dependencies"], f"{project['name']}[test]"]), sep="\n")
