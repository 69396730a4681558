"""The in-process backend. Kernels release the GIL, so shards on threads use all cores."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import ExitStack
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from distsep.core.answers import Mixture
from distsep.core.problem import Problem
from distsep.methods import warm_up
from distsep.runtime.backends.base import (
    TICK_SECONDS,
    Backend,
    Job,
    Seat,
    Site,
    Snapshots,
    Tick,
    build_shard,
)
from distsep.shard.shard import Shard, plan_part
from distsep.shard.shards import Pending, Shards
from distsep.shard.watch import Lane, Watch

T = TypeVar("T")


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """The native libraries in this process. Finding them is slow, so it waits for an import."""
    return ThreadpoolController()


class ThreadShards(Shards):
    """Each shard keeps to one thread. A lone shard runs on the caller's."""

    def __init__(
        self, problem: Problem, count: int, seed: int, saved: Snapshots | None = None
    ) -> None:
        self.count, self.turn = count, 0
        self._watches = [Watch() for _ in range(min(count, usable_cores()))]
        self._task_watch = Watch()
        self._lanes = [Lane("shard") for _ in self._watches] if count > 1 else []

        def build(k: int) -> Shard:
            return build_shard(problem, k, count, seed, None if saved is None else saved(k))

        try:
            self.shards: list[Shard] = self.get([self._start(k, build, k) for k in range(count)])
        except BaseException:
            self.close()
            raise

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return self._start(shard, function, self.shards[shard], *args)

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        return [call.result() for call in pending]

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        futures.wait(pending, timeout, futures.FIRST_COMPLETED)
        return [k for k, call in enumerate(pending) if call.done()]

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        watch = self._task_watch
        return watch.run(self.turn, watch.ask, function, self.get(parts), *args)

    def local(self) -> list[Shard]:
        return self.shards

    def cut_oracles(self) -> None:
        """Make the Python oracles of this turn raise `OutOfTime`."""
        for watch in self._watches:
            watch.cut(self.turn)

    def cut_tasks(self) -> None:
        """Make the tasks of this turn raise `OutOfTime`. Later ones do not wait for them."""
        earlier, self._task_watch = self._task_watch, Watch()
        for watch in (self._task_watch, earlier):
            watch.cut(self.turn)
        earlier.close()

    def close(self) -> None:
        """Let the threads end."""
        self.cut_oracles()
        self.cut_tasks()
        for watch in self._watches:
            watch.close()
        for lane in self._lanes:
            lane.close()

    def _start(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        place = shard % len(self._watches)
        run = self._watches[place].run
        if self._lanes:
            return self._lanes[place].submit(run, self.turn, function, *args)
        done: futures.Future[Any] = futures.Future()
        done.set_result(run(self.turn, function, *args))
        return done


class ThreadBackend(Backend):
    """The coordinator has a thread too, which leaves the caller's free to notice a stop."""

    name, mortal = "threads", False

    def __init__(self, job: Job) -> None:
        self._job, self._lane = job, Lane("coordinator")
        self._shards: ThreadShards | None = None
        self._limits = ExitStack()

    def load(self, saved: Snapshots | None, tick: Tick) -> None:
        job = self._job
        self._await(tick, warm_up, job.method)
        # As in Ray's workers: threads in BLAS would change sums' last bits, and take shards' cores.
        self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        shards = self._await(tick, ThreadShards, job.problem, job.shards, job.settings.seed, saved)
        self._shards, self._seat = shards, Seat(shards, job.outline, job.settings)

    def call(self, tick: Tick, function: Callable[..., Any], *args: Any) -> Any:
        self._loaded.turn += 1
        return self._await(tick, function, self._seat, *args)

    def hurry(self) -> None:
        self._seat.hurry()

    def cut_oracles(self) -> None:
        self._loaded.cut_oracles()

    def cut_tasks(self) -> None:
        self._loaded.cut_tasks()

    def plan(self, version: int, tick: Tick) -> list[Mixture]:
        parts = (plan_part(shard, version) for shard in self._loaded.shards)
        return [part for part in parts if part is not None]

    def snapshots(self, tick: Tick) -> Snapshots:
        return lambda k: self._loaded.shards[k].snapshot()

    def close(self) -> None:
        if self._shards is not None:
            self.hurry()
            self._shards.close()
        self._lane.close()
        self._limits.close()

    @property
    def _loaded(self) -> ThreadShards:
        assert self._shards is not None
        return self._shards

    def _await(self, tick: Tick, function: Callable[..., T], *args: Any) -> T:
        future = self._lane.submit(function, *args)
        while not futures.wait([future], TICK_SECONDS).done:
            tick()
        return future.result()


class ThisProcess(Site):
    """The cores of the caller's own process."""

    def cores(self) -> int:
        return usable_cores()

    def open(self, job: Job) -> Backend:
        return ThreadBackend(job)
