"""The figures and proofs of `verify` against exhaustive search, on plans that no search made."""

import numpy as np
import objectives
import pytest
from seeding import seeds

import kadapt
from kadapt.model.fitting import fitted, over
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.runtime.run import Run
from kadapt.verification.tables.candidates import CandidateTable
from kadapt.verification.tables.linear import LinearTable
from kadapt.verification.tables.partitions import Partitions


def some_plan(case, seed):
    """Return a result that suits half of the table, so that it may fail in the rest."""
    table = case.problem.uncertainty
    rows = np.random.default_rng(seed).permutation(len(table))[: 1 + len(table) // 2]
    half = kadapt.Scenarios(table.points[rows], names=table.names)
    return kadapt.solve(over(case.problem, half), threads=1)


@pytest.mark.parametrize("seed", seeds(18))
def test_the_figures_of_a_bare_plan(seed):
    case, options = objectives.draw(seed)
    result = some_plan(case, seed)
    if result.plan is None or (np.abs(case.own) < 1e-9).any():
        pytest.skip("no plan, or an optimum of 0")
    oracle, check = (
        objectives.Oracle(case, **options),
        kadapt.verify(result.plan, case.problem, **options),
    )
    mean, least = oracle.objective == "mean", case.losses_of(result).min(axis=0)
    scores = case.scores(least, oracle.objective)
    true = case.optima([scores[None]], oracle.outliers, mean)[0]
    assert check.ok == (true < np.inf), check.faults
    if check.ok:
        assert not oracle.differs(check.value, true)
        assert isinstance(case.problem, kadapt.Problem) or not oracle.differs(
            kadapt.evaluate(case.problem, result.plan, **options).value, true
        )


def table_of(problem, plan, run):
    if not isinstance(problem, kadapt.Problem):
        return CandidateTable(problem, plan, None, run)
    return LinearTable((Adaptation if problem.adaptive.any() else Arithmetic)(problem), run)


@pytest.mark.parametrize("seed", seeds(18))
def test_the_fewest_policies_for_some_scenarios(seed):
    """The target is one that some number of policies just meets."""
    (case, options), rng = objectives.draw(seed, "worst"), np.random.default_rng(seed)
    among, outliers = rng.permutation(len(case.own))[:7].tolist(), options.get("outliers")
    tables = [case.scores(table, "regret") if seed % 2 else table for table in case.tables]
    optima = case.optima(tables, outliers, among=among)
    if (plan := some_plan(case, seed).plan) is None or not np.isfinite(optima[-1]):
        pytest.skip("no plan")
    target = rng.choice(optima[np.isfinite(optima)])
    limits = target + (np.where(case.own < np.inf, case.own, 0) if seed % 2 else 0 * case.shares)
    run = Run(options)
    table = table_of(fitted(case.problem, run.criterion), plan, run)
    limits += [table.slack(limit) / 8 for limit in limits]
    budget = run.criterion.outlier_budget(table.scenarios)
    search = Partitions(table, among, limits, budget, run.clock)
    fewest = 1 + int((optima <= target + 1e-12 * np.abs(limits).max()).argmax())
    assert fewest == 1 or search.split(fewest - 1) is None
    assert len(search.split(fewest)) <= fewest
