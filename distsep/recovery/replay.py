"""Algorithm 1's average, without storing an atom while it runs.

Storing a sweep's answers takes several times as long as a compiled oracle takes to give them. So a
shard logs only each sweep's prices and totals. The reduction then picks at most m + 2 sweeps whose
weighted totals equal the mean of all, and those are asked again at the end.
"""

import numpy as np

from distsep.agents.answers import Answers, Mixture
from distsep.agents.native import NativeAgents
from distsep.arrays import Floats, kernel
from distsep.recovery.reduction import reduce
from distsep.shard.draws import average_in
from distsep.shard.oracle import Caller, add_usage, ask_run
from distsep.shard.shard import Shard, own
from distsep.shard.sweep import Sweep

_MOST_ROWS = 256  # With more, asking again would take about as long as the run did.
_LOG_LENGTH = 2048


def logged_sweep(shard: Shard, prices: Floats, reduction: str) -> Sweep:
    """Ask every agent, and make the answers part of their averages, at once or by `replay`."""
    rows = len(shard.rows)
    # A user's oracle may be slow, and need not break a tie in the same way twice.
    repeatable = all(isinstance(p, NativeAgents) and not p.slow for p in shard.oracle.parts)
    if reduction == "none" or rows > _MOST_ROWS or not repeatable:
        return average_in(shard, prices)[0]
    if "log" not in shard.state:
        # A line is a sweep's prices, usage and cost, and how many sweeps it stands for.
        shard.state["log"] = np.zeros((_LOG_LENGTH, 2 * rows + 2))
        shard.state["log.filled"] = np.zeros(1, np.int64)
    log, filled = shard.state["log"], shard.state["log.filled"]
    if filled[0] == len(log):
        _shorten(shard, reduction)
    usage, line = np.zeros(rows), log[filled[0]]
    cost, error = shard.oracle.run(_bare_sweep, own(prices), usage)
    line[:rows], line[rows:-2], line[-2], line[-1] = prices, usage, cost, 1.0
    filled[0] += 1
    return Sweep(cost, usage, error)


def replay(shard: Shard, reduction: str) -> None:
    """Bring the logged sweeps into the agents' averages."""
    if "log" in shard.state and (filled := shard.state["log.filled"])[0]:
        _shorten(shard, reduction)
        for line in shard.state["log"][: filled[0]]:
            average_in(shard, line[: len(shard.rows)], line[-1])
        filled[0] = 0


def _shorten(shard: Shard, reduction: str) -> None:
    """Treat the shard as one agent, and its sweeps as atoms that decide their line's number."""
    rows, filled = len(shard.rows), shard.state["log.filled"]
    log = shard.state["log"][: filled[0]]
    atoms = Answers.of(log[:, -2], log[:, rows:-2], np.arange(len(log))[:, None])
    sweeps = log[:, -1].sum()
    kept = reduce(
        Mixture(np.zeros(len(log), np.int64), log[:, -1] / sweeps, atoms), rows, reduction
    )
    filled[0] = count = len(kept.weight)
    log[:count] = log[kept.atoms.decisions().toarray()[:, 0].astype(np.int64)]
    log[:count, -1] = sweeps * kept.weight


@kernel
def _bare_sweep(caller: Caller, prices: Floats, usage: Floats) -> tuple[float, float]:
    cost = error = 0.0
    for part in range(len(caller.most)):
        end = caller.first[part + 1]
        for first in range(caller.first[part], end, caller.most[part]):
            count = min(caller.most[part], end - first)
            out = ask_run(caller, part, first, count, 1.0, prices)
            batch_cost, decided = 0.0, 0
            for k in range(count):
                batch_cost += out.cost[k]
                error += out.error[k]
                decided += out.start[k + 1] - out.split[k]
            cost += batch_cost
            if decided:
                for k in range(count):
                    add_usage(out, k, usage)
            else:  # One loop over all entries spares a mispredicted branch for each agent.
                for e in range(np.uint64(out.start[count])):
                    usage[np.uint32(out.index[e])] += out.value[e]
    return cost, error
