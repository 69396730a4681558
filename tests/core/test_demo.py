"""`distsep demo`, the options that every command shares, and the folder of results."""

import json
import subprocess
import sys

import numpy as np
import pytest

import distsep
from distsep.cli.folder import staged
from distsep.cli.main import main
from distsep.models.paper_fleet import paper_fleet


@pytest.fixture
def demo(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr("sys.argv", ["distsep", "demo", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_fleet_is_the_authors_instance():
    (group,) = paper_fleet().groups
    assert group.vehicles["power"][0] == pytest.approx(4.53099392)
    assert group.slot_cost[0] == pytest.approx(32.36544378)
    assert group.vehicles["least"].sum() == 50_872


def test_the_demo_brackets_the_known_optimum(demo, tmp_path):
    code, stdout, stderr = demo("--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert code == 0 and stdout.startswith("optimal") and "bound" in stderr
    assert summary["lower_bound"] <= 438.537865e4 and summary["cost"] >= 438.537863e4
    assert summary["max_violation"] == 0 and summary["gap"] <= 1e-4
    assert summary["oracle_calls"] <= 30 * 10_000 and summary["mixed_agents"] <= 25
    assert {"read", "startup", "solve", "write"} <= set(summary["seconds"])


def test_the_tables_agree_with_the_totals():
    result = distsep.solve(paper_fleet(2500))
    agents, rows = result.agent_table(), result.row_table()
    assert agents["cost"].sum() == pytest.approx(result.cost, rel=1e-12)
    np.testing.assert_allclose(agents.drop(columns="cost").sum(), rows["usage"], rtol=1e-12)
    assert result.history["lower_bound"].iloc[-1] == result.lower_bound


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--agents", "0"], "at least one vehicle"),
        (["--tol", "-1"], "tol"),
        (["--tol", "nan"], "tol"),
        (["--shards", "0"], "shards"),
        (["--method", "simplex"], "two-stage"),
        (["--resume"], "checkpoint"),
        (["--out", __file__], "is a file"),
    ],
)
def test_bad_options_are_named(demo, words, cause):
    code, _, stderr = demo(*words)
    assert code == 2 and cause in stderr and "Traceback" not in stderr


def test_help_loads_no_heavy_package():
    program = (
        "import sys; from distsep.cli.main import main; sys.argv = ['distsep', '--help']\n"
        "try: main()\n"
        "except SystemExit: print({'numpy', 'numba', 'pandas', 'ray', 'scipy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "demo" in done.stdout and done.stdout.endswith("set()\n")


def write(out, files, fail=None):
    with staged(out) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)
        (folder / "summary.json").write_text(json.dumps({"status": "optimal", "files": [*files]}))
        if fail:
            raise fail


def contents(out):
    return {path.name: path.read_text() for path in out.iterdir() if path.name != "summary.json"}


def test_a_result_replaces_the_earlier_one_and_nothing_else(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, {"a.csv": "old", "b.csv": "old"})
    write(tmp_path, {"a.csv": "new"})
    assert contents(tmp_path) == {"notes.txt": "mine", "a.csv": "new"}


def test_a_users_file_that_is_in_the_way_is_kept(tmp_path):
    (tmp_path / "a.csv").write_text("mine")
    write(tmp_path, {"a.csv": "new"})
    assert contents(tmp_path) == {"a.csv.1.bak": "mine", "a.csv": "new"}


def test_a_failed_write_keeps_the_earlier_result(tmp_path):
    write(tmp_path, {"a.csv": "old"})
    with pytest.raises(distsep.DistsepError, match="No space"):
        write(tmp_path, {"a.csv": "new"}, OSError(28, "No space left on device"))
    assert contents(tmp_path) == {"a.csv": "old"}
