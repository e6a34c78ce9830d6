import gzip
import itertools

import numpy as np
import pytest

import kadapt
from kadapt import InputError
from kadapt.io import limits
from kadapt.model.problem import marked

CORE = """NAME          SHOP
ROWS
 N  cost
 L  room
 G  need
 E  flow
 N  spare
COLUMNS
    stock     cost      2    room      1
    stock     need      1
    rush      cost      5    need      1
    rush      flow      1    spare     1
    van       cost      1    flow     -2
RHS
    B         room      9    need      4
BOUNDS
 UP BND       rush      20
ENDATA
"""
TIME = "TIME SHOP\nPERIODS IMPLICIT\n stock room NOW\n rush need LATER\nENDATA\n"
EXPLICIT = """TIME SHOP
PERIODS EXPLICIT
 NOW
 LATER
ROWS
 room NOW
 need LATER
COLUMNS
 stock LATER
 rush LATER
 van NOW
ENDATA
"""
SCENARIOS = """SCENARIOS DISCRETE
 SC dry ROOT 0.25 LATER
  B need 6
  rush cost 7 need 2
 SC wet 'ROOT' 0.5 LATER
  van need 3
 SC drier dry 0.25 LATER
  RHS need 8"""
INDEP = """INDEP DISCRETE
 B need 1 LATER 0.2
 B need 2 LATER 0.8
 rush cost 10 LATER 0.5
 rush cost 20 LATER 0.25
 rush cost 30 0.25"""
BLOCKS = """BLOCKS DISCRETE
 BL trip LATER 0.6
  van cost 3 flow -4
 BL trip LATER 0.4
  van cost 9"""


@pytest.fixture
def smps(save):
    def smps(stoch=SCENARIOS, time=TIME, core=CORE, **options):
        save("s.sto", f"STOCH SHOP\n{stoch}\nENDATA\n")
        save("s.tim", time)
        return kadapt.read(save("s.cor", core), **options)

    return smps


def test_scenarios_replace_numbers_and_inherit_from_their_parent(smps):
    table = smps().uncertainty
    assert table.names == ("need:rhs", "cost:rush", "need:rush", "need:van")
    assert table.points.tolist() == [[6, 7, 2, 0], [4, 5, 1, 3], [8, 7, 2, 0]]
    assert (table.labels, table.weights.tolist()) == (("dry", "wet", "drier"), [0.25, 0.5, 0.25])


@pytest.mark.parametrize(
    ("mode", "points"),
    [
        ("ADD", [[10, 12, 3, 0], [4, 5, 1, 3], [12, 12, 3, 0]]),
        ("MULTIPLY", [[24, 35, 2, 0], [4, 5, 1, 0], [32, 35, 2, 0]]),
    ],
)
def test_entries_may_combine_with_the_core(smps, mode, points):
    assert smps(SCENARIOS.replace("DISCRETE", mode)).uncertainty.points.tolist() == points


def test_independent_numbers_and_blocks_give_their_product(smps):
    table = smps(f"{INDEP}\n{BLOCKS}").uncertainty
    needs, costs = {1: 0.2, 2: 0.8}, {10: 0.5, 20: 0.25, 30: 0.25}
    trips = {(3, -4): 0.6, (9, -4): 0.4}
    expected = {
        (need, cost, *trip): needs[need] * costs[cost] * trips[trip]
        for need, cost, trip in itertools.product(needs, costs, trips)
    }
    found = dict(zip(map(tuple, table.points.tolist()), table.weights, strict=True))
    assert (found, len(table)) == (pytest.approx(expected), 12)


def test_a_large_product_needs_a_sample(smps, monkeypatch):
    monkeypatch.setattr(limits, "PRODUCT", 5)
    with pytest.raises(InputError, match=r"describes 6 scenarios, and at most 5 .*--samples N"):
        smps(INDEP)
    table = smps(INDEP, samples=4000).uncertainty
    assert (len(table), table.weights) == (4000, None)
    assert table.points.mean(axis=0) == pytest.approx([1.8, 17.5], rel=0.02)
    assert abs(np.corrcoef(table.points.T)[0, 1]) < 0.05


def test_a_seed_names_the_same_sample_forever(smps):
    assert smps(INDEP, samples=3).uncertainty.points.tolist() == [[2, 20], [2, 20], [2, 20]]
    assert smps(INDEP, samples=3, seed=1).uncertainty.points.tolist() == [[2, 20], [1, 10], [1, 10]]


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({}, ["stock"]),
        ({"time": EXPLICIT}, ["van"]),
        ({"first_stage": ["r*"]}, ["rush"]),
        ({"no_first_stage": True}, []),
    ],
)
def test_the_time_file_gives_the_first_stage_unless_told_otherwise(smps, options, first):
    problem = smps(**options)
    assert marked(problem, problem.first_stage) == first


def test_adaptive_variables(smps):
    for options in ({"adaptive": ["r*", "van"]}, {"adaptive_continuous": True}):
        assert smps(**options).adaptive.tolist() == [False, True, True]
    assert smps(no_first_stage=True, adaptive="stock").adaptive.tolist() == [True, False, False]


def test_other_names_for_the_files(smps, save):
    expected, stoch = smps().uncertainty.points.tolist(), f"STOCH\n{SCENARIOS}\nENDATA"
    save("long.TIME", TIME.replace("\n", "\r\n"))
    save("long.stoch.gz", gzip.compress(stoch.encode()))
    save("the model.mps", CORE)
    listed = save("all.smps", "* In any order.\ns.sto\nthe model.mps\nlong.TIME\n")
    for path in (save("long.core", CORE), listed):
        assert kadapt.read(path).uncertainty.points.tolist() == expected


