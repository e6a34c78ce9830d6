"""What a result says about a table: its outliers, assignment, figures and witness."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.criterion import Criterion
from kadapt.model.objectives import MEAN, TABLE_FIGURES, WORST_CASE
from kadapt.model.text import count, number, some
from kadapt.model.tolerances import NOISE
from kadapt.results.claims import Slack, beaten, claims_target, stated_target
from kadapt.results.outcome import Holdout, value_is_bound
from kadapt.results.result import Result
from kadapt.results.sentences import place
from kadapt.results.tables import policy_name
from kadapt.verification.objectives import formula_for, limits_each_scenario
from kadapt.verification.tables.regret import Regrets
from kadapt.verification.tables.standing import Standing, best_kept, slack_of, standing, weights_of
from kadapt.verification.tables.table import LossTable

#: Each regret fault takes a solve, and a few make the point.
_MOST_REGRET_FAULTS = 3


class TableAudit:
    """One result on the table that it is checked on, whose rows may have been reordered since.

    Attributes:
        rows: For each of the result's scenarios its row, or None if it has other scenarios.
        kept: The rows that are no outliers.
        losses: Policies × rows; infinite for the outliers.
    """

    def __init__(self, result: Result, table: LossTable, slack: Slack, clock: Clock) -> None:
        assert result.plan is not None
        self._clock = clock
        self._result = result
        self._table = table
        self._slack = slack
        self._criterion: Criterion = result.criterion
        self._objective = result.judged_by
        self._labels = table.scenarios.labels
        points = table.scenarios.points
        self._saved = self._labels if result.scenarios is None else tuple(result.scenarios)
        self.rows = matched(result, table)
        left_out = result.details.get("left_out")
        if self.rows is not None and left_out and self._within(left_out):
            left_out = [self.rows[s] for s in left_out]
        else:
            left_out = _rows_of(result.outliers, table)
        self.kept = ~np.isin(np.arange(len(points)), left_out)
        self.losses = np.full((len(result.policies), len(points)), np.inf)
        if self.kept.any():
            self.losses[:, self.kept] = table.losses(result.plan, points[self.kept])
        self._least: Floats = self.losses.min(axis=0)
        # A plan by hand need not name its outliers.
        self._picked = result.tolerance is None and self.kept.all()
        if self._picked:
            self.kept = best_kept(table, self._criterion, self._least)

    def _within(self, positions: list[int]) -> bool:
        distinct = len(set(positions)) == len(positions)
        return distinct and all(0 <= s < len(self._saved) for s in positions)

    @property
    def outliers(self) -> list[str]:
        """The labels of the rows that are left out."""
        return [self._labels[s] for s in np.flatnonzero(~self.kept)]

    def outlier_faults(self) -> Iterator[str]:
        """Check that the outliers are those named, and within what was allowed."""
        result = self._result
        allowed = self._criterion.outliers
        uses, budget = self._criterion.outlier_budget(self._table.scenarios)
        # A margin may make two copies of the table. This has a row of flags for each.
        copies = ~self.kept.reshape(-1, len(uses))
        used = float(uses @ copies[0])
        stated = result.details.get("left_out")
        if stated is not None and not (
            self._within(stated)
            and sorted(self._saved[s] for s in stated) == sorted(result.outliers)
        ):
            yield "The outliers' positions in details.left_out are not those of their labels."
        elif not self._picked and self.rows and sorted(result.outliers) != sorted(self.outliers):
            yield f"The outliers {some(result.outliers, 10)} are not all scenarios of the table."
        elif not self.kept.any():
            yield "The plan leaves out every scenario."
        elif (copies != copies[0]).any():
            yield "The plan leaves out only one of the two copies that the margin makes of a row."
        elif used > budget:
            amount = count(int(used), "scenario")
            if allowed is not None and allowed.endswith("%"):
                amount = f"{number(100 * used)}% of the weight"
            yield f"The plan leaves out {amount}, but {allowed or 'none'} may be left out."

    def plan_faults(self) -> Iterator[str]:
        """Check that each row is served, and by the policy that it is assigned to."""
        rows = np.flatnonzero(self.kept & (self._least == np.inf))
        if len(rows):
            unserved = some([self._labels[s] for s in rows], 10)
            yield f"No policy is feasible in {count(len(rows), 'scenario')}: {unserved}."
        assignment = self._result.assignment
        if assignment is None:
            return
        if len(assignment) != len(self._saved):
            amount = count(len(self._saved), "scenario")
            yield f"The assignment has {len(assignment)} entries for {amount}."
        elif self.rows is not None:
            worst = self._least[self.kept & (self._least < np.inf)].max(initial=-np.inf)
            for s, i in zip(self.rows, assignment, strict=True):
                self._clock.check()
                if why := self._misassigned(s, i, worst):
                    yield f"Scenario {self._labels[s]} is assigned to {why}."

    def _misassigned(self, s: int, i: int | None, worst: float) -> str | None:
        if i is None:
            return "no policy, but is no outlier" if self.kept[s] else None
        if not 0 <= i < len(self.losses):
            return f"{policy_name(i)}, which the plan does not have"
        if not self.kept[s]:
            return None if self._picked else f"{policy_name(i)}, but is an outlier"
        loss = self.losses[i, s]
        if loss == np.inf:
            return f"{policy_name(i)}, which is infeasible there" if self._least[s] < loss else None
        # Under the worst case any policy will do that is within it. Otherwise the best must serve.
        if self._objective is WORST_CASE:
            most, rival = worst, "the plan's worst case"
        else:
            most, rival = self._least[s], "that of another policy"
        if loss <= most + self._table.slack(most):
            return None
        value = number(self._table.sign * loss, digits=12)
        return f"{policy_name(i)}, whose value there, {value}, is worse than {rival}"

    def standing(self) -> Standing:
        """Return the plan's figures. A regret that is stated as a bound is only held to that."""
        result = self._result
        stated = result.worst_case
        named = _rows_of([stated.scenario], self._table) if stated and stated.scenario else []
        return standing(
            self._table,
            self._objective,
            self._least,
            self.kept,
            result.value,
            hint=named[0] if named else None,
            only_a_bound=value_is_bound(result),
        )

    def claim_faults(self, found: Standing, looseness: Slack) -> Iterator[str]:
        """Check all else that is said of a plan whose value is right.

        A regret may exceed its target or its bound by the `looseness` of the run's proof.
        """
        if self.rows is None:
            yield from self._foreign_faults()
        else:
            yield from self._figure_faults(found)
            yield from self._place_faults(found)
            yield from self._spare_faults()
            yield from self._regret_faults(looseness)
            yield from self._regret_bound_faults(found, looseness)
        yield from self._reoptimized_faults()
        yield from self._witness_faults()

    def _foreign_faults(self) -> Iterator[str]:
        """Check that what the result says about its own table, which is not this one, agrees."""
        result = self._result
        table = self._table
        own = getattr(result, result.objective) if self._objective in TABLE_FIGURES else None
        room = table.slack(max(abs(result.worst or 0.0), abs(result.mean or 0.0)))
        if own is not None and result.value is not None and abs(own - result.value) > room:
            yield f"The value is {number(result.value)}, but {result.objective!r} is {number(own)}."
        worst, mean = result.worst, result.mean
        if worst is not None and mean is not None and table.sign * (mean - worst) > room:
            yield f"The mean, {number(mean)}, is worse than the worst case."
        stated = result.worst_case
        if stated and stated.scenario is not None:
            labels = self._saved
            if stated.index is not None:
                in_range = 0 <= stated.index < len(labels)
                labels = (labels[stated.index],) if in_range else ()
            if stated.scenario not in labels:
                yield f"The stated worst case, {place(stated)}, is not so listed in its scenarios."
        for label, i in zip(self._saved, result.assignment or (), strict=False):
            if i is None and label not in result.outliers:
                yield f"Scenario {label} is assigned to no policy, but is no outlier."
            elif i is not None and not 0 <= i < len(self.losses):
                yield f"Scenario {label} is assigned to {policy_name(i)}, which is not in the plan."

    def _reoptimized_faults(self) -> Iterator[str]:
        """Check that the best mean is no worse than the best worst case."""
        known = self._result.reoptimized
        if self._criterion.outliers or MEAN.name not in known or WORST_CASE.name not in known:
            return
        bound = known[MEAN.name].bound
        worst = known[WORST_CASE.name].value
        if bound is None or worst is None:
            return
        if self._table.sign * (bound - worst) > self._slack(worst):
            yield (
                f"The bound on the re-optimised mean, {number(bound)}, is worse than the "
                f"re-optimised worst case, {number(worst)}."
            )

    def _figure_faults(self, found: Standing) -> Iterator[str]:
        """Check the worst case and the mean, and that no bound on re-optimising is worse."""
        result = self._result
        for figure, stated, true in (
            (WORST_CASE, result.worst, found.worst),
            (MEAN, result.mean, found.mean),
        ):
            if true is None:
                continue
            room = slack_of(self._table, figure, self._least, self.kept)
            if stated is not None and not abs(stated - true) <= room:
                yield misstated(figure.noun, stated, true) + "."
            known = result.reoptimized.get(figure.name)
            if known is None or known.bound is None:
                continue
            reached = [] if known.value is None else [known.value]
            # With other outliers than the plan's, a mean is over other scenarios.
            if not (figure is MEAN and self._criterion.outliers):
                reached.append(true)
            for value in reached:
                if self._table.sign * (known.bound - value) > room + self._slack(value):
                    yield (
                        f"The bound on the re-optimised {figure.noun}, {number(known.bound)}, is "
                        f"beaten by {number(value)}."
                    )
                    break

    def _place_faults(self, found: Standing) -> Iterator[str]:
        """Check that the stated worst case is a scenario, and that the plan is that bad there."""
        result = self._result
        table = self._table.scenarios
        stated = result.worst_case
        if stated is None:
            return
        if not stated.attained:
            yield "The worst case is said to be only approached, but on a table it is attained."
        # Its index, its label and its numbers each narrow down the rows that may be meant.
        meant = self.kept.copy()
        label = stated.scenario
        if stated.index is not None:
            orders = (self._saved, self._labels)
            labels = [order[stated.index] for order in orders if 0 <= stated.index < len(order)]
            if not labels or label not in (None, *labels):
                yield f"The worst case's index, {stated.index}, is not that of its scenario."
                return
            label = labels[0] if label is None else label
        if label is not None:
            meant &= np.array(self._labels) == label
        position = {name: j for j, name in enumerate(table.names)}
        known = [name for name in stated.point if name in position]
        numbers = table.points[:, [position[name] for name in known]]
        meant &= np.isclose(numbers, [stated.point[n] for n in known], NOISE, 0).all(axis=1)
        if not meant.any() or (stated.point and not known):
            yield f"The stated worst case, {place(stated)}, matches no scenario of the table."
            return
        if self._objective.located.is_regret:
            level = found.value if result.value is None else result.value
            better = not self._regrets().first_reaching(np.flatnonzero(meant).tolist(), level)
        else:
            worst = self._table.sign * found.worst
            better = self._least[meant].max() < worst - self._table.slack(worst)
        if better:
            yield f"The plan states its worst case {place(stated)}, but does better there."

    def _regrets(self) -> Regrets:
        """Return the regrets as the objective measures them."""
        return Regrets(self._table, self._least, self._objective.is_relative, self._table.slack)

    def _spare_faults(self) -> Iterator[str]:
        """Check that a plan that is said to need all its policies has none to spare.

        Without a policy, its scenarios fall to their second best. It is spare if the plan then
        still meets its target, or where no target on the losses is stated, if no scenario suffers.
        """
        result = self._result
        if not needs_all(result):
            return
        losses = self.losses[:, self.kept]
        least = self._least[self.kept]
        second = np.partition(losses, 1, axis=0)[1]
        target = None if self._objective.is_regret else stated_target(result)
        formula = formula_for(self._objective)
        weights = weights_of(self._table, self.kept)
        for i, own in enumerate(losses):
            self._clock.check()
            without = np.where(own == least, second, least)
            if without.max() == np.inf:
                continue
            if target is None:
                spare = bool(np.all(without <= least))
            else:
                spare = formula(without, weights) <= self._table.sign * target
            if spare:
                yield spared(result, i)
                return

    def _regret_faults(self, looseness: Slack) -> Iterator[str]:
        """Check each scenario against the regret that the plan is said to stay within."""
        result = self._result
        if not claims_target(result) and result.status != "optimal":
            return
        regret = result.details.get("regret")
        if regret is not None:
            allowed, relative = Allowance.parse(regret, "regret")
            losses = self._assigned()
            regrets = Regrets(self._table, losses, relative, self._slack)
        elif self._objective.is_regret and limits_each_scenario(self._objective):
            limit = stated_target(result) if result.question == "min-k" else result.bound
            if limit is None:
                return
            allowed = limit + looseness(limit)
            losses = self._least
            regrets = self._regrets()
        else:
            return
        excesses = (regrets.beyond(s, allowed) for s in np.flatnonzero(self.kept).tolist())
        for found in islice(filter(None, excesses), _MOST_REGRET_FAULTS):
            value = number(self._table.sign * losses[found.scenario], "unbounded", 12)
            own = number(self._table.sign * found.own, "unbounded", 12)
            yield (
                f"In scenario {self._labels[found.scenario]} the plan reaches {value}, which is "
                f"not within the stated regret of that scenario's own optimum, {own}."
            )

    def _assigned(self) -> Floats:
        """Return each row's loss with the policy that it is assigned to, or else with its best."""
        losses = self._least.copy()
        for s, i in zip(self.rows or (), self._result.assignment or (), strict=False):
            if i is not None:
                losses[s] = self.losses[i, s]
        return losses

    def _regret_bound_faults(self, found: Standing, looseness: Slack) -> Iterator[str]:
        """Check that a regret that is stated as an upper bound does not beat its lower bounds."""
        result = self._result
        if not (value_is_bound(result) and self._objective.is_regret):
            return
        rows = np.flatnonzero(self.kept).tolist()
        for name, stated in (
            ("bound", result.bound),
            ("two-stage value", result.two_stage_value),
            ("details.reached", result.details["reached"]),
        ):
            level = 0.0 if stated is None else stated - looseness(stated)
            if level <= 0:
                continue
            if not limits_each_scenario(self._objective):
                if found.value + found.slack < level:
                    yield beaten(result, found.value, name, stated)
                    return
            elif not self._regrets().first_reaching(rows, level):
                yield beaten(result, self._regrets().largest(rows).amount, name, stated)
                return

    def _witness_faults(self) -> Iterator[str]:
        result = self._result
        witness = result.witness
        if witness is None:
            return
        if result.question != "min-k":
            yield "The plan has a witness, but only min-k has one."
        elif not self._objective.has_witness:
            yield f"The plan has a witness, but min-k has none for the {self._objective.noun}."
        elif not self._within(witness.indices) or witness.scenarios != [
            self._saved[s] for s in witness.indices
        ]:
            yield "The witness's labels are not those of distinct scenarios at its positions."
        elif not 1 <= witness.k <= max(len(witness.indices), 1):
            amount = count(len(witness.indices), "scenario")
            yield f"The witness is said to need {count(witness.k, 'policy')}, but has {amount}."


