"""A pass of stage 2 on one shard: each agent answers, and takes a block Frank-Wolfe step.

A shard counts its own change in usage S times, as if every shard made it, so that the shards'
changes can safely be added.
"""

from typing import NamedTuple

import numpy as np

from distsep.agents.native import Reply
from distsep.core import tuning
from distsep.core.arrays import Floats, Ints, inlined, kernel
from distsep.shard.block_step import WHOLE, Live, balance, move
from distsep.shard.oracle import CALLS, TICKS, Caller, add_answers, ask, priced
from distsep.shard.shard import Shard
from distsep.shard.store import (
    ANCHORED,
    NONE,
    Store,
    add_atom,
    add_first_atoms,
    drop_if_idle,
    find_answer,
    has_room,
    sole_atom,
    value_at,
)
from distsep.shard.sweep import PAUSE_TICKS, Sweep

_FAR = 1e30  # a price drift that only an agent without any choice survives
_AT, _SAMPLES, _WAITING = range(3)


class Round(NamedTuple):
    """What the coordinator sends to every shard."""

    centre: Floats  # (m,) p
    raw: Floats  # (m,) the live prices, before they are held within `reach` of p
    gain: Floats  # (m,) S rho
    reach: Floats  # (m,)
    batch: int  # agents that answer the same prices
    begin: float = 0.0  # which share of the pass this round covers
    end: float = 1.0
    order: int = 0  # the seed of the pass's order; 0 for the agents' own order
    lazy: float = 0.0  # a slope no steeper than this is not worth a step
    drift: float = np.inf  # the length of p's path so far, in the largest row
    turns: int = 1  # how often in the round the shard moves its own p to the mean live prices
    small: float = 0.0  # moves with no more curvature than this are whole, or are not made
    exempt: int = 0  # but for those of the shard's first agents, which keep the totals exact
    idle: int = 0  # how many idle atoms an agent keeps
    atoms: int = 12  # how many weighted atoms it may have
    at_centre: bool = False  # whether agents answer p and not the live prices, with no `drift`
    weight: float = 1.0  # of the cost, in what they are asked
    room: Floats | None = None  # (m,) in the first pass, what each agent is expected to take up


class Report(NamedTuple):
    """What a shard sends back."""

    totals: Floats  # (m + 1,) usage and cost of all its mixtures
    prices: Floats  # (m,) the mean live prices, times `agents`
    agents: int  # visited
    sweep: Sweep  # the sums of their answers, if they answered p


class _Pass(NamedTuple):
    centre: Floats
    asked: Floats  # the centre, or the live prices
    room: Floats
    placed: Floats  # (m,) the usage of first atoms that the live prices do not show yet
    mean: Floats
    swept: Floats  # (m + 2,) usage, cost and error of the answers
    tally: Ints  # the chunk it is _AT, _SAMPLES in `mean`, and agents _WAITING for `_catch_up`
    open_: Ints  # scratch: the agents that are asked
    weight: float
    drift: float
    exempt: int
    idle: int
    atoms: int
    stride: int  # agents between two looks at all rows
    at_centre: bool


def batch_size(agents: float, compiled: bool, crowded: bool = False) -> int:
    """How many of so many agents to ask at the same prices. Larger batches make noisier prices."""
    python = tuning.PYTHON_BATCH[crowded]
    root = np.sqrt(agents)
    return max(int(tuning.BATCH * root if compiled else min(python * root, agents / 16)), 1)


def collect(shard: Shard, weight: float, prices: Floats, judge: Floats, idle: int) -> Report:
    """Ask all agents, and keep their answers as idle atoms: so many, the best at prices `judge`."""
    still, far = np.zeros(len(prices)), np.full(len(prices), np.inf)
    plan = Round(prices, judge, still, far, 2**31, lazy=np.inf, idle=idle, at_centre=True)
    return visit(shard, plan._replace(weight=weight))


