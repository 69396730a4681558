"""What the master method runs on the shards."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsep.agents.native import NativeAgents
from distsep.core.agents import Agents, Block
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.recovery.final_point import averaged
from distsep.shard.oracle import Oracle
from distsep.shard.shard import Shard, own
from distsep.shard.watch import watched

Timed = tuple[Answers, Floats | None]  # with the seconds of each, if they were measured


class Members(NamedTuple):
    """A shard's agents."""

    owners: Ints  # each one's number in the problem
    convex: Flags
    roaming: Flags  # whether it is worth asking on whichever shard is free
    blocks: bool  # whether all of them are MILP blocks


def members(shard: Shard) -> Members:
    """Describe the shard's agents."""
    parts = shard.oracle.parts
    roaming = np.array([_roams(part) and shard.problem is not None for part in parts], bool)
    roaming = np.repeat(roaming, [len(part) for part in parts])
    blocks = all(part.block(0) is not None for part in parts)
    return Members(shard.owners, shard.oracle.convex(), roaming, blocks)


def answer_own(shard: Shard, agents: Ints, weight: float, prices: Floats) -> Timed:
    """The answers of agents that the shard owns, by their numbers within it."""
    return shard.oracle.answer(agents, weight, own(prices)), None


def answer_any(shard: Shard, agents: Ints, weight: float, prices: Floats) -> Timed:
    """The answers of any roaming agents, by their numbers in the problem, and each one's time."""
    assert shard.problem is not None
    parts, seconds = [], np.zeros(len(agents))
    groups = np.searchsorted(shard.problem.first, agents, side="right") - 1
    for k, (agent, group) in enumerate(zip(agents, groups, strict=True)):
        guest, began = _guest(shard, int(group)), time.perf_counter()
        parts.append(guest.answer(np.array([agent - shard.problem.first[group]]), weight, prices))
        seconds[k] = time.perf_counter() - began
        shard.oracle.caller.meter[:] += guest.caller.meter
        guest.caller.meter[:] = 0
    return Answers.join(parts), seconds


def average(shard: Shard, mixture: Mixture) -> Mixture:
    """Convex agents' mean decisions at their true costs. They come by their numbers here."""
    means = watched(averaged, mixture, shard.oracle)
    return replace(means, owner=shard.owners[means.owner])


def load(shard: Shard, mixture: Mixture) -> None:
    """Put a mixture of all the shard's agents in its store, where recovery expects it."""
    shard.replace(mixture)
    cost, usage = mixture.totals(len(shard.rows))
    shard.totals = np.append(usage, cost)


def stored(shard: Shard) -> Mixture:
    """The mixtures in the shard's store, with the agents' numbers in the problem."""
    mixture = shard.mixture()
    return replace(mixture, owner=shard.owners[mixture.owner])


def blocks_of(shard: Shard) -> tuple[Ints, list[Block | None]]:
    """The shard's agents as MILP blocks, with their numbers in the problem."""
    if "blocks" not in shard.cache:
        parts = shard.oracle.parts
        shard.cache["blocks"] = [part.block(k) for part in parts for k in range(len(part))]
    return shard.owners, shard.cache["blocks"]


def _roams(group: Agents) -> bool:
    # Compiled oracles are so quick that dealing them out would cost more than it saves.
    return group.slow and not isinstance(group, NativeAgents)


def _guest(shard: Shard, group: int) -> Oracle:
    """The shard's own copy of a whole group."""
    assert shard.problem is not None
    if (key := f"guest {group}") not in shard.cache:
        agents = shard.problem.groups[group]
        whole = agents.take(np.arange(len(agents)))
        shard.cache[key] = Oracle([whole], len(shard.rows), shard.problem.sign)
    return shard.cache[key]
