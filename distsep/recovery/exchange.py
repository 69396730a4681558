"""Exchanges: agents of different sizes trade places between two rows.

That shifts less than any one agent uses, so it can fill a sliver of slack or remove one of excess.
"""

from typing import NamedTuple

import numpy as np

from distsep.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.recovery.merit import (
    AT,
    EXCESS,
    LEAST_GAIN,
    STRICT,
    UNIT,
    Merit,
    charge,
    difference,
    reached,
    take_move,
    violates,
)
from distsep.shard.oracle import Caller, ask_one
from distsep.shard.store import NONE, Store, add_atom, has_room, sole_atom, span

_ASKED = 40  # agents for each direction
_WIDEST = 6  # rows in a move
_TWINS = 2  # alike moves that are kept
_THIRD = 10  # With no more moves than this each way, three agents may trade.
_NO_ROOM = -2


class Offers(NamedTuple):
    """Moves into a row (side 0) and out of it (side 1). The first of each side is no move."""

    count: Ints  # (2,)
    atoms: Ints  # (2, k, 2) source and target
    cost: Floats  # (2, k)
    width: Ints  # (2, k)
    rows: Indices  # (2, k, _WIDEST)
    amounts: Floats  # (2, k, _WIDEST)

    @classmethod
    def empty(cls) -> "Offers":
        each = (2, _ASKED + 1)
        wide = (*each, _WIDEST)
        ints = np.zeros(2, np.int64), np.zeros((*each, 2), np.int64)
        return cls(*ints, np.zeros(each), np.zeros(each, int), np.zeros(wide, np.int32), np.zeros(wide))


class Tries(NamedTuple):
    """Which rows to try, and how to ask."""

    rows: Ints
    starts: Ints  # for each try, where in `order` to start
    order: Ints  # the agents
    prices: Floats  # (m,) near the optimal ones, with noise to break ties
    force: Floats  # (m,) a change of price that makes an agent leave the row if it can
    asking: Floats  # (m,) scratch, equal to `prices` between uses


@kernel
def exchange(caller: Caller, store: Store, merit: Merit, tries: Tries, offers: Offers) -> bool:
    """For each try, find a row that the given one trades with, and make the best exchange."""
    for at in range(int(merit.tally[AT]), len(tries.rows)):
        merit.tally[AT] = at
        row, start = tries.rows[at], tries.starts[at]
        offers.count[0] = offers.count[1] = 1
        partner = NONE
        for side, wanted in ((1, 1), (0, _ASKED), (1, _ASKED)):
            offers.count[side] = 1
            leave, enter = (row, partner) if side else (partner, row)
            if not _collect(caller, store, merit, tries, start, leave, enter, wanted, offers, side):
                return False
            if partner == NONE:
                partner = _other_row(offers, row)
                if partner == NONE:
                    break
        _trade(store, merit, offers)
        if reached(merit):
            break
    return True


@inlined
def _collect(
    caller: Caller,
    store: Store,
    merit: Merit,
    tries: Tries,
    start: int,
    leave: int,
    enter: int,
    wanted: int,
    offers: Offers,
    side: int,
) -> bool:
    """Ask agents that use one row, and not the other, to change that. False if out of room."""
    asking, asked = tries.asking, 0
    for at in range(len(tries.order)):
        agent = tries.order[(start + at) % len(tries.order)]
        atom, fits = sole_atom(store, agent), 0
        for e in span(store, atom):
            fits += np.int64(store.index[e] == leave) - (store.index[e] == enter)
        if fits != 1:
            continue
        # A smaller bonus for staying elsewhere keeps the move to these two rows.
        for e in span(store, atom):
            j = store.index[e]
            asking[j] += np.sign(store.value[e]) * tries.force[j] * (1.0 if j == leave else -0.25)
        if enter != NONE:
            asking[enter] -= 0.125 * np.sign(merit.table[enter, UNIT]) * tries.force[enter]
        out = ask_one(caller, agent, 1.0, asking)
        for e in span(store, atom):
            asking[store.index[e]] = tries.prices[store.index[e]]
        if enter != NONE:
            asking[enter] = tries.prices[enter]
        if not has_room(store, 1, out.start[1]):
            return False
        _note(store, merit, atom, add_atom(store, agent, out, 0, 0.0), offers, side)
        asked += 1
        if offers.count[side] > wanted or asked >= 2 * _ASKED:
            break
    return True