def visit(shard: Shard, plan: Round, chunks: Ints | None = None) -> Report:
    """Do the round's share of a pass, over these chunks of agents or over all."""
    chunks = shard.chunks(plan.batch) if chunks is None else chunks
    if plan.order:
        run = max(min(tuning.RUN // plan.batch, len(chunks) // 32), 1)
        place = np.random.default_rng([*shard.key, plan.order]).permutation(-(-len(chunks) // run))
        chunks = chunks[np.argsort(place.repeat(run)[: len(chunks)], kind="stable")]
    chunks = chunks[round(plan.begin * len(chunks)) : round(plan.end * len(chunks))]
    low, high = (shard.rows.project(plan.centre + side * plan.reach) for side in (-1, 1))
    live = Live.at(plan.raw, plan.gain, low, high, plan.lazy, plan.small)
    state, means = _pass(plan, live, len(shard.oracle.caller.asked)), [plan.centre]
    try:
        for some in np.array_split(chunks, max(min(plan.turns, len(chunks)), 1)):
            state.tally[:] = state.mean[:] = 0
            np.clip(live.raw, low, high, out=live.prices)
            shard.run(_visit, shard.safe, some, live, state)
            samples = state.tally[_SAMPLES]
            means.append(state.mean / samples if samples else live.prices.copy())
            live.raw[:] += means[-1] - means[-2]
    finally:
        shard.book(live.change + np.append(state.placed, 0.0))
    agents = int((chunks[:, 2] - chunks[:, 1]).sum())
    prices = np.mean(means[(len(means) + 1) // 2 :], axis=0) * agents
    sweep = Sweep(float(state.swept[-2]), state.swept[:-2], float(state.swept[-1]))
    return Report(shard.totals, prices, agents, sweep)


def _pass(plan: Round, live: Live, most: int) -> _Pass:
    count, centre = len(plan.centre), np.array(plan.centre)
    return _Pass(
        centre=centre,
        asked=centre if plan.at_centre else live.prices,
        room=np.zeros(count) if plan.room is None else np.array(plan.room),
        placed=np.zeros(count),
        mean=np.zeros(count),
        swept=np.zeros(count + 2),
        tally=np.zeros(3, np.int64),
        open_=np.empty(min(plan.batch, most), np.int64),
        weight=float(plan.weight),
        drift=float(plan.drift),
        exempt=int(plan.exempt),
        idle=int(plan.idle),
        atoms=int(plan.atoms),
        stride=1 + count // 64,
        at_centre=bool(plan.at_centre),
    )


@kernel
def _visit(
    caller: Caller, store: Store, safe: Floats, chunks: Ints, live: Live, state: _Pass
) -> bool:
    pause = caller.meter[TICKS] + PAUSE_TICKS
    for c in range(state.tally[_AT], len(chunks)):
        state.tally[_AT] = c
        if caller.meter[TICKS] > pause:
            return False
        part, first, end = chunks[c, 0], chunks[c, 1], chunks[c, 2]
        distance, count = _distance(live, state, end - first), 0
        for agent in range(first, end):
            state.open_[count], caller.asked[count] = agent, agent - caller.first[part]
            count += safe[agent] <= state.drift + distance
        if count:
            out = ask(caller, part, count, state.weight, state.asked)
            if not has_room(store, count, out.start[count]):
                caller.meter[CALLS] -= count  # They are asked again, and count once.
                return False
            _take(store, safe, out, count, distance, live, state)
        state.tally[_WAITING] += end - first
        if state.tally[_WAITING] >= state.stride or c == len(chunks) - 1:
            _catch_up(live, state)
    return True


@inlined
def _take(
    store: Store, safe: Floats, out: Reply, count: int, distance: float, live: Live, state: _Pass
) -> None:
    """Let the agents that were asked move toward their answers."""
    if state.at_centre:
        state.swept[-2] += add_answers(out, count, state.swept)
        for k in range(count):
            state.swept[-1] += out.error[k]
    new = store.head[state.open_[0]] == NONE
    if new:
        add_first_atoms(store, state.open_[0], out, count)
        live.change[-1] += add_answers(out, count, state.placed)
    for k in range(count):
        agent, left = state.open_[k], out.radius[k] - distance
        fresh = store.head[agent] if new else _step(store, agent, out, k, live, state)
        stands = left > 0 and (new or (fresh != NONE and sole_atom(store, agent) == fresh))
        # Rounded down enough for single precision.
        safe[agent] = (state.drift + left) * (1 - 1e-6) if stands else 0.0


@inlined
def _step(store: Store, agent: int, out: Reply, k: int, live: Live, state: _Pass) -> int:
    """Take answer k in among the agent's atoms, and balance them. Returns its atom, or NONE."""
    fresh = find_answer(store, store.head[agent], out, k)
    if fresh != NONE and store.weight[fresh] >= 1:
        return fresh
    added = False
    if fresh == NONE:
        least, lightest, spare, weighted = _survey(store, agent, live.prices, state.idle)
        better = out.cost[k] + priced(out, k, live.prices) < least - 0.5 * live.lazy
        if better or state.idle:
            fresh, added = add_atom(store, agent, out, k, spare), spare == NONE
            if better and weighted >= state.atoms:
                move(store, lightest, fresh, live, WHOLE)
    balance(store, agent, live, agent >= state.exempt)
    if added and not state.idle:
        drop_if_idle(store, agent, fresh)
    return fresh


@inlined
def _survey(store: Store, agent: int, prices: Floats, room: int) -> tuple[float, int, int, int]:
    """Of the weighted atoms, the least value and the lightest; an idle one to give up; a count."""
    least, most, lightest, spare, weighted, idle = np.inf, -np.inf, NONE, NONE, 0, 0
    atom = store.head[agent]
    while atom != NONE:
        value = value_at(store, atom, prices)
        if store.weight[atom] > 0:
            least, weighted = min(least, value), weighted + 1
            if lightest == NONE or store.weight[atom] < store.weight[lightest]:
                lightest = atom
        elif store.next[atom] != NONE or not store.filled[ANCHORED]:
            idle += 1
            if value > most:
                spare, most = atom, value
        atom = store.next[atom]
    return least, lightest, spare if idle >= room else NONE, weighted


@inlined
def _distance(live: Live, state: _Pass, agents: int) -> float:
    """How far the live prices lie from the centre, in the largest row, or more."""
    if state.drift == np.inf:
        return np.inf
    if agents < state.stride:
        return _FAR
    far = 0.0
    for j in range(len(live.prices)):
        far = max(far, abs(live.prices[j] - state.centre[j]))
    return far


@inlined
def _catch_up(live: Live, state: _Pass) -> None:
    """The work on all rows: count in the first atoms, and add the live prices to their mean."""
    agents, state.tally[_WAITING] = state.tally[_WAITING], 0
    state.tally[_SAMPLES] += 1
    for j in range(len(live.prices)):
        live.change[j] += state.placed[j]
        live.raw[j] += live.gain[j] * (state.placed[j] - agents * state.room[j])
        live.prices[j] = min(max(live.raw[j], live.low[j]), live.high[j])
        state.placed[j] = 0.0
        state.mean[j] += live.prices[j]
