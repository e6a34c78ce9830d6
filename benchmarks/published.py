"""Readers for two published sets of instances."""

from pathlib import Path

import numpy as np
from scipy import sparse

import kadapt


def _head_and_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    head, *rows = (line.split() for line in path.read_text().splitlines() if line.strip())
    return np.array(head, dtype=float), np.array(rows, dtype=float)


def capital_budgeting(path: Path) -> kadapt.Problem:
    """Arslan and Detienne (2022): invest early or late, with a loan at either time."""
    (_, budget, early, late, early_fee, late_fee, share, *_), table = _head_and_table(path)
    profit, cost, loadings, n = table[:, 0], table[:, 1], table[:, 2:], len(table)
    gains = np.concatenate([(1 - share) * profit, share * profit])
    zeros, eye = np.zeros(n), np.eye(n)
    matrix = np.vstack(
        [
            [*cost, *zeros, -early, 0],
            [*zeros, *cost, -early, -late],
            np.hstack([eye, -eye, np.zeros((n, 2))]),
        ]
    )
    names = [f"{stage}{i}" for stage in "xy" for i in range(n)] + ["x_loan", "y_loan"]
    model = kadapt.Model(
        [*gains, -early_fee, -late_fee],
        matrix,
        row_upper=[budget, budget, *zeros],
        upper=1,
        integer=True,
        maximize=True,
        variables=names,
    )
    slopes = np.pad(gains[:, None] * np.vstack([loadings, loadings]) / 2, ((0, 2), (0, 0)))
    box = kadapt.Box(-np.ones(loadings.shape[1]), 1)
    return kadapt.Problem(model, box, cost=slopes, first_stage="x*")


def knapsack(path: Path) -> kadapt.Problem:
    """Arslan and Detienne (2022): produce, outsource or repair. Their value is minus ours."""
    (_, capacity, budget), table = _head_and_table(path)
    (profit, decay, repair, weight, outsource), n = table.T, len(table)
    zeros, eye = np.zeros((n, n)), np.eye(n)
    links = np.block([[-eye, eye, zeros], [zeros, -eye, eye]])
    model = kadapt.Model(
        np.concatenate([outsource - profit, -outsource, np.zeros(n)]),
        np.vstack([[*np.zeros(n), *weight, *repair], links]),
        row_upper=[capacity, *np.zeros(2 * n)],
        upper=1,
        integer=True,
        variables=[f"{stage}{i}" for stage in "xyr" for i in range(n)],
    )
    slopes = np.vstack([zeros, np.diag(decay), -np.diag(decay)])
    return kadapt.Problem(model, kadapt.Budget(n, budget), cost=slopes, first_stage="x*")


def budgeted_path(path: Path) -> kadapt.Problem:
    """Arslan, Poss and Silva (2022): up to three arcs take half as long again."""
    blocks: dict[str, list[list[str]]] = {}
    for words in filter(None, map(str.split, path.read_text().splitlines())):
        if words[0].isalpha():
            block = blocks[words[0]] = []
        else:
            block.append(words)
    places, incidence = (
        np.array(blocks[name], dtype=float) for name in ("Coords", "Incidencematrix")
    )
    length, flow = np.linalg.norm(incidence @ places, axis=1), np.zeros(len(places))
    flow[[int(blocks[name][0][0]) - 1 for name in ("StartNode", "TargetNode")]] = 1, -1
    model = kadapt.Model(length, incidence.T, flow, flow, upper=1, integer=True)
    return kadapt.Problem(model, kadapt.Budget(len(length), 3), cost=sparse.diags_array(length / 2))
