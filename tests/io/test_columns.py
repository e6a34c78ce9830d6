import numpy as np
import pytest

from kadapt import InputError, Model
from kadapt.model.columns import resolve_columns

VARIABLES = ["x", "ab", "AB", "t[08:00]", "cap:ab"]
ROWS = ["cap", "equal", "range", "free", "a:b"]
MODEL = Model(
    np.ones(5),
    np.eye(5),
    [-np.inf, 1, 1, -np.inf, 0],
    [1, 1, 2, np.inf, np.inf],
    variables=VARIABLES,
    rows=ROWS,
    objective="cost",
)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("x", (5, 0)),
        (" X ", (5, 0)),
        ("obj:x", (5, 0)),
        ("COST : x", (5, 0)),
        ("AB", (5, 2)),
        (" ab", (5, 1)),
        ("Equal:AB", (1, 2)),
        ("cap:AB", (0, 2)),
        ("t[08:00]", (5, 3)),
        ("a:b:t[08:00]", (4, 3)),
        ("cap:rhs", (0, 5)),
        ("equal:RHS", (1, 5)),
    ],
)
def test_headers(header, cell):
    assert tuple(np.ravel(resolve_columns(MODEL, [header]))) == cell


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Ab", "could be the coefficient of 'ab' in the objective or the coefficient of 'AB'"),
        ("cap:ab", "could be the coefficient of 'ab' in row 'cap' or"),
        ("range:rhs", "either side"),
        ("free:rhs", "either side"),
        ("obj:rhs", "the objective has no right-hand side"),
        ("cap", "Write 'cap:rhs'"),
        ("caps:x", "no row named 'caps'.*Did you mean 'cap'"),
        ("cap:zzz", "no variable named 'zzz'"),
    ],
)
def test_refusals(header, message):
    with pytest.raises(InputError, match=f"Column 1 .*{message}"):
        resolve_columns(MODEL, [header])


@pytest.mark.parametrize("header", ["obj:x", "c:rhs"])
def test_a_name_that_is_also_a_keyword_has_two_readings(header):
    model = Model([1, 1], np.eye(2), 0, variables=["x", "rhs"], rows=["obj", "c"], objective="f")
    with pytest.raises(InputError, match="could be"):
        resolve_columns(model, [header])
