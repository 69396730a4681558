"""A shard's side of recovery: it hands over its core, and makes its part of a plan.

The core is the discrete agents that are still mixed after the shard's own reduction, and a bounded
sample of the least decided others. All agents outside it keep their atoms.
"""

import time
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distsep.core import tuning
from distsep.core.agents import Agents
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints
from distsep.recovery.reduction import reduce
from distsep.recovery.retreat import retreat
from distsep.recovery.rounding import averaged_where_mixed, heaviest
from distsep.shard.shard import Shard, hold_plan, plan_part
from distsep.shard.store import ANCHORED, mixed_agents
from distsep.shard.undecided import margins, users


class CorePart(NamedTuple):
    """One shard's share of the core."""

    agents: Ints  # ascending, as the shard numbers them
    groups: list[Agents]  # their oracles, in that order
    mixture: Mixture  # with the idle atoms; owners are positions in `agents`
    best: Mixture | None  # their atoms in the best plan so far, if that was asked for
    others: Floats  # (m + 1,) usage and cost of the shard's other agents
    seconds_left: float  # of the run, when this was handed over


def pick_core(
    shard: Shard, size: int, prices: Floats, spread: Floats, reduction: str, best: int
) -> CorePart | None:
    """Reduce the shard's atoms, and give its share of a core of about `size` agents."""
    if not len(shard):
        return None
    rows, first = len(shard.rows), shard.oracle.caller.first
    mixed = _mixed_discrete(shard)
    if len(mixed) > rows + 1 and (len(shard) < shard.total or len(mixed) > size):
        seconds = (shard.deadline - time.monotonic()) / 4
        shard.replace(reduced := reduce(shard.mixture(mixed), rows, reduction, seconds))
        mixed = reduced.owner[1:][np.diff(reduced.owner) == 0]
    spans = pairwise(first)
    samples = [_least_decided(shard, *span, size, prices, spread) for span in spans]
    agents = np.unique(np.concatenate([mixed, *samples, *_users_of_each_row(shard)]))
    cuts = np.searchsorted(agents, first)
    parts = enumerate(shard.oracle.parts)
    groups = [part.take(agents[cuts[k] : cuts[k + 1]] - first[k]) for k, part in parts]
    mixture = shard.mixture(agents, idle=True)
    cost, usage = mixture.totals(rows)
    mixture = replace(mixture, owner=np.searchsorted(agents, mixture.owner))
    others = shard.totals - np.append(usage, cost)
    earlier = plan_part(shard, best, agents)
    return CorePart(agents, groups, mixture, earlier, others, shard.deadline - time.monotonic())


def hold(
    shard: Shard,
    version: int,
    keep: int,
    core: Mixture | None,
    limit: tuple[Floats, Floats] | None = None,
    last: bool = False,
) -> Floats:
    """Make the shard's part of a plan, and keep it as `hold_plan` does.

    The core gets these atoms, other discrete agents their heaviest, and convex ones their mean.
    With a `limit`, the agents `retreat` to it. The mixtures stay, unless this is the `last` plan.
    """
    if last and core is not None:
        shard.replace(core)
        if not len(mixed_agents(shard.store)):
            return hold_plan(shard, version, keep, shard.as_plan())
    with shard.trial(core):
        if core is not None:
            shard.replace(core)
        if len(mixed := _mixed_discrete(shard)):
            shard.replace(heaviest(shard.mixture(mixed)))
        if limit is not None:
            retreat(shard, *limit)
        plan = averaged_where_mixed(shard)
    return hold_plan(shard, version, keep, replace(plan, owner=shard.owners[plan.owner]))


def _mixed_discrete(shard: Shard) -> Ints:
    if all(part.convex for part in shard.oracle.parts):
        return np.zeros(0, np.int64)
    mixed = mixed_agents(shard.store)
    return mixed[~shard.oracle.convex()[mixed]]


def _users_of_each_row(shard: Shard) -> list[Ints]:
    """A sample may miss all who can mend some row. That matters only where none can retreat."""
    share = 0 if shard.store.filled[ANCHORED] else tuning.USERS * len(shard) / shard.total
    wanted = (share + shard.rng.random(len(shard.rows))).astype(np.int64)  # rounded at random
    return [users(shard, convex, wanted) for convex in (False, True)]


def _least_decided(
    shard: Shard, begin: int, end: int, size: int, prices: Floats, spread: Floats
) -> Ints:
    """One group's share of the core, from a window of its agents."""
    count = max(-(-size * (end - begin) // shard.total), tuning.CORE_OF_A_GROUP)
    width = min(tuning.CORE_WINDOW * count, end - begin)
    window = begin + shard.rng.integers(0, end - begin - width + 1) + np.arange(width)
    order = np.lexsort((shard.safe[window], margins(shard, window, prices, spread)))
    return window[order[:count]]
