"""Stage 2 of the tuned method: block Frank-Wolfe on the augmented Lagrangian, on one shard.

The live prices are the projection of p + rho (usage - capacity). A shard counts its own change in
usage S times, as if every shard made it, so that the shards' changes can safely be added.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.native import Reply
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.core.problem import Rows
from distsep.shard.oracle import NATIVE_BATCH, Caller, add_answers, ask, ask_run, priced
from distsep.shard.shard import Shard
from distsep.shard.store import (
    ATOMS,
    NONE,
    Store,
    add_atom,
    add_first_atoms,
    differ,
    drop_unused,
    has_room,
    is_answer,
    sole_atom,
    value_at,
)

_MOST_ATOMS = 12
_FAR = 1e30  # a price drift that only an agent without any choice survives
_SEARCH, _WHOLE, _WHOLE_IF_SMALL = range(3)
_AT, _BATCHES = range(2)


class Round(NamedTuple):
    """What the coordinator sends to every shard."""

    centre: Floats  # (m,) p
    raw: Floats  # (m,) the live prices before projection
    gain: Floats  # (m,) S rho
    lazy: float  # a slope no steeper than this is not worth a step
    drift: float  # the length of p's path so far, in the largest row
    batch: int
    begin: float  # which share of the pass this round covers
    end: float
    order: int  # the seed of the pass's order
    turns: int = 1  # how often in the round the shard moves its own p to the mean live prices
    small: float = 0.0  # moves with no more curvature than this are whole, or are not made
    exempt: int = 0  # but for those of the shard's first agents, which keep the totals exact


class Report(NamedTuple):
    """What a shard sends back."""

    totals: Floats  # (m + 1,) usage and cost of all its mixtures
    prices: Floats  # (m,) the mean live prices, times `agents`
    agents: int  # visited


class _Live(NamedTuple):
    centre: Floats
    raw: Floats
    prices: Floats
    gain: Floats
    low: Floats
    high: Floats
    change: Floats  # (m + 1,) of the shard's totals in this round
    mean: Floats
    dense: Floats  # (m,) scratch, all zero between uses
    rows: Indices  # scratch: the rows in which two atoms differ
    amounts: Floats
    tally: Floats  # the chunk it is _AT, and the _BATCHES so far
    lazy: float
    drift: float
    small: float
    exempt: int
    watch: bool  # whether O(m) work for each batch is cheap


def batch_size(agents: float) -> int:
    """How many of so many agents to ask at the same prices. Larger batches make noisier prices."""
    return int(np.clip(0.18 * np.sqrt(agents), 1, NATIVE_BATCH))


def place(shard: Shard, plan: Round) -> Report:
    """Part of the first pass. An agent without atoms counts as using its share of the capacity."""
    if not plan.begin and shard.store.filled[ATOMS]:  # An earlier first pass was cut short.
        shard.store.head[:], shard.store.filled[:] = NONE, 0
        shard.totals = np.zeros_like(shard.totals)
    return _visit(shard, plan, _place, shard.chunks(plan.batch), shard.rows.capacity / shard.total)


def place_newcomers(shard: Shard, plan: Round, share: Floats) -> Report:
    """The first pass, over the agents without atoms alone. Each is expected to use `share`."""
    agents = np.flatnonzero(shard.store.head == NONE)
    parts = np.searchsorted(shard.oracle.caller.first, agents, side="right") - 1
    chunks = np.column_stack([parts, agents, agents + 1])
    return _visit(shard, plan, _place, chunks, np.array(share))


def improve(shard: Shard, plan: Round) -> Report:
    """Part of a later pass."""
    shuffled = np.random.default_rng([*shard.key, plan.order, 1]).permutation
    every = shard.chunks(plan.batch)
    return _visit(
        shard, plan, _improve, every[shuffled(len(every))], np.zeros(plan.batch, np.int64)
    )


def recount(shard: Shard) -> Floats:
    """Sum the shard's totals anew from its atoms."""
    cost, usage = shard.mixture().totals(len(shard.rows))
    shard.totals = np.append(usage, cost)
    return shard.totals


