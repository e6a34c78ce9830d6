import numpy as np
import pytest

import kadapt
from kadapt.io.reading import read_model

SHOP = """Maximize
 profit: 3.5 café + 2 tea - 12 open + 7
Subject To
 cap: 2 café + 1.25 tea - 10 open <= 0
 demand: café + tea >= 1
Bounds
 -2 <= tea <= 4
 café <= 10
Generals
 café tea
Binaries
 open
End
"""


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def shop(save):
    return save("shop.lp", SHOP)


@pytest.fixture
def parse(save):
    return lambda content, **options: read_model(save("m.txt", content), **options).model


@pytest.fixture
def random_model():
    """Models with every kind of bound and row, and numbers of few digits."""

    def build(seed):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(1, 14), rng.integers(0, 6)
        inf = np.inf
        bounds = [(0, 1), (0, inf), (-inf, inf), (-inf, -2), (-inf, 0), (-3, 5), (2, 2), (4, inf)]
        sides = [(-inf, 2.5), (-1.25, inf), (3, 3), (-2, 6.5), (0, 0), (-inf, 0)]
        lower, upper = rng.choice(bounds, n).T
        matrix = rng.integers(-40, 40, (m, n)) / 8 * (rng.random((m, n)) < 0.6)
        matrix[:, 0] += ~matrix.any(axis=1)
        return kadapt.Model(
            rng.integers(1, 90, n) / 4 * rng.choice([-1, 1], n),
            matrix,
            *rng.choice(sides, m).T,
            lower=lower,
            upper=upper,
            integer=rng.random(n) < 0.5,
            maximize=rng.random() < 0.5,
            offset=rng.integers(-2, 3) * 1.5,
        )

    return build
