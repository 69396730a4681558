"""Exchanges: agents of different sizes trade places between two rows.

That shifts less than any one agent uses, so it can fill a sliver of slack or remove one of excess.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.recovery.merit import (
    AT,
    CEILING,
    EXCESS,
    FLOOR,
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
from distsep.shard.oracle import TICKS, Caller, ask_one
from distsep.shard.store import NONE, Store, has_room, offer_atom, sole_atom, span
from distsep.shard.sweep import PAUSE_TICKS

#: Rows that an agent does not use are dearer by this share of the force, so it moves in two alone.
STAY = 0.25

_ASKED = 48  # agents for each direction
_WIDEST = 6  # rows in a move
_TWINS = 2  # alike moves that one trade may take
_THIRD = 10  # With no more kinds of move than this each way, three agents may trade.


class Offers(NamedTuple):
    """Moves into a row (side 0) and out of it (side 1). The first of each side is no move."""

    found: Ints  # (2,)
    atoms: Ints  # (2, k, 2) source and target
    cost: Floats  # (2, k)
    width: Ints  # (2, k)
    rows: Indices  # (2, k, _WIDEST)
    amounts: Floats  # (2, k, _WIDEST)
    kind: Ints  # (2, k) the first move that is alike; NONE once it is made
    listed: Ints  # (2, k) scratch: the moves that the next trade chooses from

    @classmethod
    def empty(cls) -> "Offers":
        each = (2, _ASKED + 1)
        return cls(
            found=np.zeros(2, np.int64),
            atoms=np.zeros((*each, 2), np.int64),
            cost=np.zeros(each),
            width=np.zeros(each, np.int64),
            rows=np.zeros((*each, _WIDEST), np.int32),
            amounts=np.zeros((*each, _WIDEST)),
            kind=np.zeros(each, np.int64),
            listed=np.zeros(each, np.int64),
        )


class Tries(NamedTuple):
    """Which rows to try, and how to ask."""

    rows: Ints
    starts: Ints  # for each try, where in a row's users to start
    first: Ints  # (m + 1,) where each row's users begin
    users: Ints  # the agents that used each row, when the tries began
    prices: Floats  # (m,) near the optimal ones, with noise to break ties, plus STAY
    force: Floats  # (m,) a change of price that makes an agent leave the row if it can
    asking: Floats  # (m,) scratch, equal to `prices` between uses


@kernel
def exchange(caller: Caller, store: Store, merit: Merit, tries: Tries, offers: Offers) -> bool:
    """For each try, find a row that the given one trades with, and make the best exchange."""
    pause = caller.meter[TICKS] + PAUSE_TICKS
    for at in range(int(merit.tally[AT]), len(tries.rows)):
        merit.tally[AT] = at
        if caller.meter[TICKS] > pause:
            return False
        row, start = tries.rows[at], tries.starts[at]
        partner = NONE
        for side, wanted in ((1, 1), (0, _ASKED), (1, _ASKED)):
            leave, enter = (row, partner) if side else (partner, row)
            if not _collect(caller, store, merit, tries, start, leave, enter, wanted, offers, side):
                return False
            if wanted == 1:
                offers.found[0], partner = 1, _other_row(offers, row)
            if partner == NONE or (side == 0 and offers.found[0] == 1):
                break
        while _trade(store, merit, offers):
            if reached(merit):
                return True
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
    offers.found[side] = 1
    users = tries.users[tries.first[leave] : tries.first[leave + 1]]
    for at in range(len(users)):
        agent = users[(start + at) % len(users)]
        atom = sole_atom(store, agent)
        if not _uses(store, atom, leave) or _uses(store, atom, enter):
            continue
        for e in span(store, atom):
            j = store.index[e]
            _nudge(merit, tries, j, np.sign(store.value[e]) * (1.0 if j == leave else -STAY))
        if enter != NONE:
            _nudge(merit, tries, enter, -0.5 * STAY * np.sign(merit.table[enter, UNIT]))
        out = ask_one(caller, agent, 1.0, asking)
        for e in span(store, atom):
            asking[store.index[e]] = tries.prices[store.index[e]]
        if enter != NONE:
            asking[enter] = tries.prices[enter]
        if not has_room(store, 1, out.start[1]):
            return False
        offer = offer_atom(store, agent, out)
        if enter == NONE or _uses(store, offer, enter):
            _note(store, merit, atom, offer, offers, side)
        asked += 1
        if offers.found[side] > wanted or asked >= 8 + 8 * offers.found[side]:
            break
    return True


@inlined
def _nudge(merit: Merit, tries: Tries, j: int, share: float) -> None:
    """Change a row's price by a share of its force, within the signs that its sense allows."""
    low = 0.0 if merit.table[j, FLOOR] == -np.inf else -np.inf
    high = 0.0 if merit.table[j, CEILING] == np.inf else np.inf
    tries.asking[j] = min(max(tries.prices[j] + share * tries.force[j], low), high)


