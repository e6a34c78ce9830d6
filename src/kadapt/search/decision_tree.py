"""A small decision tree that picks a policy for each row, at the least total cost.

Trees grow by a leaf at a time in a beam, and after each step every test is tuned again to the
subtrees below it. The result is a good tree, with no proof that it is the best.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kadapt.backends.clock import Clock, Stopped
from kadapt.model.arrays import Bools, Floats, Ints

#: The most trees in the beam.
_BEAM = 12
#: The new tests that each leaf proposes by cost, and again by impurity.
_PROPOSALS = 3
#: Rows × columns × policies that one step may scan. Larger tables get a narrower beam, and then
#: fewer columns, though never fewer than `_COLUMNS`.
_WORK = 1_500_000
_COLUMNS = 12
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
#: So many digits tell any two floats apart.
_FLOAT_DIGITS = 17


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


class _Proposal(NamedTuple):
    """A tree with a new leaf, and the sums of its leaves' costs and impurities."""

    tree: Tree
    cost: float
    impurity: float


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
    features = features[served]
    losses = losses[served]
    penalties = _penalties(weights)[served]

    # One table of costs holds both aims. A feasible pick costs its excess over the row's best
    # policy, scaled so that all excesses together weigh less than one infeasible pick.
    feasible = np.isfinite(losses)
    excess = np.where(feasible, losses - losses.min(axis=1, keepdims=True), 0)
    excess *= weights[served, None] / weights.sum()
    greatest_total = excess.max(axis=1).sum()
    if greatest_total > 0:
        excess /= 2 * greatest_total
    costs = np.where(feasible, excess, penalties[:, None])

    cost_at_random = (excess.sum(axis=1) / np.count_nonzero(feasible, axis=1)).sum()
    cost_of_one_policy = costs.sum(axis=0).min()
    leaf_price = _LEAF_PRICE * min(cost_at_random, cost_of_one_policy) + _NOISE

    policies = _useful_policies(costs, penalties)
    growth = _Growth(features, categorical, costs[:, policies], penalties, clock)
    best = _beam_search(growth, leaves, leaf_price)
    return best._replace(tree=growth.finished(best.tree, growth.rows, policies))


def _beam_search(growth: "_Growth", leaves: int, leaf_price: float) -> Grown:
    """Add a leaf at a time, and keep the tree whose cost and price of leaves are least in sum."""

    def score(tree: Tree) -> float:
        return _tied(growth.cost(tree) + leaf_price * _size(tree))

    best: Tree = _least(growth.costs.sum(axis=0))
    beam = [best]
    try:
        for _ in range(leaves - 1):
            if growth.cost(best) < leaf_price:
                break
            beam = growth.step(beam)
            if not beam:
                break
            for tree in beam:
                best = min(best, growth.pruned(tree), key=score)
    except Stopped:
        return Grown(best, cut_short=True)
    return Grown(best)


def _penalties(weights: Floats) -> Floats:
    """Return what an infeasible pick costs in each row: the days that the row stands for.

    That is at least 1, since a row of weight 0 must be served too.
    """
    if not (weights % 1).any() and weights.sum() <= _DAYS:
        days = weights
    elif (weights == weights[0]).all():
        days = np.ones(len(weights))
    else:
        days = np.round(_DAYS * weights / weights.sum())
    return np.maximum(days, 1)


def _useful_policies(costs: Floats, penalties: Floats) -> Ints:
    """Of many policies, keep those that a greedy choice takes first."""
    if costs.shape[1] <= _POLICIES:
        return np.arange(costs.shape[1])
    taken = set()
    least_so_far = penalties
    for _ in range(_POLICIES):
        totals = np.minimum(costs, least_so_far[:, None]).sum(axis=0)
        policy = _least(totals)
        taken.add(policy)
        least_so_far = np.minimum(least_so_far, costs[:, policy])
    return np.array(sorted(taken))


def _tied(sums: Floats | float) -> Any:
    return np.round(sums, _DECIMALS)


def _least(sums: Floats) -> int:
    return int(_tied(sums).argmin())