def matched(result: Result, table: LossTable) -> list[int] | None:
    """Return the row of each of the result's scenarios, or None if it was made for others."""
    labels = table.scenarios.labels
    saved = labels if result.scenarios is None else result.scenarios
    return _rows_of(saved, table) if sorted(saved) == sorted(labels) else None


def _rows_of(labels: Iterable[str], table: LossTable) -> list[int]:
    """A label that repeats means its rows in turn. One that has no row is passed over."""
    rows = defaultdict(list)
    for s, label in reversed([*enumerate(table.scenarios.labels)]):
        rows[label].append(s)
    return [rows[label].pop() for label in labels if rows[label]]


def needs_all(result: Result) -> bool:
    """Whether a plan of several policies is said to need each. One to spare disproves that."""
    return result.k != 1 and result.k_lower == result.k and claims_target(result)


def spared(result: Result, i: int) -> str:
    """Say that a plan has a policy to spare."""
    return f"The plan states that {result.k} are needed, but it can do without {policy_name(i)}."


def misstated(figure: str, stated: float | None, true: float | None) -> str:
    """Begin a sentence on a figure that is not as stated."""
    given, found = (number(value, "none", 12) for value in (stated, true))
    article = "an" if figure[0] in "aeiou" else "a"
    return f"The plan states {article} {figure} of {given}, but it is {found}"


