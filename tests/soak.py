"""A long, seeded comparison of every claim with enumeration, on each route to the proof in turn.

    python tests/soak.py [COUNT [FIRST_SEED [KIND ...]]]

prints each disagreement, and exits with 1 if there was any.
"""

import logging
import sys
import time
from collections import Counter
from functools import partial

import medium
import mixed
import numpy as np
import planar
import pytest
from planted import planted_cover
from routes import ADAPTIVE_ROUTES, ANYTIME_ROUTES, ROUTES, searches_in

import kadapt
from kadapt.kernels import compiling
from kadapt.results.outcome import caveat

INF = np.inf
#: A forced route may be hopeless on a medium model. Its interval is then checked all the same.
TIME_LIMIT = 3.0
LATE = 0.5


def value_faults(case, result, k):
    """What is wrong with a result of `solve` for at most k policies."""
    if result.plan:
        true = case.plan_losses(result).max()
        if result.k > k or not abs(true - result.value) <= case.room(result.value):
            yield f"{result.k} policies have the worst case {true!r}, not {result.value!r}"
        if not (check := kadapt.verify(result)):
            yield f"verify objects: {check.faults}"
    bound = INF if result.status == "infeasible" else result.bound
    if bound is not None and case.suffice(k, bound - case.room(min(bound, 1e300))):
        yield f"a plan beats the bound {bound!r}"
    if result.status == "optimal" and abs(result.value - bound) > case.room(bound):
        yield "optimal with an open gap"
    best = result.two_stage_value
    if best is not None and not abs(best - case.two_stage) <= case.room(best):
        yield f"v* is {case.two_stage!r}, not {best!r}"


def count_faults(case, result, gap=None, regret=None, **_):
    """What is wrong with a result of `min_k`."""
    base = case.two_stage if regret is None else case.best.min(axis=0)
    share = float((gap or regret or "0%")[:-1]) / 100
    target = base + share * np.abs(base) if np.isfinite(base).all() else INF
    if result.status == "infeasible":
        if case.suffice(len(case.cost), target):
            yield "called infeasible, but there is a plan"
        return
    if case.suffice(result.k_lower - 1, target):
        yield f"fewer than k_lower = {result.k_lower} policies suffice"
    if result.plan and caveat(result) is None:
        if (case.plan_losses(result) > target + 2 * case.room(target)).any():
            yield "the plan misses its target"
        if result.status == "optimal" and result.k != result.k_lower:
            yield "optimal with an open gap"
        if not (check := kadapt.verify(result)):
            yield f"verify objects: {check.faults}"


def ask(case, question, arguments, options, tally, must_prove):
    """Yield what is wrong with one answer."""
    # Where a proof is demanded, the limit is there to catch a solver that never ends.
    limit = 10 * TIME_LIMIT if must_prove else TIME_LIMIT
    began = time.monotonic()
    result = question(case.problem, **arguments, **options, time_limit=limit)
    if (seconds := time.monotonic() - began) > limit + LATE:
        yield f"late: {seconds:.1f} s"
    tally[result.status] += 1
    if case.two_stage == -INF:
        yield "unbounded, but answered"
        return
    tally.update(searches_in(result))
    unproven = ("feasible", "time_limit") if must_prove else ("feasible",)
    if "switched off" in (result.message or ""):  # The route does not suit this model.
        tally["switched off"] += 1
    elif result.status in unproven and "method" not in arguments:
        yield f"no proof ({result.status}): {result.message}"
    if question is kadapt.min_k:
        yield from count_faults(case, result, **arguments)
    elif question is kadapt.solve:
        yield from value_faults(case, result, arguments.get("k") or len(case.cost))
    else:
        for k, point in enumerate(result.points, 1):
            yield from value_faults(case, point, k)


def on_a_route(draw, seed, tally, routes=ROUTES):
    case, rng = draw(seed), np.random.default_rng(seed)
    target = rng.choice([{}, {}, {"gap": "2%"}, {"regret": "0%"}, {"regret": "10%"}])
    other = [
        (kadapt.solve, {}),
        (kadapt.frontier, {"max_k": 3}),
        (kadapt.min_k, target | {"method": "greedy"}),
    ]
    k = int(rng.choice([1, 2, 2, 3, 3, 4, 6, 10, 20]))
    questions = [(kadapt.min_k, target), (kadapt.solve, {"k": k}), other[rng.integers(3)]]
    name = list(routes)[seed % len(routes)]
    if draw is medium.fixed_charge and name in ("enumeration", "sliced", "cover-milp"):
        name = "automatic"  # Enumeration is for integer variables.
    with pytest.MonkeyPatch.context() as patch:
        options = routes[name].force(patch.setattr) | {"seed": seed}
        for question, arguments in questions:
            for fault in ask(case, question, arguments, options, tally, must_prove=False):
                yield f"{name}, {question.__name__} {arguments}: {fault}"


