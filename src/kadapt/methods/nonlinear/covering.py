"""Can k policies of one first stage meet a target?"""

from typing import NamedTuple

import numpy as np

from kadapt.adversary.concave import Attack
from kadapt.cover import kernels
from kadapt.cover.setcover import SetCover, Swaps, Verdict
from kadapt.cover.work import MILLISECOND
from kadapt.methods.nonlinear.setting import Setting
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.arrays import Bools, Floats
from kadapt.model.errors import SolverError


class Found(NamedTuple):
    """A plan: some policies of one first stage, and their worst case."""

    stage: Stage
    policies: list[int]
    worst: Attack


def find(stage: Stage, k: int, target: float | Floats) -> Found | None:
    """Return a plan of at most k policies that meets the target, which may vary by scenario.

    None proves that there is no such plan only if `decides` says so.
    """
    found = _among_known(stage, k, target)
    if found is None and not stage.complete and decides(stage, target):
        return _by_branching(stage, k, float(target))
    return found


def decides(stage: Stage, target: float | Floats) -> bool:
    """Whether `find` looks at every policy, the unlisted ones too."""
    return stage.complete or (stage.groups and np.ndim(target) == 0)


def served(losses: Floats, target: float | Floats) -> Bools:
    """Say where policies are feasible and meet the target."""
    return np.asarray((losses <= target) & (losses < np.inf))


def shrink(setting: Setting, table: Bools, limit: int) -> list[int] | None:
    """Return a small cover of at most `limit` rows, if a short local search meets one."""
    kernels.load(setting.run)
    budget = MILLISECOND + 50 * table.size
    chosen = Swaps(setting.run, setting.meter).search(table, 1, limit, budget)
    return None if chosen is None else sorted(chosen.tolist())


def _among_known(stage: Stage, k: int, target: float | Floats) -> Found | None:
    """Cover the scenarios so far, and let the adversary add one that the cover misses."""
    setting = stage.setting
    while stage.candidates:
        losses = stage.table()
        # Among rows that serve the same scenarios, the cover takes the first.
        order = np.argsort(losses.sum(axis=1), kind="stable")
        chosen = _cover(setting, served(losses[order], target), k)
        if chosen is None:
            break
        plan = sorted(order[chosen].tolist())
        if setting.points is not None:
            return Found(stage, plan, stage.attack(plan))
        worst = stage.attack(plan, enough := _with_margin(setting, float(target)))
        if worst.cost <= enough:
            return Found(stage, plan, worst)
        _check_progress(stage, plan, worst, float(target))
        stage.scenarios.append(worst.scenario)
    return None


def _by_branching(stage: Stage, k: int, target: float) -> Found | None:
    """Give each missed scenario to each policy in turn (Subramanyam, Gounaris, Wiesemann 2020)."""
    enough = _with_margin(stage.setting, target)
    origin = stage.setting.origin[None]
    nodes: list[tuple[list[tuple[Floats, int]], Floats]] = [([], origin)]
    while nodes:
        others, points = nodes.pop()
        policy, loss = stage.serve(points)
        if policy is None or loss > target or loss == np.inf:
            continue
        groups = [*others, (points, policy)]
        plan = sorted({y for _, y in groups})
        worst = stage.attack(plan, enough)
        if worst.cost <= enough and worst.cost < np.inf:
            return Found(stage, plan, worst)
        _check_progress(stage, plan, worst, target)
        for i, (own, _) in enumerate(groups):
            nodes.append((groups[:i] + groups[i + 1 :], np.vstack([own, worst.scenario])))
        if len(groups) < k:
            nodes.append((groups, worst.scenario))
    return None


def _with_margin(setting: Setting, target: float) -> float:
    """The margin exceeds the adversary's error, so each of its answers settles something."""
    return target + setting.slack(target) / 4


def _check_progress(stage: Stage, plan: list[int], worst: Attack, target: float) -> None:
    if served(stage.losses(worst.scenario)[plan], target).any():
        raise SolverError(
            "A plan's worst case failed its recheck. Rescale the cost and the parameters, or "
            "loosen the tolerance."
        )


def _cover(setting: Setting, table: Bools, k: int) -> list[int] | None:
    """Return at most k rows that cover the columns; None only with a proof that none do."""
    if not table.any(axis=0).all():
        return None
    if (alone := table.all(axis=1)).any() or k == 1:
        return [int(alone.argmax())] if alone.any() else None
    kernels.load(setting.run)
    exact, swaps = SetCover(table, setting.run, setting.meter), Swaps(setting.run, setting.meter)
    verdict, effort = exact.quickly(k, 20 * MILLISECOND), 1
    while verdict.chosen is None and verdict.lower <= k:
        verdict = Verdict(swaps.search(table, k, k, effort * 20 * MILLISECOND), exact.relax())
        if verdict.chosen is None:
            verdict = exact.quickly(k, effort * 50 * MILLISECOND)
        if verdict.chosen is None and verdict.lower <= k:
            verdict = exact.decide(k, min(100 * effort, 2**30))
        effort *= 4
    return None if verdict.chosen is None else verdict.chosen.tolist()
