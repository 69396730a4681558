"""One atom for each agent: its heaviest, or in a convex domain the average of all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.shard.oracle import Oracle
from distsep.shard.shard import Shard
from distsep.shard.store import ENTRIES, mixed_agents

_SLICE = 100_000  # entries that are averaged at once, which takes several copies of them


def heaviest(mixture: Mixture) -> Mixture:
    """Each agent's heaviest atom. The owners must ascend."""
    first = np.lexsort((-mixture.weight, mixture.owner))[mixture.runs()[:-1]]
    return Mixture.pure(mixture.owner[first], mixture.atoms.take(first))


def averaged_where_mixed(shard: Shard) -> Mixture:
    """A plan in which each mixed agent takes its mean decision. The agents' order changes."""
    mixed = mixed_agents(shard.store)
    whole = shard.mixture(np.delete(np.arange(len(shard)), mixed))
    parts = [Mixture.pure(whole.owner, whole.atoms)]
    if not len(mixed):
        return parts[0]
    entries = int(shard.store.filled[ENTRIES]) * len(mixed) // len(shard)
    slices = np.array_split(mixed, min(1 + entries // _SLICE, len(mixed)))
    return Mixture.join(parts + [averaged(shard.mixture(some), shard.oracle) for some in slices])


def averaged(mixture: Mixture, oracle: Oracle) -> Mixture:
    """Each agent's mean decision, at its true cost. Owners are numbered as in the oracle."""
    runs, atoms = mixture.runs(), mixture.atoms
    owner, sizes = mixture.owner[runs[:-1]], atoms.sizes()[runs[:-1]]
    weight = mixture.weight / np.repeat(np.add.reduceat(mixture.weight, runs[:-1]), np.diff(runs))
    mean = sparse.csr_array((weight, np.arange(len(weight)), runs))
    each = atoms.usage(oracle.rows)
    cost, usage = oracle.sign * (mean @ atoms.cost), mean @ each
    if each.data.min(initial=0.0) < 0:  # What is left where an agent's atoms cancel is rounding.
        usage = usage.multiply(abs(usage) > 1e-10 * (mean @ abs(each))).tocsr()
    means = Answers.of_sparse(cost, usage, mean @ atoms.decisions(), sizes)
    part = np.searchsorted(oracle.caller.first, owner, side="right") - 1
    for k in np.unique(part):
        own = np.flatnonzero(part == k)
        some = means if len(own) == len(part) else means.take(own)
        cost[own] = oracle.parts[k].true_cost(owner[own] - oracle.caller.first[k], some)
    return Mixture.pure(owner, replace(means, cost=oracle.sign * cost))
