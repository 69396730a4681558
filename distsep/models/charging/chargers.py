"""What the compiled oracles of continuous, least-power and two-way chargers have in common.

A vehicle's decision is its power in each slot of its stay, as a share of its full power. Chargers
with a least power add an on/off flag for each slot. The last number is the cost of its shortfall.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from distsep.agents.native import NativeAgents, Reply, column
from distsep.core.agents import digest
from distsep.core.arrays import Floats, Indices, Ints, inlined
from distsep.models.charging.fleet import Fleet
from distsep.models.charging.on_off import NO_ROW

#: The places of the arrays in an oracle's data. Its scratch arrays follow, from SCRATCH on.
SLOT_COST, VEHICLES, SHIFTS, ROW_OF, TERMS, LENGTH, VALUES, KW, SCRATCH = range(9)

#: The places of the numbers in TERMS.
PER_DRAWN, PER_WANTED, FLAGGED, ROUND_TRIP = range(4)

_AMOUNTS = ("low", "power", "wanted", "drawn")
_BATTERY = ("discharge", "below", "above")
VEHICLE = np.dtype(
    [(name, np.int32) for name in ("first", "stop")]
    + [("slots", np.int64)]
    + [(name, np.float64) for name in _AMOUNTS + _BATTERY]
)


class Penalty(NamedTuple):
    """What each missing amount costs. If both are 0, no vehicle may be short."""

    per_drawn: float = 0.0  # below what serves the vehicle, which whole slots round up
    per_wanted: float = 0.0  # below what it asked for

    def of(self, fleet: Fleet, amounts: Floats) -> float:
        """The penalty of a plan that gives the vehicles these amounts."""
        return float(self.each(fleet, amounts).sum())

    def each(self, fleet: Fleet, amounts: Floats) -> Floats:
        """(N,) each vehicle's part of it."""
        drawn, wanted = (np.maximum(x - amounts, 0) for x in (fleet.drawn, fleet.wanted))
        return self.per_drawn * drawn + self.per_wanted * wanted


class Wiring(NamedTuple):
    """In slot j, vehicle i uses the rows `row_of[shifts[i] + j]`, but for NO_ROW and -1."""

    shifts: Indices  # (N, levels)
    row_of: Indices
    rows: int


class Chargers(NativeAgents):
    """Vehicles, with what each slot costs and the rows that it uses."""

    def __init__(
        self,
        fleet: Fleet,
        slot_cost: Floats,
        wiring: Wiring,
        penalty: Penalty,
        length: Floats | None = None,
    ) -> None:
        """`length` is that of each slot, if they are not all whole."""
        self.length = np.ones(len(slot_cost)) if length is None else length
        self.slot_cost, self.wiring, self.penalty = slot_cost, wiring, penalty
        self.vehicles = np.zeros(len(fleet), VEHICLE)
        for name in ("first", "stop", "slots", *_AMOUNTS):
            self.vehicles[name] = getattr(fleet, name)
        for name in _BATTERY if fleet.batteries else ():
            self.vehicles[name] = getattr(fleet.batteries, name)
        self.convex = not fleet.low.any()
        self.flagged = not (self.convex or fleet.on_off)
        self.round_trip = fleet.batteries.round_trip if fleet.batteries else 1.0

    def __len__(self) -> int:
        return len(self.vehicles)

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part.vehicles = self.vehicles.take(agents)
        part.wiring = self.wiring._replace(shifts=self.wiring.shifts.take(agents, axis=0))
        return part

    def fingerprint(self) -> dict[str, str]:
        v, uneven = self.vehicles, bool((self.length != 1).any())
        return {
            "prices": digest(self.slot_cost, np.array(self.penalty)),
            "stays": digest(v["first"], v["stop"], *[self.length] * uneven),
            "energies": digest(v["wanted"]),
            "powers": digest(v["power"], v["low"]),
            "batteries": digest(*(v[name] for name in _BATTERY), np.array(self.round_trip)),
            "sites": digest(self.wiring.shifts, self.wiring.row_of),
        }

    @property
    def longest_stay(self) -> int:
        return int((self.vehicles["stop"] - self.vehicles["first"]).max(initial=0))

    def arrays(self) -> list[np.ndarray]:
        """The oracle's data, up to SCRATCH."""
        terms = np.array([*self.penalty, self.flagged, self.round_trip], np.float64)
        shared = [self.slot_cost, self.vehicles, self.wiring.shifts, self.wiring.row_of, terms]
        shared.append(self.length)
        return [*map(np.ascontiguousarray, shared), *np.zeros((2, self.longest_stay))]

    def width(self, slots: int) -> int:
        """The most entries of an answer that uses so many slots."""
        return slots * (self.wiring.shifts.shape[1] + 1 + self.flagged) + 1


@inlined
def price_stay(data: int, agent: int, weight: float, prices: Floats) -> int:
    """Put what one kW costs in each slot, rows included, into VALUES. Returns the stay's length."""
    vehicles, shifts = column(data, VEHICLES, VEHICLE), column(data, SHIFTS, np.int32)
    first, stop, levels = vehicles[agent].first, vehicles[agent].stop, len(shifts) // len(vehicles)
    costs = column(data, SLOT_COST, np.float64)[first:stop]
    values = column(data, VALUES, np.float64)[: stop - first]
    for j in range(len(values)):
        values[j] = weight * costs[j]
    for level in range(levels):
        shift = np.int64(shifts[agent * levels + level])
        if shift != NO_ROW:
            rows = column(data, ROW_OF, np.int32)[shift + first :]
            for j in range(len(values)):
                if rows[j] >= 0:
                    values[j] += prices[np.uint32(rows[j])]
    return len(values)


@inlined
def shortfall_cost(data: int, agent: int, amount: float) -> float:
    """The penalty if the vehicle gets this amount."""
    vehicle, terms = column(data, VEHICLES, VEHICLE)[agent], column(data, TERMS, np.float64)
    drawn, wanted = max(vehicle.drawn - amount, 0.0), max(vehicle.wanted - amount, 0.0)
    return terms[PER_DRAWN] * drawn + terms[PER_WANTED] * wanted


@inlined
def emit(data: int, agent: int, penalty: float, out: Reply, k: int) -> None:
    """Write the powers in KW as answer k."""
    vehicles, shifts = column(data, VEHICLES, VEHICLE), column(data, SHIFTS, np.int32)
    first, stop, levels = vehicles[agent].first, vehicles[agent].stop, len(shifts) // len(vehicles)
    costs, kw = column(data, SLOT_COST, np.float64)[first:stop], column(data, KW, np.float64)
    stay, end, cost = len(costs), out.start[k], penalty
    for level in range(levels):
        shift = np.int64(shifts[agent * levels + level])
        if shift != NO_ROW:
            rows = column(data, ROW_OF, np.int32)[shift + first :]
            for j in range(stay):
                if kw[j] != 0 and rows[j] >= 0:
                    out.index[end], out.value[end] = rows[j], kw[j]
                    end += 1
    out.split[k] = end
    for j in range(stay):
        if kw[j] != 0:
            out.index[end], out.value[end] = j, kw[j] / vehicles[agent].power
            cost += kw[j] * costs[j]
            end += 1
    size = stay
    if column(data, TERMS, np.float64)[FLAGGED]:
        size += stay
        for e in range(out.split[k], end):
            out.index[end], out.value[end] = stay + out.index[e], 1.0
            end += 1
    out.index[end], out.value[end] = size, penalty
    out.cost[k], out.start[k + 1] = cost, end + 1
