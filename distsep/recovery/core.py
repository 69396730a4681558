"""A shard's side of recovery: it hands over its core, and takes the core's plan back.

The core is the agents that are still mixed after the shard's own reduction, and a bounded sample
of near-indifferent ones. All others keep their one atom.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.agents import Agents
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints
from distsep.recovery.reduction import reduce
from distsep.recovery.rounding import rounded
from distsep.shard.shard import Shard, hold_plan
from distsep.shard.store import mixed_agents

_SMALL_GROUP = 32  # A group's share of the core is at least this many agents.
_WINDOW = 4  # The sample is the least sure of this many times as many agents.


class CorePart(NamedTuple):
    """One shard's share of the core."""

    agents: Ints  # ascending, as the shard numbers them
    groups: list[Agents]  # their oracles, in that order
    mixture: Mixture  # owners are positions in `agents`
    others: Floats  # (m + 1,) usage and cost of the shard's other agents


def pick_core(shard: Shard, size: int, reduction: str) -> CorePart | None:
    """Reduce the shard's atoms, and give its share of a core of about `size` agents."""
    if not len(shard):
        return None
    rows, first = len(shard.rows), shard.oracle.caller.first
    mixed = mixed_agents(shard.store)
    convex = shard.oracle.convex()[mixed]
    mixed, blended = mixed[~convex], mixed[convex]
    if len(mixed) > rows + 1:
        reduced = reduce(shard.mixture(mixed), rows, reduction)
        shard.replace(reduced)
        mixed = reduced.owner[1:][np.diff(reduced.owner) == 0]
    # Convex agents need no reduction. The core gets a share of them, and the rest are averaged.
    blended = shard.rng.permutation(blended)
    share = size * len(shard) // shard.total + _SMALL_GROUP
    _average(shard, np.sort(blended[share:]))
    samples = [_sample(shard, first[k], first[k + 1], size) for k in range(len(first) - 1)]
    agents = np.unique(np.concatenate([mixed, blended[:share], *samples]))
    cuts = np.searchsorted(agents, first)
    groups = [
        part.take(agents[cuts[k] : cuts[k + 1]] - first[k])
        for k, part in enumerate(shard.oracle.parts)
    ]
    mixture = shard.mixture(agents)
    cost, usage = mixture.totals(rows)
    local = Mixture(np.searchsorted(agents, mixture.owner), mixture.weight, mixture.atoms)
    return CorePart(agents, groups, local, shard.totals - np.append(usage, cost))


def _average(shard: Shard, agents: Ints) -> None:
    if len(agents):
        mixture = shard.mixture(agents)
        means = rounded(mixture, shard.oracle)
        shard.replace(means)
        shard.totals = shard.totals.copy()
        shard.totals[-1] += means.atoms.cost.sum() - mixture.weight @ mixture.atoms.cost


def _sample(shard: Shard, begin: int, end: int, size: int) -> Ints:
    count = max(-(-size * (end - begin) // shard.total), _SMALL_GROUP)
    width = min(_WINDOW * count, end - begin)
    window = begin + shard.rng.integers(0, end - begin - width + 1) + np.arange(width)
    return window[np.argsort(shard.safe[window], kind="stable")[:count]]


def adopt(shard: Shard, version: int, keep: int, core: Mixture | None, last: bool) -> Floats:
    """Hold the plan in which the core has these atoms. Returns its usage and cost, summed anew.

    Unless this is the `last` plan, the core then gets its mixtures back.
    """
    if core is None:
        return np.zeros(len(shard.rows) + 1)
    mixtures = None if last else shard.mixture(core.owner)
    shard.replace(core)
    plan = shard.as_plan()
    hold_plan(shard, version, keep, plan)
    cost, usage = plan.totals(len(shard.rows))
    totals = np.append(usage, cost)
    if mixtures is None:
        shard.totals = totals
    else:
        shard.replace(mixtures)
    return totals
