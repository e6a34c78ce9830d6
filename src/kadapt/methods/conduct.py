"""Running a method: opening the engine for a problem, and stopping in time."""

from collections.abc import Callable
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple, Protocol, TypeVar

from kadapt.backends.clock import Stopped
from kadapt.backends.environments import closing_solvers
from kadapt.backends.watchdog import on_calling_thread, watched
from kadapt.kernels.compiling import spared
from kadapt.methods.fitting import Fitting
from kadapt.methods.reporter import NO_PLAN, Reporter, recorded
from kadapt.model.arrays import Floats
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError, SolverError
from kadapt.model.problem import Problem, marked
from kadapt.model.sets import Scenarios
from kadapt.oracles.registry import oracle_for
from kadapt.results.outcome import Status
from kadapt.results.result import Result
from kadapt.runtime.cores import sharing_cores
from kadapt.runtime.run import Options, Run, logger
from kadapt.runtime.work import Resources
from kadapt.search.kind import Kind
from kadapt.search.objectives.portfolio import searches_for
from kadapt.search.portfolio import Portfolio
from kadapt.search.salvage import salvage
from kadapt.search.sample import Sample

T = TypeVar("T")
Answer = TypeVar("Answer", covariant=True)
#: On a table, this part of a time limit is kept for finishing the plan.
_RESERVE = 0.03
#: The incumbents of stopped solves are evaluated for half of the time left, or for these seconds.
_SALVAGE = 0.15


class Engine(NamedTuple):
    """What a method works with. `start` holds the decisions of the user's plan, if any."""

    kind: Kind
    sample: Sample
    portfolio: Portfolio
    reporter: Reporter
    start: Floats | None
    criterion: Criterion
    resources: Resources


class Method(Protocol[Answer]):
    """One question, whose answer can be written at any moment."""

    def run(self) -> None:
        """Work until done, or until `Stopped` is raised."""

    def finish(self) -> None:
        """Improve the answer in ways that need no proof. See `Finishing`."""

    def outcome(self, status: Status) -> Callable[[], Answer]:
        """Return a function that writes the answer as it stands; `status` holds if it is open."""


@closing_solvers()
def conduct(
    problem: Any,
    options: Options,
    begin: Callable[[Engine], Method[T]],
    unstarted: Callable[[Result], T],
) -> T:
    """Run the method that `begin` returns, and return its answer.

    If the time is up before it can begin, `unstarted` makes the answer from an empty result. If the
    arithmetic fails once there is a plan, that plan is returned without any claim of proof.
    """
    run, open_kind = Run(options), oracle_for(problem)
    resources = Resources.of(run)
    begun: list[tuple[Method[T], Reporter]] = []
    resources.open_solver()  # A missing solver is reported at once.
    if run.progress is not None:
        run.progress = partial(on_calling_thread, run.progress)

    fitting = Fitting(problem, run)
    seen = fitting.seen
    status: Status = "feasible"

    def work() -> None:
        nonlocal status
        kind = Kind(open_kind(seen, run, resources))
        if kind.freezing:
            logger.warning("%s", kind.freezing.advice)
        given = run.start
        start = None if given is None else kind.decisions(getattr(given, "plan", given))
        sample, portfolio = searches_for(kind, run.criterion, resources)
        reporter = Reporter(kind, sample, run, resources.paths)
        if seen is not problem:
            reporter.report = fitting.report
        method = begin(Engine(kind, sample, portfolio, reporter, start, run.criterion, resources))
        begun.append((method, reporter))
        reserve = _RESERVE * isinstance(kind.uncertainty, Scenarios)
        with run.clock.stopping_at(run.clock.limit * (1 - reserve)) as stopped:
            try:
                method.run()
            except Stopped:
                cut_short = kind.cut_short()  # The workers' clocks must still say stop.
                raise
        if stopped:
            status = run.clock.reason
            with run.clock.overtime(max(run.clock.left / 2, _SALVAGE)):
                for best, policies in product(reporter.incumbents, cut_short):
                    salvage(kind, best, policies)
        if not run.clock.expired:
            method.finish()

    try:
        with (
            run.clock.catching_interrupts(),
            spared(run),
            sharing_cores(run.threads),
            resources.workers.closing(),
        ):
            watched(work, run.clock) if open_kind.thread_safe else work()
    except Stopped:
        status = run.clock.reason
    except SolverError as error:
        if not (begun and begun[0][1].withdraw(str(error))):
            raise
    if begun:
        return fitting.judged(begun[0][1].advised(begun[0][0].outcome(status)()))
    maximize = bool(getattr(problem, "model", problem).maximize)
    adaptive = marked(problem, problem.adaptive) if isinstance(problem, Problem) else []
    facts: Any = {"seconds": run.clock.seconds, "maximize": maximize, "adaptive": adaptive}
    facts |= {"objective": run.criterion.objective, "details": recorded(run.criterion)}
    return unstarted(Result(status, "solve", message=NO_PLAN, **facts))


def checked_count(value: object, name: str) -> int:
    """Return a number of policies."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of policies, 1 or more.")
    return int(value)
