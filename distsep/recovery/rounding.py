"""One atom for each agent: its heaviest, or in a convex domain the average of all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.shard.oracle import Oracle


def heaviest(mixture: Mixture) -> Mixture:
    """Each agent's heaviest atom. The owners must ascend."""
    first = np.lexsort((-mixture.weight, mixture.owner))[mixture.runs()[:-1]]
    return Mixture.pure(mixture.owner[first], mixture.atoms.take(first))


def averaged_where_mixed(mixture: Mixture, oracle: Oracle) -> Mixture:
    """A plan in which each mixed agent takes its mean decision. The agents' order changes."""
    counts = np.diff(mixture.runs())
    mixed = np.repeat(counts > 1, counts)
    if not mixed.any():
        return Mixture.pure(mixture.owner, mixture.atoms)
    whole = mixture.take(np.flatnonzero(~mixed))
    means = averaged(mixture.take(np.flatnonzero(mixed)), oracle)
    return Mixture.join([Mixture.pure(whole.owner, whole.atoms), means])


def averaged(mixture: Mixture, oracle: Oracle) -> Mixture:
    """Each agent's mean decision, at its true cost. Owners are numbered as in the oracle."""
    runs, atoms = mixture.runs(), mixture.atoms
    owner, sizes = mixture.owner[runs[:-1]], atoms.sizes()[runs[:-1]]
    weight = mixture.weight / np.repeat(np.add.reduceat(mixture.weight, runs[:-1]), np.diff(runs))
    mean = sparse.csr_array((weight, np.arange(len(weight)), runs))
    cost, usage = oracle.sign * (mean @ atoms.cost), mean @ atoms.usage(oracle.rows)
    means = Answers.of_sparse(cost, usage, mean @ atoms.decisions(), sizes)
    part = np.searchsorted(oracle.caller.first, owner, side="right") - 1
    for k in np.unique(part):
        own = np.flatnonzero(part == k)
        some = means if len(own) == len(part) else means.take(own)
        cost[own] = oracle.parts[k].true_cost(owner[own] - oracle.caller.first[k], some)
    return Mixture.pure(owner, replace(means, cost=oracle.sign * cost))
