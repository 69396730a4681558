"""Sifting: stage 2 on the undecided agents alone, over the atoms that they already have.

After a few passes most agents never move again. The others' atoms are gathered, and many passes
over them take less time than one over all, with no oracle call and no message.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from distsep.core import tuning
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints, kernel, offsets
from distsep.core.problem import Rows
from distsep.core.termination import FEASIBILITY
from distsep.methods.state import State
from distsep.shard.block_step import Live, balance
from distsep.shard.run import Run
from distsep.shard.store import Store, store_of
from distsep.shard.undecided import gather_pool, return_pool

_RUN = 16  # agents that stay together when a pass is shuffled


class Gathered(NamedTuple):
    """The undecided agents of all shards."""

    mixture: Mixture  # with the idle atoms; owners are numbered from 0
    rows: Rows  # what the other agents leave
    fixed_cost: float  # of those
    cuts: Ints  # where each shard's atoms end


def gather(run: Run, centre: Floats, spread: Floats, or_some: bool) -> Gathered | None:
    """Fetch the atoms of the agents that prices within `spread` (m,) of the centre could sway.

    If those are too many, it gives the least decided, or else None.
    """
    most = max(tuning.SIFT_AGENTS, tuning.SIFT_AGENTS_FOR_A_ROW * len(centre))
    pools = [pool for pool in run.each(gather_pool, centre, spread, most, or_some) if pool]
    if len(pools) < run.shards.count:
        return None
    first = offsets(np.array([len(pool.mixture.runs()) - 1 for pool in pools]))
    parts = [replace(p.mixture, owner=p.mixture.owner + first[k]) for k, p in enumerate(pools)]
    others = np.sum([pool.others for pool in pools], axis=0)
    cuts = np.cumsum([len(part.owner) for part in parts])
    return Gathered(Mixture.join(parts), run.rows.less(others[:-1]), float(others[-1]), cuts)


def scatter(run: Run, state: State, pool: Gathered, weight: Floats) -> None:
    """Give the gathered atoms these weights, on their shards."""
    parts = enumerate(np.split(weight, pool.cuts[:-1]))
    state.take(run.collect([run.submit(k, return_pool, part) for k, part in parts]))


def sift(run: Run, state: State, rho: Floats, spread: Floats) -> Floats | None:
    """Let the undecided agents settle. Returns the prices then, or None if they are too many."""
    if (pool := gather(run, state.centre, spread, False)) is None:
        return None
    atoms, store, mean = pool.mixture.atoms, store_of(pool.mixture), np.zeros(len(rho))
    each = tuning.ENTRY_WORK * (10 * len(atoms) + atoms.start[-1] + 2 * len(rho) + 10_000)
    work = run.outline.agents * (run.call_work + 2) + tuning.STEP_WORK
    passes = int(np.clip(work / each, *tuning.SIFT_PASSES))
    steps = _passes(run, state, store, run.rows.capacity, rho, 2 * spread, state.lazy, 1.0)
    for turn, live in enumerate(islice(steps, passes)):
        mean += (live.prices - mean) / max(turn + 1 - passes // 2, 1)
    scatter(run, state, pool, store.weight)
    return mean


def squeeze(run: Run, state: State, rho: Floats, spread: Floats) -> None:
    """Make the mixtures meet the rows, or nearly: the same passes at a rising rho.

    They aim a little inside the capacities, so that the true ones hold before they converge.
    """
    pool, rows, record = gather(run, state.centre, spread, True), run.rows, run.record
    assert pool is not None
    store, allowed = store_of(pool.mixture), max(run.allowed, state.distance)
    worth = np.abs(state.centre) + 0.01 * record.cost_unit / record.unit
    margin = min(tuning.MARGIN_COST * allowed / float(worth @ record.unit), tuning.WIDEST_MARGIN)
    capacity = rows.capacity - rows.sides * margin * record.unit
    steps = _passes(run, state, store, capacity, 2 * rho, 10 * worth, 0.0, tuning.SQUEEZE)
    for live in islice(steps, tuning.SQUEEZE_PASSES):
        excess = np.abs(rows.excess(state.usage + live.change[:-1]))
        cheap_to_retreat = record.anchored and worth @ excess < 0.02 * allowed
        if cheap_to_retreat or (excess <= 0.1 * FEASIBILITY * run.scale).all():
            break
    scatter(run, state, pool, store.weight)


def _passes(
    run: Run,
    state: State,
    store: Store,
    capacity: Floats,
    rho: Floats,
    reach: Floats,
    lazy: float,
    growth: float,
) -> Iterator[Live]:
    """The method of multipliers: after each pass, the centre moves to the live prices."""
    rng = np.random.default_rng([run.settings.seed, run.record.rounds, 3])
    low, high = (run.rows.project(state.centre + side * reach) for side in (-1, 1))
    excess = state.usage - capacity
    live = Live.at(state.centre + rho * excess, rho, low, high, lazy)
    while True:
        _pass(store, rng.permutation(-(-len(store.head) // _RUN)), live)
        yield live
        if run.seconds_left < 0:
            return
        live.gain[:] *= growth
        live.raw[:] = live.prices + live.gain * (excess + live.change[:-1])
        np.clip(live.raw, low, high, out=live.prices)


@kernel
def _pass(store: Store, order: Ints, live: Live) -> None:
    for run in order:
        for agent in range(run * _RUN, min((run + 1) * _RUN, len(store.head))):
            balance(store, agent, live, False)
