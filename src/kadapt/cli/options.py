"""The arguments and options that the commands share."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from kadapt.cli.job import Job

Decorator = Callable[[Any], Any]


class _Amount(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: Any, ctx: click.Context | None) -> float:
        amount = click.FLOAT.convert(value, param, ctx)
        if math.isnan(amount) or amount < 0:
            self.fail(f"{value!r} is not a number of 0 or more.", param, ctx)
        return amount


class _ObjectiveOption(click.Option):
    """Its help is written when it is shown, since the objectives need NumPy to load."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from kadapt.model.objectives import OBJECTIVES, WORST_CASE

        known = ", ".join(f"{name} (the {one.noun})" for name, one in OBJECTIVES.items())
        self.help = f"On a table, one of: {known}. Default: {WORST_CASE.name}."
        return super().get_help_record(ctx)


def _split_names(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str]:
    """Return each name of a repeated option once, where commas may also separate them."""
    names = [name.strip() for value in given for name in value.split(",")]
    if not all(names):
        raise click.BadParameter("a name is empty. Give names, with commas between them.")
    return list(dict.fromkeys(names))


AMOUNT = _Amount()
COUNT = click.IntRange(min=1)

_INPUTS = [
    click.argument("model"),
    click.option("--scenarios", metavar="TABLE", help="CSV or xlsx with one row per scenario."),
    click.option("--weights", metavar="COLUMN", help="The table's column of weights."),
    click.option(
        "--ignore", metavar="COLUMN", multiple=True, help="Leave out a column. Repeatable."
    ),
    click.option(
        "--samples",
        metavar="N",
        type=COUNT,
        help="Draw N scenarios from an SMPS distribution, by --seed.",
    ),
    click.option("--par", metavar="FILE", help="How the parameters enter the model."),
    click.option("--unc", metavar="SET", help="The uncertainty set, as MPS or LP. Needs --par."),
    click.option(
        "--around",
        metavar="SHAPE",
        help="Use a convex set around the table's scenarios: box, hull or budget:G.",
    ),
    click.option(
        "--first-stage",
        metavar="PATTERN",
        multiple=True,
        help="Variables fixed before the scenario is known, such as 'open_*'. Repeatable.",
    ),
    click.option("--no-first-stage", is_flag=True, help="Ignore the stages of an SMPS time file."),
    click.option(
        "--adaptive",
        metavar="PATTERN",
        multiple=True,
        help="Variables chosen anew in each scenario, such as 'flow_*'. Repeatable.",
    ),
    click.option(
        "--adaptive-continuous",
        is_flag=True,
        help="Make every continuous variable adaptive that is not first-stage.",
    ),
    click.option("--aux", metavar="FILE", help="The stages, as an .aux file."),
    click.option("--encoding", metavar="NAME", help="The table's encoding, such as cp1252."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The table's decimal mark."),
    click.option("--sheet", metavar="NAME", help="The sheet of an xlsx table."),
]
_COMMON = [
    click.option("--time-limit", metavar="S", type=AMOUNT, help="Seconds, reading included."),
    click.option("--threads", metavar="N", type=int, help="Default: all cores, up to 8."),
    click.option("--seed", metavar="N", type=int, help="Default: 0."),
    click.option(
        "--tolerance",
        metavar="T",
        type=float,
        help="Relative gap. Default: 1e-6 on finite sets, 1e-4 on convex ones.",
    ),
    click.option("--solver", metavar="NAME", help="highs (default), scip or gurobi."),
    click.option("--scheduler", metavar="ADDRESS", help="Spread the work over a Dask cluster."),
    click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a summary."),
    click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
]

#: For the commands that search. Those that use a plan accept them if the plan agrees.
criterion = [
    click.option("--objective", metavar="NAME", cls=_ObjectiveOption),
    click.option("--outliers", metavar="N|P%", help="Leave out up to so many scenarios."),
    click.option(
        "--margin",
        metavar="R",
        type=AMOUNT,
        help="Move each column by R standard deviations in the direction that hurts.",
    ),
    click.option("--holdout", metavar="P%", help="Fit on the first rows; judge on the last P%."),
]
#: The switches and statistics of the searches.
searches = [
    click.option(
        "--without",
        metavar="NAME",
        multiple=True,
        callback=_split_names,
        help="Switch off the search of this name. Repeatable, or separated by commas.",
    ),
    click.option("--stats", is_flag=True, help="Also show each search's work, and what it found."),
]
start = click.option("--start", metavar="PLAN", help="Continue from a saved plan.")
plan = click.argument("plan")
pick = click.option("-k", type=COUNT, metavar="K", help="Which plan of a saved frontier to use.")


def job_command(
    name: str,
    *own: Decorator,
    output: str = "Save the result as JSON.",
    required: bool = False,
    makes_plan: bool = False,
) -> Callable[[Callable[["Job"], int]], click.Command]:
    """Make a command of `function(job) -> exit code`, with a model, inputs and common options."""

    def decorate(function: Callable[["Job"], int]) -> click.Command:
        @click.pass_obj
        @functools.wraps(function)
        def callback(started: float, /, **given: Any) -> int:
            from kadapt.cli.job import Job

            return function(Job(started, given, makes_plan=makes_plan))

        saving = click.option("-o", "--output", metavar="FILE", required=required, help=output)
        command: Any = callback
        for decorator in reversed([*own, *_INPUTS, saving, *_COMMON]):
            command = decorator(command)
        return click.command(name)(command)

    return decorate
