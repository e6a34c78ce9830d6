"""`kadapt generate`: a subcommand per family, built from its signature and docstring."""

import inspect
import json
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from types import NoneType
from typing import Any, get_args

import click

import kadapt
from kadapt.cli import interrupts, terminal


class _Families(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name.replace("_", "-") for name in kadapt.families.__all__]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name, known = cmd_name.replace("_", "-"), self.list_commands(ctx)
        if name not in known:
            ctx.fail(f"There is no family {cmd_name!r}; choose one of {', '.join(known)}.")
        return _command(name, getattr(kadapt.families, name.replace("-", "_")))


@click.group(cls=_Families, options_metavar="", subcommand_metavar="FAMILY [OPTIONS] -o FOLDER")
def generate() -> None:
    """Write a seeded test problem to files.

    \b
    For example:
      kadapt generate knapsack -n 20 -t 50 --seed 1 -o knapsack
    """


def _command(name: str, family: Callable[..., Any]) -> click.Command:
    about, _, arguments = (inspect.getdoc(family) or "").partition("\nArgs:\n")
    helps = dict(re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", arguments))
    parameters = inspect.signature(family, eval_str=True).parameters.values()
    options: list[click.Parameter] = [
        *(_option(parameter, helps.get(parameter.name)) for parameter in parameters),
        click.Option(["-o", "--output"], metavar="FOLDER", required=True, help="Where to write."),
        click.Option(["--force"], is_flag=True, help="Write into a folder that is not empty."),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the files' paths as JSON."),
        click.Option(["-q", "--quiet"], is_flag=True, help="Print no summary."),
    ]

    def write(output: str, force: bool, as_json: bool, quiet: bool, **given: Any) -> None:
        if not force and Path(output).is_dir() and any(Path(output).iterdir()):
            raise click.UsageError(
                f"The folder {output} is not empty, and files in it could be replaced. "
                "Choose another, or give --force."
            )
        problem, save = family(**given), kadapt.write
        with interrupts.deferred():
            paths = {key: str(path) for key, path in save(problem, output).items()}
        if as_json:
            terminal.write(json.dumps(paths, indent=2) + "\n")
        elif not quiet:
            words = [paths.pop("model")]
            for key, path in paths.items():
                words += [f"--{key}", path]
            command = terminal.clean(shlex.join(words))
            terminal.write(f"Wrote {problem!r}\nTry: kadapt solve {command} -k 2\n")

    return click.Command(name, callback=write, params=options, help=about)


def _option(parameter: inspect.Parameter, text: str | None) -> click.Option:
    flag, annotation = parameter.name.replace("_", "-"), parameter.annotation
    kind = next(t for t in get_args(annotation) or [annotation] if t is not NoneType)
    flags = [f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}", parameter.name]
    if len(flag) == 1:
        flags.append(f"-{flag}")
    if parameter.default is parameter.empty:
        return click.Option(flags, type=kind, required=True, help=text)
    return click.Option(flags, type=kind, default=parameter.default, show_default=True, help=text)
