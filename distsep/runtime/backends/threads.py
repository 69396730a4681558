"""The in-process backend. Kernels release the GIL, so shards on threads use all cores."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from distsep.core.problem import Problem
from distsep.methods import warm_up
from distsep.runtime.backends import kernels
from distsep.runtime.backends.base import (
    Arrays,
    Backend,
    Job,
    Site,
    Tick,
    on_new_thread,
    results,
)
from distsep.runtime.coordinator import Coordinator
from distsep.shard.build import Holding, shard_of
from distsep.shard.outline import Outline
from distsep.shard.run import Record
from distsep.shard.shard import Shard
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


class Threads(Shards):
    """Shards that each keep to one thread. A lone shard runs on the caller's."""

    def __init__(self, count: int) -> None:
        self.count, self.turn = count, 0
        self.shards: list[Shard] = []
        self.watches = [Watch() for _ in range(min(count, usable_cores()))]
        self._task_watch = Watch()
        self._lanes = [Lane("shard") for _ in self.watches] if count > 1 else []

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        place = shard % len(self.watches)
        call: Any = self.turn, function, self.shards[shard], *args
        if self._lanes:
            return self._lanes[place].submit(self.watches[place].run, *call)
        done: futures.Future[Any] = futures.Future()
        done.set_result(self.watches[place].run(*call))
        return done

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

    def cut(self) -> None:
        """Make this turn's Python oracles and tasks raise `OutOfTime`. Later tasks do not wait."""
        earlier, self._task_watch = self._task_watch, Watch()
        for watch in (*self.watches, self._task_watch, earlier):
            watch.cut(self.turn)
        earlier.close()

    def close(self) -> None:
        """Let the threads end."""
        self.cut()
        for watch in self.watches:
            watch.close()
        for lane in self._lanes:
            lane.close()


class ThreadShards(Threads):
    """A problem's shards, ready for a method that is run without the driver."""

    def __init__(
        self, problem: Problem, count: int, seed: int, saved: Callable[[int], Arrays] | None = None
    ) -> None:
        shards = [shard_of(problem, k, count, seed) for k in range(count)]
        if saved is not None:
            for k, shard in enumerate(shards):
                shard.restore(saved(k))
        super().__init__(count)
        self.shards = shards


class ThreadBackend(Backend):
    """The coordinator has a thread too, which leaves the caller's free to notice a stop."""

    name = "threads"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self._lane, self._threads = Lane("coordinator"), Threads(job.shards)
        self._coordinator: Coordinator | None = None
        self._compiled_before = kernels.compile_seconds()
        self._limits = ExitStack()

    @property
    def compile_seconds(self) -> float:
        return kernels.compile_seconds() - self._compiled_before

    def reset(self, tick: Tick) -> None:
        problem, count, seed = self.job.problem, self.job.shards, self.job.settings.seed
        self._holdings = [Holding(problem, k, count, seed) for k in range(count)]
        self._one_blas_thread()

    def each(
        self, tick: Tick, function: Callable[..., T], *args: Any, only: int | None = None
    ) -> list[T]:
        self._threads.turn += 1
        turn, watches = self._threads.turn, self._threads.watches
        chosen = self._holdings if only is None else [self._holdings[only]]

        def run(own: list[Holding]) -> list[T]:
            return [watches[h.index % len(watches)].run(turn, function, h, *args) for h in own]

        step = min(len(watches), len(chosen))
        done = results([on_new_thread(run, chosen[k::step]) for k in range(step)], tick)
        return [done[k % step][k // step] for k in range(len(chosen))]

    def warm(self, tick: Tick, method: str) -> None:
        results([self._lane.submit(warm_up, method)], tick)
        if self.job.settings.reduction == "min-norm":
            kernels.load_blas()
        self._one_blas_thread()  # Again, since the method may have brought another library.

    def start(self, tick: Tick, outline: Outline) -> None:
        self._threads.shards = [holding.shard for holding in self._holdings]
        self._coordinator = self._run(tick, Coordinator, self._threads, outline, self.job.settings)

    def call(self, tick: Tick, function: Callable[..., T], *args: Any) -> T:
        return self._run(tick, function, self._coordinator, *args)

    def record(self, tick: Tick) -> Record:
        assert self._coordinator is not None
        return replace(self._coordinator.run.record)

    def hurry(self) -> None:
        if self._coordinator is not None:
            self._coordinator.hurry()

    def cut(self) -> None:
        self._threads.cut()

    def close(self) -> None:
        self.hurry()
        self._threads.close()
        self._lane.close()
        self._limits.close()

    def _run(self, tick: Tick, function: Callable[..., T], *args: Any) -> T:
        self._threads.turn += 1
        return results([self._lane.submit(function, *args)], tick)[0]

    def _one_blas_thread(self) -> None:
        """As in Ray's workers: more would change sums' last bits, and take the shards' cores."""
        self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))


class ThisProcess(Site):
    """The cores of the caller's own process."""

    def cores(self) -> int:
        return usable_cores()

    def open(self, job: Job) -> Backend:
        return ThreadBackend(job)