@inlined
def _note(store: Store, merit: Merit, source: int, target: int, offers: Offers, side: int) -> None:
    width, k = difference(merit, store, source, target), offers.count[side]
    if not 0 < width <= _WIDEST:
        return
    cost, twins = store.cost[target] - store.cost[source], 0
    for other in range(1, k):
        near = abs(offers.cost[side, other] - cost) <= merit.tally[LEAST_GAIN]
        twins += near and offers.amounts[side, other, 0] == merit.amounts[0]
    if twins >= _TWINS:
        return
    offers.atoms[side, k, 0], offers.atoms[side, k, 1] = source, target
    offers.cost[side, k], offers.width[side, k] = cost, width
    for n in range(width):
        offers.rows[side, k, n], offers.amounts[side, k, n] = merit.rows[n], merit.amounts[n]
    offers.count[side] += 1


@inlined
def _other_row(offers: Offers, row: int) -> int:
    """The row that the first move out of `row` went to."""
    if offers.count[1] > 1:
        for n in range(offers.width[1, 1] - 1, -1, -1):
            if offers.rows[1, 1, n] != row:
                return offers.rows[1, 1, n]
    return NONE


@inlined
def _shift(merit: Merit, offers: Offers, side: int, k: int, sign: float) -> tuple[float, int]:
    """Add an offer to the trial change in `dense`, or take it back. Returns what that does to
    the merit and to the number of violated rows."""
    change, violated = sign * offers.cost[side, k], 0
    for n in range(offers.width[side, k]):
        j = offers.rows[side, k, n]
        before = merit.table[j, EXCESS] + merit.dense[j]
        merit.dense[j] += sign * offers.amounts[side, k, n]
        after = merit.table[j, EXCESS] + merit.dense[j]
        change += charge(merit, j, after) - charge(merit, j, before)
        violated += np.int64(violates(merit, j, after)) - violates(merit, j, before)
    return change, violated


@kernel
def _trade(store: Store, merit: Merit, offers: Offers) -> None:
    """Make the best combination of a move in, a move out and a third one, each optional."""
    ins, outs = offers.count[0], offers.count[1]
    thirds = ins + outs if max(ins, outs) <= _THIRD else 1
    least, best = -merit.tally[LEAST_GAIN], (0, 0, 0, 0)
    for a in range(ins):
        first = _shift(merit, offers, 0, a, 1.0)
        for b in range(outs):
            second = _shift(merit, offers, 1, b, 1.0)
            for c in range(thirds):
                side, k = (0, c) if c < ins else (1, c - ins)
                if c and k <= (b if side else a):
                    continue
                third = _shift(merit, offers, side, k, 1.0)
                _shift(merit, offers, side, k, -1.0)
                change = first[0] + second[0] + third[0]
                if change < least and not (merit.tally[STRICT] and first[1] + second[1] + third[1]):
                    least, best = change, (a, b, side, k)
            _shift(merit, offers, 1, b, -1.0)
        _shift(merit, offers, 0, a, -1.0)
    for side in range(2):
        for k in range(offers.count[side]):
            for n in range(offers.width[side, k]):
                merit.dense[offers.rows[side, k, n]] = 0.0
    for side, k in ((0, best[0]), (1, best[1]), (best[2], best[3])):
        if k:
            source, target = offers.atoms[side, k, 0], offers.atoms[side, k, 1]
            take_move(merit, store, source, target, difference(merit, store, source, target))
