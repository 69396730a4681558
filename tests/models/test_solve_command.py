"""`distsep solve` as a user runs it, and the checker that judges it."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from scripts.check_model import Rejected, check, load_program

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"
PLANTS, DEC, JOBS = (EXAMPLES / name for name in ("plants.lp", "plants.dec", "jobs.txt"))


@pytest.fixture
def optimum():
    solver = load_program(PLANTS)
    solver.run()
    return solver.getObjectiveValue()


@pytest.mark.parametrize("name", ["m.lp", "m.mps", "m.LP.gz", "m.mps.gz", "lp", "mps"])
def test_the_format_is_told_by_ending_or_content(tmp_path, command, optimum, name):
    load_program(PLANTS).writeModel(str(tmp_path / "written.mps"))
    text = (tmp_path / "written.mps" if "mps" in name else PLANTS).read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    run = command(tmp_path / name, "--dec", DEC)
    assert (run.code, run.summary["status"]) == (0, "optimal")
    assert check(PLANTS, run.out, optimum=optimum) == pytest.approx(optimum)


def test_format_overrides_the_ending(tmp_path, command):
    path = shutil.copy(JOBS, tmp_path / "jobs.lp")
    assert command(path).code == 2
    run = command(path, "--format", "gap")
    assert check(JOBS, run.out) == run.summary["cost"]


@pytest.mark.parametrize("flags", [[], ["--dec", DEC], ["--solver", "decomposition"]], ids=range(3))
def test_an_infeasible_model_names_its_row_and_gets_no_solution(tmp_path, command, flags):
    (path := tmp_path / "m.lp").write_text(PLANTS.read_text().replace("= 12", "= 26"))
    run = command(path, *flags)
    proof = run.summary["proof"]
    assert run.code == 3 and "tables" in proof["rows"] and proof["least_usage"] > proof["capacity"]
    assert not (run.out / "solution.csv").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("50 south_open <= 0", "50 south_open <= -51", "block 2: it is infeasible by itself"),
        ("Generals", "Bounds\n bought_chairs <= -1\nGenerals", "at least 0 and at most -1"),
        ("Generals", "Bounds\n 0.2 <= north_tables <= 0.7\nGenerals", "no whole number lies"),
    ],
)
def test_what_is_infeasible_by_itself_is_named(tmp_path, command, old, new, words):
    (path := tmp_path / "m.lp").write_text(PLANTS.read_text().replace(old, new))
    run = command(path, "--dec", DEC, "--solver", "decomposition")
    assert run.code == 3 and words in run.summary["message"]


def test_the_blocks_are_found_saved_and_read_back(tmp_path, command, optimum):
    path, saved = shutil.copy(PLANTS, tmp_path), tmp_path / "found.dec"
    first = command(path, "--write-dec", saved).summary
    assert first["solvers"][0] == "Found 2 blocks (2 MILP), 1 single variable and 2 coupling rows"
    assert saved.read_text().split()[2:] == DEC.read_text().split()
    again = command(path, "--dec", saved, "--solver", "decomposition")
    assert again.summary["solvers"][0].startswith("Given 2 blocks")
    assert check(PLANTS, again.out, optimum=optimum) == pytest.approx(optimum)


def test_both_solvers_write_the_same_rows(command):
    tables = []
    for solver in ("highs", "decomposition"):
        lines = (command(PLANTS, "--solver", solver).out / "rows.csv").read_text().split()
        tables.append([line.rpartition(",")[0] for line in lines])
    assert tables[0] == tables[1] == ["row,usage,capacity", "chairs,45,45", "tables,12,12"]


def test_a_model_that_highs_solves_at_once_loads_no_kernel(tmp_path):
    code = "import distsep.models.linear.handover as h; h.TRIAL_SECONDS = 600\n"
    code += "import distsep.__main__"
    words = [sys.executable, "-c", code, "solve", PLANTS, "--out", tmp_path / "out"]
    caches = {"DISTSEP_CACHE_DIR": str(tmp_path / "kernels")}
    subprocess.run(words, check=True, env=os.environ | caches, cwd=EXAMPLES.parents[1])
    assert (tmp_path / "out" / "solution.csv").exists()
    assert not [path for path in (tmp_path / "kernels").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("content", "name", "flags", "words"),
    [
        (None, "m.lp", [], "No such file"),
        (b"", "m.lp", [], "it is empty"),
        (b"PK\x03\x04\0\0", "m.mps", [], "not a text file"),
        (gzip.compress(PLANTS.read_bytes())[:-20], "m.lp.gz", [], "damaged or cut off"),
        (PLANTS.read_bytes(), "m.lp", ["--solver", "cplex"], "solver must be one of"),
        (PLANTS.read_bytes(), "m.lp", ["--write-dec", PLANTS / "m.dec"], "cannot be written"),
        (PLANTS.read_bytes(), "m.lp", ["--warm-start", EXAMPLES], "holds no result"),
        (JOBS.read_bytes(), "m", ["--write-dec", "m.dec"], "are for .mps and .lp files"),
        (DEC.read_bytes(), "m.dec", [], "give the .mps or .lp file first"),
        (b"session,arrival\n", "m.csv", [], "distsep charge"),
        (JOBS.read_bytes(), "m", ["--dec", DEC], "--dec is for"),
        (JOBS.read_bytes(), "m", ["--format", "xml"], "must be one of"),
        (PLANTS.read_bytes(), "m.lp", ["--maximize"], "is for assignment files"),
    ],
    ids=range(13),
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, command, content, name, flags, words):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    run = command(tmp_path / name, *flags)
    assert run.code == 2 and words in run.error and not run.out.exists()


@pytest.mark.parametrize(
    ("model", "change", "words"),
    [
        (PLANTS, {"north_open": "0"}, "row north_hours"),
        (PLANTS, {"north_open": "2"}, "variable north_open"),
        (PLANTS, {"bought_chairs": "99"}, "the summary says"),
        (PLANTS, {"other": "0"}, "variables differ"),
        (JOBS, dict.fromkeys("12345678", "1"), "machine 1 has the load"),
        (JOBS, {"1": "0"}, "does not exist"),
    ],
)
def test_the_checker_rejects_a_spoilt_solution(command, model, change, words):
    out = command(model).out
    pairs = dict(line.split(",") for line in (out / "solution.csv").read_text().split()) | change
    (out / "solution.csv").write_text("".join(f"{a},{b}\n" for a, b in pairs.items()))
    with pytest.raises(Rejected, match=words):
        check(model, out)


def test_the_checker_rejects_a_bound_beyond_the_optimum(command):
    out = command(JOBS).out
    bound = json.loads((out / "summary.json").read_text())["lower_bound"]
    with pytest.raises(Rejected, match="bound passes"):
        check(JOBS, out, optimum=bound - 1)
