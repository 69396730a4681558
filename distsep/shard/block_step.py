"""One agent's Frank-Wolfe step on the augmented Lagrangian: weight moves between its atoms.

The live prices are p + rho (usage - capacity), held within limits. They are the gradient of the
merit function in the usage, so an atom's slope is its cost + live prices . usage.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Indices, inlined
from distsep.shard.store import NONE, Store, differ, value_at

#: How `move` chooses its step.
SEARCH, WHOLE, WHOLE_IF_SMALL = range(3)

_TURNS = 8  # moves of one agent in one step


class Live(NamedTuple):
    """The live prices, and scratch space."""

    raw: Floats  # (m,) before they are held within `low` and `high`
    prices: Floats
    gain: Floats  # (m,) what a unit of usage adds to `raw`
    low: Floats
    high: Floats
    change: Floats  # (m + 1,) of the usage and the cost, by the moves so far
    dense: Floats  # (m,) all zero between uses
    rows: Indices  # the rows in which two atoms differ
    amounts: Floats
    lazy: float  # a slope no steeper than this is not worth a step
    small: float  # WHOLE_IF_SMALL: a move with no more curvature than this is whole or not made

    @classmethod
    def at(
        cls, raw: Floats, gain: Floats, low: Floats, high: Floats, lazy: float, small: float = 0.0
    ) -> "Live":
        """Live prices that start here."""
        count = len(raw)
        given = (
            np.array(raw),
            np.clip(raw, low, high),
            np.array(gain),
            np.array(low),
            np.array(high),
        )
        scratch = np.zeros(count), np.zeros(count + 1, np.int32), np.zeros(count + 1)
        return cls(*given, np.zeros(count + 1), *scratch, float(lazy), float(small))


@inlined
def balance(store: Store, agent: int, live: Live, whole_if_small: bool) -> None:
    """Move weight from the agent's worst atoms to its best."""
    for turn in range(_TURNS):
        best = worst = NONE
        least, most, count = np.inf, -np.inf, 0
        atom = store.head[agent]
        while atom != NONE:
            value, weight = value_at(store, atom, live.prices), store.weight[atom]
            if value < least:
                best, least = atom, value
            if weight > 0:
                count += 1
                if value > most:
                    worst, most = atom, value
            atom = store.next[atom]
        if most - least <= live.lazy:
            break
        count += store.weight[best] == 0
        move(store, worst, best, live, WHOLE_IF_SMALL if whole_if_small else SEARCH)
        if turn + 2 >= count:
            break


@inlined
def move(store: Store, source: int, target: int, live: Live, rule: int) -> None:
    """A pairwise step with line search."""
    count = differ(store, source, target, live.dense, live.rows, live.amounts)
    cost, held = store.cost[target] - store.cost[source], store.weight[source]
    step = held
    end = _slope(live, count, cost, held)
    if end > live.lazy and rule != WHOLE:
        begin = min(_slope(live, count, cost, 0.0), 0.0)
        if rule == WHOLE_IF_SMALL and held == 1 and end - begin <= live.small:
            if begin + end >= 0:
                return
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


@inlined
def _search(live: Live, count: int, cost: float, far: float, begin: float, end: float) -> float:
    """Find where the slope is about 0. It is piecewise linear, so a few secant steps mostly do."""
    near, wanted = 0.0, 0.05 * -begin
    for turn in range(60):
        step = near + (far - near) * begin / (begin - end)
        if turn > 2 and turn & 1:  # At a sharp bend, secants hardly move one of the ends.
            step = np.sqrt(near * far) if near > 0 else 1e-3 * far
        here = _slope(live, count, cost, step)
        if abs(here) <= wanted:
            return step
        if here < 0:
            near, begin = step, here
        else:
            far, end = step, here
    return near


@inlined
def _slope(live: Live, count: int, cost: float, step: float) -> float:
    """The merit function's slope along the move in hand, after this step."""
    slope = cost
    for n in range(count):
        j, amount = np.uint32(live.rows[n]), live.amounts[n]
        raw = live.raw[j] + live.gain[j] * step * amount
        slope += amount * min(max(raw, live.low[j]), live.high[j])
    return slope