def _visit(shard: Shard, plan: Round, loop: Callable[..., bool], chunks: Ints, last: Any) -> Report:
    """Run one of the two kernels over the round's share of the chunks."""
    chunks = chunks[round(plan.begin * len(chunks)) : round(plan.end * len(chunks))]
    live, means = _live(shard.rows, plan), [plan.centre]
    for some in np.array_split(chunks, max(min(plan.turns, len(chunks)), 1)):
        live.tally[:] = live.mean[:] = 0
        live.prices[:] = shard.rows.project(live.raw)
        shard.run_growing(loop, shard.safe, some, live, last)
        means.append(
            live.mean / live.tally[_BATCHES] if live.tally[_BATCHES] else live.prices.copy()
        )
        live.raw[:] += means[-1] - means[-2]
    shard.totals = shard.totals + live.change
    agents = int((chunks[:, 2] - chunks[:, 1]).sum())
    return Report(shard.totals, np.mean(means[(len(means) + 1) // 2 :], axis=0) * agents, agents)


def _live(rows: Rows, plan: Round) -> _Live:
    count = len(rows)
    return _Live(
        np.array(plan.centre),
        np.array(plan.raw),
        rows.project(plan.raw),
        np.array(plan.gain),
        rows.low,
        rows.high,
        np.zeros(count + 1),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count, np.int32),
        np.zeros(count),
        np.zeros(2),
        float(plan.lazy),
        float(plan.drift),
        float(plan.small),
        int(plan.exempt),
        count <= 64 * plan.batch,
    )


@inlined
def _distance(live: _Live) -> float:
    """How far the live prices are from the centre, in the largest row."""
    if not live.watch:
        return _FAR
    far = 0.0
    for j in range(len(live.prices)):
        far = max(far, abs(live.prices[j] - live.centre[j]))
    return far


@inlined
def _note_prices(live: _Live) -> None:
    if live.watch:
        live.tally[_BATCHES] += 1
        for j in range(len(live.prices)):
            live.mean[j] += live.prices[j]


@inlined
def _safe_until(live: _Live, radius: float, distance: float) -> float:
    """The drift up to which an answer stands, rounded down enough for single precision."""
    return (live.drift + radius - distance) * (1 - 1e-6) if radius > distance else 0.0


@kernel
def _place(
    caller: Caller, store: Store, safe: Floats, chunks: Ints, live: _Live, share: Floats
) -> bool:
    for c in range(int(live.tally[_AT]), len(chunks)):
        first, count = chunks[c, 1], chunks[c, 2] - chunks[c, 1]
        distance = _distance(live)
        out = ask_run(caller, chunks[c, 0], first, count, 1.0, live.prices)
        if not has_room(store, count, out.start[count]):
            live.tally[_AT] = c
            return False
        _note_prices(live)
        add_first_atoms(store, first, out, count)
        for k in range(count):
            safe[first + k] = _safe_until(live, out.radius[k], distance)
        live.change[-1] += add_answers(out, count, live.dense)
        for j in range(len(share)):
            live.change[j] += live.dense[j]
            live.raw[j] += live.gain[j] * (live.dense[j] - count * share[j])
            live.prices[j] = min(max(live.raw[j], live.low[j]), live.high[j])
            live.dense[j] = 0.0
    return True


@kernel
def _improve(
    caller: Caller, store: Store, safe: Floats, chunks: Ints, live: _Live, open_: Ints
) -> bool:
    for c in range(int(live.tally[_AT]), len(chunks)):
        part, count = chunks[c, 0], 0
        distance = _distance(live)
        for agent in range(chunks[c, 1], chunks[c, 2]):
            open_[count], caller.asked[count] = agent, agent - caller.first[part]
            count += safe[agent] <= live.drift + distance
        if count:
            out = ask(caller, part, count, 1.0, live.prices)
            if not has_room(store, count, out.start[count]):
                live.tally[_AT] = c
                return False
            for k in range(count):
                agent = open_[k]
                atom = sole_atom(store, agent)
                stands = atom != NONE and is_answer(store, atom, out, k)
                if not stands:
                    stands = _step(store, agent, out, k, live)
                    drop_unused(store, agent)
                safe[agent] = _safe_until(live, out.radius[k], distance) if stands else 0.0
        _note_prices(live)
    return True


@inlined
def _step(store: Store, agent: int, out: Reply, k: int, live: _Live) -> bool:
    """Move weight from the agent's worst atoms to its best. Says whether all is on answer k."""
    fresh = NONE
    for turn in range(_MOST_ATOMS):
        best = worst = lightest = NONE
        least, most, count = np.inf, -np.inf, 0
        atom = store.head[agent]
        while atom != NONE:
            if store.weight[atom] > 0:
                value = value_at(store, atom, live.prices)
                count += 1
                if value < least:
                    best, least = atom, value
                if value > most:
                    worst, most = atom, value
                if lightest == NONE or store.weight[atom] < store.weight[lightest]:
                    lightest = atom
            atom = store.next[atom]
        if turn == 0:
            offer = out.cost[k] + priced(out, k, live.prices)
            if offer < least - 0.5 * live.lazy and offer < most - live.lazy:
                if count >= _MOST_ATOMS:
                    best = fresh = add_atom(store, agent, out, k, 0.0)
                    _move(store, lightest, fresh, live, _WHOLE)
                    continue
                best = fresh = add_atom(store, agent, out, k, 0.0)
                least, count = offer, count + 1
        if most - least <= live.lazy or best == worst:
            break
        rule = _WHOLE_IF_SMALL if count == 2 and agent >= live.exempt else _SEARCH
        whole = _move(store, worst, best, live, rule)
        if count == 2:
            return whole and best == fresh
        if turn >= count:
            break
    return False


@inlined
def _move(store: Store, source: int, target: int, live: _Live, rule: int) -> bool:
    """A pairwise step with line search. Says whether the source gave all of its weight."""
    count = differ(store, source, target, live.dense, live.rows, live.amounts)
    cost, held = store.cost[target] - store.cost[source], store.weight[source]
    step = held
    end = _slope(live, count, cost, held)
    if end > live.lazy and rule != _WHOLE:
        begin = min(_slope(live, count, cost, 0.0), 0.0)
        if rule == _WHOLE_IF_SMALL and held == 1 and end - begin <= live.small:
            if begin + end >= 0:
                return False
        else:
            step = _search(live, count, cost, held, begin, end)
    store.weight[source] = held - step
    store.weight[target] += step
    live.change[-1] += step * cost
    for n in range(count):
        j, amount = np.uint32(live.rows[n]), step * live.amounts[n]
        live.change[j] += amount
        live.raw[j] += live.gain[j] * amount
        live.prices[j] = min(max(live.raw[j], live.low[j]), live.high[j])
    return step == held


@inlined
def _search(live: _Live, count: int, cost: float, far: float, begin: float, end: float) -> float:
    """The slope is piecewise linear, so a few secant steps all but find its zero."""
    near = step = 0.0
    for _ in range(3):
        step = near + (far - near) * begin / (begin - end)
        here = _slope(live, count, cost, step)
        if abs(here) <= 0.05 * -begin:
            break
        if here < 0:
            near, begin = step, here
        else:
            far, end = step, here
    return step


@inlined
def _slope(live: _Live, count: int, cost: float, step: float) -> float:
    """The merit function's slope along the move in hand, after this step."""
    slope = cost
    for n in range(count):
        j, amount = np.uint32(live.rows[n]), live.amounts[n]
        raw = live.raw[j] + live.gain[j] * step * amount
        slope += amount * min(max(raw, live.low[j]), live.high[j])
    return slope
