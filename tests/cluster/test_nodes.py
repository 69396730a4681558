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
from distsep.models.paper_fleet import paper_fleet
from scripts.loopback_cluster import loopback_cluster, titled
from tests.cluster.helpers import DISTSEP, LONG, ROOT, assert_same, check_plan

pytestmark = pytest.mark.ray


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(workers=2, dashboard=True) as running:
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


def test_the_guides_submit_command_runs_the_demo_on_both_workers(cluster, tmp_path):
    guide = (ROOT / "docs" / "cluster.md").read_text().replace("\\\n", " ")
    command = re.search(r"^ray job submit .* distsep demo .*$", guide, re.MULTILINE)[0]
    changes = {"--address": cluster.dashboard, "--agents": 10_000, "--shards": 2}
    changes |= {"--out": tmp_path / "out", "--checkpoint": tmp_path / "saved"}
    words = shlex.split(command)
    for flag, value in changes.items():
        words[words.index(flag) + 1] = value
    code, out, used = run(cluster, words)
    assert code == 0 and len(used) == 2, out
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["backend"] == "ray"
    check_plan(paper_fleet(), distsep.load(tmp_path / "out"))


def test_a_wrong_token_is_explained(cluster):
    code, out, _ = run(
        cluster, [*DISTSEP, "demo", "--ray", cluster.address], RAY_AUTH_TOKEN="other"
    )
    assert code == 2 and "RAY_AUTH_TOKEN" in out.splitlines()[-1] and "Traceback" not in out, out


def test_a_request_that_cannot_be_met_says_what_is_missing(cluster):
    flags = "--ray", cluster.address, "--shards", 3, "--placement-seconds", 1
    code, out, _ = run(cluster, [*DISTSEP, "demo", *flags])
    assert code == 1 and "3 shards need a CPU each, and the cluster has 2" in out, out


PAUSING = f"""
import sys, distsep
from distsep.models.paper_fleet import paper_fleet

paused = []
def pause(step):
    if step.passes == 2 and not paused:
        paused.append(input("paused\\n"))

options = dict(ray=sys.argv[1], shards=2, checkpoint_seconds=1e-3, progress=pause, **{LONG})
distsep.solve(paper_fleet(), **options).save(sys.argv[2])
"""


def test_a_run_survives_the_loss_of_a_node(cluster, tmp_path):
    """Last, since it leaves one worker. No node takes the lost one's place."""
    command = [sys.executable, "-c", PAUSING, cluster.address, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=cluster.environment, **pipes) as driver:
        assert "paused\n" in driver.stdout
        assert all(has_shard(worker) for worker in cluster.workers)
        cluster.kill(cluster.workers[0])
        try:
            driver.communicate("\n", timeout=600)
        finally:
            driver.kill()
    result = distsep.load(tmp_path)
    check_plan(paper_fleet(), result)
    assert_same(result, distsep.solve(paper_fleet(), shards=2, **LONG))
    assert result.restarts >= 1
