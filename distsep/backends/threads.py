"""The in-process backend. Kernels release the GIL, so shards on threads use all cores."""

import os
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, TypeVar

from distsep.problem import Problem
from distsep.shard.shard import Shard
from distsep.shard.shards import Pending, Shards

T = TypeVar("T")


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThreadShards(Shards):
    """Each shard keeps to one thread. A lone shard runs on the caller's."""

    def __init__(self, problem: Problem, count: int, seed: int) -> None:
        self.count = count
        workers = 0 if count == 1 else min(count, usable_cores())
        self._threads = [futures.ThreadPoolExecutor(1) for _ in range(workers)]
        self.shards = self.get(
            [self._start(k, Shard.of, problem, k, count, seed) for k in range(count)]
        )

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return self._start(shard, function, self.shards[shard], *args)

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        return [call.result() for call in pending]

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        futures.wait(pending, timeout, futures.FIRST_COMPLETED)
        return [k for k, call in enumerate(pending) if call.done()]

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        return function(self.get(parts), *args)

    def close(self) -> None:
        """Let the threads end."""
        for thread in self._threads:
            thread.shutdown(wait=False, cancel_futures=True)

    def _start(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        if self._threads:
            return self._threads[shard % len(self._threads)].submit(function, *args)
        done: futures.Future[Any] = futures.Future()
        done.set_result(function(*args))
        return done
