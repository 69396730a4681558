"""Chargers that also discharge (vehicle to grid), within the battery's limits and with losses.

The least cost of reaching each charge by some slot is a convex, piecewise linear function. The
oracle keeps its pieces sorted by slope. It starts from discharging fully in each slot, and each
piece is an offer to end with more: by discharging less in one slot, or by charging in it. The
reserve forces the cheapest offers, and a full battery rules out the dearest.

The domain is convex because it lets a charger split a slot between charging and discharging.
With losses that wastes energy, which pays at negative prices. A decision holds the net power
alone, and `plan.py` removes what would then overfill a battery.
"""

from typing import NamedTuple

import numpy as np

from distsep.agents.native import Native, column, question, reply
from distsep.core.arrays import Floats, Ints, inlined
from distsep.models.charging.chargers import (
    KW,
    LENGTH,
    PER_DRAWN,
    PER_WANTED,
    ROUND_TRIP,
    SCRATCH,
    TERMS,
    VALUES,
    VEHICLE,
    VEHICLES,
    Chargers,
    emit,
    price_stay,
    shortfall_cost,
)


class TwoWayChargers(Chargers):
    """Vehicles that leave with at least the energy that they asked for."""

    def native(self) -> Native:
        stay = self.longest_stay
        offers = [*np.zeros((2, 2 * stay)), np.zeros(2 * stay, np.int64), np.zeros(2, np.int64)]
        return Native(_answer, [*self.arrays(), *offers], self.width(stay))


class _Offers(NamedTuple):
    """The open offers are `ends[0]:ends[1]`, cheapest first."""

    slope: Floats
    size: Floats
    slot: Ints
    ends: Ints
    taken: Floats  # (stay,) how much of each slot's offers was accepted


@inlined
def _add(offers: _Offers, slope: float, size: float, slot: int, wins_ties: bool) -> None:
    at = offers.ends[1]
    offers.ends[1] += 1
    while at > offers.ends[0] and (
        offers.slope[at - 1] > slope or (wins_ties and offers.slope[at - 1] == slope)
    ):
        offers.slope[at], offers.size[at] = offers.slope[at - 1], offers.size[at - 1]
        offers.slot[at] = offers.slot[at - 1]
        at -= 1
    offers.slope[at], offers.size[at], offers.slot[at] = slope, size, slot


@inlined
def _accept(offers: _Offers, amount: float, most_slope: float) -> float:
    """Accept up to this amount of the cheapest offers, and return how much that was."""
    left = amount
    while left > 0 and offers.ends[0] < offers.ends[1]:
        at = offers.ends[0]
        if offers.slope[at] > most_slope:
            break
        part = min(left, offers.size[at])
        offers.taken[offers.slot[at]] += part
        offers.size[at] -= part
        offers.ends[0] += offers.size[at] <= 0
        left -= part
    return amount - left


@inlined
def _refuse(offers: _Offers, amount: float) -> None:
    """Drop this amount of the dearest offers."""
    while amount > 0 and offers.ends[0] < offers.ends[1]:
        at = offers.ends[1] - 1
        part = min(amount, offers.size[at])
        offers.size[at] -= part
        offers.ends[1] -= offers.size[at] <= 0
        amount -= part


@inlined
def _trade(data: int, agent: int, values: Floats, most_slope: float) -> float:
    """Put the cheapest powers into KW, and return the amount that the battery gains."""
    vehicle, kw = column(data, VEHICLES, VEHICLE)[agent], column(data, KW, np.float64)
    keep = column(data, TERMS, np.float64)[ROUND_TRIP]
    slope, size = column(data, SCRATCH, np.float64), column(data, SCRATCH + 1, np.float64)
    slot, ends = column(data, SCRATCH + 2, np.int64), column(data, SCRATCH + 3, np.int64)
    offers = _Offers(slope, size, slot, ends, kw)
    ends[0] = ends[1] = 0
    power, drain = vehicle.power, vehicle.discharge / keep
    chord = (power + vehicle.discharge) / (power + drain)
    length, least, most = column(data, LENGTH, np.float64)[vehicle.first :], 0.0, 0.0
    for j in range(len(values)):
        kw[j], values[j] = 0.0, values[j] / length[j]
        down, up = drain * length[j], power * length[j]
        if values[j] < 0:
            _add(offers, values[j] * chord, down + up, j, False)
        else:
            # Where it costs the same, rest beats a cycle of the battery.
            _add(offers, values[j] * keep, down, j, True)
            _add(offers, values[j], up, j, False)
        least, most = least - down, most + up
        least += _accept(offers, -vehicle.below - least, np.inf)
        _refuse(offers, most - vehicle.above)
        most = min(most, vehicle.above)
    least += _accept(offers, -least, np.inf)
    least += _accept(offers, vehicle.wanted - least, most_slope)
    least += _accept(offers, most - least, -np.finfo(np.float64).tiny)
    for j in range(len(values)):
        kw[j] /= length[j]
        gain = kw[j] - drain
        net = gain if gain > 0 else gain * keep
        if values[j] < 0:
            net = kw[j] * chord - vehicle.discharge
        kw[j] = net if abs(net) > 1e-12 * (power + drain) / length[j] else 0.0
    return least


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, terms = reply(call), column(data, TERMS, np.float64)
    worth = terms[PER_DRAWN] + terms[PER_WANTED]
    for k in range(len(agents)):
        values = column(data, VALUES, np.float64)[: price_stay(data, agents[k], weight, prices)]
        gain = _trade(data, agents[k], values, weight * worth if worth > 0 else np.inf)
        emit(data, agents[k], shortfall_cost(data, agents[k], gain), out, k)
    return 0
