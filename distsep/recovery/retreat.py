"""Retreat: agents on overloaded rows go back to their frugal answers, least loss first.

The frugal answers fit together, so this always ends with a plan. It asks no oracle, its work
follows the nonzeros, and the shards do it side by side, each within its own part of the capacity.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints, inlined, kernel
from distsep.core.problem import Rows
from distsep.shard.shard import Shard
from distsep.shard.store import NONE, Store, span

_PARTIAL_TURNS = 4  # After so many, convex agents too go all the way, so that it ends.
_TURNS = 40  # After so many, each retreat is only causing the next, and all agents go back.
_INSIDE = 1e-13  # Aim this share inside the capacity, since the plan is summed anew.


class _Work(NamedTuple):
    side: Floats  # (m,) 1 for a <= row, -1 for a >= row, 0 for a free one
    over: Floats  # (m,) how far the row is violated; negative if it has slack
    worth: Floats  # (m,) of relieving it by one unit
    relief: Floats  # (m,) scratch, all zero between uses


def loads(shard: Shard) -> Floats:
    """(2, m) the frugal answers' usage, and how much more the shard's mixtures load each row."""
    frugal = shard.state["frugal usage"]
    return np.array([frugal, np.maximum(shard.rows.sides * (shard.totals[:-1] - frugal), 0.0)])


def allowances(rows: Rows, parts: list[Floats]) -> list[Floats]:
    """Split the capacity among the shards by their `loads`. Each one's frugal answers fit."""
    frugal, load = np.sum(parts, axis=0)
    room = (rows.capacity - frugal) * (1 - _INSIDE)
    shares = (
        np.where(load > 0, own / np.maximum(load, 1e-300), 1 / len(parts)) for _, own in parts
    )
    return [part[0] + room * share for part, share in zip(parts, shares, strict=True)]


def retreat(shard: Shard, allowance: Floats, worth: Floats) -> None:
    """Move weight to frugal answers until the shard's usage is within its allowance.

    Discrete agents must have one atom each. `Shard.totals` is left as it was.
    """
    side = shard.rows.sides
    work = _Work(side, side * (shard.totals[:-1] - allowance), np.array(worth), np.zeros(len(side)))
    convex, loss = shard.oracle.convex(), np.empty(len(shard))
    for turn in range(_TURNS):
        _rank(shard.store, work, loss)
        if not len(movable := np.flatnonzero(loss < np.inf)):
            return
        order = movable[np.argsort(loss[movable].astype(np.float32), kind="stable")]
        _retreat(shard.store, work, order, convex & (turn < _PARTIAL_TURNS), False)
        if not (work.over > 0).any():
            return
    _retreat(shard.store, work, np.arange(len(shard)), convex, True)


@inlined
def _compare(store: Store, agent: int, work: _Work) -> tuple[int, float]:
    """Put what a full retreat frees into `relief`. Returns the frugal atom, and the cost."""
    atom, frugal, cost = store.head[agent], NONE, 0.0
    while atom != NONE:
        frugal, share = atom, store.weight[atom] - (store.next[atom] == NONE)
        if share != 0:
            cost -= share * store.cost[atom]
            for e in span(store, atom):
                j = np.uint32(store.index[e])
                work.relief[j] += share * store.value[e] * work.side[j]
        atom = store.next[atom]
    return frugal, cost


@inlined
def _use_relief(
    store: Store, agent: int, work: _Work, step: float, keep: bool
) -> tuple[float, float]:
    """Take a share of `relief`. Returns its worth to violated rows, and the share they need."""
    atom, worth, needed = store.head[agent], 0.0, 0.0
    while atom != NONE:
        if store.weight[atom] > 0 or store.next[atom] == NONE:
            for e in span(store, atom):
                j = np.uint32(store.index[e])
                if work.over[j] > 0 and work.relief[j] > 0:
                    worth += work.worth[j] * work.relief[j]
                    needed = max(needed, work.over[j] / work.relief[j])
                if not keep:
                    work.over[j] -= step * work.relief[j]
                    work.relief[j] = 0.0
        atom = store.next[atom]
    return worth, needed


@kernel
def _rank(store: Store, work: _Work, loss: Floats) -> None:
    for agent in range(len(loss)):
        cost = _compare(store, agent, work)[1]
        worth = _use_relief(store, agent, work, 0.0, False)[0]
        loss[agent] = cost / worth if worth > 0 else np.inf


@kernel
def _retreat(store: Store, work: _Work, order: Ints, in_part: Flags, forced: bool) -> None:
    for agent in order:
        frugal = _compare(store, agent, work)[0]
        needed = 1.0 if forced else _use_relief(store, agent, work, 0.0, True)[1]
        step = min(needed * (1 + 1e-12), 1.0) if in_part[agent] else 1.0 * (needed > 0)
        _use_relief(store, agent, work, step, False)
        atom = store.head[agent] if step > 0 else NONE
        while atom != NONE:
            store.weight[atom] += step * ((atom == frugal) - store.weight[atom])
            atom = store.next[atom]
