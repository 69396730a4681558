"""Scales of cost and usage, from a few agents' answers. They stand in for a user's step size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers
from distsep.core.arrays import Floats
from distsep.core.problem import Rows
from distsep.shard.shard import Shard

_PRICE_VECTORS = 12
_OUTLIER = 1e3


class Probe(NamedTuple):
    """Sums over agents, scaled up to the whole shard. A change is from an agent's cheapest answer
    to its answer at weight 0 and random prices."""

    changes: Floats  # (3, m) how many changes there were in each row, their sizes, their squares
    uses: Floats  # (3, m) the same for the cheapest answers' usage
    cost_change: float
    cost: float  # absolute
    weight: float  # how many agents one probed agent stands for, at most


class Scales(NamedTuple):
    """What one agent's change of mind typically amounts to."""

    unit: Floats  # (m,) in each row's usage
    crowd: Floats  # (m,) how many agents would change it
    cost: float  # for each unit that it moves from one row to another


def probe(shard: Shard, samples: int, guess: Floats) -> Probe:
    """Ask about this many agents twice. `guess` (m,) is a first idea of each row's unit."""
    rows, rng = shard.rows, shard.rng
    count = len(rows)
    if not len(shard):
        return Probe(np.zeros((3, count)), np.zeros((3, count)), 0.0, 0.0, 0.0)
    # Each group is sampled, however small: a lone agent may stand for a whole grid connection.
    first = shard.oracle.caller.first
    sizes = np.diff(first)
    taken = np.minimum(sizes, np.maximum(samples * sizes // len(shard), 8))
    agents = np.concatenate([first[k] + np.arange(n) for k, n in enumerate(taken)])
    order = rng.permutation(len(agents))
    agents, weight = agents[order], np.repeat(sizes / taken, taken)[order]
    cheapest = shard.oracle.answer(agents, 1.0, np.zeros(count))
    low, high = np.maximum(rows.low, -1.0), np.minimum(rows.high, 1.0)
    extreme = Answers.join(
        [
            shard.oracle.answer(batch, 0.0, (low + (high - low) * rng.random(count)) / guess)
            for batch in np.array_split(agents, min(_PRICE_VECTORS, len(agents)))
        ]
    )
    frugal = extreme.usage(count)
    usage = _without_outliers(cheapest.usage(count), frugal, rows.capacity)
    moments = []
    for matrix in (frugal - usage, usage):
        size, each = np.abs(matrix.data), np.repeat(weight, np.diff(matrix.indptr))
        sums = [np.bincount(matrix.indices, each * size**k, count) for k in range(3)]
        moments.append(np.array(sums, np.float64))
    cost_change = float(weight @ _cost_changes(cheapest.cost, extreme.cost))
    cost = float(weight @ np.abs(cheapest.cost))
    return Probe(moments[0], moments[1], cost_change, cost, float(weight.max()))


def _without_outliers(
    usage: sparse.csr_array, frugal: sparse.csr_array, capacity: Floats
) -> sparse.csr_array:
    """Drop usage so huge that it only marks a choice as forbidden. It would swamp a row's unit."""
    largest = np.zeros(len(capacity))
    np.maximum.at(largest, frugal.indices, np.abs(frugal.data))
    limit = np.where(largest > 0, np.maximum(100 * largest, np.abs(capacity)), np.inf)
    usage.data[np.abs(usage.data) > limit[usage.indices]] = 0.0
    usage.eliminate_zeros()
    return usage


def _cost_changes(cheapest: Floats, extreme: Floats) -> Floats:
    """Each agent's change in cost, with huge penalties cut down to the size of ordinary costs."""
    change = np.abs(extreme - cheapest)
    if not change.any():
        return change
    usual, own = np.median(change[change > 0]), np.median(np.abs(cheapest))
    usual = min(usual, own) if own > 1e-13 * usual else usual
    return np.where(change > _OUTLIER * usual, 10 * usual, change)


def first_guess(rows: Rows, agents: int) -> Floats:
    """(m,) each agent's share of the capacity, for want of anything better."""
    share = np.abs(rows.capacity) / agents
    return np.where(share > 0, share, np.median(share[share > 0]) if share.any() else 1.0)


def scales_of(probes: Sequence[Probe], guess: Floats, agents: int) -> Scales:
    """Combine the shards' probes."""
    changes, uses = np.sum([(p.changes, p.uses) for p in probes], axis=0)
    # Two answers that differ by rounding alone say nothing of a row's unit.
    changes[:, changes[2] * uses[1] < 1e-9 * uses[2] * changes[1]] = 0.0
    seen = np.where(changes[1] > 0, changes, uses)
    known = seen[1] > 0
    unit = np.where(known, seen[2], 1.0) / np.where(known, seen[1], 1.0)
    unit[~known] = guess[~known] * (np.median((unit / guess)[known]) if known.any() else 1.0)
    unit = _evened(unit)
    changed, moved, _ = np.asarray(changes)
    typical = changed[changed > 0].mean() if changed.any() else 1.0
    # A row on which the sample saw little may still matter to more agents than that suggests.
    crowd = np.clip(changed + min(2 * max(p.weight for p in probes), typical), 1.0, agents)
    cost_change, units = sum(p.cost_change for p in probes), float((moved / unit).sum())
    size = sum(p.cost for p in probes)
    if cost_change > 1e-12 * size and units > 0:
        return Scales(unit, crowd, 2 * cost_change / units)
    return Scales(unit, crowd, size / agents or 1.0)


def _evened(unit: Floats) -> Floats:
    """Rows whose units differ by no more than sampling would explain get the same one."""
    middle = np.median(unit)
    return np.where((unit < 4 * middle) & (4 * unit > middle), middle, unit)
