import errno
import json
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distsep
from distsep.core import archive
from distsep.models.paper_fleet import paper_fleet
from tests.cluster.helpers import LONG, assert_same
from tests.cluster.test_ray import choosers

FLEET = paper_fleet(6000)
OPTIONS = {"shards": 2, "checkpoint_seconds": 1e-6, **LONG}


class Crash(Exception):
    pass


def crash(problem, folder, passes, **options):
    """Leave the checkpoints of a run that died after so many passes."""

    def progress(step):
        if step.passes > passes:
            raise Crash

    with pytest.raises(Crash):
        distsep.solve(problem, checkpoint=folder, progress=progress, **OPTIONS | options)


def resume(folder, problem=FLEET, **options):
    """The result, and the first pass that was done anew."""
    seen = []
    options = OPTIONS | options | {"checkpoint": folder, "resume": True}
    return distsep.solve(problem, progress=seen.append, **options), seen[0].passes


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def unbroken():
    return distsep.solve(FLEET, shards=2, **LONG)


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    crash(FLEET, folder := tmp_path_factory.mktemp("crashed"), 3)
    return folder


@pytest.fixture
def folder(crashed, tmp_path):
    return shutil.copytree(crashed, tmp_path / "saved")


def test_a_run_resumes_to_the_same_plan_on_either_backend(folder, unbroken, ray):
    result, first = resume(folder, ray=ray, shards=None)
    assert_same(result, unbroken)
    assert (first, result.shards, result.oracle_calls) == (4, 2, unbroken.oracle_calls)
    assert result.history.passes.tolist() == unbroken.history.passes.tolist()


def test_either_backend_writes_checkpoints(tmp_path, unbroken, ray):
    crash(FLEET, tmp_path, 2, ray=ray)
    assert_same(resume(tmp_path)[0], unbroken)


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("two-stage", FLEET),
        ("two-stage-paper", paper_fleet(300)),
        ("stochastic-dual", paper_fleet(300)),
        ("dual-subgradient", paper_fleet(300)),
        ("master", paper_fleet(12)),
        ("master", choosers()),
    ],
)
def test_every_method_resumes_from_any_pass(tmp_path, method, problem):
    options = {"method": method, "max_calls": 25 * len(problem)}
    whole = distsep.solve(problem, **OPTIONS | options)
    last = whole.steps[-1].passes
    for passes in {1, last // 2, last - 1}:
        crash(problem, tmp_path / str(passes), passes, **options)
        result, first = resume(tmp_path / str(passes), problem, **options)
        assert first == passes + 1
        assert_same(result, whole)


def test_a_stopped_run_saves_itself_and_goes_on_with_more_time(tmp_path, unbroken, ample_grace):
    stopped = distsep.solve(FLEET, shards=2, checkpoint=tmp_path, time_limit=1e-6, **LONG)
    result, first = resume(tmp_path)
    assert "time limit" in stopped.message and first == 2
    assert_same(result, unbroken)


def test_an_object_store_url_works_as_a_folder(unbroken, tmp_path):
    url = f"memory://bucket/{tmp_path.name}"
    crash(FLEET, url, 3)
    result, first = resume(url)
    assert first == 4
    assert_same(result, unbroken)


def test_two_checkpoints_are_kept_with_a_version_and_no_pickles(folder):
    kept = sorted(folder.iterdir())
    manifests = [json.loads((each / "manifest.json").read_text()) for each in kept]
    assert [(m["format_version"], m["passes"]) for m in manifests] == [(2, 2), (2, 3)]
    for file in folder.rglob("*.npz"):
        with np.load(file, allow_pickle=False) as arrays:
            assert all(isinstance(arrays[name], np.ndarray | bytes) for name in arrays)


def changed_fleet():
    problem = paper_fleet(6000)
    problem.groups[0].vehicles["power"][5] += 0.1
    return problem


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (paper_fleet(6001), {}, "the number of agents was 6000, and is now 6001"),
        (paper_fleet(6000, 3.1), {}, "a change in the capacities$"),
        (changed_fleet(), {}, "a change in the powers$"),
        (FLEET, {"seed": 4}, "seed was 0, and is now 4$"),
        (FLEET, {"shards": 3}, "the number of shards was 2, and is now 3"),
        (FLEET, {"method": "master"}, "method was two-stage, and is now master"),
    ],
)
def test_a_changed_problem_is_refused_and_the_change_named(folder, problem, options, words):
    before = contents(folder)
    with pytest.raises(distsep.InputError, match=words):
        resume(folder, problem, **options)
    assert contents(folder) == before


