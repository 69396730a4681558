"""The undecided agents: those that are mixed, or would change atoms if prices moved a little."""

from typing import NamedTuple

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints, gather_runs, inlined, kernel, offsets
from distsep.shard.shard import Shard
from distsep.shard.store import ATOMS, NONE, Store, span

_GLANCE = 2048  # agents that tell whether too many are undecided


class Pool(NamedTuple):
    """Some agents' atoms, the idle ones too, without their decisions."""

    mixture: Mixture  # its owners are numbered from 0
    others: Floats  # (m + 1,) the usage and cost of all other agents


def margins(shard: Shard, agents: Ints, prices: Floats, spread: Floats) -> Floats:
    """How many times `spread` (m,) the prices must move before each agent changes its atom.

    It is 0 for a mixed agent, and infinite for one with a single atom.
    """
    return _scan(shard, agents, prices, spread, 0)[0]


def users(shard: Shard, convex: bool, wanted: Ints) -> Ints:
    """Up to `wanted` (m,) agents of a kind for each row: its users, and then its former ones."""
    chunks, kinds = shard.chunks(), np.array([part.convex for part in shard.oracle.parts])
    wanted, found, count = wanted.copy(), np.empty(wanted.sum(), np.int64), 0
    for idle in (False, True):
        last = np.full(len(wanted), NONE)
        own = chunks[kinds[chunks[:, 0]] == convex]
        count += _find_users(shard.store, own, idle, wanted, wanted.sum(), last, found[count:])
    return found[:count]


def gather_pool(
    shard: Shard, prices: Floats, spread: Floats, most: int, or_some: bool
) -> Pool | None:
    """The agents whose margins are below 1, with the atoms that they could change to.

    If they are more than the shard's share of `most`, it gives the least decided, or else None.
    """
    shard.make_room(0, 0)
    store, share = shard.store, -(-most * len(shard) // shard.total)
    if not or_some and len(shard) > 8 * _GLANCE:
        glance = np.arange(0, len(shard) - 64, len(shard) * 64 // _GLANCE)[:, None] + np.arange(64)
        if np.mean(margins(shard, glance.ravel(), prices, spread) < 1) * len(shard) > share:
            return None
    margin, atoms, owner = _scan(shard, np.arange(len(shard)), prices, spread, store.filled[ATOMS])
    if np.count_nonzero(margin < 1) > share * (1 if or_some else 1.25):
        if not or_some:
            return None
        kept = np.isin(owner, np.argsort(margin, kind="stable")[:share])
        atoms, owner = atoms[kept], owner[kept]
    begin, start = store.begin[atoms], offsets(store.used[atoms])
    entries = (gather_runs(each, begin, start) for each in (store.index, store.value))
    answers = Answers(store.cost[atoms], start, start[1:], *entries)
    shard.cache["pool"] = atoms, Mixture(owner, store.weight[atoms], answers)
    mixture = Mixture(np.cumsum(np.diff(owner, prepend=-1) > 0) - 1, store.weight[atoms], answers)
    cost, usage = mixture.totals(len(shard.rows))
    return Pool(mixture, shard.totals - np.append(usage, cost))


def return_pool(shard: Shard, weight: Floats) -> Floats:
    """Give the atoms that were gathered last these weights. Returns the shard's totals."""
    atoms, copy = shard.cache["pool"]
    shard.reweigh(atoms, copy, weight)
    return shard.totals


def _scan(
    shard: Shard, agents: Ints, prices: Floats, spread: Floats, room: int
) -> tuple[Floats, Ints, Ints]:
    """The margins; and if there is `room`, the undecided agents' atoms and their owners."""
    margin, (atoms, owner) = np.empty(len(agents)), np.empty((2, room), np.int64)
    count = _margins(shard.store, agents, np.column_stack([prices, spread]), margin, atoms, owner)
    return margin, atoms[:count], owner[:count]


@inlined
def _value_and_spread(store: Store, atom: int, table: Floats) -> tuple[float, float]:
    value, spread = store.cost[atom], 0.0
    for e in span(store, atom):
        j = np.uint32(store.index[e])
        value += table[j, 0] * store.value[e]
        spread += table[j, 1] * abs(store.value[e])
    return value, spread


@kernel
def _margins(
    store: Store, agents: Ints, table: Floats, margin: Floats, atoms: Ints, owner: Ints
) -> int:
    count = 0
    for k in range(len(agents)):
        atom, least, begin = store.head[agents[k]], np.inf, count
        held = atom
        while store.weight[held] == 0:
            held = store.next[held]
        if store.next[atom] != NONE:
            value, spread = _value_and_spread(store, held, table)
            while atom != NONE:
                ratio = 0.0
                if store.weight[atom] == 0:
                    other, more = _value_and_spread(store, atom, table)
                    ratio = (other - value) / (spread + more + 1e-300)
                if atom != held:
                    least = min(least, ratio)
                if len(atoms):
                    atoms[count], owner[count] = atom, agents[k]
                    count += ratio < 1
                atom = store.next[atom]
        margin[k], count = least, count if least < 1 else begin
    return count


@kernel
def _find_users(
    store: Store, chunks: Ints, idle: bool, wanted: Ints, left: int, last: Ints, found: Ints
) -> int:
    count = 0
    for c in range(len(chunks)):
        for agent in range(chunks[c, 1], chunks[c, 2] if left else 0):
            atom, before = store.head[agent], left
            while atom != NONE:
                if (store.weight[atom] == 0) == idle:
                    for e in span(store, atom):
                        j = np.uint32(store.index[e])
                        if wanted[j] and last[j] != agent and store.value[e] != 0:
                            wanted[j], last[j], left = wanted[j] - 1, agent, left - 1
                atom = store.next[atom]
            if left < before:
                found[count] = agent
                count += 1
    return count
