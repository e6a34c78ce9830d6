"""Lowering a plan's mean: new policies for groups of scenarios, and the best k of all so far.

Nothing here is a proof.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import WeightedGroup
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import Resources, Steps
from kadapt.search.kind import QUICK, Kind
from kadapt.search.objectives.medians import Medians
from kadapt.search.objectives.menu import Menu
from kadapt.search.sample import Sample

#: The nodes for a group of fixed policies.
_NODES = 50
#: Where each scenario needs its own copy of the adaptive variables, so many stand for a group.
_STAND_INS = 4
#: A policy is crossed with so many of the best, and of those that gain most, on so many stand-ins.
_PARTNERS, _CROSSED = 3, 40
#: The policies of others that are evaluated in one step, where that is costly.
_TAKEN = 4
#: With a first stage, this part of the rounds seeks another one.
_JOINT = 0.2
#: A trial's scenarios lie this near to being infeasible, in spreads, for it to drop them.
_TIGHT = 0.25


class Improving:
    """Improves the plan of `guide`, and hands each better one to `offer`.

    Attributes:
        failures: The groups that were tried since the last better plan.
    """

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        k: int,
        guide: Callable[[], Floats],
        offer: Callable[[Floats], object],
        caps: Floats | None = None,
    ) -> None:
        """No scenario may cost more than its cap."""
        self._kind, self._sample, self._meter, self._k = kind, sample, resources.meter, k
        self._guide, self._offer, self._caps = guide, offer, caps
        self._random, self._weights = np.random.default_rng(resources.seed), sample.weights
        points = np.array([kind.parameters(point) for point in sample.points], dtype=float)
        spread = points.std(axis=0)
        self._places = (points - points.mean(axis=0)) / np.where(spread > 0, spread, 1.0)
        self._staged = bool(kind.open_first_stage(kind.box).any())
        self._box, self._chosen, self.failures = kind.box[:0], np.zeros(0, dtype=int), 0
        self._every: Floats | None = None
        self._menu, self._taken, self._tried = Menu(sample, len(kind.first)), 0, set[int]()

    def search(self, known: Callable[[Floats], list[Floats]] = lambda box: []) -> Steps[None]:
        """Go on for ever. `known` returns the policies that others have found in a box."""
        kind, limits = self._kind, (np.inf, -np.inf, QUICK if self._kind.costly else _NODES)
        while True:
            self._follow(known)
            shares, count = self._shares(), min(kind.round_size(least=True), 2 * self._k)
            box, listed = self._box, self._every is not None
            if self._every is not None and len(self._every):
                size = _TAKEN if kind.costly else max(_TAKEN**3, len(self._menu))
                self._menu.add(self._every[:size])
                self._every = self._every[size:]
                self._choose()
                yield None
                continue
            new = (share for share in shares if not listed and self._is_new(box, share))
            groups = [self._group([share]) for share in islice(new, count)]
            if not groups and self._staged and self._is_new(kind.box, *shares):
                groups, box = [self._group(shares)], kind.box
            elif not groups and self._staged and self._random.random() < self._joint(shares):
                trials = [
                    self._divided(shares) for _ in range(kind.round_size(least=True) // 3 + 1)
                ]
                groups = [self._group(trial) for trial in trials if self._is_new(kind.box, *trial)]
                box, self.failures = kind.box, self.failures + len(trials)
            elif not groups:
                parts = [self._trial(shares) for _ in range(count)]
                groups = [
                    self._group([part]) for part in parts if not listed and self._is_new(box, part)
                ]
                self.failures += count
            verdicts = (yield from kind.serve_all(groups, box, *limits)) if groups else []
            for verdict in verdicts:
                if isinstance(verdict, Found) and box is self._box:
                    self._menu.add(verdict.decisions)
                elif isinstance(verdict, Found):
                    self._offer(verdict.decisions)
            self._choose()
            yield None
            if kind.costly and box is self._box and not listed:
                yield from self._cross()

    def _cross(self) -> Steps[None]:
        """Give each share the best mix of its policy with a few others that suit parts of it.

        The integers that they agree on stay, so a MILP can take many stand-ins.
        """
        kind, menu = self._kind, self._menu
        for share in self._shares():
            costs = menu.costs[:, share]
            own = costs[self._chosen].min(axis=0)
            gains = np.maximum(own - costs, 0.0) @ self._weights[share]
            losses = np.minimum(costs - own, np.abs(own).max()) @ self._weights[share]
            order = np.argsort(-gains * self._random.uniform(0.3, 1.0, len(gains)))[:_PARTNERS]
            policies = menu.policies[[*np.argsort(losses)[:_PARTNERS], *order[gains[order] > 0]]]
            agreed = (policies == policies[0]).all(axis=0) & kind.integer & ~kind.adapts
            box = np.where(agreed, policies[0], self._box)
            if (policies != policies[0]).any() and self._is_new(box, share):
                group = self._group([share], _CROSSED)
                (verdict,) = yield from kind.serve_all([group], box, np.inf, -np.inf, QUICK + 1)
                if isinstance(verdict, Found):
                    menu.add(verdict.decisions)
                    self._choose()
                yield None

    def _is_new(self, box: Floats, *shares: Ints) -> bool:
        """Whether these groups are yet to be tried."""
        key = b"|".join([box.tobytes(), *(np.sort(s).tobytes() for s in shares)])
        new = (digest := hash(key)) not in self._tried
        self._tried.add(digest)
        return new

    def _value(self, rows: Ints) -> float:
        least = self._menu.costs[rows].min(axis=0, initial=np.inf)
        return float(self._weights @ least) if (least < np.inf).all() else np.inf

    def _follow(self, known: Callable[[Floats], list[Floats]]) -> None:
        plan = self._guide()
        if not np.array_equal(box := self._kind.fixed_at(plan[0]), self._box) or (
            self._menu.full and self._every is None
        ):
            caps = np.inf if self._caps is None else self._caps
            caps = caps + self._kind.tolerances.precisions(np.asarray(caps))
            self._box, self._menu = box, Menu(self._sample, plan.shape[1], caps)
            self._chosen, self._taken = self._menu.add(plan), 0
            self._every = self._kind.few_policies(box)
        if self._value(rows := self._menu.add(plan)) < self._value(self._chosen):
            self._chosen = rows
        if others := known(self._box)[self._taken :][: _TAKEN * self._kind.round_size()]:
            self._menu.add(np.array(others))
            self._taken += len(others)

    def _choose(self) -> None:
        """Swap from the plan as it is, and from it without two of its policies."""
        menu, value = self._menu, self._value(self._chosen)
        medians = Medians(menu.costs, self._weights, self._k, value, self._meter)
        for start in (self._chosen, self._random.permutation(self._chosen)[2:]):
            rows = medians.swaps(start)
            if (new := self._value(rows)) < value - self._kind.tolerances.slack(value):
                self._chosen, self.failures, value = rows, 0, new
                self._offer(menu.policies[rows])

    def _shares(self) -> list[Ints]:
        owner = self._menu.costs[self._chosen].argmin(axis=0)
        return [np.flatnonzero(owner == i) for i in np.unique(owner)]

    def _joint(self, shares: list[Ints]) -> float:
        """A first stage that makes a policy spare is the one to change."""
        return _JOINT if len(shares) == self._k else 1 - _JOINT

    def _levels(self) -> Floats:
        """Return how costly each scenario is, as far as that is known."""
        floor = self._sample.floor
        return floor if np.isfinite(floor).all() else np.asarray(self._menu.costs.min(axis=0))

    def _divided(self, shares: list[Ints]) -> list[Ints]:
        """Return the shares with one of them divided, or if there are k, with two divided anew."""
        random, shares = self._random, [shares[i] for i in self._random.permutation(len(shares))]
        whole = np.concatenate(shares[: (merged := 1 + (len(shares) >= self._k))])
        if self._k == 1 or len(whole) == 1:
            return shares
        distance = ((self._places[whole] - self._places[random.choice(whole)]) ** 2).sum(axis=1)
        order = np.argsort(self._levels()[whole] if random.random() < 0.7 else distance)
        return [*np.split(whole[order], [random.integers(1, len(whole))]), *shares[merged:]]

    def _trial(self, shares: list[Ints]) -> Ints:
        """Return scenarios that one policy might serve better than the plan does."""
        random, costs, count = self._random, self._menu.costs, len(self._weights)
        self._meter.count(4, 3 * (self._places.size + costs.size))
        loss = self._weights * (costs[self._chosen].min(axis=0) - costs.min(axis=0))
        chances = self._weights + (loss / loss.sum() if loss.sum() > 0 else 0.0)
        centre = int(random.choice(count, p=chances / chances.sum()))
        share = next(share for share in shares if centre in share)
        orders = list(self._orders(centre, share))
        order, size = orders[random.integers(len(orders))]
        return np.asarray(order[: max(1, round(size))])

    def _orders(self, centre: int, share: Ints) -> Iterator[tuple[Ints, float]]:
        """Yield ways to rank scenarios, each with how many of the first make a group."""
        random, costs, kind = self._random, self._menu.costs, self._kind
        distance = ((self._places - self._places[centre]) ** 2).sum(axis=1)
        yield np.argsort(distance), len(share) * random.uniform(0.1, 1.5)
        yield share[np.argsort(distance[share])], len(share) * random.uniform(0.2, 1.0)
        yield random.permutation(share), len(share) * random.uniform(0.3, 1.0)
        best = self._levels()
        yield np.argsort(np.abs(best - best[centre])), len(share) * random.uniform(0.1, 1.5)
        own = self._chosen[costs[self._chosen, centre].argmin()]
        if kind.relaxes and (costs[own] == np.inf).any():
            # The share without those that hold its policy back, or with those it nearly serves.
            everything = self._sample.group(range(len(best)))
            strain = kind.excess(self._menu.policies[[own]], everything, np.inf, _TIGHT)[0]
            strain = strain * random.uniform(0.3, 1.0, len(best))
            others = (costs[self._chosen][:, share] < np.inf).sum(axis=0) > 1
            yield share[np.argsort(strain[share] * others)], len(share) - random.geometric(0.2)
            dearer = np.flatnonzero(costs[self._chosen].min(axis=0) > costs[own, centre])
            nearest = np.setdiff1d(dearer, share)
            order = np.append(share, nearest[np.argsort(strain[nearest])])
            yield order, len(share) + random.geometric(0.2)

    def _group(self, shares: list[Ints], most: int = _STAND_INS) -> WeightedGroup:
        """Return one weighted group in which each share has its policy."""
        parts = [self._stand_ins(share, most) for share in shares]
        scenarios = np.concatenate([part[0] for part in parts])
        owner = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        group = self._sample.group(scenarios, owner.tolist())
        return WeightedGroup(
            group.points,
            owner=group.owner,
            numbers=group.numbers,
            weights=np.concatenate([part[1] for part in parts]),
            caps=None if self._caps is None else self._caps[scenarios],
        )

    def _stand_ins(self, share: Ints, most: int) -> tuple[Ints, Floats]:
        """Return a few scenarios, spread over its range of costs, and their weights."""
        weights, random = self._weights[share], self._random
        if not self._kind.costly or len(share) <= most:
            return share, weights
        costs = self._menu.costs[:, share]
        order = np.argsort(current := costs[self._chosen].min(axis=0), kind="stable")
        spots = (random.random(most) + np.arange(most)) / most
        masses = np.cumsum(weights[order] + weights.mean() / 100 + np.finfo(float).tiny)
        picked = order[np.searchsorted(masses / masses[-1], spots)]
        if self._caps is not None:
            picked = np.append(picked, (current - self._caps[share]).argmax())
        if (failed := (costs == np.inf).sum(axis=0)).any():  # Few policies serve it.
            picked = np.append(picked, (failed * random.uniform(0.7, 1.0, len(share))).argmax())
        mass = np.append(np.full(most, weights.sum() / most), np.zeros(len(picked) - most))
        picked, place = np.unique(picked, return_inverse=True)
        return share[picked], np.bincount(place, mass).astype(float)
