"""Running a method: opening the engine for a problem, and stopping in time."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, Protocol, TypeVar

from kadapt.backends.clock import Stopped
from kadapt.backends.environments import closing_solvers
from kadapt.backends.watchdog import on_calling_thread, watched
from kadapt.kernels.compiling import spared
from kadapt.methods.fitting import Fitting
from kadapt.methods.reporter import NO_PLAN, Reporter, recorded, searched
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
from kadapt.search.core.state import SharedState
from kadapt.search.portfolio import refuse_unknown
from kadapt.search.salvage import salvage
from kadapt.search.start import open_state

T = TypeVar("T")
Answer = TypeVar("Answer", covariant=True)
#: On a table, this part of a time limit is kept for finishing the plan.
_RESERVE = 0.03
#: The incumbents of stopped solves are evaluated for half of the time left, or for these seconds.
_SALVAGE = 0.15


class Engine(NamedTuple):
    """What a method works with. `start` holds the decisions of the user's plan, if any."""

    state: SharedState
    reporter: Reporter
    start: Floats | None
    criterion: Criterion


class Method(Protocol[Answer]):
    """One question, whose answer can be written at any moment."""

    def run(self) -> None:
        """Work until done, or until `Stopped` is raised."""

    def finish(self) -> None:
        """Improve the answer in ways that need no proof. See `Finishing`."""

    def conclude(self) -> None:
        """Do what little the answer needs however the run has ended. Most methods need nothing."""
        return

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
    run = Run(options)
    refuse_unknown(run.without)
    oracle_type = oracle_for(problem)
    resources = Resources.of(run)
    resources.open_solver()  # A missing solver is reported at once.
    if run.progress is not None:
        run.progress = partial(on_calling_thread, run.progress)
    fitting = Fitting(problem, run)
    method: Method[T] | None = None
    reporter: Reporter | None = None
    status: Status = "feasible"

    def work() -> None:
        nonlocal method, reporter, status
        oracle = oracle_type(fitting.seen, run, resources)
        if oracle.explanations.freezing:
            logger.warning("%s", oracle.explanations.freezing.advice)
        given = run.start
        start = None if given is None else oracle.decisions(getattr(given, "plan", given))
        state = open_state(oracle, run.criterion, resources)
        reporter = Reporter(state, run)
        if fitting.seen is not problem:
            reporter.report = fitting.report
        method = begin(Engine(state, reporter, start, run.criterion))
        status = _search(method, state)
        try:
            if not run.clock.expired:
                method.finish()
        except Stopped:
            status = run.clock.reason
        method.conclude()

    try:
        with (
            run.clock.catching_interrupts(),
            spared(run),
            sharing_cores(run.threads),
            resources.workers.closing(),
        ):
            if oracle_type.thread_safe:
                watched(work, run.clock)
            else:
                work()
    except Stopped:
        status = run.clock.reason
    except SolverError as error:
        if method is None or reporter is None or not reporter.withdraw(str(error)):
            raise
    if method is None or reporter is None:
        return unstarted(_empty_result(problem, run, resources, status))
    return fitting.judged(reporter.advised(method.outcome(status)()))


def _search(method: Method[Any], state: SharedState) -> Status:
    """Run a method until it ends or must stop, and return the status of an open answer."""
    clock = state.resources.clock
    reserve = _RESERVE if isinstance(state.oracle.uncertainty, Scenarios) else 0.0
    with clock.stopping_at(clock.limit * (1 - reserve)) as stopped:
        try:
            method.run()
        except Stopped:
            cut_short = state.oracle.batches.cut_short()  # The workers' clocks must still say stop.
            raise
    if not stopped:
        return "feasible"
    status = clock.reason
    with clock.overtime(max(clock.left / 2, _SALVAGE)):
        for policies in cut_short:
            salvage(state, policies)
    return status


def _empty_result(problem: Any, run: Run, resources: Resources, status: Status) -> Result:
    """Return the result of a run whose time was up before it could begin."""
    return Result(
        status,
        "solve",
        message=NO_PLAN,
        seconds=run.clock.seconds,
        maximize=bool(getattr(problem, "model", problem).maximize),
        adaptive=marked(problem, problem.adaptive) if isinstance(problem, Problem) else [],
        objective=run.criterion.objective,
        details=recorded(run.criterion) | searched(resources),
    )


def checked_count(value: object, name: str) -> int:
    """Return a number of policies."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of policies, 1 or more.")
    return int(value)
