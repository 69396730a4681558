"""Decompositions: the `.dec` format, and whole models against HiGHS."""

from pathlib import Path

import highspy
import numpy as np
import pytest

from distsep import InputError
from distsep.core import highs
from distsep.core.errors import OutOfTime
from distsep.models.linear.bounds import bounded
from distsep.models.linear.dec import read_split
from distsep.models.linear.lp import read_lp
from distsep.models.linear.mps import read_mps
from distsep.models.linear.structure import LINKING, MASTER
from scripts.check_model import check

MODEL = read_lp(
    Path("model"),
    "Minimize\n x + y + z\nSubject To\n a: x >= 1\n b: y >= 1\n block: y <= 3\n"
    " all: x + y + z >= 3\n loose: x + y >= -inf\nEnd",
)


def split(tmp_path, text):
    (path := tmp_path / "model.dec").write_text(text)
    found = read_split(path, MODEL)
    return found.rows.tolist(), found.columns.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "PRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\na\nBLOCK 2\nb\nblock\nMASTERCONSS\nall\nloose\n",
        "\\\\ a comment\nnblocks 2\nBlockConss 1 a loose \\ more\nblockcons\n2\nb block",
        "Made by hand\nNBLOCKS 2 MASTERCONS all BLOCK 2 b block BLOCK 1 a MASTERVARS z",
        "CONSDEFAULTMASTER 0 NBLOCKS 2 BLOCK 1 a BLOCK 2 b",
        "PRESOLVED 1 INCOMPLETE 1 NBLOCKS 2 BLOCKVARS 1 t_x BLOCKVAR 2 t_y",
    ],
)
def test_the_spellings_of_one_decomposition(tmp_path, text):
    assert split(tmp_path, text) == ([1, 2, 2, MASTER, MASTER], [1, 2, MASTER])


@pytest.mark.parametrize(
    "text", ["NBLOCKS 2 BLOCK 1 b BLOCK 2 block LINKINGVARS y", "NBLOCKS 2 BLOCK 0 b BLOCK 1 block"]
)
def test_a_variable_that_blocks_share_links_them_whether_listed_or_not(tmp_path, text):
    assert split(tmp_path, text)[1] == [MASTER, LINKING, MASTER]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("NBLOCKS 1\nBLOCK 1\nc", "line 3: the model has no constraint 'c'"),
        ("NBLOCKS 2 BLOCK 1 a BLOCK 2 a", "'a' is in block 1 and in block 2"),
        ("NBLOCKS 1 BLOCK 2 a", "there is a block 2, but NBLOCKS is 1"),
        ("NBLOCKS 1 BLOCK 1 a MASTERVARS x", "'x' is listed for the master"),
        ("NBLOCKS two", "whole number"),
        ("NBLOCKS 2 a", "expected a keyword"),
        ("a b", "lists no block"),
    ],
)
def test_a_wrong_decomposition_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        split(tmp_path, text)


def random_model(folder, seed):
    """Write three blocks, with whatever a model may have. Returns the MPS file and its optimum."""
    rng = np.random.default_rng(seed)
    owner = np.repeat([1, 2, 3, 0], 3)  # The last variable may link, and two others are loose.
    place = np.repeat([1, 2, 3, 0], [2, 2, 2, 3])
    matrix = rng.integers(-4, 5, (9, 12)) * ((place[:, None] == owner) | (place[:, None] == 0))
    if linking := rng.random() < 0.3:
        matrix[:6, -1] = rng.integers(-2, 3, 6)
    point, integer = rng.integers(0, 4, 12), rng.random(12) < rng.choice([0, 0.5, 1])
    reach = np.array([(1, np.inf), (np.inf, 2), (0, 0), (1, 2), (np.inf, np.inf)])
    below, above = reach[rng.choice(5, 9, p=[0.3, 0.3, 0.15, 0.2, 0.05])].T
    rows = matrix @ point - below, matrix @ point + above
    columns = np.where(rng.random(12) < 0.1, -np.inf, 0), np.where(rng.random(12) < 0.3, np.inf, 4)
    sign, cost = rng.choice([-1, 1]), rng.integers(-3, 9, 12)
    options = {"mip_rel_gap": 0.0, "mip_max_nodes": 2000}
    solver = highs.model(sign * cost, matrix, rows, columns, integer, **options)
    solver.changeObjectiveSense(highspy.ObjSense(int(sign)))
    solver.changeObjectiveOffset(float(rng.choice([0, 12.5])))
    solver.writeModel(str(folder / "model.mps"))
    blocks = "".join(f"BLOCK {k + 1}\nr{2 * k}\nr{2 * k + 1}\n" for k in range(3))
    (folder / "model.dec").write_text(f"NBLOCKS\n3\n{blocks}" + "LINKINGVARS\nc11\n" * linking)
    solved = highs.run(solver) == highs.Status.kOptimal
    return folder / "model.mps", solver.getObjectiveValue() if solved else None


@pytest.mark.parametrize("seed", range(40))
def test_finite_bounds_keep_the_optimum(tmp_path, seed):
    path, optimum = random_model(tmp_path, seed)
    program = read_mps(path, path.read_text())
    if optimum is None:
        with pytest.raises(InputError, match="unbounded"):
            bounded(program, [])
        return
    box, sign = bounded(program, []), -1 if program.maximize else 1
    limits = (box.row_lower, box.row_upper), (box.lower, box.upper)
    solver = highs.model(sign * box.cost, box.matrix, *limits, box.integer, mip_rel_gap=0.0)
    assert np.isfinite(limits[1]).all() and highs.run(solver) == highs.Status.kOptimal
    assert sign * solver.getObjectiveValue() + box.offset == pytest.approx(optimum, abs=1e-5)


def test_the_search_for_bounds_ends_when_time_is_up():
    with pytest.raises(OutOfTime):
        bounded(MODEL, [], due=lambda: 0.0)


@pytest.mark.parametrize("solver", ["auto", "decomposition"])
@pytest.mark.parametrize("seed", range(12))
def test_a_random_model_is_solved_as_highs_solves_it(tmp_path, command, seed, solver):
    path, optimum = random_model(tmp_path, seed)
    run = command(path, "--shards", 1, "--solver", solver)
    if optimum is None:
        assert run.code == 2 and "unbounded" in run.error and run.summary["status"] == "unbounded"
    else:
        assert run.code == 0, run.error
        assert check(path, run.out, optimum=optimum) == pytest.approx(optimum, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "optimum"), [("gap8_4.txt", 1117), ("TEST0055", 11), ("N1C1W4_M.BPP", 41)]
)
def test_the_public_models_get_a_plan(shared, command, name, optimum):
    model = shared / "data" / "dec" / f"{name}.lp"
    run = command(
        model, "--dec", model.with_suffix(".dec"), "--tol", 0.1, "--solver", "decomposition"
    )
    assert run.summary["status"] == "optimal"
    assert check(model, run.out, optimum=optimum) == pytest.approx(optimum, rel=0.1)


def test_noswot_gets_a_true_bound(shared, command):
    run = command(shared / "data" / "dec" / "noswot.mps", "--max-calls", 8, "--shards", 1)
    assert run.summary["status"] in ("feasible", "no_solution")
    assert -np.inf < run.summary["lower_bound"] <= -41
