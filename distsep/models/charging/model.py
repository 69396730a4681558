"""A scenario as a `Problem`: vehicles are its agents, and limits that can bind are its rows."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from distsep.core.agents import Agents
from distsep.core.arrays import Flags, Floats, Indices, Ints
from distsep.core.problem import Problem
from distsep.models.charging.chargers import Chargers, Penalty, Wiring
from distsep.models.charging.fleet import Fleet
from distsep.models.charging.on_off import NO_ROW, OnOffAgents
from distsep.models.charging.one_way import OneWayChargers
from distsep.models.charging.peaks import Peak, PeakAgents
from distsep.models.charging.scenario import Scenario
from distsep.models.charging.tariff import MeterAgents
from distsep.models.charging.two_way import TwoWayChargers
from distsep.models.charging.uneven import UnevenChargers

_FEW_ROWS = 1024  # Dropping some of so few rows gains less than the on/off oracle does.
_MANY_VEHICLES = 2000  # Fewer gain more from being MILP blocks than from the fastest oracle.
_PEAK_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Aim:
    """What is minimised: the bill, and the penalty on shortfalls."""

    penalty: Penalty = field(default_factory=Penalty)
    peak: float | None = None  # a fixed limit on the peak, in place of its demand charge

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The least bill; if vehicles may be short, among the plans that deliver the most."""
        if not scenario.options.allow_shortfall:
            return cls()
        # Making room for one more kW shifts other vehicles about, but adds load to one slot only.
        # So a penalty above the dearest slot's cost, with the peak's, puts energy first.
        fleet, grid, tariff = scenario.fleet, scenario.grid, scenario.tariff
        dearest = float((np.maximum(np.abs(tariff.buy), np.abs(tariff.sell)) / grid.length).max())
        # An amount that must fit into a stay of less than a slot adds more than a kW to the peak.
        stays = grid.span(fleet.first, fleet.stop)
        dearest += (scenario.options.demand_charge or 0.0) / stays[stays > 0].min(initial=1.0)
        keep = fleet.batteries.round_trip if fleet.batteries else 1.0
        rate = 2 * (dearest or 1.0) / keep
        return cls(penalty=Penalty(rate, rate if fleet.census.has_least else 0.0))


@dataclass(frozen=True)
class Model:
    """A problem whose first agents are the scenario's vehicles."""

    scenario: Scenario
    aim: Aim
    problem: Problem
    cells: Ints  # (m,) each row's cell; a cell may have a second row, for feeding in
    by_usage: bool  # whether row j is slot j, so that a vehicle's usage is its decision
    #: Its places are the cells, then with batteries those for feeding in, then the meter's slots.
    wiring: Wiring
    meter_place: int  # the first of those last

    @cached_property
    def limiting(self) -> Flags:
        """(m,) the rows that are limits, and not the meter's."""
        return np.flatnonzero(self.wiring.row_of >= 0) < self.meter_place

    @cached_property
    def drawing(self) -> Flags:
        """(m,) the rows that limit what the fleet draws, and can bind."""
        return self.limiting & (self.problem.rows.high > 0)

    def shifts_of(self, of_limits: Indices) -> Indices:
        """`Wiring.shifts` for other vehicles under the same limits."""
        cells, places = len(self.scenario.limits.kw), len(self.wiring.row_of)
        return _shifts(of_limits, cells, self.meter_place, places)

    def per_cell(self, values: Floats) -> Floats:
        """(cells,) the sum of the values (m,) of each cell's limiting rows."""
        cells = len(self.scenario.limits.kw)
        return np.bincount(self.cells, values * self.limiting, cells).astype(np.float64)


