"""What a run would cost on many cores, from shards that take turns on one."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.runtime.coordinator import Coordinator
from distsep.shard.build import shard_of
from distsep.shard.outline import Outline
from distsep.shard.shards import Pending, Shards
from distsep.shard.sweep import sweep

T = TypeVar("T")


@dataclass
class Account:
    """One run's messages and times."""

    passes: int = 0
    rounds: int = 0
    coordinator_bytes: int = 0  # sent and received
    task_bytes: int = 0  # gathered by the final task
    shard_seconds: float = 0.0  # of the slowest shard in each round
    coordinator_seconds: float = 0.0
    task_seconds: float = 0.0
    gap: float = np.inf


class MeasuredShards(Shards):
    """Makes each call at once, and notes its time and the size of its pickled messages."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.count, self.account = count, Account()
        self.shards = [shard_of(problem, k, count, 0) for k in range(count)]
        self.away = 0.0  # seconds that were not the coordinator's

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        began = time.perf_counter()
        value = function(self.shards[shard], *args)
        seconds = time.perf_counter() - began
        self.account.coordinator_bytes += len(pickle.dumps((function, args)))
        size = len(pickle.dumps(value))
        self.away += time.perf_counter() - began
        return value, seconds, size

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        self.account.coordinator_bytes += sum(size for _, _, size in pending)
        return self._round(pending)

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        return list(range(len(pending)))

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        self.account.task_bytes += sum(size for _, _, size in parts)
        began = time.perf_counter()
        value = function(self._round(parts), *args)
        self.account.task_seconds += time.perf_counter() - began
        self.account.coordinator_bytes += len(pickle.dumps(value))
        self.away += time.perf_counter() - began
        return value

    def _round(self, pending: Sequence[Pending]) -> list[Any]:
        self.account.rounds += 1
        self.account.shard_seconds += max(seconds for _, seconds, _ in pending)
        return [value for value, _, _ in pending]


def account_for(problem: Problem, count: int) -> Account:
    """Solve on so many shards, at the default tolerance."""
    shards = MeasuredShards(problem, count)
    coordinator = Coordinator(shards, Outline.of(problem), Settings())
    run, account, began = coordinator.run, shards.account, time.perf_counter()
    while not (run.solved or run.record.stopped):
        coordinator.step()
    account.coordinator_seconds = time.perf_counter() - began - shards.away
    account.passes, account.gap = run.record.passes - 1, run.record.gap
    return account


def sweep_seconds(shards: Shards, outline: Outline, prices: Floats) -> float:
    """The least time of five in which every agent answers these prices, on all shards at once."""
    seconds = []
    for _ in range(5):
        began = time.perf_counter()
        shards.each(sweep, 1.0, prices)
        seconds.append(time.perf_counter() - began)
    return min(seconds)
