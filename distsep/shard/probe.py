"""The one estimate of each row's unit and of the costs' scale, from a few agents' answers.

They stand in for a user's step size. Huge numbers that only forbid a choice must not sway them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsep.core import tuning
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, kernel
from distsep.core.problem import Rows
from distsep.core.termination import is_dust
from distsep.shard.shard import Shard, largest_usage
from distsep.shard.store import NONE, Store, span


class Probe(NamedTuple):
    """Sums over agents, scaled up to the whole shard. A change is from an agent's cheapest answer
    to its answer at weight 0 and random prices."""

    changes: Floats  # (3, m) how many changes there were in each row, their sizes, their squares
    uses: Floats  # (3, m) the same for the cheapest answers' usage
    frugal: Floats  # (3, m) the sum of the frugal answers' usage, its variance, and their sizes
    cost_change: float
    cost: float  # absolute
    weight: float  # how many agents one probed agent stands for, at most


class Scales(NamedTuple):
    """What one agent's change of mind typically amounts to."""

    unit: Floats  # (m,) in each row's usage
    crowd: Floats  # (m,) how many agents would change it
    typical_crowd: float  # of a row; 0 if the rows' agents are too few or too sparse for a sample
    cost: float  # for each unit that it moves from one row to another
    frugal: bool  # whether the agents' most frugal answers may fit together


def first_guess(rows: Rows, agents: int) -> Floats:
    """(m,) each agent's share of the capacity, for want of anything better."""
    share = np.abs(rows.capacity) / agents
    return np.where(share > 0, share, np.median(share[share > 0]) if share.any() else 1.0)


def frugal_prices(rows: Rows, agents: int) -> Floats:
    """(m,) at weight 0, these make an agent take as small a share of the capacities as it can."""
    return rows.sides / first_guess(rows, agents)


def probe(shard: Shard, least: int) -> Probe:
    """Ask about so many agents a few times each."""
    rows, count, oracle = shard.rows, len(shard.rows), shard.oracle
    if not len(shard):
        return Probe(zeros := np.zeros((3, count)), zeros, zeros, 0.0, 0.0, 0.0)
    agents, weight = _sample(shard, least)
    cheapest = oracle.answer(agents, 1.0, np.zeros(count))
    guess = first_guess(rows, shard.total)
    extreme = _at_random_prices(shard, agents, 0.0, 1 / guess)
    frugal = oracle.answer(agents, 0.0, frugal_prices(rows, shard.total)).usage(count)
    priced = extreme.usage(count)
    largest = largest_usage(priced)
    usage = _without_outliers(cheapest.usage(count), largest, rows.capacity)
    shard.state["probed usage"] = np.maximum(largest_usage(usage), largest)
    change, paid = priced - usage, np.abs(extreme.cost - cheapest.cost)
    if np.median(paid) > tuning.OUTLIER * np.median(np.abs(cheapest.cost)):
        # Either moving is that dear, or the extreme answers pay penalties. Low prices tell.
        moved = float(np.sum(abs(change) @ (1 / guess)))
        size = paid.sum() / (moved or 1.0) / tuning.OUTLIER
        mild = _at_random_prices(shard, agents, 1.0, size / guess)
        mild_change, mild_paid = mild.usage(count) - usage, np.abs(mild.cost - cheapest.cost)
        if np.sum(abs(mild_change) @ (1 / guess)) > 0.1 * moved and mild_paid.any():
            change, paid = mild_change, mild_paid
    sums = _moments(frugal, weight)
    total = weight @ frugal
    spread = np.maximum(sums[2] - total**2 / len(shard), 0.0) * (weight.max() - 1)
    return Probe(
        _moments(change, weight),
        _moments(usage, weight),
        np.array([total, spread, sums[1]]),
        float(weight @ _trimmed(paid)),
        float(weight @ _trimmed(np.abs(cheapest.cost))),
        float(weight.max()),
    )


def scales_of(probes: Sequence[Probe], rows: Rows, agents: int) -> Scales:
    """Combine the shards' probes."""
    changes, uses, frugal = np.sum([probe[:3] for probe in probes], axis=0)
    guess = first_guess(rows, agents)
    # Two answers that differ by rounding alone say nothing of a row's unit.
    changes[:, changes[2] * uses[1] < 1e-9 * uses[2] * changes[1]] = 0.0
    seen = np.where(changes[1] > 0, changes, uses)
    known = seen[1] > np.where(rows.capacity != 0, 1e-12, 1e-15) * guess
    unit = np.where(known, seen[2], 1.0) / np.where(known, seen[1], 1.0)
    known &= (rows.capacity != 0) | ~is_dust(unit, unit)
    unit[~known] = guess[~known] * (np.median((unit / guess)[known]) if known.any() else 1.0)
    unit = _evened(unit)
    changed, moved, _ = np.asarray(changes)
    typical = changed[changed > 0].mean() if changed.any() else 1.0
    # A row on which the sample saw little may still matter to more agents than that suggests.
    crowd = np.clip(changed + min(2 * max(p.weight for p in probes), typical), 1.0, agents)
    cost_change, units = sum(p.cost_change for p in probes), float((moved / unit).sum())
    size = sum(p.cost for p in probes)
    cost = 2 * cost_change / units if cost_change > 1e-12 * size and units > 0 else size / agents
    fits = np.abs(rows.excess(frugal[0])) <= 4 * np.sqrt(frugal[1]) + 1e-9 * frugal[2]
    usual = float(crowd @ crowd / crowd.sum())
    if usual < tuning.CROWD or crowd.mean() < tuning.DENSITY * agents:
        fitting = np.clip(np.abs(rows.capacity) / unit, 1.0, agents)
        usual, crowd = 0.0, np.where(rows.capacity != 0, fitting, crowd)
    return Scales(unit, crowd, usual, cost or 1.0, bool(fits.all()))