def holdout_faults(
    stated: Holdout, true: Holdout, slack: Slack, mean_size: float | None
) -> Iterator[str]:
    """Compare the figures of the rows that were held out."""
    if (stated.count, stated.served) != (true.count, true.served):
        yield (
            f"The plan states that it serves {stated.served:,} of {stated.count:,} held-out "
            f"scenarios, but it serves {true.served:,} of {true.count:,}."
        )
        return
    if sorted(stated.unserved) != sorted(true.unserved):
        unserved = some(true.unserved, 10) or "none"
        yield f"The unserved held-out scenarios are {unserved}, not as stated."
    shares = [[figures.share_served, *figures.interval] for figures in (stated, true)]
    if not np.allclose(shares[0], shares[1]):
        yield "The held-out share served, or its interval, does not follow from the counts."
    weight = stated.weight_served
    if weight is not None and (
        true.weight_served is None or not np.isclose(weight, true.weight_served)
    ):
        yield misstated("served share of the held-out weight", weight, true.weight_served) + "."
    for figure, given, found, size in (
        (WORST_CASE, stated.worst, true.worst, true.worst),
        (MEAN, stated.mean, true.mean, mean_size),
    ):
        if given is not None and (found is None or not abs(given - found) <= slack(size or 0.0)):
            yield misstated(f"held-out {figure.noun}", given, found) + "."
