"""Single moves: each agent in turn answers prices of its own, which spell out the merit."""

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints, inlined, kernel
from distsep.recovery.merit import (
    AT,
    LEAST_GAIN,
    UNIT,
    Merit,
    difference,
    merit_change,
    reached,
    secant,
    take_move,
)
from distsep.shard.oracle import TICKS, Caller, ask_one
from distsep.shard.store import Store, has_room, is_answer, offer_atom, sole_atom, span
from distsep.shard.sweep import PAUSE_TICKS


@kernel
def respond(
    caller: Caller,
    store: Store,
    merit: Merit,
    order: Ints,
    size: Floats,
    focus: Flags,
    prices: Floats,
) -> bool:
    """Let the agents in `order` move where that lowers the merit, if they use a row in `focus`.

    A row that an agent uses is priced by what leaving it saves. Any other is priced by what it
    costs to enter with `size[agent]` units. For on/off agents the answer is then the best move.
    """
    priced_for, pause = 0.0, caller.meter[TICKS] + PAUSE_TICKS
    for at in range(int(merit.tally[AT]), len(order)):
        merit.tally[AT], agent = at, order[at]
        if caller.meter[TICKS] > pause:
            return False
        atom = sole_atom(store, agent)
        if len(focus) and not _uses(store, atom, focus):
            continue
        if size[agent] != priced_for:
            priced_for = size[agent]
            for j in range(len(prices)):
                prices[j] = secant(merit, j, priced_for * merit.table[j, UNIT])
        for e in span(store, atom):
            if store.value[e] != 0:
                prices[store.index[e]] = secant(merit, store.index[e], -store.value[e])
        out = ask_one(caller, agent, 1.0, prices)
        if not has_room(store, 1, out.start[1]):
            return False
        if not is_answer(store, atom, out, 0):
            offer = offer_atom(store, agent, out)
            count = difference(merit, store, atom, offer)
            if merit_change(merit, store, atom, offer, count) < -merit.tally[LEAST_GAIN]:
                take_move(merit, store, atom, offer, count)
                if reached(merit):
                    break
                _price_entering(merit, store, offer, priced_for, prices)
        _price_entering(merit, store, atom, priced_for, prices)
    return True


@inlined
def _uses(store: Store, atom: int, rows: Flags) -> bool:
    found = False
    for e in span(store, atom):
        found |= rows[np.uint32(store.index[e])]
    return found


@inlined
def _price_entering(merit: Merit, store: Store, atom: int, size: float, prices: Floats) -> None:
    for e in span(store, atom):
        j = store.index[e]
        prices[j] = secant(merit, j, size * merit.table[j, UNIT])