@inlined
def _uses(store: Store, atom: int, row: int) -> bool:
    found = False
    for e in span(store, atom):
        found |= store.index[e] == row
    return found


@inlined
def _note(store: Store, merit: Merit, source: int, target: int, offers: Offers, side: int) -> None:
    width, k = difference(merit, store, source, target), offers.found[side]
    if not 0 < width <= _WIDEST:
        return
    cost, offers.kind[side, k] = store.cost[target] - store.cost[source], k
    for other in range(1, k):
        near = abs(offers.cost[side, other] - cost) <= merit.tally[LEAST_GAIN]
        if near and offers.amounts[side, other, 0] == merit.amounts[0]:
            offers.kind[side, k] = other
            break
    offers.atoms[side, k, 0], offers.atoms[side, k, 1] = source, target
    offers.cost[side, k], offers.width[side, k] = cost, width
    for n in range(width):
        offers.rows[side, k, n], offers.amounts[side, k, n] = merit.rows[n], merit.amounts[n]
    offers.found[side] += 1


@inlined
def _other_row(offers: Offers, row: int) -> int:
    """The row that the first move out of `row` went to."""
    if offers.found[1] > 1:
        for n in range(offers.width[1, 1] - 1, -1, -1):
            if offers.rows[1, 1, n] != row:
                return offers.rows[1, 1, n]
    return NONE


@inlined
def _peek(merit: Merit, offers: Offers, side: int, k: int) -> tuple[float, int]:
    """What an offer adds to the merit and to the violated rows, after the trial in `dense`."""
    change, violated = offers.cost[side, k], 0
    for n in range(offers.width[side, k]):
        j = offers.rows[side, k, n]
        before = merit.table[j, EXCESS] + merit.dense[j]
        after = before + offers.amounts[side, k, n]
        change += charge(merit, j, after) - charge(merit, j, before)
        violated += int(violates(merit, j, after)) - int(violates(merit, j, before))
    return change, violated


@inlined
def _shift(merit: Merit, offers: Offers, side: int, k: int, sign: float) -> None:
    """Add an offer to the trial, or take it back."""
    for n in range(offers.width[side, k]):
        merit.dense[offers.rows[side, k, n]] += sign * offers.amounts[side, k, n]


@inlined
def _shortlist(offers: Offers, side: int) -> int:
    """List the moves that are left, with few of each kind. Returns how many."""
    count = 1
    for k in range(1, offers.found[side]):
        twins = 0
        for other in range(1, count):
            twins += offers.kind[side, offers.listed[side, other]] == offers.kind[side, k]
        if offers.kind[side, k] != NONE and twins < _TWINS:
            offers.listed[side, count] = k
            count += 1
    return count


@kernel
def _trade(store: Store, merit: Merit, offers: Offers) -> bool:
    """Make the best combination of a move in, a move out and a third one, each optional."""
    ins, outs = _shortlist(offers, 0), _shortlist(offers, 1)
    thirds = ins + outs if max(ins, outs) <= _THIRD else 1
    least, best = -merit.tally[LEAST_GAIN], (0, 0, 0, 0)
    for a in offers.listed[0, :ins]:
        first = _peek(merit, offers, 0, a)
        _shift(merit, offers, 0, a, 1.0)
        for b in offers.listed[1, :outs]:
            second = _peek(merit, offers, 1, b)
            _shift(merit, offers, 1, b, 1.0)
            for c in range(thirds if a and b else 1):
                side = 1 if c >= ins else 0
                k = offers.listed[side, c - side * ins]
                if c and k <= (b if side else a):
                    continue
                third = _peek(merit, offers, side, k)
                change = first[0] + second[0] + third[0]
                if change < least and not (merit.tally[STRICT] and first[1] + second[1] + third[1]):
                    least, best = change, (a, b, side, k)
            _shift(merit, offers, 1, b, -1.0)
        _shift(merit, offers, 0, a, -1.0)
    for side in range(2):
        for k in range(offers.found[side]):
            for n in range(offers.width[side, k]):
                merit.dense[offers.rows[side, k, n]] = 0.0
    for side, k in ((0, best[0]), (1, best[1]), (best[2], best[3])):
        if k:
            source, target = offers.atoms[side, k, 0], offers.atoms[side, k, 1]
            take_move(merit, store, source, target, difference(merit, store, source, target))
            offers.kind[side, k] = NONE
    return best[0] + best[1] > 0
