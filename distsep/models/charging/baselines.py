"""The two rules that operators use without a solver. Neither looks at prices, nor discharges."""

import numpy as np

from distsep.arrays import Floats, Indices, Ints, kernel
from distsep.models.charging.on_off import NO_ROW
from distsep.models.charging.plan import Totals
from distsep.models.charging.scenario import Scenario


def on_arrival(scenario: Scenario) -> Totals:
    """Every vehicle charges as soon and as fast as it can, whatever the limits."""
    unlimited = np.full(len(scenario.limits.kw), np.inf)
    return _in_turn(scenario, np.arange(len(scenario.fleet)), unlimited)


def earliest_deadline(scenario: Scenario) -> Totals:
    """In each slot, those who leave first charge first, as far as the limits allow."""
    stop = scenario.fleet.stop
    # NumPy sorts 16-bit keys in linear time.
    order = np.argsort(
        stop.astype(np.uint16) if scenario.grid.count < 2**16 else stop, kind="stable"
    )
    return _in_turn(scenario, order, scenario.limits.room)


def _in_turn(scenario: Scenario, order: Ints, room: Floats) -> Totals:
    fleet, limits = scenario.fleet, scenario.limits
    load, amounts = np.zeros(len(room)), np.zeros(len(fleet))
    stays, chargers = (fleet.first, fleet.stop), (fleet.low, fleet.power, fleet.drawn)
    _take_earliest(order, stays, chargers, limits.shifts, room * (1 + 1e-10), load, amounts)
    return Totals(scenario, load, amounts)


@kernel
def _take_earliest(
    order: Ints,
    stays: tuple[Ints, Ints],
    chargers: tuple[Floats, Floats, Floats],
    shifts: Indices,
    room: Floats,
    load: Floats,
    amounts: Floats,
) -> None:
    """Priorities never change, so vehicle by vehicle gives the same as slot by slot."""
    for i in order:
        low, power, drawn = chargers[0][i], chargers[1][i], chargers[2][i]
        left, dust = drawn, 1e-9 * power
        for j in range(stays[0][i], stays[1][i]):
            if left <= dust:
                break
            kw = min(power, left, room[j] - load[j])
            for level in range(shifts.shape[1]):
                if shifts[i, level] != NO_ROW:
                    kw = min(kw, room[shifts[i, level] + j] - load[shifts[i, level] + j])
            if low < power and kw < left:
                # Leave enough for the least power in each slot that is still needed.
                later = np.ceil((left - kw) / power - 1e-9)
                kw = min(kw, max(left - later * low, low))
            if kw > dust and kw >= low - dust:
                left -= kw
                load[j] += kw
                for level in range(shifts.shape[1]):
                    if shifts[i, level] != NO_ROW:
                        load[shifts[i, level] + j] += kw
        amounts[i] = drawn - left