def test_a_table_replaces_the_stoch_file_but_not_the_stages(smps, save):
    problem = smps("damaged", scenarios=save("t.csv", "need:rhs\n3"))
    assert (problem.uncertainty.points.tolist(), problem.first_stage.sum()) == ([[3]], 1)


def test_rounded_probabilities_are_scaled(smps, caplog):
    table = smps("INDEP DISCRETE\n" + "".join(f" B need {i} LATER 0.33\n" for i in range(3)))
    assert table.uncertainty.weights == pytest.approx([1 / 3] * 3)
    assert "sum to 0.99, and are scaled" in caplog.text


ONE = "SCENARIOS\n SC a ROOT 1 LATER\n"


@pytest.mark.parametrize(
    ("stoch", "message"),
    [
        (ONE + " rsh cost 1", "line 4: no variable named 'rsh'.*'rush'"),
        (ONE + " B ned 1", "line 4: no row named 'ned'"),
        (ONE + " B need many", "line 4: 'many' is not a finite number"),
        (ONE + " B need", "line 4: expected COLUMN ROW VALUE"),
        (ONE + " B need 1\n RHS need 2", "line 5: 'need:rhs' has a second value"),
        (ONE + " UP BND rush 4", "random bounds are not supported"),
        (ONE + " RANGES need 4", "random ranges are not supported"),
        (ONE + " B cost 4", "sign of a right-hand side for the objective"),
        (ONE + " rush spare 4", "'spare' has type N"),
        (ONE + " SC a ROOT 0 LATER", "second scenario is named 'a'"),
        (ONE + " SC b c 0 LATER", "parent 'c' is not ROOT"),
        (ONE + " SC b a 0 SOON", "no period named 'SOON'"),
        (ONE + " SC b a 0 LATER low", "'low' is not a finite number"),
        ("SCENARIOS ADD\n SC a ROOT 1\n B need 1\n B need 1", "has a second value"),
        (ONE + " SC b a -1 LATER", "the probability is -1"),
        (ONE + " B need 1\nENDATA\n B need 2", "text after ENDATA"),
        (ONE, "makes no number random"),
        (ONE + INDEP, "cannot stand beside INDEP"),
        ("SCENARIOS\n B need 1", "expected a line that starts with SC"),
        (" B need 1", "expected SCENARIOS, INDEP or BLOCKS"),
        ("INDEP NORMAL\n B need 1 LATER 2", "NORMAL: continuous distributions"),
        ("BLOCKS LINTR", "BLOCKS LINTR is not supported"),
        ("CHANCE", "chance constraints are not supported"),
        ("INDEP DISCRETE\n B need 1 LATER 0.5", "line 3: .*'need:rhs' sum to 0.5, not 1"),
        (f"{INDEP}\nBLOCKS DISCRETE\n BL b LATER 1\n B need 3", "already has a distribution"),
    ],
)
def test_what_a_stoch_file_cannot_say(smps, stoch, message):
    with pytest.raises(InputError, match=f"s.sto.*{message}"):
        smps(stoch)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (TIME.replace("ENDATA", " van flow LAST\nENDATA"), "line 5: 'LAST' .*Multistage"),
        (TIME.replace(" rush need LATER\n", ""), "only one period"),
        (TIME.replace("ENDATA", ""), "no ENDATA line"),
        (TIME.replace("stock", "van"), "leaves the core's first column 'stock' in no period"),
        (TIME.replace("rush", "stock"), "both periods start at 'stock'"),
        (TIME.replace("need", "ned"), "line 4: no row named 'ned'"),
        (TIME.replace(" need", ""), "line 4: expected COLUMN ROW PERIOD"),
        (EXPLICIT.replace(" van NOW\n", ""), "gives 'van' no period"),
        (EXPLICIT.replace("ENDATA", " van LATER\nENDATA"), "'van' is in both periods"),
    ],
)
def test_what_a_time_file_cannot_say(smps, time, message):
    with pytest.raises(InputError, match=f"s.tim.*{message}"):
        smps(time=time)


def test_missing_and_doubtful_files(smps, save, tmp_path):
    smps()
    save("s.stoch", "")
    for path, message in (
        (save("alone.cor", CORE), "no time file alone.tim or alone.time"),
        (tmp_path / "s.tim", "Give its core file, such as s.cor"),
        (tmp_path / "s.cor", "could be s.sto or s.stoch"),
        (save("a.smps", "s.cor\ns.tim"), "lists no stoch file"),
        (save("b.smps", "s.cor\nt.tim"), "line 2: there is no file 't.tim'"),
        (save("c.smps", "s.cor\nalone.cor"), "both read as a core file"),
    ):
        with pytest.raises(InputError, match=message):
            kadapt.read(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "--samples is 0"),
        ({"samples": 2.5}, "--samples is 2.5"),
        ({"samples": 10**9}, "Draw at most"),
        ({"samples": 3, "seed": "a"}, "--seed is 'a'"),
        ({"samples": 3, "unc": kadapt.Box(0, 1, names=["van"])}, "--samples draws from the stoch"),
        ({"weights": "p"}, "probabilities are its weights"),
        ({"first_stage": "van", "no_first_stage": True}, "both say which variables come first"),
        ({"adaptive": "stock"}, "s.tim makes it first-stage.*--no-first-stage"),
    ],
)
def test_options_that_do_not_fit(smps, options, message):
    with pytest.raises(InputError, match=message):
        smps(**options)
