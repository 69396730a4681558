"""Single moves: each agent in turn answers prices of its own, which spell out the merit."""

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints, inlined, kernel
from distsep.recovery.merit import (
    AT,
    LEAST_GAIN,
    UNIT,
    Merit,
    charge_for,
    difference,
    reached,
    secant,
    take_move,
)
from distsep.shard.oracle import Caller, ask_one
from distsep.shard.store import Store, add_atom, has_room, is_answer, sole_atom, span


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
    priced_for = 0.0
    for at in range(int(merit.tally[AT]), len(order)):
        agent = order[at]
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
            merit.tally[AT] = at
            return False
        if not is_answer(store, atom, out, 0):
            offer = add_atom(store, agent, out, 0, 0.0)
            if _try_move(merit, store, atom, offer):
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
def _try_move(merit: Merit, store: Store, source: int, target: int) -> bool:
    count = difference(merit, store, source, target)
    change = store.cost[target] - store.cost[source]
    for n in range(count):
        change += charge_for(merit, merit.rows[n], merit.amounts[n])
    if change < -merit.tally[LEAST_GAIN]:
        take_move(merit, store, source, target, count)
        return True
    return False


@inlined
def _price_entering(merit: Merit, store: Store, atom: int, size: float, prices: Floats) -> None:
    for e in span(store, atom):
        j = store.index[e]
        prices[j] = secant(merit, j, size * merit.table[j, UNIT])
