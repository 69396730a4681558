"""Algorithm 1's average, without storing an atom while it runs.

Storing a sweep's answers takes several times as long as a compiled oracle takes to give them. So a
shard logs only each sweep's prices and totals. The reduction then picks at most m + 2 sweeps whose
weighted totals equal the mean of all, and those are asked again at the end.
"""

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints
from distsep.recovery.reduction import reduce
from distsep.shard.draws import average_in
from distsep.shard.shard import Shard
from distsep.shard.sweep import Sweep, sweep

_MOST_ROWS = 256  # With more, asking again would take about as long as the run did.
_LOG_LENGTH = 2048
_RUNS = 512


def logged_sweep(shard: Shard, prices: Floats, reduction: str) -> Sweep:
    """Ask every agent, and make the answers part of their averages, at once or by `replay`."""
    rows = len(shard.rows)
    # A user's oracle may be slow, and need not break a tie in the same way twice.
    repeatable = all(p.compiled and not p.slow for p in shard.oracle.parts)
    if reduction == "none" or rows > _MOST_ROWS or not repeatable:
        return average_in(shard, prices)[0]
    if "log" not in shard.state:
        # A line is a sweep's prices, usage and cost, and how many sweeps it stands for.
        shard.state["log"] = np.zeros((_LOG_LENGTH, 2 * rows + 2))
        shard.state["log.filled"] = np.zeros(1, np.int64)
    log, filled = shard.state["log"], shard.state["log.filled"]
    if filled[0] == len(log):
        _shorten(shard, reduction)
    answers = sweep(shard, 1.0, prices)
    log[filled[0]] = np.concatenate([prices, answers.usage, [answers.cost, 1.0]])
    filled[0] += 1
    return answers


def replay(shard: Shard, reduction: str) -> None:
    """Bring the logged sweeps into the agents' averages."""
    if "log" not in shard.state or not (filled := shard.state["log.filled"])[0] or not len(shard):
        return
    _shorten(shard, reduction)
    rows, log = len(shard.rows), shard.state["log"][: filled[0]]
    # Reduce once more, with a run of agents as one agent. Most runs then keep a single sweep.
    chunks = shard.chunks()[np.argsort(shard.chunks()[:, 1])]
    runs = np.array_split(chunks, min(_RUNS, len(chunks)))
    points = np.zeros((len(runs), len(log), rows + 1))
    for run, line in np.ndindex(points.shape[:2]):
        answers = sweep(shard, 1.0, log[line, :rows], chunks=runs[run])
        points[run, line] = np.append(answers.usage, answers.cost)
    for run, line, mass in zip(*_reduced(points, log[:, -1], reduction), strict=True):
        agents = range(runs[run][0, 1], runs[run][-1, 2])
        average_in(shard, log[line, :rows], mass=mass, agents=agents)
    filled[0] = 0


def _shorten(shard: Shard, reduction: str) -> None:
    """Treat the shard as one agent, whose atoms are its sweeps."""
    log, filled = shard.state["log"], shard.state["log.filled"]
    lines = log[: filled[0]]
    _, kept, mass = _reduced(lines[None, :, len(shard.rows) : -1], lines[:, -1], reduction)
    filled[0] = len(kept)
    log[: len(kept)] = log[kept]
    log[: len(kept), -1] = mass


def _reduced(points: Floats, mass: Floats, reduction: str) -> tuple[Ints, Ints, Floats]:
    """Of `points` (owners, lines, m + 1), the owner, line and new mass of those that stay."""
    owner, line = np.indices(points.shape[:2]).reshape(2, -1)
    flat = points.reshape(len(owner), -1)
    atoms = Answers.of(flat[:, -1], flat[:, :-1], line[:, None])
    kept = reduce(Mixture(owner, mass[line] / mass.sum(), atoms), flat.shape[1] - 1, reduction)
    line = kept.atoms.decisions().toarray()[:, 0].astype(np.int64)
    return kept.owner, line, kept.weight * mass.sum()