def with_adaptive_variables(seed, tally, harsh=False):
    case, rng = mixed.draw(seed, harsh), np.random.default_rng(seed)
    target = rng.choice([{}, {"gap": "2%"}, {"regret": "0%"}, {"regret": "10%"}, {"regret": "3%"}])
    other = [
        (kadapt.solve, {}),
        (kadapt.frontier, {"max_k": 3}),
        (kadapt.min_k, target | {"method": "greedy"}),
        (kadapt.min_k, target | {"method": "greedy-milp"}),
    ]
    k = int(rng.choice([1, 2, 2, 3, 5]))
    questions = [(kadapt.min_k, target), (kadapt.solve, {"k": k}), other[rng.integers(4)]]
    name = list(ADAPTIVE_ROUTES)[seed % len(ADAPTIVE_ROUTES)]
    with pytest.MonkeyPatch.context() as patch:
        options = ADAPTIVE_ROUTES[name].force(patch.setattr) | {"seed": seed}
        for question, arguments in questions:
            try:
                faults = list(ask(case, question, arguments, options, tally, must_prove=False))
            except kadapt.InputError as error:
                tally["unbounded"] += 1
                faults = [] if case.unbounded and "is unbounded" in str(error) else [str(error)]
            yield from (f"{name}, {question.__name__} {arguments}: {fault}" for fault in faults)


def adapting_on_a_set(seed, tally, harsh=False):
    case, rng = planar.draw(seed, harsh), np.random.default_rng(seed)
    other = [
        (kadapt.solve, {}),
        (kadapt.frontier, {"max_k": 3}),
        (kadapt.min_k, {}),
        (kadapt.min_k, {"gap": "10%"}),
    ]
    questions = [(kadapt.solve, {"k": k}) for k in (1, int(rng.integers(2, 4)))]
    sure = case.stages is not None and seed % 5 != 4
    limit = 10 * TIME_LIMIT if sure else TIME_LIMIT / 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
        if seed % 5 == 4:  # As with many parameters.
            patch.setattr("kadapt.model.polytopes.MOST_PARAMETERS", 0)
        for question, arguments in (*questions, other[rng.integers(4)]):
            answer = question(case.problem, **arguments, threads=1, seed=seed, time_limit=limit)
            for k, result in enumerate(getattr(answer, "points", [answer]), 1):
                asked = {"k": k} if question is kadapt.frontier else arguments
                faults = list(planar.faults(case, result, **asked))
                tally[result.status] += 1
                tally["interior"] += planar.is_interior(case, result)
                tally["several"] += (result.k or 0) > 1
                if result.status not in ("optimal", "infeasible", *["feasible"] * harsh) and sure:
                    faults.append(f"no proof ({result.status}): {result.message}")
                yield from (f"{question.__name__} {asked}: {fault}" for fault in faults)


def with_wide_bounds(seed, tally):
    for question in (kadapt.solve, kadapt.min_k):
        yield from ask(medium.wide_bounds(seed), question, {}, {"threads": 1}, tally, True)


def with_a_planted_cover(seed, tally):
    """Choose one item; it costs nothing in the scenarios that its set holds."""
    rng = np.random.default_rng(seed)
    k, (sets, elements) = int(rng.integers(2, 6)), rng.integers(55, 150, 2)
    costs = ~planted_cover(seed, sets, elements, k).T
    model = kadapt.Model(np.zeros(sets), np.ones((1, sets)), 1, 1, upper=1, integer=True)
    result = kadapt.min_k(kadapt.Problem(model, costs, cost=np.eye(sets)), threads=1, seed=seed)
    tally[result.status] += 1
    if (result.status, result.k, result.value) != ("optimal", k, 0):
        yield f"{result!r}, but {k} sets were planted"


KINDS = {
    "medium": partial(on_a_route, medium.binary),
    "harsh": partial(on_a_route, partial(medium.binary, harsh=True)),
    "fixed-charge": partial(on_a_route, medium.fixed_charge),
    "anytime": partial(on_a_route, medium.staged, routes=ANYTIME_ROUTES),
    "anytime-harsh": partial(on_a_route, partial(medium.binary, harsh=True), routes=ANYTIME_ROUTES),
    "anytime-mixed": partial(on_a_route, medium.fixed_charge, routes=ANYTIME_ROUTES),
    "adaptive": with_adaptive_variables,
    "adaptive-harsh": partial(with_adaptive_variables, harsh=True),
    "sets": adapting_on_a_set,
    "sets-harsh": partial(adapting_on_a_set, harsh=True),
    "wide-bounds": with_wide_bounds,
    "planted": with_a_planted_cover,
}


def main(count=1000, first=0, *kinds):
    compiling.load()  # A run that compiles a kernel may pass its limit by that time.
    logging.disable(logging.WARNING)  # Some models freeze their flows on purpose.
    wrong = 0
    for kind in kinds or KINDS:
        tally, began = Counter(), time.monotonic()
        for seed in range(int(first), int(first) + int(count)):
            try:
                faults = list(KINDS[kind](seed, tally))
            except Exception as error:
                faults = [repr(error)]
            for fault in faults:
                print(f"{kind} {seed}: {fault}", flush=True)
            wrong += len(faults)
        print(
            f"{kind}: {count} models in {time.monotonic() - began:.0f} s, {dict(tally)}", flush=True
        )
    print(f"{wrong} disagreements")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
