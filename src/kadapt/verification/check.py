"""The steps of `verify`, for one problem and its options."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.fitting import fitted, held_out, over
from kadapt.model.nonlinear import NonlinearProblem
from kadapt.model.problem import Problem, linear
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number, some
from kadapt.model.tolerances import CONVEX, FINITE
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.claims import Slack, claims_target, contradictions
from kadapt.results.coherence import frontier_incoherences, incoherences, set_faults
from kadapt.results.holdout import holdout_of
from kadapt.results.outcome import Witness, WorstCase, value_is_bound
from kadapt.results.plan import decisions_of, problem_for
from kadapt.results.result import Frontier, Result, point_of
from kadapt.results.sentences import place
from kadapt.runtime.run import Run
from kadapt.verification.findings import ONLY_A_BOUND, SCOPE, SOUND, Verification
from kadapt.verification.objectives import limits_each_scenario
from kadapt.verification.sets import audit
from kadapt.verification.sets.adaptive import worst_when_adapting
from kadapt.verification.sets.frozen import worst_over_set
from kadapt.verification.tables.audit import (
    TableAudit,
    holdout_faults,
    matched,
    misstated,
    needs_all,
    spared,
)
from kadapt.verification.tables.candidates import CandidateTable
from kadapt.verification.tables.linear import LinearTable
from kadapt.verification.tables.table import LossTable
from kadapt.verification.tables.witness import Proof, proof_of, solvers_for

#: A table of up to so many scenarios is its own witness, if none is given. The proof grows fast.
_SHORT = 32
#: A proof about a relative regret r holds to this share of 1 + r.
_RELATIVE_GAP = 2e-7
_NO_REGRET = "The plan states a regret as its target, but that needs a finite list of scenarios."
_OTHER = "The plan was made for other scenarios; only its feasibility and value are rechecked."


class Check:
    """The problem as a result's options make it, for checking that result and others like it."""

    def __init__(self, known: Any, like: Result, run: Run) -> None:
        assert like.plan is not None
        self._plan = like.plan
        self._run = run
        self._criterion = like.criterion
        if not (isinstance(known, NonlinearProblem) and isinstance(known.uncertainty, Scenarios)):
            known = problem_for(like.plan, linear(known, "verify"))
        self._known = known
        on_table = isinstance(known.uncertainty, Scenarios)
        self._tolerance = run.tolerance
        if self._tolerance is None and like.tolerance is not None:
            # A loose gap never excuses a wrong value, which is plain arithmetic on a list.
            self._tolerance = min(like.tolerance, FINITE if on_table else 1)
        problem = fitted(known, self._criterion)
        self._table = self._open(problem) if on_table else None
        #: What knows the model's sense and the tolerances, on a table and on a set alike.
        self._judge = judge = self._table or self._arithmetic_of(problem)
        linear_part = judge.arithmetic if isinstance(judge, LinearTable) else judge
        #: A nonlinear problem has none.
        self._arithmetic = linear_part if isinstance(linear_part, Arithmetic) else None
        #: How exactly the objective of the last plan that was checked is known.
        self._room = 0.0

    def _arithmetic_of(self, problem: Problem) -> Arithmetic:
        if problem.adaptive.any():
            return Adaptation(problem, self._tolerance, self._run.solver, self._run.clock)
        return Arithmetic(problem, self._tolerance)

    def _open(self, problem: Problem | NonlinearProblem) -> LossTable:
        if isinstance(problem, Problem):
            return LinearTable(self._arithmetic_of(problem), self._run)
        return CandidateTable(problem, self._plan, self._tolerance, self._run)

    def _proof_slack(self, result: Result) -> Slack:
        """Bounds and targets hold only to the gap of the run that made them."""
        return lambda value: self._judge.slack(value) + _loose_gap(result, value)

    def _value_slack(self, result: Result) -> Slack:
        """The same for values of the objective, once the result's own has been recomputed."""
        room = self._room
        if result.judged_by.is_relative:
            return lambda value: room + _looseness(result, value)
        return lambda value: max(room, self._judge.slack(value)) + _looseness(result, value)

    def frontier(self, frontier: Frontier) -> Verification:
        """Return the findings for the last plan, with the faults of all."""
        faults = []
        last = Verification("passed")
        points = [replace(point, maximize=self._judge.sign < 0) for point in frontier.points]
        slacks = []
        for k, point in enumerate(frontier.points, 1):
            if point.plan and point.criterion != self._criterion:
                faults.append(f"For k = {k}: The options differ from those of the last plan.")
            elif point.plan:
                last = self.result(point_of(frontier, k))
                faults += [f"For k = {k}: {fault}" for fault in last.faults]
            slacks.append(self._value_slack(point))
        faults += frontier_incoherences(replace(frontier, points=points), slacks)
        return replace(last, status="failed" if faults else "passed", faults=faults)

    def result(self, result: Result) -> Verification:
        """Return the findings for one plan."""
        self._run.clock.check()
        maximize = self._judge.sign < 0
        # A plan by hand need not state the sense, and one without a fingerprint fits any model.
        recorded = result.tolerance is not None and result.plan and result.plan.model
        other_sense = bool(recorded) and result.maximize != maximize
        result = replace(result, maximize=maximize)
        faults = self._decision_faults(result)
        notes = self._first_notes(result)
        found = Verification("failed", None, result.value, None, faults, notes, result.objective)
        if not faults:
            found = self._on_table(result, found) if self._table else self._on_set(result, found)
        differing = result.details.get("differs")
        if differing and not found.faults:
            right = "frontier" if differing == "question" else "that of its last point"
            found.faults.append(f"The file's own {differing!r} is not {right}.")
        if other_sense:
            sense = "maximises" if maximize else "minimises"
            found.faults.append(f"The file's 'maximize' is not that of the model, which {sense}.")
        return replace(found, status="failed" if found.faults else "passed")

    def _first_notes(self, result: Result) -> list[str]:
        notes = [SCOPE]
        tolerance = self._judge.tolerances.stated
        if tolerance > CONVEX:
            notes.append(f"Values were compared with the loose tolerance {tolerance:g}.")
        if result.value is None:
            notes.append("The plan states no value to compare with.")
        if value_is_bound(result):
            notes.append(ONLY_A_BOUND)
        return notes

    def _decision_faults(self, result: Result) -> list[str]:
        """Describe what is wrong with the policies themselves, whatever the scenario."""
        assert result.plan is not None
        arithmetic = self._arithmetic
        if arithmetic is None:
            return []
        problem_for(result.plan, arithmetic.problem)  # This refuses a plan for another model.
        decisions = decisions_of(result.plan, arithmetic.problem)
        broken = [fault for _, fault in arithmetic.broken_rows(decisions)]
        faults = [*arithmetic.faults(decisions), *broken]
        return faults or list(audit.stage_faults(result, arithmetic))

    def _value_faults(self, result: Result, found: Verification, as_stated: bool) -> list[str]:
        """Describe a wrong value, or else the claims that contradict the right one."""
        assert found.worst_case is not None
        if not as_stated:
            objective = result.judged_by
            fault = misstated(objective.noun, result.value, found.value)
            if objective.located is objective:
                fault += f", {place(found.worst_case)}"
            return [f"{fault}."]
        filled = result if result.value is not None else replace(result, value=found.value)
        slack = self._value_slack(result)
        return [*contradictions(filled, slack), *incoherences(filled, slack)]

    def _on_table(self, result: Result, found: Verification) -> Verification:
        assert self._table is not None
        rows = TableAudit(result, self._table, self._proof_slack(result), self._run.clock)
        objective = result.judged_by
        faults = found.faults
        notes = found.notes
        faults += rows.outlier_faults()
        if faults:
            return found
        faults += rows.plan_faults()
        if rows.rows is None:
            notes.append(_OTHER)
        own = rows.standing()
        found = replace(found, worst_case=own.place, outliers=rows.outliers)
        if not np.isfinite(own.worst):
            return found
        if not np.isfinite(own.value):
            why = "its own optimum is 0, or unbounded"
            faults.append(f"The {objective.noun} is infinite {place(own.place)}: {why}.")
            return found
        value = own.value
        self._room = own.slack
        if value_is_bound(result) and objective.is_regret:
            value = max(value, result.value or 0.0)
        found = replace(found, value=value, worst=own.worst, mean=own.mean)
        faults += self._value_faults(result, found, own.as_stated)
        if faults:
            return found
        faults += rows.claim_faults(own, partial(_looseness, result))
        if rows.outliers:
            notes.append(f"The outliers are {some(rows.outliers, 10)}.")
        if margin := self._criterion.margin:
            notes.append(f"The figures are those of the table with its margin of {margin:g}.")
        if result.details.get("regret") is not None and claims_target(result) and rows.rows:
            notes.append("The regret was checked against each scenario's own optimum.")
        return self._with_holdout(result, found) if rows.rows else found

    def _with_holdout(self, result: Result, found: Verification) -> Verification:
        assert result.plan is not None
        share = self._criterion.holdout
        if share is None:
            return found
        later, weights = held_out(self._known.uncertainty, share)
        table = self._open(over(self._known, later))
        values = table.sign * table.losses(result.plan, later.points).min(axis=0)
        true = holdout_of(later.labels, values, weights, table.sign < 0)
        if result.holdout:
            # The mean is as exact as the costs that it weighs, whatever the worst one is.
            sizes = holdout_of(later.labels, np.abs(values), weights, False)
            found.faults.extend(holdout_faults(result.holdout, true, table.slack, sizes.mean))
        found.notes.append(
            f"Of the {count(true.count, 'scenario')} held out, the plan serves {true.served:,}."
        )
        return replace(found, holdout=true)

    def _on_set(self, result: Result, found: Verification) -> Verification:
        arithmetic = self._arithmetic
        assert result.plan is not None and arithmetic is not None
        faults = found.faults
        sign = arithmetic.sign
        decisions = decisions_of(result.plan, arithmetic.problem)
        lower_bound = self._lower_bound(result)
        loss, mildest, worst = _over_set(result, arithmetic, decisions, lower_bound, self._run)
        if loss < lower_bound:
            name, stated = max(_bounds(result), key=lambda pair: sign * pair[1])
            faults.append(
                f"The plan states a limit on its worst case, but everywhere beats its stated "
                f"{name}, {number(stated)}."
            )
            return found
        if value_is_bound(result) and result.value is not None:
            loss = mildest = max(loss, sign * result.value)
        found = replace(found, worst_case=worst)
        if loss == np.inf:
            faults.append(f"No policy is feasible {place(worst)}.")
            return found
        found = replace(found, value=sign * loss + 0.0)
        slack = arithmetic.slack(loss)
        as_stated = result.value is None or mildest - slack <= sign * result.value <= loss + slack
        faults += self._value_faults(result, found, as_stated)
        faults += set_faults(result)
        states_regret = result.details.get("regret") is not None
        if states_regret and not arithmetic.finite and result.scenarios is None:
            faults.append(_NO_REGRET)
        if faults:
            return found
        faults += audit.set_place_faults(result, arithmetic, decisions, mildest, self._run)
        repeated = [i for i, z in enumerate(result.policies) if z in result.policies[:i]]
        if repeated and needs_all(result):
            faults.append(spared(result, repeated[0]))
        if states_regret and claims_target(result):
            found.notes.append("The regret is rechecked on tables only.")
        return found

    def _lower_bound(self, result: Result) -> float:
        """Return a loss that a plan must reach on a set, if its value is only an upper bound."""
        bounds = [self._judge.sign * stated for _, stated in _bounds(result)]
        if not (value_is_bound(result) and bounds):
            return -np.inf
        # A bound beyond the limit itself is a contradiction that needs no search.
        least = min(max(bounds), self._judge.sign * (result.value or 0.0))
        return least - 2 * self._proof_slack(result)(least)

    def proven(self, result: Result, found: Verification) -> Verification:
        """Add the proof of optimality to the findings for a plan that has passed."""
        proof = self._proof(replace(result, maximize=self._judge.sign < 0))
        notes = [note for note in found.notes if note not in (SCOPE, SOUND)] + proof.notes
        if proof.faults:
            return replace(found, status="failed", faults=proof.faults, notes=notes)
        complete = proof.k == result.k
        found = replace(found, k_lower=proof.k, optimality_checked=complete, solvers=proof.solvers)
        if proof.k is not None and not complete:
            notes.append(f"The plan has {result.k:,} policies, so a smaller one may exist.")
        if complete or (proof.k or 0) >= max(result.k_lower or 1, 2):
            return replace(found, notes=notes)
        return replace(found, status="unproven", notes=[SOUND, *notes])

    def _proof(self, result: Result) -> Proof:
        """Prove again that fewer policies fail, or say why that cannot be done."""
        witness = result.witness
        table = self._table
        k = result.k_lower or 1
        labels = [*table.scenarios.labels] if table else []
        if len(labels) <= _SHORT and k > (witness.k if witness else 1):
            witness = Witness(k, labels, [*range(len(labels))])
        if result.question != "min-k":
            why = "Only min-k leaves a witness to prove from; solve and frontier do not."
        elif not claims_target(result):
            why = "The plan is not said to meet its target, so there is nothing to prove."
        elif result.k == 1:
            return Proof(1)
        elif table is None:
            why = "There is no witness on a set to prove from."
        elif not limits_each_scenario(result.judged_by):
            why = f"There is no witness for the {result.judged_by.noun} to prove from."
        elif witness is None or witness.k == 1:
            why = "The plan has no witness to prove from; run min-k again, with more time."
        elif (rows := matched(result, table)) is None:
            why = "The witness is about other scenarios; give the table that the plan was made for."
        else:
            among = [rows[s] for s in witness.indices]
            return proof_of(
                replace(result, witness=witness), among, self._provers(table), self._run
            )
        return Proof(notes=[why])

    def _provers(self, table: LossTable) -> Iterator[tuple[str | None, Callable[[], LossTable]]]:
        if self._arithmetic is None:
            yield None, lambda: table
            return
        for name in solvers_for(self._run):
            yield name, partial(LinearTable, self._arithmetic, self._run, name)


