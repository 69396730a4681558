"""A warm start from an earlier plan: agents that have not changed keep their decisions."""

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.shard.frank_wolfe import Report, Round, visit
from distsep.shard.shard import Shard
from distsep.shard.store import NONE

_EARLIER = "earlier plan"


def remind(shard: Shard, plan: Mixture) -> None:
    """Keep this shard's part of a plan for some of the problem's agents, in case it is recalled."""
    place = np.full(shard.total, -1)
    place[plan.owner] = np.arange(len(plan.owner))
    known = np.flatnonzero(place[shard.owners] >= 0)
    shard.cache[_EARLIER] = Mixture.pure(known, plan.atoms.take(place[shard.owners[known]]))


def recall(shard: Shard) -> tuple[int, Floats]:
    """Put those decisions into the store. Returns how many there are, and their usage."""
    if (plan := shard.cache.pop(_EARLIER, None)) is None:
        return 0, np.zeros(len(shard.rows))
    shard.replace(plan)
    return len(plan.owner), shard.totals[:-1]


def place_newcomers(shard: Shard, plan: Round) -> Report:
    """The first pass, over the agents without atoms alone."""
    agents = np.flatnonzero(shard.store.head == NONE)
    parts = np.searchsorted(shard.oracle.caller.first, agents, side="right") - 1
    return visit(shard, plan._replace(order=0), np.column_stack([parts, agents, agents + 1]))