def model_of(scenario: Scenario, aim: Aim | None = None) -> Model:
    """The problem that the scenario's options pose, or that of another aim."""
    aim = aim or Aim.of(scenario)
    fleet, limits, kinks = scenario.fleet, scenario.limits, scenario.kinks
    capacity, binds, peak = _capacities(scenario, aim)
    count, census = len(capacity), fleet.census
    plain = census.on_off and not any(aim.penalty) and not len(kinks.slots)
    by_usage = (
        plain and census.vehicles >= _MANY_VEHICLES and count <= max(_FEW_ROWS, 2 * binds.sum())
    )
    capacity = np.where(binds, capacity, np.inf)

    kept = binds | by_usage
    kept[0] |= not kept.any()  # A problem has at least one row.
    if fleet.batteries is not None:
        capacity = np.append(capacity, limits.floor)
        kept = np.append(kept, scenario.fed_kw < limits.floor)
    meter_place = len(kept)
    if len(kinks.slots):
        capacity = np.append(capacity, np.bincount(kinks.slots, kinks.top, limits.slots))
        kept = np.append(kept, np.isin(np.arange(limits.slots), kinks.slots))
    places = np.flatnonzero(kept)
    row_of = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)

    wiring = Wiring(_shifts(limits.shifts, count, meter_place, len(row_of)), row_of, len(places))
    groups: list[Agents] = [vehicles_of(fleet, scenario, wiring, aim.penalty, by_usage)]
    if len(kinks.slots):
        parts = np.minimum((kinks.top - kinks.low) / census.typical_kw, census.vehicles / 50)
        rows = row_of[meter_place + kinks.slots].astype(np.int64)
        groups.append(
            MeterAgents(kinks, rows, np.clip(parts, 1, 200).astype(np.int64), len(places))
        )
    if peak is not None:
        on_rows = peak._replace(rows=row_of[peak.rows].astype(np.int64))
        groups.append(PeakAgents(on_rows, len(places)))
    side = np.where(places < meter_place, places // count, 2)
    senses = np.where(side == 1, ">=", "<=").tolist()
    names = _row_names(scenario, places % count, side)
    problem = Problem(groups, capacity[places], senses=senses, row_names=names)
    return Model(scenario, aim, problem, places % count, by_usage, wiring, meter_place)


def _shifts(of_limits: Indices, cells: int, meter_place: int, places: int) -> Indices:
    """`Wiring.shifts`, from the `Limits.shifts` of the same vehicles."""
    shifts = np.column_stack([np.zeros(len(of_limits), np.int32), of_limits])
    if meter_place > cells:
        shifts = np.hstack([shifts, np.where(shifts == NO_ROW, NO_ROW, shifts + cells)])
    if places > meter_place:
        shifts = np.column_stack([shifts, np.full(len(shifts), meter_place, np.int32)])
    return shifts


def vehicles_of(
    fleet: Fleet, scenario: Scenario, wiring: Wiring, penalty: Penalty, by_usage: bool
) -> OnOffAgents | Chargers:
    """The fleet as agents, on the scenario's slots and at its prices."""
    slot_cost, grid = scenario.slot_cost, scenario.grid
    if by_usage:
        stays = fleet.first, fleet.stop, fleet.slots, fleet.slots
        return OnOffAgents(slot_cost, *stays, fleet.power, extra_rows=wiring.shifts[:, 1:])
    one_way = OneWayChargers if grid.cuts is None else UnevenChargers
    kind = one_way if fleet.batteries is None else TwoWayChargers
    return kind(fleet, slot_cost, wiring, penalty, grid.length)


def _capacities(scenario: Scenario, aim: Aim) -> tuple[Floats, Flags, Peak | None]:
    """Each cell's capacity, whether it can bind, and the peak, whose rows are still cells."""
    limits, plugged, price = scenario.limits, scenario.plugged_kw, scenario.options.demand_charge
    room = limits.room if aim.peak is None else limits.capped(aim.peak).room
    capacity, binds = np.minimum(room, plugged), room < plugged * (1 - 1e-12)
    if aim.peak is not None or not price:
        return capacity, binds, None
    tops, least = (capacity + limits.base)[: limits.slots], least_peak(scenario)
    slots = np.flatnonzero(tops > least)
    binds[slots] = True
    parts = _parts(scenario, tops[slots] - least)
    return capacity, binds, Peak(slots, tops[slots], least, price, parts)


def least_peak(scenario: Scenario) -> float:
    """No plan has a lower peak, base load included. Feeding in earns no demand charge back."""
    least = (scenario.limits.base + scenario.fed_kw)[: scenario.limits.slots]
    return max(float(least.max()), scenario.options.peak_so_far or 0.0)


def _parts(scenario: Scenario, cuts: Floats) -> int:
    """Into how many agents a peak is split, if it can take so much out of its rows."""
    like_vehicles = cuts.max(initial=0) / scenario.fleet.census.typical_kw
    most = min(scenario.fleet.census.vehicles / 50, _PEAK_ENTRIES / max(len(cuts), 1))
    return max(1, int(min(like_vehicles, most)))


def _row_names(scenario: Scenario, cells: Ints, side: Ints) -> list[str]:
    """A row is named by its time and its site, which a later run's row will share."""
    limits, labels = scenario.limits, scenario.grid.labels
    sites, sides = [f" {name}" if name else "" for name in limits.names], ("", " export", " meter")
    columns = limits.slot[cells].tolist(), limits.owner[cells].tolist(), side.tolist()
    return [labels[j] + sites[g] + sides[k] for j, g, k in zip(*columns, strict=True)]