def _loose_gap(result: Result, value: float) -> float:
    """What a loose tolerance adds to the gap of a run."""
    loose = result.tolerance or 0.0
    return loose * abs(value) if loose > FINITE else 0.0


def _looseness(result: Result, value: float) -> float:
    """By how much a proof about the objective may be off, in whichever scenario decides it."""
    looseness = _loose_gap(result, value)
    if result.judged_by.is_relative:
        looseness += _RELATIVE_GAP * (1 + abs(value))
    return looseness


def _bounds(result: Result) -> list[tuple[str, float]]:
    """Return the stated figures that no plan of this size can beat, with their names."""
    stated = {"bound": result.bound, "two-stage value": result.two_stage_value}
    return [(name, figure) for name, figure in stated.items() if figure is not None]


def _over_set(
    result: Result, arithmetic: Arithmetic, decisions: Floats, lower_bound: float, run: Run
) -> tuple[float, float, WorstCase]:
    """Return the worst loss, the least that the row tolerance lets it be, and its place.

    On a convex set the worst case moves with the violation that a row is allowed. The search works
    inside the promised figure, so any value between the two is honestly stated.
    """
    stated = np.inf if result.value is None else arithmetic.sign * result.value
    if isinstance(arithmetic, Adaptation):
        hint = audit.stated_point(result, arithmetic.problem.uncertainty, run)
        upper_bound = stated if value_is_bound(result) else -np.inf
        loss, worst = worst_when_adapting(
            arithmetic, decisions, hint, run, lower_bound=lower_bound, upper_bound=upper_bound
        )
        return loss, loss, worst
    loss, worst = worst_over_set(arithmetic, decisions, run)
    agrees = loss < np.inf and loss <= stated + arithmetic.slack(loss)
    if agrees or arithmetic.finite or len(arithmetic.moving) == 0:
        return loss, loss, worst
    # The plan seems worse than stated. Look again, with all the violation that is promised.
    wider = min(arithmetic.tolerances.stated, CONVEX) / arithmetic.tolerances.rows
    mildest, where = worst_over_set(arithmetic, decisions, run, wider)
    if mildest <= stated + arithmetic.slack(mildest):
        highest = min(loss, stated) if stated < np.inf else mildest
        return highest, mildest, where
    return loss, mildest, worst
