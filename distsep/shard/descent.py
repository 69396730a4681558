"""Stage 1 of the tuned method: stochastic dual subgradient in small batches, on one shard."""

import numpy as np

from distsep.core.arrays import Floats, Ints, kernel
from distsep.shard.oracle import Caller, add_answers, ask_run
from distsep.shard.shard import Shard, own


def descend(
    shard: Shard, prices: Floats, step: Floats, batch: int, first: int, last: int
) -> Floats:
    """Take the steps `first:last`, each `step` / sqrt(t) times the batch's mean subgradient.

    The shard is a random sample, so it solves the problem of all shards, with more noise.
    Returns the prices' mean, later steps weighted more, times the shard's size.
    """
    mean = np.zeros(len(prices))
    if len(shard):
        chunks = shard.chunks(batch)
        rows = shard.rows
        limits = np.array([rows.capacity / shard.total, rows.low, rows.high, step])
        work = own(prices), np.zeros(len(prices)), mean
        shard.oracle.run(_descend, chunks, first, last, float(batch), limits, *work)
    return mean * len(shard)


@kernel
def _descend(
    caller: Caller,
    chunks: Ints,
    first: int,
    last: int,
    batch: float,
    limits: Floats,
    prices: Floats,
    usage: Floats,
    mean: Floats,
) -> None:
    share, low, high, step = limits[0], limits[1], limits[2], limits[3]
    total = 0.0
    for t in range(first, last):
        c = t % len(chunks)
        count = chunks[c, 2] - chunks[c, 1]
        out = ask_run(caller, chunks[c, 0], chunks[c, 1], count, 1.0, prices)
        add_answers(out, count, usage)
        size, weight = 1 / (batch * np.sqrt(t + 1.0)), float(t + 1 - first) ** 2
        total += weight
        for j in range(len(prices)):
            moved = prices[j] + size * step[j] * (usage[j] - count * share[j])
            prices[j] = min(max(moved, low[j]), high[j])
            mean[j] += weight / total * (prices[j] - mean[j])
            usage[j] = 0.0
