"""Chargers that give no power, or any from a least to a most: each fills its cheapest slots.

A least power of 0 makes a continuous charger, and one equal to the most makes an on/off charger.
"""

from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.native import Native, column, question, reply
from distsep.core.agents import Block
from distsep.core.arrays import Floats, inlined
from distsep.models.charging.chargers import (
    KW,
    PER_DRAWN,
    PER_WANTED,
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
from distsep.models.charging.on_off import NO_ROW, _make_keys, _select


class OneWayChargers(Chargers):
    """Vehicles that only charge."""

    def native(self) -> Native:
        keys = np.zeros((2, self.longest_stay), np.int64)
        width = self.width(int(self.vehicles["slots"].max(initial=0)))
        return Native(_answer, [*self.arrays(), *keys], width)

    def block(self, agent: int) -> Block:
        vehicle = self.vehicles[agent]
        slots = np.arange(vehicle["first"], vehicle["stop"])
        stay, power = len(slots), vehicle["power"]
        size = stay * (1 + self.flagged) + 1
        parts, lower, upper = zip(*self._own_rows(vehicle, stay, size), strict=True)
        counts = [part.shape[0] for part in parts]
        shifts = self.wiring.shifts[agent]
        rows = self.wiring.row_of[shifts[shifts != NO_ROW][:, None] + slots]
        used = rows[rows >= 0], np.nonzero(rows >= 0)[1]
        place = np.arange(size)
        return Block(
            cost=np.concatenate([power * self.slot_cost[slots], np.zeros(size - stay - 1), [1.0]]),
            usage=sparse.csr_array((np.full(len(used[0]), power), used), (self.wiring.rows, size)),
            matrix=sparse.vstack([sparse.csr_array(part) for part in parts], format="csr"),
            row_lower=np.repeat(lower, counts),
            row_upper=np.repeat(upper, counts),
            lower=np.zeros(size),
            upper=np.append(np.ones(size - 1), sum(self.penalty) * vehicle["drawn"]),
            integer=(place >= stay * self.flagged) & (place < size - 1) & (not self.convex),
        )

    def _own_rows(self, vehicle: np.void, stay: int, size: int) -> list[tuple[Any, float, float]]:
        """The vehicle's constraints, as (coefficients, lower, upper)."""
        (per_drawn, per_wanted), drawn = self.penalty, float(vehicle["drawn"])
        place = np.arange(size)[None]
        amount, fine = np.zeros((1, size)), 1.0 * (place == size - 1)
        amount[0, :stay] = vehicle["power"] * self.length[vehicle["first"] : vehicle["stop"]]
        own: list[tuple[Any, float, float]] = [(amount, 0.0 if per_drawn else drawn, drawn)]
        if per_drawn:
            both = per_drawn * drawn + per_wanted * float(vehicle["wanted"])
            own.append((fine + per_drawn * amount, per_drawn * drawn, np.inf))
            own.append((fine + (per_drawn + per_wanted) * amount, both, np.inf))
        if self.flagged:
            share, flag = sparse.eye_array(stay, size), sparse.eye_array(stay, size, k=stay)
            own.append((share - flag, -np.inf, 0.0))
            own.append((vehicle["power"] * share - vehicle["low"] * flag, 0.0, np.inf))
        return own


@inlined
def _fill(data: int, values: Floats, slots: int, power: float, low: float, amount: float) -> float:
    """Put the amount into so many of the cheapest slots, as KW, and return what it costs.

    Using more slots than the amount needs is never cheaper. All run at full power but the
    dearest, which give up the excess, each down to the least power.
    """
    keys, spare = column(data, SCRATCH, np.int64), column(data, SCRATCH + 1, np.int64)
    kw, stay = column(data, KW, np.float64), len(values)
    for j in range(stay):
        spare[j], kw[j] = keys[j], 0.0
    if slots == 0:
        return 0.0
    last = _select(spare, stay, slots - 1)
    for j in range(stay):
        kw[j] = power if keys[j] <= last else 0.0
    excess = slots * power - amount
    while excess > 0 and low < power:
        for j in range(stay):
            if keys[j] == last:
                kw[j] = max(power - excess, low)
        excess -= power - low
        slots -= 1
        if excess <= 0 or slots == 0:
            break
        last = _select(spare, slots, slots - 1)
    cost = 0.0
    for j in range(stay):
        cost += kw[j] * values[j]
    return cost


def _answer(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, terms = reply(call), column(data, TERMS, np.float64)
    worth = terms[PER_DRAWN] + terms[PER_WANTED]
    for k in range(len(agents)):
        agent = agents[k]
        vehicle = column(data, VEHICLES, VEHICLE)[agent]
        slots, power, low = vehicle.slots, vehicle.power, vehicle.low
        values = column(data, VALUES, np.float64)[: price_stay(data, agent, weight, prices)]
        _make_keys(column(data, VALUES, np.int64), column(data, SCRATCH, np.int64), len(values))
        served, penalty = _fill(data, values, slots, power, low, vehicle.drawn), 0.0
        if worth > 0 and slots > 0:
            # A vehicle that is short takes the slots that pay, at full power.
            paying = 0
            for j in range(len(values)):
                paying += values[j] < weight * worth
            fewer = min(paying, slots - 1)
            penalty = shortfall_cost(data, agent, fewer * power)
            if _fill(data, values, fewer, power, low, fewer * power) + weight * penalty > served:
                penalty = 0.0
                _fill(data, values, slots, power, low, vehicle.drawn)
        emit(data, agent, penalty, out, k)
    return 0
