"""Deals a problem's agents out to the shards."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distsep.agents.parts import Parts
from distsep.core.agents import Agents
from distsep.core.arrays import Ints, offsets
from distsep.core.problem import Problem
from distsep.shard.oracle import Oracle
from distsep.shard.recall import remind
from distsep.shard.shard import Shard
from distsep.shard.watch import watched

#: A group's place in the problem, and a part's place in that group; WHOLE if it has no parts.
Source = tuple[int, int]
WHOLE = -1


@dataclass
class Share:
    """The agents that one shard holds of one group, or all the agents of one part."""

    source: Source
    groups: list[Agents]  # each one shuffled
    numbers: np.ndarray  # (n,) each agent's number in its source, and later in the problem
    part: Any = None  # what `make` was given
    keep: Any = None
    names: Any = None
    begin: int = 0  # where its agents begin in the shard
    first: int = 0  # the number of its source's first agent in the problem


class Holding:
    """One shard's agents, and then the shard itself.

    It is made in two steps, since agents can be numbered only when every part's size is known.
    """

    shard: Shard

    def __init__(self, problem: Problem, index: int, count: int, seed: int) -> None:
        self.problem, self.index, self.count, self.seed = problem, index, count, seed
        self.rows, self.sign = problem.rows, problem.sign
        self.shares: list[Share] = []
        self.notes: dict[str, Any] = {}  # what the driver's calls leave for later ones

    @property
    def groups(self) -> list[Agents]:
        """The shard's groups, through which its agents are numbered."""
        return [group for share in self.shares for group in share.groups]

    def own_parts(self) -> list[tuple[Parts, Source]]:
        """The parts that this shard makes. The shards take them in turn."""
        parts = [
            (group, (g, k))
            for g, group in enumerate(self.problem.groups)
            if isinstance(group, Parts)
            for k in range(len(group.parts))
        ]
        return parts[self.index :: self.count]

    def deal(self) -> None:
        """Take a share of each group, each from another shard on, and make the shard's parts."""
        rng, before = np.random.default_rng([self.seed, self.index]), 0
        for g, group in enumerate(self.problem.groups):
            if not isinstance(group, Parts):
                dealt = rng.permutation(group.deal((self.index - before) % self.count, self.count))
                if len(dealt):
                    self.shares.append(Share((g, WHOLE), [group.take(dealt)], _narrow(dealt)))
                before += len(group)
        self.shares += [_made(parts, source, rng) for parts, source in self.own_parts()]
        self.shares.sort(key=lambda share: share.source)

    def build(self, first: Mapping[Source, int], total: int, fresh: bool = True) -> None:
        """Build the shard, given each source's first agent. The problem is then let go."""
        begins = offsets(np.array([len(share.numbers) for share in self.shares], np.int64))
        owners = np.empty(begins[-1], np.int32 if total < 2**31 else np.int64)
        for share, begin, end in zip(self.shares, begins, begins[1:], strict=False):
            owners[begin:end] = share.numbers
            share.numbers, share.begin, share.names = owners[begin:end], int(begin), None
            share.first = first[share.source]
            share.numbers += share.first
        oracle = Oracle(self.groups, len(self.rows), self.sign)
        self.shard = Shard(oracle, self.rows, owners, (self.seed, self.index))
        self.shard.total = total
        if fresh and self.problem._warm_plan is not None:
            remind(self.shard, self.problem._warm_plan)
        del self.problem


def shard_of(problem: Problem, index: int, count: int, seed: int) -> Shard:
    """Build shard number `index` of `count`, for a problem without `Parts`."""
    holding = Holding(problem, index, count, seed)
    first = {(g, WHOLE): int(agent) for g, agent in enumerate(problem.first[:-1])}
    holding.deal()
    holding.build(first, len(problem))
    return holding.shard


def _made(parts: Parts, source: Source, rng: np.random.Generator) -> Share:
    made = watched(parts.made, source[1])
    groups, numbers, before = [], [np.zeros(0, np.int64)], 0
    for group in made.agents:
        order = rng.permutation(len(group))
        groups.append(group.take(order))
        numbers.append(order + before)
        before += len(group)
    part = parts.parts[source[1]]
    return Share(source, groups, _narrow(np.concatenate(numbers)), part, made.keep, made.names)


def _narrow(numbers: Ints) -> np.ndarray:
    return numbers.astype(np.int32) if numbers.max(initial=0) < 2**31 else numbers
