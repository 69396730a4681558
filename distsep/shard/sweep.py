"""A full sweep: every agent answers the same prices, which gives the dual value."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Ints, kernel
from distsep.shard.oracle import TICKS, Caller, add_answers, ask
from distsep.shard.shard import Shard, own
from distsep.shard.store import Store, add_usage_of, sole_atom

#: After oracles have taken so many of the processor's ticks, a kernel lets Python see the clock.
PAUSE_TICKS = 30_000_000


class Sweep(NamedTuple):
    """Sums over the agents' answers."""

    cost: float
    usage: Floats
    error: float  # how far above their minima inexact answers may be

    @classmethod
    def join(cls, parts: Iterable["Sweep"]) -> "Sweep":
        """The sums over several sets of agents."""
        cost, usage, error = (sum(column) for column in zip(*parts, strict=True))
        return cls(float(cost), np.asarray(usage), float(error))


def sweep(
    shard: Shard, weight: float, prices: Floats, drift: float = np.inf, chunks: Ints | None = None
) -> Sweep:
    """Ask all agents, or some chunks. One whose answer stands up to this drift is not asked."""
    chunks = shard.chunks() if chunks is None else chunks
    sums, question = np.zeros(len(prices) + 2), (float(weight), own(prices), float(drift))
    shard.run(_sweep, shard.safe, chunks, *question, np.zeros(1, np.int64), sums)
    return Sweep(float(sums[-2]), sums[:-2], float(sums[-1]))


@kernel
def _sweep(
    caller: Caller,
    store: Store,
    safe: Floats,
    chunks: Ints,
    weight: float,
    prices: Floats,
    drift: float,
    cursor: Ints,
    sums: Floats,
) -> bool:
    pause = caller.meter[TICKS] + PAUSE_TICKS
    for c in range(cursor[0], len(chunks)):
        cursor[0] = c
        if caller.meter[TICKS] > pause:
            return False
        part, count = chunks[c, 0], 0
        cost = 0.0  # Summing in two levels keeps rounding far below the tolerances.
        for agent in range(chunks[c, 1], chunks[c, 2]):
            if safe[agent] > drift:
                atom = sole_atom(store, agent)
                cost += store.cost[atom]
                add_usage_of(store, atom, 1.0, sums)
            else:
                caller.asked[count] = agent - caller.first[part]
                count += 1
        if count:
            out = ask(caller, part, count, weight, prices)
            cost += add_answers(out, count, sums)
            for k in range(count):
                sums[-1] += out.error[k]
        sums[-2] += cost
    return True
