"""A small decision tree that picks a policy for each row, at the least total cost.

Trees grow by a leaf at a time in a beam, and after each step every test is tuned again to the
subtrees below it. The result is a good tree, with no proof that it is the best.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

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


class Split(NamedTuple):
    """Rows go to `yes` if their column is at most a threshold, or is among some categories."""

    column: int
    test: float | frozenset[int]
    yes: "Tree"
    no: "Tree"


#: A leaf is the position of a policy.
Tree: TypeAlias = Split | int


def grow(features: Floats, categorical: Bools, losses: Floats, shares: Floats, leaves: int) -> Tree:
    """Return a tree with few infeasible picks, and among those a low mean loss.

    Args:
        features: A row per scenario. Categories are numbered from 0, and -1 passes no test.
        categorical: Which columns hold categories.
        losses: Scenarios × policies, infinite where a policy is infeasible.
        shares: The scenarios' weights.
        leaves: The most leaves allowed.
    """
    served = np.isfinite(losses).any(axis=1)
    if not served.any():
        return 0
    features, losses = features[served], losses[served]
    feasible = np.isfinite(losses)
    excess = np.where(feasible, losses - losses.min(axis=1, keepdims=True), 0)
    excess *= shares[served, None]
    excess /= 2 * excess.max(axis=1).sum() or 1  # All of it weighs less than one infeasible pick.
    costs = np.where(feasible, excess, 1.0)
    at_random = (excess.sum(axis=1) / feasible.sum(axis=1)).sum()
    price = _LEAF_PRICE * min(at_random, costs.sum(axis=0).min()) + _NOISE
    policies = _useful_policies(costs)
    growth = _Growth(features, categorical, costs[:, policies])
    beam: list[Tree] = [int(growth.costs.sum(axis=0).argmin())]
    best = beam[0]
    for _ in range(leaves - 1):
        if growth.cost(best) < price or not (beam := growth.step(beam)):
            break
        trees = [best, *map(growth.pruned, beam)]
        best = min(trees, key=lambda tree: growth.cost(tree) + price * _size(tree))
    return growth.finished(best, growth.rows, policies)


def _useful_policies(costs: Floats) -> Ints:
    """Of many policies, keep those that a greedy choice takes first."""
    if costs.shape[1] <= _POLICIES:
        return np.arange(costs.shape[1])
    least, taken = np.ones(len(costs)), set()
    for _ in range(_POLICIES):
        taken.add(i := int(np.minimum(costs, least[:, None]).sum(axis=0).argmin()))
        least = np.minimum(least, costs[:, i])
    return np.array(sorted(taken))


def _size(tree: Tree) -> int:
    return 1 if isinstance(tree, int) else _size(tree.yes) + _size(tree.no)


class _Growth:
    def __init__(self, features: Floats, categorical: Bools, costs: Floats) -> None:
        self._features, self._categorical, self.costs = features, categorical, costs
        self.rows = np.arange(len(costs))
        favourites = costs <= costs.min(axis=1, keepdims=True) + _NOISE
        self._votes = favourites / favourites.sum(axis=1, keepdims=True)
        self._proposed: dict[bytes, list[tuple[Split, Floats]]] = {}
        self._columns = list(range(features.shape[1]))
        if len(self._columns) > (room := max(_COLUMNS, _WORK // costs.size)):
            proposals = self._best_splits(self.rows, room // 2)
            self._columns = sorted({split.column for split, _ in proposals})
        work = costs.size * max(1, len(self._columns))
        self._width = int(np.clip(_WORK // work, 2, _BEAM))

    def step(self, beam: list[Tree]) -> list[Tree]:
        """Return the most promising trees with one leaf more.

        Half are the cheapest. Half have the purest leaves: a cheap policy may become safe to pick
        only after several tests, none of which saves anything alone.
        """
        grown = [pair for tree in beam for pair in self._extensions(tree, self.rows)]
        kept: dict[bytes, Tree] = {}
        for measure, room in enumerate((self._width // 2, self._width)):
            for tree, _ in sorted(grown, key=lambda pair: pair[1][measure])[: 2 * self._width]:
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
            for own, t in zip(found, np.argmin(measures, axis=1) if tests else (), strict=False):
                picks = int(yes[t, :k].argmin()), int(no[t, :k].argmin())
                own.append((Split(j, tests[t], *picks), np.asarray(measures)[:, t]))
        best = [sorted(own, key=lambda pair: pair[1][m])[:most] for m, own in enumerate(found)]
        return list(dict(best[0] + best[1]).items())

    def _tests(self, j: int, rows: Ints, table: Floats, k: int) -> tuple[list, Floats]:
        """Return the tests on a column that part the rows, and the sum of `table` that passes each.

        The first k columns of `table` are costs. Sets of categories are tried singly, and as they
        best divide between two of those columns.
        """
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
            return int(self.costs[rows].sum(axis=0).argmin())
        sides = np.column_stack([self._costs(tree.yes, rows), self._costs(tree.no, rows)])
        least = (sides[:, 0] - sides[:, 1])[self._passes(tree, rows)].sum()
        for j in self._columns:
            tests, sums = self._tests(j, rows, sides, 2)
            if tests and (change := sums[:, 0] - sums[:, 1]).min() < least - _NOISE:
                tree, least = tree._replace(column=j, test=tests[change.argmin()]), change.min()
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
            up = (self._costs(tree.no, below) - self._costs(tree.yes, below)).mean()
            down = (self._costs(tree.yes, above) - self._costs(tree.no, above)).mean()
            middle = (low + high) / 2
            test = _roundest(low, middle) if down > up else _roundest(middle, high)
            test = test if low <= test < high else float(low)
        branches = self.finished(tree.yes, yes, policies), self.finished(tree.no, no, policies)
        return Split(tree.column, test, *branches)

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
