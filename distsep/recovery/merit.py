"""What the search for a plan minimises: cost, plus a piecewise linear charge on each row.

A row's excess is its usage less its capacity. The charge has one slope on each side of 0, and a
jump where the row starts to be violated, so that a sliver of excess is not cheap to keep.
"""

from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Indices, inlined
from distsep.shard.store import Store, differ

#: The columns of `Merit.table`. A row holds while its excess is within FLOOR and CEILING.
EXCESS, UNDER, OVER, JUMP, FLOOR, CEILING, UNIT = range(7)

#: The entries of `Merit.tally`. While STRICT is set, no move may violate a row.
COST, VIOLATED, TARGET, STRICT, LEAST_GAIN, AT = range(6)

Row = int | np.uint32


class Merit(NamedTuple):
    """A plan's totals, the charges on them, and scratch space."""

    table: Floats  # (m, 7); UNIT has the sign that usage mostly has
    tally: Floats
    dense: Floats  # (m,) all zero between uses
    rows: Indices  # (m,) the rows of the move in hand
    amounts: Floats  # (m,) and its change in each


@inlined
def violates(merit: Merit, j: Row, excess: float) -> bool:
    """Whether row j would be violated at this excess."""
    return not merit.table[j, FLOOR] <= excess <= merit.table[j, CEILING]


@inlined
def charge(merit: Merit, j: Row, excess: float) -> float:
    """Row j's part of the merit at this excess."""
    table = merit.table
    if violates(merit, j, excess):
        return table[j, OVER if excess > 0 else UNDER] * excess + table[j, JUMP]
    if table[j, FLOOR] == -np.inf:
        return table[j, UNDER] * excess
    if table[j, CEILING] == np.inf:
        return table[j, OVER] * excess
    return table[j, OVER if excess > 0 else UNDER] * excess


@inlined
def merit_change(merit: Merit, store: Store, source: int, target: int, count: int) -> float:
    """What the move in hand adds to the merit."""
    change = store.cost[target] - store.cost[source]
    for n in range(count):
        j = np.uint32(merit.rows[n])
        before = merit.table[j, EXCESS]
        if merit.tally[STRICT] and violates(merit, j, before + merit.amounts[n]):
            return np.inf
        change += charge(merit, j, before + merit.amounts[n]) - charge(merit, j, before)
    return change


@inlined
def secant(merit: Merit, j: int, amount: float) -> float:
    """The price at which an oracle sees the true charge for a step of this size."""
    excess = merit.table[j, EXCESS]
    return (charge(merit, j, excess + amount) - charge(merit, j, excess)) / amount


@inlined
def difference(merit: Merit, store: Store, source: int, target: int) -> int:
    """Make the move from one atom to another the move in hand. Returns its number of rows."""
    return differ(store, source, target, merit.dense, merit.rows, merit.amounts)


@inlined
def take_move(merit: Merit, store: Store, source: int, target: int, count: int) -> None:
    """Make the move in hand."""
    for n in range(count):
        j = merit.rows[n]
        before = merit.table[j, EXCESS]
        merit.table[j, EXCESS] = after = before + merit.amounts[n]
        merit.tally[VIOLATED] += np.int64(violates(merit, j, after)) - violates(merit, j, before)
    merit.tally[COST] += store.cost[target] - store.cost[source]
    store.weight[source], store.weight[target] = 0.0, 1.0


@inlined
def reached(merit: Merit) -> bool:
    """Whether the plan is feasible and cheap enough."""
    return merit.tally[VIOLATED] == 0 and merit.tally[COST] <= merit.tally[TARGET]
