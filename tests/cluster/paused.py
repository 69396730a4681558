"""A driver in a process of its own that waits after each pass, so that things can be taken away."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import distsep
from distsep.models.fleet_parts import fleet_in_parts
from scripts.loopback_cluster import titled
from tests.cluster.helpers import ROOT, assert_same

AGENTS = 200_000
RUN = {"tol": 1e-12, "max_calls": 12 * AGENTS, "checkpoint_seconds": 1e-3}

DRIVER = f"""
import json, os, sys, distsep
from pathlib import Path
from distsep.models.fleet_parts import fleet_in_parts
from distsep.report.folder import save_result
from distsep.runtime.driver import solve_then

folder, out, options = Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3])
fleet = fleet_in_parts({AGENTS})
vehicles = fleet.groups[0].call

def make(part):
    (folder / f"made-under-{{os.getppid()}}").touch()
    return vehicles(part)

parts = 4
exec(sys.argv[4])
fleet.groups = (distsep.Parts(make, parts),)
try:
    pause = lambda step: input(f"paused {{step.passes}}\\n")
    solve_then(fleet, lambda result: save_result(result, out, None, 0), progress=pause, **options)
except distsep.DistsepError as error:
    sys.exit(f"error: {{error}}")
"""


class Paused:
    def __init__(self, process, log):
        self._process, self._log = process, log

    def until(self, passes):
        """Let the run go on, and hold it after this pass or a later one."""
        for line in self._process.stdout:
            if line.startswith("paused"):
                if int(line.split()[1]) >= passes:
                    return int(line.split()[1])
                self.release()
        assert passes == sys.maxsize, self.log()

    def release(self):
        print(file=self._process.stdin, flush=True)

    def to_the_end(self):
        self.release()
        self.until(sys.maxsize)
        return self._process.wait()

    def log(self):
        return self._log.read_text()


@contextmanager
def paused_run(folder, environment, out=None, setup="", **options):
    """`setup` is code that may replace `make` and `parts`."""
    words = [folder, out or folder / "out", json.dumps(RUN | options), setup]
    paths = os.pathsep.join([str(ROOT), environment.get("PYTHONPATH", "")])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            [sys.executable, "-c", DRIVER, *map(str, words)],
            env=environment | {"PYTHONPATH": paths},
            stderr=log,
            **pipes,
        ) as process,
    ):
        try:
            yield Paused(process, folder / "log")
        finally:
            process.kill()


def unbroken(shards):
    return distsep.solve(fleet_in_parts(AGENTS), shards=shards, **RUN)


def shards_on(worker):
    return len(titled(worker.children(), "ray::ShardActor"))


def lose_and_replace_a_node(cluster, folder):
    """Check that the shard waits as a guest of a worker, moves, and changes nothing in the plan."""
    count, raylets = len(cluster.workers), {worker.pid for worker in cluster.workers}
    with paused_run(folder, cluster.environment, ray=cluster.address, shards=count) as run:
        run.until(2)
        cluster.kill(cluster.workers[0])
        run.release()
        run.until(1)
        assert sum(map(shards_on, cluster.workers)) == count, run.log()
        run.release()
        run.until(1)  # If the new actor was placed on the lost node, this asks for another.
        cluster.add_worker()
        new, end = cluster.workers[-1], time.monotonic() + 120
        while not shards_on(new) and time.monotonic() < end:
            time.sleep(0.1)
        while not (folder / f"made-under-{new.pid}").exists():
            time.sleep(2)  # The new actor shows its name a moment before it answers.
            run.release()
            run.until(1)
        assert run.to_the_end() == 0 and "shards move there" in run.log(), run.log()
    makers = {int(path.name.rpartition("-")[2]) for path in Path(folder).glob("made-under-*")}
    assert makers == raylets | {new.pid}
    assert "going back to pass 0" not in run.log()  # The lost node's snapshot had a copy.
    result = distsep.load(folder / "out")
    assert_same(result, unbroken(count))
    assert result.restarts >= 1
