"""Moves among the atoms that agents already have, alone or in pairs. It asks no oracle.

At a temperature above 0 a move may raise the merit a little, which is simulated annealing.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Ints, inlined, kernel
from distsep.recovery.merit import (
    EXCESS,
    LEAST_GAIN,
    STRICT,
    Merit,
    charge,
    difference,
    reached,
    take_move,
    violates,
)
from distsep.shard.store import NONE, Store, span


class Pool(NamedTuple):
    """A compact store's atoms by agent and by row."""

    runs: Ints  # (n + 1,) each agent's atoms
    held: Ints  # (n,) the one that it takes
    owner: Ints  # (atoms,)
    priced: Floats  # (atoms,) cost + prices . usage
    prices: Floats  # (m,)
    first: Ints  # (m + 1,) where each row's atoms begin in `users`
    users: Ints


@kernel
def wander(store: Store, merit: Merit, pool: Pool, order: Ints, heat: Floats, partners: int) -> int:
    """Let each agent in `order` make its best move, if that raises the merit less than its `heat`.

    If it has none, one move is tried with one of so many others that share a row. Returns the work.
    """
    work = 0
    for at in range(len(order)):
        agent, limit = order[at], heat[at] - merit.tally[LEAST_GAIN]
        source, begin, end = pool.held[agent], pool.runs[agent], pool.runs[agent + 1]
        target, change = _best_move(store, merit, source, begin, end)
        work += (end - begin) * (store.used[source] + 1)
        if change < limit:
            _take(store, merit, pool, target)
        elif partners and target != NONE:
            target = begin + (at * 7 + agent) % (end - begin)
            saved = _loss(store, merit, pool, source) + _loss(store, merit, pool, target)
            if target == source or pool.priced[target] - pool.priced[source] > limit + saved:
                continue
            limit -= _best_move(store, merit, source, target, target + 1)[1]
            width = _take(store, merit, pool, target)
            row = merit.rows[(at + agent) % max(width, 1)]
            second, more = _partner(
                store, merit, pool, agent, row, at, partners * (width > 0), limit
            )
            _take(store, merit, pool, source if second == NONE else second)
            work += more
        if reached(merit):
            break
    return work


@inlined
def _best_move(store: Store, merit: Merit, source: int, begin: int, end: int) -> tuple[int, float]:
    """Of the atoms `begin:end`, the best to take in place of `source`, and what the merit gains."""
    leaving, lacking, best, least = -store.cost[source], 0, NONE, np.inf
    for e in span(store, source):
        j = np.uint32(store.index[e])
        merit.dense[j], before = store.value[e], merit.table[j, EXCESS]
        leaving += charge(merit, j, before - store.value[e]) - charge(merit, j, before)
        lacking += violates(merit, j, before - store.value[e])
    for target in range(begin, end):
        change, violated = leaving + store.cost[target], lacking
        for e in span(store, target):
            j = np.uint32(store.index[e])
            before = merit.table[j, EXCESS] - merit.dense[j]
            change += charge(merit, j, before + store.value[e]) - charge(merit, j, before)
            if merit.tally[STRICT]:
                violated += int(violates(merit, j, before + store.value[e])) - violates(
                    merit, j, before
                )
        if change < least and target != source and not (violated and merit.tally[STRICT]):
            best, least = target, change
    for e in span(store, source):
        merit.dense[np.uint32(store.index[e])] = 0.0
    return best, least


@kernel
def _take(store: Store, merit: Merit, pool: Pool, target: int) -> int:
    """Move an agent to this atom of its own. Returns the number of rows that change."""
    source, pool.held[pool.owner[target]] = pool.held[pool.owner[target]], target
    width = difference(merit, store, source, target)
    take_move(merit, store, source, target, width)
    return width


@inlined
def _loss(store: Store, merit: Merit, pool: Pool, atom: int) -> float:
    """What the atom's rows are charged beyond their prices: the most that a move can save there."""
    loss = 0.0
    for e in span(store, atom):
        j = np.uint32(store.index[e])
        excess = merit.table[j, EXCESS]
        loss += charge(merit, j, excess) - pool.prices[j] * excess
    return loss


@inlined
def _partner(
    store: Store, merit: Merit, pool: Pool, agent: int, row: int, at: int, most: int, limit: float
) -> tuple[int, int]:
    """The best move of another agent into or out of the row, if it adds less than `limit`."""
    users = pool.users[pool.first[row] : pool.first[row + 1]]
    count, best, leaving = min(most, len(users)), NONE, merit.table[row, EXCESS] > 0
    work, k = count // 4, at * most % max(len(users), 1)
    for _ in range(count):
        k = k + 1 if k + 1 < len(users) else 0
        atom = users[k]
        if (store.weight[atom] > 0) != leaving or pool.owner[atom] == agent:
            continue
        other = pool.owner[atom]
        begin, end = (pool.runs[other], pool.runs[other + 1]) if leaving else (atom, atom + 1)
        target, change = _best_move(store, merit, pool.held[other], begin, end)
        work += (end - begin + 1) * (store.used[atom] + 1) // 2
        if change < limit:
            best, limit = target, change
    return best, work
