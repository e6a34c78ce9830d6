"""On random runs, each result verifies once it is saved and loaded, and no forgery of it does."""

import itertools
import json

import exhaustive
import forgeries
import numpy as np
import objectives
import planar
import pytest
from seeding import seeds

import kadapt
from kadapt.backends.clock import Clock

#: A run is stopped after so many readings of the clock, or after a random smaller number.
READINGS = 3000
#: The forgeries that are tried on each file.
FORGERIES = 4


def on_table(seed, rng):
    case, options = objectives.draw(seed)
    problem, table = case.problem, case.problem.uncertainty
    if options["objective"] == "relative-regret" and (np.abs(case.own) < 1e-9).any():
        options["objective"] = "regret"
    if len(table) > 7 and table.weights is None and rng.random() < 0.5:
        options["holdout"] = "25%"
    question, arguments = objectives.questions(seed, options["objective"])[rng.integers(3)]
    return problem, question, arguments | options


def with_storm(seed, rng):
    """Pick one of a few routes, and pay dearly for what is short in a single scenario."""
    n, t = int(rng.integers(2, 5)), int(rng.integers(4, 8))
    rows = [[1] * n + [0], [0] * n + [1]]
    marks = {"upper": [1] * n + [np.inf], "integer": [True] * n + [False]}
    model = kadapt.Model([0] * n + [1e6], rows, [1, 0], [1, np.inf], **marks)
    points = np.column_stack([rng.uniform(10, 11, (t, n)).round(2), np.zeros(t)])
    points[rng.integers(t), -1] = rng.choice([5, 5000])
    columns = [*(f"obj:z{j}" for j in range(n)), "r1:rhs"]
    problem = kadapt.Problem.from_table(model, points, columns=columns, adaptive=[f"z{n}"])
    objective = objectives.OBJECTIVES[seed % 4]
    outliers = int(rng.integers(2)) * (objective != "mean")
    question, arguments = objectives.questions(seed, objective)[rng.integers(3)]
    return problem, question, arguments | {"objective": objective, "outliers": outliers}


def _set_question(rng):
    return [
        (kadapt.solve, {"k": 1}),
        (kadapt.solve, {"k": 2}),
        (kadapt.min_k, {"gap": "5%"}),
        (kadapt.frontier, {"max_k": 2}),
    ][rng.integers(4)]


def frozen_on_set(seed, rng):
    tiny = exhaustive.draw(seed, first=int(rng.integers(2)), convex=True)
    if rng.random() < 0.4:
        tiny.shape = kadapt.Ellipsoid([0, 0], 1)
    return tiny.problem, *_set_question(rng)


def adaptive_on_set(seed, rng):
    return planar.draw(seed, harsh=rng.random() < 0.5).problem, *_set_question(rng)


def priced_on_ellipsoid(seed, rng):
    """Split an amount of any size among suppliers, whose prices have any size."""
    n = int(rng.integers(2, 5))
    amount, price = 10.0 ** rng.integers(-2, 8), 10.0 ** rng.integers(-2, 5)
    model = kadapt.Model([0] * n, [[1] * n], amount, amount, upper=0.6 * amount)
    shape = kadapt.Ellipsoid(price * rng.uniform(1, 1.3, n), price * rng.uniform(0.01, 0.9))
    adaptive = np.full(n, rng.random() < 0.7)
    problem = kadapt.Problem(model, shape, cost=np.eye(n), adaptive=adaptive)
    return problem, kadapt.solve, {"k": 1}


def answers(problem, question, options, rng):
    """Return the answer of a run that may be stopped, and one that it reported on the way."""
    readings, early = itertools.count(), []
    allowed = READINGS if rng.random() < 0.7 else int(300 ** rng.random())

    def note(progress):
        if progress.result:
            early.append(progress.result())

    with pytest.MonkeyPatch.context() as patch:
        left = property(lambda _: 1e6 if next(readings) < allowed else 0.0)
        patch.setattr(Clock, "left", left)
        answer = question(problem, threads=1, progress=note, **options)
    return [answer, *(early[i] for i in rng.permutation(len(early))[:1])]


def verified(data, problem, path):
    path.write_text(json.dumps(data))
    return kadapt.verify(kadapt.load(path), problem)


FAMILIES = {
    on_table: 12,
    with_storm: 4,
    frozen_on_set: 4,
    adaptive_on_set: 3,
    priced_on_ellipsoid: 3,
}


@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family, n in FAMILIES.items() for seed in seeds(n)]
)
def test_results_pass_and_forgeries_fail(family, seed, tmp_path):
    rng, path = np.random.default_rng([18, seed]), tmp_path / "plan.json"
    problem, question, options = family(seed, rng)
    if rng.random() < 0.15:
        options["tolerance"] = 0.01
    results = [answer.to_dict() for answer in answers(problem, question, options, rng)]
    results = [data for data in results if data["policies"]]
    if not results:
        pytest.skip("no plan")
    for data in results:
        check = verified(data, problem, path)
        assert check.ok, (options, check.faults)
    data = results[rng.integers(len(results))]
    forged = list((forgeries.of_frontier if "points" in data else forgeries.of_result)(data))
    for i in rng.permutation(len(forged))[:FORGERIES]:
        name, change = forged[i]
        assert verified(data | change, problem, path).status == "failed", (options, name)
