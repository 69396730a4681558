"""Kill shards, the coordinator, the final task and whole nodes at random moments.

    python -m scripts.chaos [--kills 50] [--seed 0]

It solves one fleet again and again on a head and two workers on this machine. Every run must end
with the very plan of an unbroken run, and in the end no process may be left.
"""

import argparse
import logging
import os
import random
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import psutil

import distsep
from distsep.core.result import Progress
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.backends import connect
from scripts.loopback_cluster import LoopbackCluster, loopback_cluster, titled
from tests.cluster.helpers import assert_same, check_plan, survivors

VICTIMS = {"shard": 10, "coordinator": 5, "task's process": 3, "node": 2}  # and their odds
AGENTS = 100_000
OPTIONS: dict[str, Any] = {"shards": 2, "tol": 2e-7, "max_calls": 25 * AGENTS}
_WHILE_RESTARTING = 0.15  # the share of kills that do not wait until the run has got going again


class Killer(threading.Thread):
    """Waits for a step to end, then for up to three steps' time, and then kills."""

    def __init__(self, cluster: LoopbackCluster, kills: int, seed: int) -> None:
        super().__init__(daemon=True)
        self.cluster, self.wanted, self.random = cluster, kills, random.Random(seed)
        self.kills: Counter[str] = Counter()
        self.seen: set[psutil.Process] = set()
        self.step_seconds = 0.1
        self._stepped = threading.Event()
        self._last: Progress | None = None

    def notice(self, step: Progress) -> None:
        """The solver's progress callback."""
        if self._last and step.passes == self._last.passes + 1:
            self.step_seconds += 0.2 * (step.seconds - self._last.seconds - self.step_seconds)
        self._last = step
        self._stepped.set()

    def run(self) -> None:
        while self.kills.total() < self.wanted:
            if self.kills and self.random.random() < _WHILE_RESTARTING:
                time.sleep(self.random.uniform(0, 2))
            else:
                self._stepped.clear()
                self._stepped.wait()
                time.sleep(self.random.uniform(0, 3 * min(max(self.step_seconds, 0.01), 1)))
            (kind,) = self.random.choices(list(VICTIMS), list(VICTIMS.values()))
            self.seen.update(self.cluster.processes())
            if self._kill(kind):
                self.kills[kind] += 1
                print(f"kill {self.kills.total()}: {kind}", file=sys.stderr)

    def _kill(self, kind: str) -> bool:
        cluster = self.cluster
        if kind == "node":
            busy = [each for each in cluster.workers if titled(each.children(), "ray::ShardActor")]
            if busy:
                cluster.kill(self.random.choice(busy))
                cluster.add_worker()
            return bool(busy)
        processes = cluster.processes()
        chairs = titled(processes, "ray::CoordinatorActor")
        if kind == "task's process":  # Between tasks it is the idle worker beside the coordinator.
            found = []
            with suppress(psutil.Error, IndexError):
                beside = chairs[0].parent().children()
                found = titled(beside, "ray::final_task") + titled(beside, "ray::IDLE")
        else:
            found = chairs if kind == "coordinator" else titled(processes, "ray::ShardActor")
        with suppress(psutil.NoSuchProcess, IndexError):
            self.random.choice(found).kill()
            return True
        return False


def main() -> None:
    """Run until all kills are done, and print what happened."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    logging.getLogger("distsep").setLevel(logging.ERROR)
    problem, runs, restarts = paper_fleet(AGENTS), 0, 0
    unbroken = distsep.solve(problem, **OPTIONS)
    with loopback_cluster(workers=2) as cluster:
        os.environ.update(cluster.environment)
        killer = Killer(cluster, flags.kills, flags.seed)
        options = OPTIONS | {"ray": cluster.address, "checkpoint_seconds": 0.2}
        with connect(cluster.address):
            distsep.solve(problem, progress=killer.notice, **options)
            killer.start()
            while killer.is_alive():
                result = distsep.solve(problem, progress=killer.notice, **options)
                check_plan(problem, result)
                assert_same(result, unbroken)
                runs, restarts = runs + 1, restarts + result.restarts
        actors = [
            p
            for title in ("ray::ShardActor", "ray::CoordinatorActor")
            for p in titled(cluster.processes(), title)
        ]
        left = survivors(actors)  # on the cluster, which still runs
        killer.seen.update(cluster.processes())
    left += survivors(killer.seen)
    kinds = ", ".join(f"{count} × {kind}" for kind, count in killer.kills.most_common())
    print("| Kills | Runs, all with the unbroken plan | Restarts | Processes left |")
    print("| --- | --- | --- | --- |")
    print(f"| {kinds} | {runs} | {restarts} | {len(left)} |")
    if killer.kills.total() < flags.kills or left:
        sys.exit(f"{killer.kills.total()} kills were done, and these are left: {left}")


if __name__ == "__main__":
    main()
