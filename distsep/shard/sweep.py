"""A full sweep: every agent answers the same prices, which gives the dual value."""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Ints, kernel
from distsep.shard.oracle import Caller, add_answers, ask
from distsep.shard.shard import Shard, own
from distsep.shard.store import Store, sole_atom, span


class Sweep(NamedTuple):
    """Sums over the agents' answers."""

    cost: float
    usage: Floats
    error: float  # how far above their minima inexact answers may be


def sweep(shard: Shard, weight: float, prices: Floats, drift: float = np.inf) -> Sweep:
    """Ask all agents. One whose answer stands up to this price drift is not asked again."""
    usage = np.zeros(len(prices))
    question = float(weight), own(prices), float(drift)
    chunks = shard.chunks(4096)
    cost, error = shard.oracle.run(_sweep, shard.store, shard.safe, chunks, *question, usage)
    return Sweep(cost, usage, error)


@kernel
def _sweep(
    caller: Caller,
    store: Store,
    safe: Floats,
    chunks: Ints,
    weight: float,
    prices: Floats,
    drift: float,
    usage: Floats,
) -> tuple[float, float]:
    cost = error = 0.0
    for c in range(len(chunks)):
        part, agent, end = chunks[c, 0], chunks[c, 1], chunks[c, 2]
        chunk_cost = 0.0  # Summing in two levels keeps rounding far below the tolerances.
        while agent < end:
            count = 0
            while agent < end and count < caller.most[part]:
                if safe[agent] > drift:
                    atom = sole_atom(store, agent)
                    chunk_cost += store.cost[atom]
                    for e in span(store, atom):
                        usage[np.uint32(store.index[e])] += store.value[e]
                else:
                    caller.asked[count] = agent - caller.first[part]
                    count += 1
                agent += 1
            if count:
                out = ask(caller, part, count, weight, prices)
                chunk_cost += add_answers(out, count, usage)
                for k in range(count):
                    error += out.error[k]
        cost += chunk_cost
    return cost, error
