"""The two rules that operators use without a solver. Neither looks at prices, nor discharges."""

import numpy as np

from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.models.charging.on_off import NO_ROW
from distsep.models.charging.plan import Totals
from distsep.models.charging.scenario import Scenario

_BATCH = 16_384  # Vehicles are gathered in turn order, so many at a time that they stay in cache.


def on_arrival(scenario: Scenario) -> Totals:
    """Every vehicle charges as soon and as fast as it can, whatever the limits."""
    fleet, limits = scenario.fleet, scenario.limits
    if (grid := scenario.grid).cuts is not None:
        # Full power until the slot in which the energy is reached, and there the rest.
        seconds = fleet.drawn / np.maximum(fleet.power, 1e-300) * grid.step
        edge = np.searchsorted(grid.cuts, grid.cuts[fleet.first] + seconds, "right") - 1
        edge = np.clip(edge, fleet.first, fleet.stop)
        rest = fleet.drawn - fleet.power * grid.span(fleet.first, edge)
        load = limits.spread(fleet.first, edge, fleet.power)
        last = np.maximum(rest, 0) / grid.length.take(edge, mode="clip")
        load += limits.spread(edge, np.minimum(edge + 1, fleet.stop), last)
        return Totals(scenario, load, fleet.drawn)
    load = limits.spread(fleet.first, fleet.first + fleet.slots, fleet.power)
    if not fleet.on_off:
        # The last slots give up the excess, each down to the least power, the very last first.
        excess, give = fleet.slots * fleet.power - fleet.drawn, fleet.power - fleet.low
        whole = np.minimum(excess // np.where(give > 0, give, np.inf), fleet.slots)
        end = fleet.first + fleet.slots
        edge = end - whole.astype(np.int64)
        load -= limits.spread(edge, end, give)
        load -= limits.spread(np.maximum(edge - 1, fleet.first), edge, excess - whole * give)
    return Totals(scenario, load, fleet.drawn)


def earliest_deadline(scenario: Scenario) -> Totals:
    """In each slot, those who leave first charge first, as far as the limits allow."""
    fleet, limits = scenario.fleet, scenario.limits
    # NumPy sorts 16-bit keys in linear time.
    keys = fleet.stop.astype(np.uint16) if scenario.grid.count < 2**16 else fleet.stop
    order = np.argsort(keys, kind="stable")
    load, amounts = np.zeros(len(limits.kw)), np.zeros(len(fleet))
    grid = scenario.grid.length, limits.room * (1 + 1e-10), load, np.arange(limits.slots + 1)
    least = max(float(fleet.low.min()) * (1 - 1e-9), 1e-12)
    for begin in range(0, len(order), _BATCH):
        own = order[begin : begin + _BATCH]
        stays, left = (fleet.first[own], fleet.stop[own]), fleet.drawn[own]
        _take_earliest(
            stays, fleet.low[own], fleet.power[own], limits.shifts[own], *grid, least, left
        )
        amounts[own] = left
    return Totals(scenario, load, fleet.drawn - amounts)


@inlined
def _open_slot(onward: Ints, slot: int) -> int:
    """The first slot from this one on that is not full. A full one points to a later one."""
    while onward[slot] != slot:
        onward[slot] = onward[onward[slot]]
        slot = onward[slot]
    return slot


@kernel
def _take_earliest(
    stays: tuple[Ints, Ints],
    lows: Floats,
    powers: Floats,
    shifts: Indices,
    length: Floats,
    room: Floats,
    load: Floats,
    onward: Ints,
    least: float,
    missing: Floats,
) -> None:
    """Priorities never change, so vehicle by vehicle gives the same as slot by slot."""
    for i in range(len(missing)):
        low, power, left = lows[i], powers[i], missing[i]
        dust, j = 1e-9 * power, _open_slot(onward, stays[0][i])
        while j < stays[1][i] and left > dust:
            kw = min(power, left / length[j], room[j] - load[j])
            for level in range(shifts.shape[1]):
                if shifts[i, level] != NO_ROW:
                    kw = min(kw, room[shifts[i, level] + j] - load[shifts[i, level] + j])
            if 0 < low < power and kw < left:
                # Leave enough for the least power in each slot that is still needed.
                later = np.ceil((left - kw) / power - 1e-9)
                kw = min(kw, max(left - later * low, low))
            if kw > dust and kw >= low - dust:
                left -= kw * length[j]
                load[j] += kw
                for level in range(shifts.shape[1]):
                    if shifts[i, level] != NO_ROW:
                        load[shifts[i, level] + j] += kw
            if room[j] - load[j] < least:
                onward[j] = j + 1
            j = _open_slot(onward, j + 1)
        missing[i] = left
