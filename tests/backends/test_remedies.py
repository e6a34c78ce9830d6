"""A missing solver or licence gets the command that mends it."""

import sys

import numpy as np
import pytest
from scipy import sparse

from kadapt import InputError
from kadapt.backends import Program, environments, open_solver
from kadapt.backends.clock import Clock


@pytest.mark.parametrize(("name", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_package(monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"kadapt.backends.{name}", raising=False)
    with pytest.raises(InputError, match=rf'pip install "\.\[{name}\]"'):
        open_solver(name, Clock())


def test_a_missing_licence(monkeypatch, tmp_path):
    pytest.importorskip("gurobipy")
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setattr(environments, "_open", [])  # Another test's solver may hold a licence.
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    with pytest.raises(InputError, match=r"no valid licence.*grbgetkey"):
        open_solver("gurobi", Clock())


def test_the_size_limited_licence():
    pytest.importorskip("gurobipy")
    ones, none = np.ones(2001), np.zeros(0)
    large = Program(ones, sparse.csr_array((0, 2001)), none, none, 0 * ones, ones)
    try:
        open_solver("gurobi", Clock(), program=large).solve()
    except InputError as error:
        assert "size-limited" in str(error)
        assert "grbgetkey" in str(error)
    else:
        pytest.skip("this Gurobi licence has no size limit")
