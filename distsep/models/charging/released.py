"""Resuming a checkpoint that release 0.1.0 wrote for a large Parquet file of sessions.

That release gave such a fleet a class of its own, whose name the checkpoint holds, and dealt it to
the shards by row groups.
"""

import copy
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from distsep.agents.native import Native, NativeAgents
from distsep.core.agents import Agents, Block
from distsep.core.arrays import Ints, Keys
from distsep.core.problem import Problem
from distsep.models.charging.records import Sessions

_GROUPS_PER_SHARD = 8


class FileVehicles(NativeAgents):
    """A fleet under its former name. `sizes` counts its vehicles in each row group."""

    def __init__(self, whole: NativeAgents, sizes: Ints) -> None:
        self.whole, self.sizes, self.convex = whole, sizes[sizes > 0], whole.convex

    def __len__(self) -> int:
        return len(self.whole)

    def deal(self, shard: int, shards: int) -> Ints:
        if len(self.sizes) < _GROUPS_PER_SHARD * shards:
            return super().deal(shard, shards)
        return np.flatnonzero(np.repeat(np.arange(len(self.sizes)) % shards == shard, self.sizes))

    def take(self, agents: Ints) -> Agents:
        return self.whole.take(agents)

    def native(self) -> Native:
        return self.whole.native()

    def block(self, agent: int) -> Block | None:
        return self.whole.block(agent)

    def keys(self, rows: Keys) -> Keys:
        return self.whole.keys(rows)

    def fingerprint(self) -> dict[str, str]:
        return self.whole.fingerprint()


def as_released(problem: Problem, sessions: Sessions) -> Problem:
    """The problem as that release posed it."""
    file, vehicles = pq.read_metadata(Path(sessions.source)), problem.groups[0]
    ends = np.cumsum([file.row_group(k).num_rows for k in range(file.num_row_groups)])
    sizes = np.diff(np.searchsorted(sessions.row, ends, "right"), prepend=0)
    assert isinstance(vehicles, NativeAgents)
    released = copy.copy(problem)
    released.groups = (FileVehicles(vehicles, sizes), *problem.groups[1:])
    return released
