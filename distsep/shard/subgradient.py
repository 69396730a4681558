"""Stage 1 of the tuned method: stochastic dual subgradient in small batches, on one shard."""

import numpy as np

from distsep.core.arrays import Floats, Ints, kernel
from distsep.shard.oracle import TICKS, Caller, add_answers, ask_run
from distsep.shard.shard import Shard, own
from distsep.shard.store import Store
from distsep.shard.sweep import PAUSE_TICKS


def sample_prices(
    shard: Shard, prices: Floats, step: Floats, push: Floats, batch: int, first: int, last: int
) -> Floats:
    """Take the steps `first:last`, each `step` / sqrt(t) times the batch's mean subgradient.

    The shard is a random sample, so it solves the problem of all shards, with more noise. A
    subgradient counts up to `push` (m,), so that one huge answer cannot throw the prices far.
    Returns the prices' mean, later steps weighted more, times the shard's size.
    """
    mean = np.zeros(len(prices))
    if len(shard):
        rows, cursor = shard.rows, np.array([first, 0.0])
        limits = np.array([rows.capacity / shard.total, rows.low, rows.high, step, push])
        work = own(prices), np.zeros(len(prices)), mean
        shard.run(_climb, shard.chunks(batch), cursor, first, last, float(batch), limits, *work)
    return mean * len(shard)


@kernel
def _climb(
    caller: Caller,
    store: Store,
    chunks: Ints,
    cursor: Floats,
    first: int,
    last: int,
    batch: float,
    limits: Floats,
    prices: Floats,
    usage: Floats,
    mean: Floats,
) -> bool:
    share, low, high, step, push = limits[0], limits[1], limits[2], limits[3], limits[4]
    pause = caller.meter[TICKS] + PAUSE_TICKS
    for t in range(int(cursor[0]), last):
        if caller.meter[TICKS] > pause:
            return False
        c = t % len(chunks)
        count = chunks[c, 2] - chunks[c, 1]
        add_answers(ask_run(caller, chunks[c, 0], chunks[c, 1], count, 1.0, prices), count, usage)
        size, weight = 1 / (batch * np.sqrt(t + 1.0)), float(t + 1 - first) ** 2
        cursor[0], cursor[1] = t + 1, cursor[1] + weight
        for j in range(len(prices)):
            excess = min(max(usage[j] - count * share[j], -count * push[j]), count * push[j])
            prices[j] = min(max(prices[j] + size * step[j] * excess, low[j]), high[j])
            mean[j] += weight / cursor[1] * (prices[j] - mean[j])
            usage[j] = 0.0
    return True
