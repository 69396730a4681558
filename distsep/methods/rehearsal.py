"""A rehearsal on a toy problem, which compiles a method's kernels or loads them from the cache."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.arrays import Floats, Ints
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.methods.base import Method
from distsep.shard.build import shard_of
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.shards import Pending, Shards

T = TypeVar("T")

_AGENTS, _STEPS = 160, 4


def rehearse(kind: type[Method], settings: Settings) -> None:
    """Run a few steps and a recovery. The tolerance is out of reach, so that every part runs."""
    sizes = np.linspace(1, 2, _AGENTS)
    problem = Problem(_Choosers(sizes), np.full(2, 0.55 * sizes.sum()))
    method = kind(Run(_Inline(shard_of(problem, 0, 1, 0)), Outline.of(problem), settings))
    for _ in range(_STEPS):
        if not (method.run.solved or method.run.record.stopped):
            method.step()
    method.finish()


class _Choosers(NativeAgents):
    """Each takes one of two rows, of which the second is dearer."""

    def __init__(self, sizes: Floats) -> None:
        self.sizes = sizes

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, agents: Ints) -> "_Choosers":
        return _Choosers(self.sizes[agents])

    def native(self) -> Native:
        return Native(_choose, [self.sizes], 1)


def _choose(data: int, call: int, weight: float) -> int:
    (agents, prices), out = question(call), reply(call)
    row = np.int64(weight + prices[1] < prices[0])
    for k in range(len(agents)):
        out.index[k], out.value[k] = row, column(data, 0, np.float64)[agents[k]]
        out.cost[k] = row * out.value[k]
        out.split[k] = out.start[k + 1] = k + 1
    return 0


class _Inline(Shards):
    """One shard, whose calls are made at once."""

    count = 1

    def __init__(self, shard: Shard) -> None:
        self.shard = shard

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return function(self.shard, *args)

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        return list(pending)

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        return list(range(len(pending)))

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        return function(list(parts), *args)
