"""Continuous chargers on slots of unequal length: each fills the slots whose energy is cheapest."""

import numpy as np

from distsep.agents.native import Native, column, question, reply
from distsep.core.arrays import Floats, inlined
from distsep.models.charging.chargers import (
    KW,
    LENGTH,
    PER_DRAWN,
    SCRATCH,
    TERMS,
    VALUES,
    VEHICLE,
    VEHICLES,
    emit,
    price_stay,
    shortfall_cost,
)
from distsep.models.charging.one_way import OneWayChargers


class UnevenChargers(OneWayChargers):
    """Vehicles that only charge, at any power."""

    def native(self) -> Native:
        order = np.zeros(self.longest_stay, np.int64)
        return Native(_answer, [*self.arrays(), order], self.width(self.longest_stay))


@inlined
def _fill(
    data: int, values: Floats, length: Floats, count: int, power: float, left: float
) -> float:
    """Put an amount into the cheapest of the first `count` slots of SCRATCH. Returns what is left.

    This is quickselect by length: the slots below a pivot are either all used, or all that is.
    """
    order, kw = column(data, SCRATCH, np.int64), column(data, KW, np.float64)
    low, high, dust = 0, count, 1e-13 * left
    while low < high and left > dust:
        middle = (low + high) // 2
        pivot, order[middle] = order[middle], order[high - 1]
        below, cheaper = low, 0.0
        for k in range(low, high - 1):
            j = order[k]
            if values[j] < values[pivot] or (values[j] == values[pivot] and j < pivot):
                order[k], order[below] = order[below], j
                below += 1
                cheaper += length[j]
        if cheaper * power > left:
            high = below
            continue
        for k in range(low, below):
            kw[order[k]] = power
        left -= cheaper * power
        kw[pivot] = min(left / length[pivot], power) if left > dust else 0.0
        left -= kw[pivot] * length[pivot]
        order[high - 1], low = order[below], below + 1
    return left if left > dust else 0.0


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, worth = reply(call), column(data, TERMS, np.float64)[PER_DRAWN]
    order, kw = column(data, SCRATCH, np.int64), column(data, KW, np.float64)
    for k in range(len(agents)):
        vehicle = column(data, VEHICLES, VEHICLE)[agents[k]]
        values = column(data, VALUES, np.float64)[: price_stay(data, agents[k], weight, prices)]
        length, count = column(data, LENGTH, np.float64)[vehicle.first :], 0
        for j in range(len(values)):
            values[j] /= length[j]
            kw[j], order[count] = 0.0, j
            count += worth == 0 or values[j] < weight * worth
        left = _fill(data, values, length, count, vehicle.power, vehicle.drawn)
        emit(data, agents[k], shortfall_cost(data, agents[k], vehicle.drawn - left), out, k)
    return 0
