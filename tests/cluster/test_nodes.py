"""The command line against a real cluster of a head and two workers."""

import json
import re
import shlex
import subprocess
import sys
import time

import psutil
import pytest

import distsep
from distsep.models.fleet_parts import fleet_in_parts
from distsep.models.paper_fleet import paper_fleet
from scripts.loopback_cluster import loopback_cluster, titled
from tests.cluster.helpers import DISTSEP, ROOT, assert_same, check_plan
from tests.cluster.paused import AGENTS, RUN, lose_and_replace_a_node, paused_run, unbroken

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(workers=2) as running:
        yield running


def has_shard(worker):
    return bool(titled(worker.children(), "ray::ShardActor"))


def run(cluster, command, **environment):
    """The finished command, and the workers that had a shard while it ran."""
    environment = cluster.environment | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    used, end = set(), time.monotonic() + 600
    with psutil.Popen([str(word) for word in command], env=environment, **pipes) as process:
        while process.poll() is None and time.monotonic() < end:
            used |= {worker for worker in cluster.workers if has_shard(worker)}
            time.sleep(0.05)
        if process.poll() is None:
            process.kill()
        return process.wait(), process.stdout.read(), used


def test_charge_runs_on_both_workers(cluster, tmp_path):
    examples = ROOT / "docs" / "examples"
    command = [*DISTSEP, "charge", examples / "sessions.csv", "--prices", examples / "prices.csv"]
    command += ["--limit-kw", 60, "--shards", 2]
    code, out, used = run(cluster, [*command, "--ray", cluster.address, "--out", tmp_path / "ray"])
    assert code == 0 and len(used) == 2, out
    assert run(cluster, [*command, "--out", tmp_path / "here"])[0] == 0
    there, here = ((tmp_path / name / "schedule.csv").read_text() for name in ("ray", "here"))
    assert there == here


def test_compare_runs_on_both_workers(cluster, tmp_path):
    command = [*DISTSEP, "compare", "--agents", 3000, "--methods", "two-stage", "--seeds", 1]
    command += ["--shards", 2, "--ray", cluster.address, "--out", tmp_path]
    code, out, used = run(cluster, command)
    assert code == 0 and len(used) == 2, out
    assert "\ntwo-stage,2,0," in (tmp_path / "runs.csv").read_text()


@pytest.fixture
def with_jobs():
    with loopback_cluster(workers=2, dashboard=True) as running:
        yield running


def test_the_guides_submit_command_runs_the_demo_on_both_workers(with_jobs, tmp_path):
    guide = (ROOT / "docs" / "cluster.md").read_text().replace("\\\n", " ")
    command = re.search(r"^ray job submit .* distsep demo .*$", guide, re.MULTILINE)[0]
    changes = {"--address": with_jobs.dashboard, "--agents": 10_000, "--shards": 2}
    changes |= {"--out": tmp_path / "out", "--checkpoint": tmp_path / "saved"}
    words = shlex.split(command)
    for flag, value in changes.items():
        words[words.index(flag) + 1] = value
    code, out, used = run(with_jobs, words)
    assert code == 0 and len(used) == 2, out
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["backend"] == "ray"
    check_plan(paper_fleet(), distsep.load(tmp_path / "out"))


def test_a_wrong_token_is_explained(cluster):
    code, out, _ = run(
        cluster, [*DISTSEP, "demo", "--ray", cluster.address], RAY_AUTH_TOKEN="other"
    )
    assert code == 2 and "RAY_AUTH_TOKEN" in out.splitlines()[-1] and "Traceback" not in out, out


def test_another_version_of_ray_is_named_beside_the_clusters(cluster):
    import ray

    other = "import ray; ray.__version__ = '2.1.0'; from distsep.cli.main import main; main()"
    code, out, _ = run(cluster, [sys.executable, "-c", other, "demo", "--ray", cluster.address])
    assert code == 2 and f"runs Ray {ray.__version__} on" in out and "has Ray 2.1.0 on" in out, out


def test_a_request_that_cannot_be_met_says_what_is_missing(cluster):
    flags = "--ray", cluster.address, "--shards", 3, "--placement-seconds", 1
    code, out, _ = run(cluster, [*DISTSEP, "demo", *flags])
    assert code == 1 and "3 shards need a CPU each, and the cluster has 2" in out, out


def test_a_lost_nodes_shard_stays_off_the_head_and_moves_to_a_new_node(cluster, tmp_path):
    lose_and_replace_a_node(cluster, tmp_path)


def test_without_memory_for_a_lost_nodes_shard_the_run_is_saved(cluster, tmp_path):
    """Last, since it leaves one worker."""
    no_room = "import distsep.runtime.backends.placement as p; p._HEADROOM = 1e9"
    options = {"ray": cluster.address, "shards": 2, "placement_seconds": 1}
    with paused_run(tmp_path, cluster.environment, setup=no_room, **options) as run:
        run.until(2)
        cluster.kill(cluster.workers[0])
        assert run.to_the_end() == 1
    advice = re.search(
        r"lack the memory.* saved at pass [12].* --checkpoint (\S+) --resume", run.log()
    )
    assert advice, run.log()
    options = RUN | {"checkpoint": advice[1], "resume": True}
    assert_same(distsep.solve(fleet_in_parts(AGENTS), **options), unbroken(2))