@pytest.mark.parametrize("file", ["manifest.json", "coordinator.npz", "shard-1.npz"])
@pytest.mark.parametrize("damage", ["cut", "flip", "empty", "remove"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(folder, unbroken, caplog, file, damage):
    path = max(folder.iterdir()) / file
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes({"cut": data[: len(data) // 2], "flip": data}.get(damage, b""))
    if damage == "remove":
        path.unlink()
    result, first = resume(folder)
    assert first == 3 and "checkpoint-000003" in caplog.text and "000002 is used" in caplog.text
    assert_same(result, unbroken)


def test_with_all_checkpoints_damaged_nothing_is_touched(folder):
    for path in folder.glob("*/shard-0.npz"):
        path.write_bytes(b"junk")
    before = contents(folder)
    with pytest.raises(distsep.InputError, match=r"no checkpoint .* can be used.*is damaged"):
        resume(folder)
    assert contents(folder) == before


def test_a_later_format_is_refused(folder):
    (max(folder.iterdir()) / "manifest.json").write_text('{"format_version": 3}')
    with pytest.raises(distsep.InputError, match="has format 3"):
        resume(folder)
    with pytest.raises(distsep.InputError, match="has format 3"):
        distsep.solve(FLEET, checkpoint=folder)


def test_a_full_disk_is_told_once_and_keeps_what_was_there(folder, unbroken, caplog, monkeypatch):
    def full(file, values):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(folder)
    monkeypatch.setattr(archive, "write", full)
    assert resume(folder, tol=1e-12, max_calls=unbroken.oracle_calls * 2)[0].feasible
    assert caplog.text.count("No space left on device") == 1
    assert {path: data for path, data in contents(folder).items() if data} == before


def test_a_new_run_does_not_overwrite_an_unfinished_one(folder):
    with pytest.raises(distsep.InputError, match=r"stopped at pass 3.*--resume"):
        distsep.solve(FLEET, checkpoint=folder)


def test_a_new_run_takes_over_from_a_finished_one_and_leaves_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for problem in (FLEET, paper_fleet(5000)):
        assert distsep.solve(problem, checkpoint=tmp_path, checkpoint_seconds=1e-6).feasible
    assert (tmp_path / "notes.txt").read_text() == "mine" and len(list(tmp_path.iterdir())) == 3


def test_resuming_from_nothing_starts_from_the_beginning(tmp_path, unbroken, caplog):
    result, first = resume(tmp_path / "new")
    assert first == 1 and "holds no checkpoint" in caplog.text
    assert_same(result, unbroken)


@pytest.mark.parametrize("place", ["{file}", "{file}/below", "nowhere://bucket/run"])
def test_an_unusable_place_is_refused_before_any_work(tmp_path, place):
    (tmp_path / "file").touch()
    with pytest.raises(distsep.InputError, match="cannot"):
        distsep.solve(FLEET, checkpoint=place.format(file=tmp_path / "file"), progress=pytest.fail)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.integers(1, 255))
def test_no_changed_byte_of_an_archive_changes_what_is_read(tmp_path_factory, place, change):
    path = tmp_path_factory.getbasetemp() / "archive.npz"
    values = {"a": np.arange(5.0), "b": np.eye(2, dtype=np.int32), "n": 3, "s": "text"}
    with path.open("wb") as file:
        archive.write(file, values)
    assert zipfile.is_zipfile(path)
    data = bytearray(path.read_bytes())
    data[place % len(data)] ^= change
    path.write_bytes(data)
    try:
        with path.open("rb") as file:
            read = archive.read(file)
    except archive.DAMAGE:
        return
    np.testing.assert_equal(read, values)