def usage_moments(shard: Shard) -> Floats:
    """(2, m) the sums of the sizes of the mixtures' usage, and of their squares."""
    sums = np.zeros((2, len(shard.rows)))
    _add_moments(shard.store, sums)
    return sums


def refined(
    unit: Floats, moments: Sequence[Floats], rows: Rows, agents: int
) -> tuple[Floats, Floats]:
    """Each row's unit and crowd from all agents' usage, since a sample misses most sparse rows."""
    load, squares = np.sum(moments, axis=0)
    seen = squares / np.maximum(load, 1e-300)
    seen = np.where((load > 0) & ((rows.capacity != 0) | ~is_dust(seen, unit)), seen, unit)
    # One agent's share of an atom says little, and more than the capacity is no plan's usage.
    unit = np.where(load > seen, seen, np.maximum(seen, unit))
    unit = np.where(
        rows.capacity != 0, np.minimum(unit, tuning.OUTLIER * np.abs(rows.capacity)), unit
    )
    return unit, np.clip(np.maximum(load, np.abs(rows.capacity)) / unit, 1.0, agents)


@kernel
def _add_moments(store: Store, sums: Floats) -> None:
    for agent in range(len(store.head)):
        atom = store.head[agent]
        while atom != NONE:
            if store.weight[atom] > 0:
                for e in span(store, atom):
                    size = abs(store.weight[atom] * store.value[e])
                    sums[0, store.index[e]] += size
                    sums[1, store.index[e]] += size * size
            atom = store.next[atom]


def _sample(shard: Shard, size: int) -> tuple[Ints, Floats]:
    """Some agents in a random order, and how many each stands for.

    Each group is sampled, however small: a lone agent may stand for a whole grid connection.
    """
    first = shard.oracle.caller.first
    sizes = np.diff(first)
    taken = np.minimum(sizes, np.maximum(size * sizes // len(shard), 8))
    agents = np.concatenate([first[k] + np.arange(n) for k, n in enumerate(taken)])
    order = shard.rng.permutation(len(agents))
    return agents[order], np.repeat(sizes / taken, taken)[order]


def _at_random_prices(shard: Shard, agents: Ints, weight: float, size: Floats) -> Answers:
    low, high = np.maximum(shard.rows.low, -1.0), np.minimum(shard.rows.high, 1.0)
    batches = np.array_split(agents, min(tuning.PROBED_PRICES, len(agents)))
    draws = (size * (low + (high - low) * shard.rng.random(len(size))) for _ in batches)
    pairs = zip(batches, draws, strict=True)
    return Answers.join([shard.oracle.answer(some, weight, prices) for some, prices in pairs])


def _moments(matrix: sparse.csr_array, weight: Floats) -> Floats:
    size, each = np.abs(matrix.data), np.repeat(weight, np.diff(matrix.indptr))
    sums = [np.bincount(matrix.indices, each * size**k, matrix.shape[1]) for k in range(3)]
    return np.array(sums, np.float64)


def _without_outliers(
    usage: sparse.csr_array, largest: Floats, capacity: Floats
) -> sparse.csr_array:
    """Drop usage far beyond the capacity, and beyond the `largest` that is chosen at a price."""
    largest = np.where(is_dust(largest, largest_usage(usage)), 0.0, largest)
    limit = np.maximum(100 * largest, np.abs(capacity))
    limit = np.where(largest > 0, limit, np.where(limit > 0, 1e6 * limit, np.inf))
    usage.data[np.abs(usage.data) > limit[usage.indices]] = 0.0
    usage.eliminate_zeros()
    return usage


def _trimmed(sizes: Floats) -> Floats:
    """The sizes, with those that are far above the usual cut down."""
    ranked = np.sort(sizes)
    ranked = ranked[ranked > 1e-13 * ranked[len(ranked) // 2]]
    usual = ranked[(len(ranked) - 1) * 3 // 10] if len(ranked) else 0.0
    return np.where(sizes > tuning.OUTLIER * usual, 10 * usual, sizes)


def _evened(unit: Floats) -> Floats:
    """Rows whose units differ by no more than sampling would explain get the same one."""
    middle = np.median(unit)
    return np.where((unit < 4 * middle) & (4 * unit > middle), middle, unit)
