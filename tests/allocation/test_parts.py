"""Options in many Parquet files, which the shards read."""

import fsspec
import pandas as pd
import pytest

import distsep
from distsep.models.allocation.files import parts_of
from tests.allocation.reference import checked_total, optimum, random_tables

OPTIONS, LIMITS = random_tables(5, agents=30, goal="value")
FILE = OPTIONS["agent"].astype(int) % 3


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "options" / "day=1").mkdir(parents=True)
    for number in range(4):  # The last file is empty.
        OPTIONS[number == FILE].to_parquet(folder / f"{number}.parquet", index=False)
    (folder / "_SUCCESS").touch()
    LIMITS.to_parquet(folder.parent / "limits.parquet")
    return folder.parent


def check(run):
    assert run.code == 0, run.stderr
    choices = pd.read_parquet(run.out / "choices")
    assert list(choices) == ["agent", "option", "share"]
    assert checked_total(choices, OPTIONS, LIMITS) == pytest.approx(run.summary["cost"])
    assert run.summary["cost"] == pytest.approx(optimum(OPTIONS, LIMITS), rel=1.1e-4)
    assert run.summary["agents"] == 30 and len(run.table("rows.csv")) == len(LIMITS)
    return choices


def test_a_folder_gives_choices_in_parquet_again_and_again(allocate, folder):
    for _ in range(2):  # The second run must not take the first one's choices for options.
        run = allocate(folder, folder / "limits.parquet", "--shards=2", out="options/plan")
        check(run)
    assert "4 Parquet files" in run.stderr and "choices/" in run.summary["files"]
    assert distsep.load(run.out).agent_costs.sum() == pytest.approx(run.summary["cost"])


@pytest.mark.ray
def test_ray_gives_the_plan_of_threads(allocate, folder, ray_cluster):
    given = folder / "*" / "*.parquet", folder / "limits.parquet", "--shards=2"
    on_ray = check(allocate(*given, f"--ray={ray_cluster}", out="ray"))
    pd.testing.assert_frame_equal(on_ray, check(allocate(*given)))


def test_python_reads_a_url_and_gathers_the_choices(folder, tmp_path):
    store = fsspec.filesystem("memory")
    store.put(str(folder / "day=1"), "/bucket/options", recursive=True)
    store.pipe("/bucket/limits.csv", LIMITS.to_csv(index=False).encode())
    try:
        plan = distsep.allocate("memory://bucket/options/", "memory://bucket/limits.csv", shards=2)
        assert len(parts_of("memory://bucket/options/[01].parquet", "")) == 2
        with pytest.raises(distsep.InputError, match="no Parquet file"):
            distsep.allocate("memory://bucket/nothing/", LIMITS)
    finally:
        store.rm("/bucket", recursive=True)
    assert checked_total(plan.choices, OPTIONS, LIMITS) == pytest.approx(plan.cost)
    plan.save(tmp_path / "saved")
    assert len(pd.read_csv(tmp_path / "saved" / "choices.csv")) == 30


@pytest.mark.parametrize(
    "change, words",
    [
        (lambda one: one.assign(option="other"), "agent '001' is in both"),
        (
            lambda one: one.assign(agent="new", row="lost"),
            "3.parquet, line 1: the row 'lost' is not",
        ),
        (lambda one: one.rename(columns={"value": "cost"}), "3.parquet: it has a cost, but"),
    ],
)
def test_a_shard_tells_what_is_wrong_with_its_file(allocate, folder, change, words):
    change(OPTIONS[OPTIONS["agent"] == "001"][:1]).to_parquet(folder / "day=1" / "3.parquet")
    run = allocate(folder, folder / "limits.parquet", "--shards=2")
    assert run.code == 2 and words in run.stderr and not run.out.exists()


def test_an_infeasible_problem_in_parts_names_its_rows(allocate, folder):
    LIMITS.assign(capacity=[9e9, 9e9, -1, 9e9, 9e9]).to_parquet(folder / "limits.parquet")
    run = allocate(folder, folder / "limits.parquet")
    assert run.code == 3 and "at fault     007\n" in run.stdout
    assert not (run.out / "choices").exists()
