"""Deals a problem's agents out to the shards."""

import numpy as np

from distsep.core.problem import Problem
from distsep.shard.oracle import Oracle
from distsep.shard.shard import Shard


def shard_of(problem: Problem, index: int, count: int, seed: int) -> Shard:
    """Build shard number `index` of `count`. Groups are dealt from different shards on."""
    rng = np.random.default_rng([seed, index])
    parts, owners = [], [np.zeros(0, np.int64)]
    for group, first in zip(problem.groups, problem.first, strict=False):
        dealt = rng.permutation(group.deal(int((index - first) % count), count))
        if len(dealt):
            parts.append(group.take(dealt))
            owners.append(dealt + first)
    oracle = Oracle(parts, len(problem.rows), problem.sign)
    shard = Shard(oracle, problem.rows, np.concatenate(owners), (seed, index))
    shard.total = len(problem)
    if any(group.slow for group in problem.groups):
        shard.problem = problem
    return shard
