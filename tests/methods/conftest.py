import pytest

from kadapt.cover.budgets import Rows
from kadapt.cover.partition import Partition
from kadapt.cover.selection import Selection
from kadapt.cover.setcover import SetCover
from kadapt.methods.two_stage import TwoStage


@pytest.fixture(params=["automatic", "listing", "cover-milp", "general", "joint", "scip"])
def path(request, monkeypatch):
    """Force one route to the proof, which tiny models would not all reach. Returns options."""
    if request.param in ("listing", "cover-milp"):
        search, generate = Partition.search, TwoStage._generate

        def idle(meter):
            while True:
                meter.spent += 1e9
                yield None

        monkeypatch.setattr(
            Partition, "search", lambda s: search(s) if s._goal.k == 1 else idle(s._context.meter)
        )
        monkeypatch.setattr(
            TwoStage,
            "_generate",
            lambda s, box: (
                idle(s._context.meter) if s._context.form.integer.all() else generate(s, box)
            ),
        )
    if request.param == "cover-milp":
        quickly = SetCover.quickly

        def by_milp(cover, limit, budget, workers=None):
            return cover.decide(limit, 10**6) if budget else quickly(cover, limit, 0)

        monkeypatch.setattr(SetCover, "quickly", by_milp)
        monkeypatch.setattr(Selection, "_select", lambda *_: None)
    if request.param in ("general", "joint", "scip"):
        monkeypatch.setattr(Rows, "suits", lambda *_: False)
    if request.param == "joint":
        for module in ("cover.engine", "methods.two_stage"):
            monkeypatch.setattr(f"kadapt.{module}.branchable", lambda _, box: box[0] > box[0])
    return {"threads": 1, "solver": "scip" if request.param == "scip" else "highs"}
