"""Proving again that the scenarios of a witness need its number of policies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from kadapt.backends import SOLVERS, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.text import count, number, some
from kadapt.results.claims import claims_target, stated_target
from kadapt.results.result import Result
from kadapt.results.sentences import UNPROVEN
from kadapt.runtime.run import Run
from kadapt.verification.tables.partitions import Partitions
from kadapt.verification.tables.table import LossTable, Unprovable

#: The share of the stated tolerance by which a smaller plan may miss the target. That lets ties
#: through despite rounding, and is half of what the search allows.
_TIE_SHARE = 1 / 8
#: The most groups that a fault spells out.
_MOST_GROUPS = 8
_NAMES = {"highs": "HiGHS", "scip": "SCIP", "gurobi": "Gurobi"}


@dataclass
class Proof:
    """How many policies are proven needed, by which solvers, and what else to tell."""

    k: int | None = None
    solvers: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def solvers_for(run: Run) -> Iterator[str]:
    """Yield the run's solver, and then another if one is installed."""
    yield run.solver
    for name in SOLVERS:
        try:
            if name != run.solver and open_solver(name, run.clock):
                yield name
                return
        except InputError:
            continue


def proof_of(
    result: Result,
    among: list[int],
    tables: Iterator[tuple[str | None, Callable[[], LossTable]]],
    run: Run,
) -> Proof:
    """Refute all plans smaller than the witness says, on its scenarios at the positions `among`.

    Each of the `tables` does so in turn, with the solver that it names. The first must finish.
    """
    assert result.witness is not None and result.plan is not None
    proof = Proof()
    k = result.witness.k
    plans: list[list[int]] = []
    for turn, (solver, open_table) in enumerate(tables):
        repeating = turn > 0
        phase = f"proving that {count(k, 'policy')} are needed"
        run.announce(f"{phase}, again" if repeating else phase)
        try:
            table = open_table()
            outliers = result.criterion.outlier_budget(table.scenarios)
            search = Partitions(table, among, _limits(result, table, among), outliers, run.clock)
            search.plans = plans
            if not repeating:
                search.note(table.losses(result.plan, table.scenarios.points[among]))
            groups = search.split(k - 1)
        except (Unprovable, SolverError, InputError, Stopped) as error:
            if isinstance(error, Stopped) and not repeating:
                raise
            why = UNPROVEN[run.clock.reason] if isinstance(error, Stopped) else str(error)
            what = "The witness was not proven"
            if repeating and solver:
                what = f"{_NAMES[solver]} did not repeat the proof"
            proof.notes.append(f"{what}: {why.rstrip('.')}.")
            break
        if groups is not None:
            second = solver if repeating else None
            return Proof(faults=[_refutation(table, k, among, groups, second)])
        proof.k = k
        if solver:
            proof.solvers.append(solver)
    if proof.k == k:
        proof.notes[:0] = _told(result, among, proof.solvers, alone=not proof.notes)
    return proof


def _limits(result: Result, table: LossTable, among: list[int]) -> Floats:
    """Return the most that each scenario of the witness may lose."""
    objective = result.judged_by
    target = stated_target(result, loosest=True)
    regret = result.details.get("regret")
    if regret is not None and claims_target(result):
        allowed = Allowance.parse(regret, "regret")
    elif target is None:
        raise Unprovable("the plan states no target")
    else:
        allowed = Allowance(max(target, 0.0), objective.is_relative)
    limits = np.full(len(table.scenarios), -np.inf)
    for s in among:
        if regret is None and not objective.is_regret:
            limits[s] = table.sign * (target or 0.0)
        else:
            own = table.optimum(s)
            if np.isfinite(own):
                limits[s] = allowed.above(own, 1.0)
        limits[s] += _TIE_SHARE * table.slack(limits[s])
    return limits


def _refutation(
    table: LossTable, k: int, among: list[int], groups: list[list[int]], second: str | None
) -> str:
    labels = table.scenarios.labels
    ways = [f"one for {some([labels[s] for s in sorted(group)], 6)}" for group in groups]
    left_out = sorted(set(among).difference(*groups))
    if left_out:
        ways.append(f"with {some([labels[s] for s in left_out], 6)} left out")
    if len(ways) > _MOST_GROUPS:
        ways[_MOST_GROUPS:] = ["and so on"]
    finder = f" {_NAMES[second]} found that, against the first solver." if second else ""
    return (
        f"The witness is said to need {count(k, 'policy')}, but {len(groups)} will do: "
        f"{'; '.join(ways)}.{finder}"
    )


def _told(result: Result, among: list[int], solvers: list[str], alone: bool) -> list[str]:
    assert result.witness is not None
    means = " and ".join(_NAMES[name] for name in solvers) or "the problem's own functions"
    notes = [
        f"Proven again with {means}: the witness of {count(len(among), 'scenario')} needs "
        f"{count(result.witness.k, 'policy')} to meet the target."
    ]
    if len(solvers) == 1 and alone:
        notes.append("No second solver is installed; with SCIP or Gurobi, it repeats the proof.")
    if result.details.get("regret") is None:
        notes.append(
            f"The target, {number(stated_target(result, loosest=True))}, rests on the stated "
            "two-stage value, which is not proven again."
        )
    return notes
