"""A small decision tree that picks a policy for each row, at the least total cost.

Trees grow by a leaf at a time in a beam, and after each step every test is tuned again to the
subtrees below it. The result is a good tree, with no proof that it is the best.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kadapt.backends.clock import Clock, Stopped
from kadapt.model.arrays import Bools, Floats, Ints

#: The most trees in the beam, and the new tests that each of their leaves proposes by each measure.
_BEAM, _PROPOSALS = 12, 3
#: Rows × columns × policies that one step may scan. Larger tables get a narrower beam, and then
#: fewer columns, though never fewer than `_COLUMNS`.
_WORK, _COLUMNS = 1_500_000, 12
#: The most policies that a tree chooses among. It has leaves for only a few.
_POLICIES = 24
#: A further leaf must save this share of what is lost without a tree: by the best single policy, or
#: by a feasible one at random.
_LEAF_PRICE = 0.01
#: Smaller savings are rounding.
_NOISE = 1e-11
#: Weights that are no counts of days are rounded to so many days in all.
_DAYS = 1_000_000
#: Sums that agree to so many decimals are a tie, which the first wins, however they were added up.
_DECIMALS = 10


class Split(NamedTuple):
    """Rows go to `yes` if their column is at most a threshold, or is among some categories."""

    column: int
    test: float | frozenset[int]
    yes: "Tree"
    no: "Tree"


#: A leaf is the position of a policy.
Tree: TypeAlias = Split | int


class Grown(NamedTuple):
    """The best tree found, and whether the clock ended the search for it."""

    tree: Tree
    cut_short: bool = False


def grow(
    features: Floats, categorical: Bools, losses: Floats, weights: Floats, leaves: int, clock: Clock
) -> Grown:
    """Return a tree whose infeasible picks weigh little, and among those one of low mean loss.

    Args:
        features: A row per scenario. Categories are numbered from 0, and -1 passes no test.
        categorical: Which columns hold categories.
        losses: Scenarios × policies, infinite where a policy is infeasible.
        weights: The scenarios' weights. A whole weight counts as so many equal rows.
        leaves: The most leaves allowed.
        clock: When it stops, the best tree so far is returned.
    """
    served = np.isfinite(losses).any(axis=1)
    if not served.any():
        return Grown(0)
    features, losses, penalties = features[served], losses[served], _penalties(weights)[served]
    feasible = np.isfinite(losses)
    excess = np.where(feasible, losses - losses.min(axis=1, keepdims=True), 0)
    excess *= weights[served, None] / weights.sum()
    excess /= 2 * excess.max(axis=1).sum() or 1  # All of it weighs less than one infeasible pick.
    costs = np.where(feasible, excess, penalties[:, None])
    at_random = (excess.sum(axis=1) / feasible.sum(axis=1)).sum()
    price = _LEAF_PRICE * min(at_random, costs.sum(axis=0).min()) + _NOISE
    policies = _useful_policies(costs, penalties)
    growth = _Growth(features, categorical, costs[:, policies], penalties, clock)
    beam: list[Tree] = [_least(growth.costs.sum(axis=0))]
    best = beam[0]
    cut_short = False
    try:
        for _ in range(leaves - 1):
            if growth.cost(best) < price or not (beam := growth.step(beam)):
                break
            for tree in map(growth.pruned, beam):
                best = min(best, tree, key=lambda own: _tied(growth.cost(own) + price * _size(own)))
    except Stopped:
        cut_short = True
    return Grown(growth.finished(best, growth.rows, policies), cut_short)


def _penalties(weights: Floats) -> Floats:
    """Return what an infeasible pick costs in each row: the days that the row stands for.

    That is at least 1, since a row of weight 0 must be served too.
    """
    if (weights % 1).any() or weights.sum() > _DAYS:
        equal = (weights == weights[0]).all()
        weights = np.ones(len(weights)) if equal else np.round(_DAYS * weights / weights.sum())
    return np.maximum(weights, 1)


def _useful_policies(costs: Floats, penalties: Floats) -> Ints:
    """Of many policies, keep those that a greedy choice takes first."""
    if costs.shape[1] <= _POLICIES:
        return np.arange(costs.shape[1])
    least, taken = penalties, set()
    for _ in range(_POLICIES):
        taken.add(i := _least(np.minimum(costs, least[:, None]).sum(axis=0)))
        least = np.minimum(least, costs[:, i])
    return np.array(sorted(taken))


def _tied(sums: Floats | float) -> Any:
    return np.round(sums, _DECIMALS)


def _least(sums: Floats) -> int:
    return int(_tied(sums).argmin())


def _size(tree: Tree) -> int:
    return 1 if isinstance(tree, int) else _size(tree.yes) + _size(tree.no)


class _Growth:
    def __init__(
        self, features: Floats, categorical: Bools, costs: Floats, penalties: Floats, clock: Clock
    ) -> None:
        self._features, self._categorical, self.costs = features, categorical, costs
        self._penalties = penalties
        self._clock = clock
        self.rows = np.arange(len(costs))
        margins = _NOISE * penalties[:, None]
        favourites = costs <= costs.min(axis=1, keepdims=True) + margins
        self._votes = penalties[:, None] * favourites / favourites.sum(axis=1, keepdims=True)
        self._proposed: dict[bytes, list[tuple[Split, Floats]]] = {}
        self._columns = list(range(features.shape[1]))

    def _narrow(self) -> int:
        """Keep as many columns as one step may scan, and return the width of the beam."""
        if len(self._columns) > (room := max(_COLUMNS, _WORK // self.costs.size)):
            proposals = self._best_splits(self.rows, room // 2)
            self._columns = sorted({split.column for split, _ in proposals})
        work = self.costs.size * max(1, len(self._columns))
        return int(np.clip(_WORK // work, 2, _BEAM))

    def step(self, beam: list[Tree]) -> list[Tree]:
        """Return the most promising trees with one leaf more.

        Half are the cheapest. Half have the purest leaves: a cheap policy may become safe to pick
        only after several tests, none of which saves anything alone.
        """
        width = self._narrow()
        grown = [pair for tree in beam for pair in self._extensions(tree, self.rows)]
        kept: dict[bytes, Tree] = {}
        for measure, room in enumerate((width // 2, width)):
            for tree, _ in sorted(grown, key=lambda pair: _tied(pair[1][measure]))[: 2 * width]:
                if len(kept) < room:
                    tree = tree if measure else self._tuned(tree)
                    kept.setdefault(self._partition(tree), tree)
        return list(kept.values())

    def _extensions(self, tree: Tree, rows: Ints) -> Iterator[tuple[Tree, Floats]]:
        """Yield the tree with one leaf split, and its cost and impurity then."""
        if isinstance(tree, int):
            if (key := rows.tobytes()) not in self._proposed:
                settled = self.costs[rows].sum(axis=0).min(initial=1) < _NOISE
                self._proposed[key] = [] if settled else self._best_splits(rows, _PROPOSALS)
            yield from self._proposed[key]
            return
        yes, no = self._parts(tree, rows)
        others = self._measures(tree.no, no), self._measures(tree.yes, yes)
        for branch, measures in self._extensions(tree.yes, yes):
            yield tree._replace(yes=branch), measures + others[0]
        for branch, measures in self._extensions(tree.no, no):
            yield tree._replace(no=branch), measures + others[1]

    def _measures(self, tree: Tree, rows: Ints) -> Floats:
        leaves = [part for _, part in self._leaves(tree, rows) if len(part)]
        sums = [[table[part].sum(axis=0) for part in leaves] for table in (self.costs, self._votes)]
        return _cost_and_impurity(*map(np.array, sums)).sum(axis=1) if leaves else np.zeros(2)

    def _best_splits(self, rows: Ints, most: int) -> list[tuple[Split, Floats]]:
        """Return the best test on each of the `most` best columns, by cost and by impurity."""
        costs, votes = self.costs[rows], self._votes[rows]
        both, k = np.hstack([costs, votes]), costs.shape[1]
        found: list[list[tuple[Split, Floats]]] = [[], []]
        for j in self._columns:
            tests, yes = self._tests(j, rows, both, k)
            no = both.sum(axis=0) - yes
            measures = sum(_cost_and_impurity(side[:, :k], side[:, k:]) for side in (yes, no))
            for own, t in zip(
                found, map(_least, np.asarray(measures)) if tests else (), strict=False
            ):
                picks = _least(yes[t, :k]), _least(no[t, :k])
                own.append((Split(j, tests[t], *picks), np.asarray(measures)[:, t]))
        best = [
            sorted(own, key=lambda pair: _tied(pair[1][m]))[:most] for m, own in enumerate(found)
        ]
        return list(dict(best[0] + best[1]).items())

    def _tests(self, j: int, rows: Ints, table: Floats, k: int) -> tuple[list, Floats]:
        """Return the tests on a column that part the rows, and the sum of `table` that passes each.

        The first k columns of `table` are costs. Sets of categories are tried singly, and as they
        best divide between two of those columns.
        """
        self._clock.check()
        column = self._features[rows, j]
        order = np.argsort(column, kind="stable")
        values, starts = np.unique(column[order], return_index=True)
        sums = np.add.reduceat(table[order], starts)
        if not self._categorical[j]:
            return values[:-1].tolist(), sums.cumsum(axis=0)[:-1]
        cheaper = (sums[:, :k, None] < sums[:, None, :k] - _NOISE).reshape(len(values), -1).T
        sets = np.unique(
            np.vstack([np.eye(len(values), dtype=bool), cheaper]) & (values >= 0), axis=0
        )
        sets = sets[sets.any(axis=1) & ~sets.all(axis=1)]
        sets = sets[np.argsort(sets.sum(axis=1), kind="stable")]
        return [frozenset(values[own].astype(int).tolist()) for own in sets], sets @ sums

    def _tuned(self, tree: Tree) -> Tree:
        while self.cost(better := self._retested(tree, self.rows)) < self.cost(tree) - _NOISE:
            tree = better
        return tree

    def _retested(self, tree: Tree, rows: Ints) -> Tree:
        """From the top down, give each node the test that best suits its two subtrees."""
        if len(rows) == 0:
            return tree
        if isinstance(tree, int):
            return _least(self.costs[rows].sum(axis=0))
        sides = np.column_stack([self._costs(tree.yes, rows), self._costs(tree.no, rows)])
        least = (sides[:, 0] - sides[:, 1])[self._passes(tree, rows)].sum()
        for j in self._columns:
            tests, sums = self._tests(j, rows, sides, 2)
            if tests and (change := sums[:, 0] - sums[:, 1]).min() < least - _NOISE:
                tree, least = tree._replace(column=j, test=tests[_least(change)]), change.min()
        yes, no = self._parts(tree, rows)
        return tree._replace(yes=self._retested(tree.yes, yes), no=self._retested(tree.no, no))

    def pruned(self, tree: Tree) -> Tree:
        """Return the tree tuned, and without the tests that save nothing."""

        def prune(tree: Tree, rows: Ints) -> Tree:
            if isinstance(tree, int):
                return tree
            yes, no = self._parts(tree, rows)
            split = tree._replace(yes=prune(tree.yes, yes), no=prune(tree.no, no))
            enough = self._costs(split, rows).sum() + _NOISE
            parts = (split.yes, split.no)
            return next((part for part in parts if self._costs(part, rows).sum() <= enough), split)

        return prune(self._tuned(tree), self.rows)

    def finished(self, tree: Tree, rows: Ints, policies: Ints) -> Tree:
        """Return the tree with the caller's policies, few categories and round thresholds.

        A threshold lies in the gap between two rows, in the half that sends a new row between them
        to the side where a mistake costs less.
        """
        if isinstance(tree, int):
            return int(policies[tree])
        tree = _chained(tree)
        (yes, no), test = self._parts(tree, rows), tree.test
        column = self._features[:, tree.column]
        if isinstance(test, frozenset):
            test, others = (frozenset(column[part].astype(int).tolist()) for part in (yes, no))
            if len(others) < len(test) and -1 not in others:
                return self.finished(Split(tree.column, others, tree.no, tree.yes), rows, policies)
        else:
            low, high = column[yes].max(), column[no].min()
            below, above = yes[column[yes] == low], no[column[no] == high]
            up = self._daily_loss(tree.no, tree.yes, below)
            down = self._daily_loss(tree.yes, tree.no, above)
            middle = (low + high) / 2
            test = _roundest(low, middle) if down > up + _NOISE else _roundest(middle, high)
            test = test if low <= test < high else float(low)
        branches = self.finished(tree.yes, yes, policies), self.finished(tree.no, no, policies)
        return Split(tree.column, test, *branches)

    def _daily_loss(self, wrong: Tree, right: Tree, rows: Ints) -> float:
        """Return what a day of these rows loses, on average, by following the wrong subtree."""
        loss = self._costs(wrong, rows) - self._costs(right, rows)
        return float(loss.sum() / self._penalties[rows].sum())

    def cost(self, tree: Tree) -> float:
        """Return what following a tree costs over all rows."""
        return float(self._costs(tree, self.rows).sum())

    def _costs(self, tree: Tree, rows: Ints) -> Floats:
        costs = np.empty(len(self.rows))
        for policy, part in self._leaves(tree, rows):
            costs[part] = self.costs[part, policy]
        return costs[rows]

    def _partition(self, tree: Tree) -> bytes:
        """The same for trees whose leaves hold the same rows."""
        first = np.empty_like(self.rows)
        for _, part in self._leaves(tree, self.rows):
            first[part] = part[:1]
        return first.tobytes()

    def _leaves(self, tree: Tree, rows: Ints) -> Iterator[tuple[int, Ints]]:
        if isinstance(tree, int):
            yield tree, rows
        else:
            yes, no = self._parts(tree, rows)
            yield from self._leaves(tree.yes, yes)
            yield from self._leaves(tree.no, no)

    def _parts(self, split: Split, rows: Ints) -> tuple[Ints, Ints]:
        passes = self._passes(split, rows)
        return rows[passes], rows[~passes]

    def _passes(self, split: Split, rows: Ints) -> Bools:
        column, test = self._features[rows, split.column], split.test
        return np.isin(column, list(test)) if isinstance(test, frozenset) else column <= test


def _chained(split: Split) -> Split:
    """Test the outer of two thresholds on a column first, if that gives each test a leaf."""
    yes, no = split.yes, split.no
    if isinstance(yes, int) or isinstance(no, int) or isinstance(split.test, frozenset):
        return split
    if no.column == split.column and _size(no) == 2:
        return no._replace(yes=split._replace(no=no.yes))
    if yes.column == split.column and _size(yes) == 2:
        return yes._replace(no=split._replace(yes=yes.no))
    return split


def _cost_and_impurity(costs: Floats, votes: Floats) -> Floats:
    """For groups of rows: the cost of their best policy, and of a random row's favourite (Gini)."""
    return np.array([costs.min(axis=1), (costs * votes).sum(axis=1) / votes.sum(axis=1)])


def _roundest(low: float, high: float) -> float:
    """Return a number with few digits from `low` up to, but not including, `high`."""
    first = -int(np.ceil(np.log10(max(abs(low), abs(high)) or 1)))
    for places in range(first, first + 17):
        nearest = round(float(low), places)
        for number in (nearest, round(nearest + 10.0**-places, places)):
            if low <= number < high:
                return number + 0.0
    return float(low)