def _size(tree: Tree) -> int:
    return 1 if isinstance(tree, int) else _size(tree.yes) + _size(tree.no)


def _by_cost(proposals: Iterable[_Proposal]) -> list[_Proposal]:
    return sorted(proposals, key=lambda proposal: _tied(proposal.cost))


def _by_impurity(proposals: Iterable[_Proposal]) -> list[_Proposal]:
    return sorted(proposals, key=lambda proposal: _tied(proposal.impurity))


class _Growth:
    """The steps that grow, tune and finish trees on one table.

    Attributes:
        costs: What each policy costs in each row.
        rows: The positions of all rows.
    """

    def __init__(
        self, features: Floats, categorical: Bools, costs: Floats, penalties: Floats, clock: Clock
    ) -> None:
        self.costs = costs
        self.rows = np.arange(len(costs))
        self._features = features
        self._categorical = categorical
        self._penalties = penalties
        self._clock = clock
        self._columns = list(range(features.shape[1]))
        self._proposed: dict[bytes, list[_Proposal]] = {}
        # Each row has a vote for each of its days, and divides them among its cheapest policies.
        days = penalties[:, None]
        favourites = costs <= costs.min(axis=1, keepdims=True) + _NOISE * days
        ties = np.count_nonzero(favourites, axis=1, keepdims=True)
        self._votes = np.where(favourites, days / ties, 0.0)

    def _narrow(self) -> int:
        """Keep as many columns as one step may scan, and return the width of the beam."""
        most_columns = max(_COLUMNS, _WORK // self.costs.size)
        if len(self._columns) > most_columns:
            splits = [proposal.tree for proposal in self._best_splits(self.rows, most_columns // 2)]
            self._columns = sorted({split.column for split in splits if isinstance(split, Split)})
        work = self.costs.size * max(1, len(self._columns))
        return int(np.clip(_WORK // work, 2, _BEAM))

    def step(self, beam: list[Tree]) -> list[Tree]:
        """Return the most promising trees with one leaf more.

        Half are the cheapest. Half have the purest leaves: a cheap policy may become safe to pick
        only after several tests, none of which saves anything alone.
        """
        width = self._narrow()
        proposals = [proposal for tree in beam for proposal in self._extensions(tree, self.rows)]
        kept: dict[bytes, Tree] = {}  # One tree for each partition of the rows.
        for proposal in _by_cost(proposals)[: 2 * width]:
            if len(kept) < width // 2:
                tuned = self._tuned(proposal.tree)
                kept.setdefault(self._partition(tuned), tuned)
        for proposal in _by_impurity(proposals)[: 2 * width]:
            if len(kept) < width:
                kept.setdefault(self._partition(proposal.tree), proposal.tree)
        return list(kept.values())

    def _extensions(self, tree: Tree, rows: Ints) -> Iterator[_Proposal]:
        """Yield the tree with one leaf split, and its cost and impurity then."""
        if isinstance(tree, int):
            yield from self._splits_of_leaf(rows)
            return
        yes, no = self._parts(tree, rows)
        cost, impurity = self._measures(tree.no, no)
        for branch in self._extensions(tree.yes, yes):
            extended = tree._replace(yes=branch.tree)
            yield _Proposal(extended, branch.cost + cost, branch.impurity + impurity)
        cost, impurity = self._measures(tree.yes, yes)
        for branch in self._extensions(tree.no, no):
            extended = tree._replace(no=branch.tree)
            yield _Proposal(extended, branch.cost + cost, branch.impurity + impurity)

    def _splits_of_leaf(self, rows: Ints) -> list[_Proposal]:
        """Return a leaf's proposals. They are remembered, since many trees share a leaf."""
        key = rows.tobytes()
        if key not in self._proposed:
            nothing_to_save = self.costs[rows].sum(axis=0).min(initial=1) < _NOISE
            self._proposed[key] = [] if nothing_to_save else self._best_splits(rows, _PROPOSALS)
        return self._proposed[key]

    def _measures(self, tree: Tree, rows: Ints) -> tuple[float, float]:
        """Return a tree's cost with the best policy in each leaf, and its impurity."""
        leaves = [part for _, part in self._leaves(tree, rows) if len(part)]
        if not leaves:
            return 0.0, 0.0
        costs = np.array([self.costs[part].sum(axis=0) for part in leaves])
        votes = np.array([self._votes[part].sum(axis=0) for part in leaves])
        return costs.min(axis=1).sum(), _impurity(costs, votes).sum()

    def _best_splits(self, rows: Ints, most: int) -> list[_Proposal]:
        """Return the best test on each of the `most` best columns, by cost and by impurity."""
        k = self.costs.shape[1]
        costs_and_votes = np.hstack([self.costs[rows], self._votes[rows]])
        totals = costs_and_votes.sum(axis=0)
        cheapest: list[_Proposal] = []
        purest: list[_Proposal] = []
        for column in self._columns:
            tests, passing = self._tests(column, rows, costs_and_votes, k)
            if not tests:
                continue
            yes_costs, yes_votes = np.hsplit(passing, [k])
            no_costs, no_votes = np.hsplit(totals - passing, [k])
            cost = yes_costs.min(axis=1) + no_costs.min(axis=1)
            impurity = _impurity(yes_costs, yes_votes) + _impurity(no_costs, no_votes)
            for found, measure in ((cheapest, cost), (purest, impurity)):
                best = _least(measure)
                split = Split(column, tests[best], _least(yes_costs[best]), _least(no_costs[best]))
                found.append(_Proposal(split, cost[best], impurity[best]))
        chosen = _by_cost(cheapest)[:most] + _by_impurity(purest)[:most]
        distinct = {proposal.tree: proposal for proposal in chosen}
        return list(distinct.values())

    def _tests(self, column: int, rows: Ints, table: Floats, k: int) -> tuple[list, Floats]:
        """Return the tests on a column that part the rows, and the sum of `table` that passes each.

        The first k columns of `table` are costs. Sets of categories are tried singly, and as they
        best divide between two of those columns.
        """
        self._clock.check()
        cells = self._features[rows, column]
        order = np.argsort(cells, kind="stable")
        values, starts = np.unique(cells[order], return_index=True)
        sums = np.add.reduceat(table[order], starts)  # A row for each distinct value.
        if not self._categorical[column]:
            return values[:-1].tolist(), sums.cumsum(axis=0)[:-1]

        # A set of categories is a mask over `values`. Each ordered pair of policies gives the set
        # in which the first is cheaper.
        singles = np.eye(len(values), dtype=bool)
        cheaper = sums[:, :k, None] < sums[:, None, :k] - _NOISE
        by_pair = cheaper.reshape(len(values), -1).T
        may_pass = values >= 0
        sets = np.unique(np.vstack([singles, by_pair]) & may_pass, axis=0)
        sets = sets[sets.any(axis=1) & ~sets.all(axis=1)]
        smallest_first = np.argsort(np.count_nonzero(sets, axis=1), kind="stable")
        sets = sets[smallest_first]
        tests = [frozenset(values[members].astype(int).tolist()) for members in sets]
        return tests, sets @ sums

    def _tuned(self, tree: Tree) -> Tree:
        """Choose all tests again, for as long as that lowers the cost."""
        retested = self._retested(tree, self.rows)
        while self.cost(retested) < self.cost(tree) - _NOISE:
            tree = retested
            retested = self._retested(tree, self.rows)
        return tree

    def _retested(self, tree: Tree, rows: Ints) -> Tree:
        """From the top down, give each node the test that best suits its two subtrees."""
        if len(rows) == 0:
            return tree
        if isinstance(tree, int):
            return _least(self.costs[rows].sum(axis=0))
        # With the subtrees fixed, a test is judged by what the rows that pass it cost in the `yes`
        # subtree, less what they would cost in the other.
        if_yes = self._costs(tree.yes, rows)
        if_no = self._costs(tree.no, rows)
        either_way = np.column_stack([if_yes, if_no])
        least_change = (if_yes - if_no)[self._passes(tree, rows)].sum()
        for column in self._columns:
            tests, passing = self._tests(column, rows, either_way, 2)
            if not tests:
                continue
            changes = passing[:, 0] - passing[:, 1]
            if changes.min() < least_change - _NOISE:
                tree = tree._replace(column=column, test=tests[_least(changes)])
                least_change = changes.min()
        yes, no = self._parts(tree, rows)
        return tree._replace(yes=self._retested(tree.yes, yes), no=self._retested(tree.no, no))

    def pruned(self, tree: Tree) -> Tree:
        """Return the tree tuned, and without the tests that save nothing."""
        return self._without_idle_tests(self._tuned(tree), self.rows)

    def _without_idle_tests(self, tree: Tree, rows: Ints) -> Tree:
        """From the bottom up, replace each node by a subtree that does as well on its rows."""
        if isinstance(tree, int):
            return tree
        yes, no = self._parts(tree, rows)
        split = tree._replace(
            yes=self._without_idle_tests(tree.yes, yes), no=self._without_idle_tests(tree.no, no)
        )
        cost_with_test = self._costs(split, rows).sum()
        for subtree in (split.yes, split.no):
            if self._costs(subtree, rows).sum() <= cost_with_test + _NOISE:
                return subtree
        return split

    def finished(self, tree: Tree, rows: Ints, policies: Ints) -> Tree:
        """Return the tree with the caller's policies, few categories and round thresholds."""
        if isinstance(tree, int):
            return int(policies[tree])
        split = _chained(tree)
        yes, no = self._parts(split, rows)
        if isinstance(split.test, frozenset):
            passing = self._categories(split.column, yes)
            failing = self._categories(split.column, no)
            if len(failing) < len(passing) and -1 not in failing:
                opposite = Split(split.column, failing, yes=split.no, no=split.yes)
                return self.finished(opposite, rows, policies)
            split = split._replace(test=passing)
        else:
            split = split._replace(test=self._round_threshold(split, yes, no))
        return split._replace(
            yes=self.finished(split.yes, yes, policies), no=self.finished(split.no, no, policies)
        )

    def _categories(self, column: int, rows: Ints) -> frozenset[int]:
        return frozenset(self._features[rows, column].astype(int).tolist())

    def _round_threshold(self, split: Split, yes: Ints, no: Ints) -> float:
        """Return a threshold with few digits that parts the same rows.

        It lies in the gap between two rows, in the half that sends a new row between them to the
        side where a mistake costs less.
        """
        cells = self._features[:, split.column]
        low = cells[yes].max()
        high = cells[no].min()
        just_below = yes[cells[yes] == low]
        just_above = no[cells[no] == high]
        loss_if_too_low = self._daily_loss(split.no, split.yes, just_below)
        loss_if_too_high = self._daily_loss(split.yes, split.no, just_above)
        middle = (low + high) / 2
        if loss_if_too_high > loss_if_too_low + _NOISE:
            threshold = _roundest(low, middle)
        else:
            threshold = _roundest(middle, high)
        return threshold if low <= threshold < high else float(low)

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
        first_in_leaf = np.empty_like(self.rows)
        for _, part in self._leaves(tree, self.rows):
            first_in_leaf[part] = part[:1]
        return first_in_leaf.tobytes()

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
        cells = self._features[rows, split.column]
        if isinstance(split.test, frozenset):
            return np.isin(cells, list(split.test))
        return cells <= split.test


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


def _impurity(costs: Floats, votes: Floats) -> Floats:
    """For groups of rows: the cost of a random row's favourite policy (Gini)."""
    return (costs * votes).sum(axis=1) / votes.sum(axis=1)


def _roundest(low: float, high: float) -> float:
    """Return a number with few digits from `low` up to, but not including, `high`."""
    size = max(abs(low), abs(high)) or 1
    fewest_places = -int(np.ceil(np.log10(size)))
    for places in range(fewest_places, fewest_places + _FLOAT_DIGITS):
        nearest = round(float(low), places)
        next_above = round(nearest + 10.0**-places, places)
        for number in (nearest, next_above):
            if low <= number < high:
                return number + 0.0  # Never -0.0.
    return float(low)
