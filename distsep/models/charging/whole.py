"""A scenario as one MILP for HiGHS, which closes small cases that prices alone do not.

An *entry* is one vehicle in one slot of its stay. Its variable is a share of the full power.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.core.arrays import Floats, Ints, offsets
from distsep.models.charging.model import Model, least_peak
from distsep.models.charging.on_off import NO_ROW
from distsep.models.linear.program import Program, program_of

#: Terms of some rows: for each, the row, the variable and its coefficient.
Terms = tuple[ArrayLike, ArrayLike, ArrayLike]


@dataclass
class _Builder:
    columns: list[np.ndarray] = field(default_factory=list)  # cost, lower, upper, integer
    limits: list[np.ndarray] = field(default_factory=list)
    terms: list[list[np.ndarray]] = field(default_factory=list)
    width: int = 0
    height: int = 0

    def variables(self, count: int, *values: ArrayLike) -> Ints:
        """New variables from their cost, lower and upper limits, and whether they are whole."""
        self.columns.append(np.array([np.broadcast_to(x, count) for x in values], np.float64))
        self.width += count
        return np.arange(self.width - count, self.width)

    def rows(self, count: int, lower: ArrayLike, upper: ArrayLike, *parts: Terms) -> Ints:
        """New rows, which their terms number from 0."""
        self.limits.append(np.array([np.broadcast_to(x, count) for x in (lower, upper)], float))
        for part in parts:
            row, variable, value = np.broadcast_arrays(*part)
            self.terms.append([row + self.height, variable, value])
        self.height += count
        return np.arange(self.height - count, self.height)

    def program(self, offset: float) -> Program:
        cost, lower, upper, whole = np.hstack(self.columns)
        row, variable, value = (np.concatenate(x) for x in zip(*self.terms, strict=True))
        matrix = sparse.csr_array((value, (row, variable)), shape=(self.height, self.width))
        low, high = np.hstack(self.limits)
        return program_of(cost, matrix, (low, high), (lower, upper), whole > 0, offset=offset)


class Whole:
    """The MILP of a model. If `relaxed`, on/off chargers may run at any power."""

    def __init__(self, model: Model, relaxed: bool = False) -> None:
        self.relaxed = relaxed
        self.model, self.scenario, self._build, self._offset = (
            model,
            model.scenario,
            _Builder(),
            0.0,
        )
        fleet = self.scenario.fleet
        self.start = offsets(fleet.stop - fleet.first)
        self.owner = np.repeat(np.arange(len(fleet)), fleet.stop - fleet.first)
        self.slot = np.arange(self.start[-1]) + (fleet.first - self.start[:-1])[self.owner]
        #: The variables that draw power, each with the kW of a share of 1, by entry.
        self._flows: list[tuple[Ints, Floats]] = []
        #: The MILP's rows whose duals are prices, each with the model's place of that price.
        self._priced: list[tuple[Ints, Ints]] = []
        self._add_vehicles()
        self._add_limits()
        self._add_peak()
        self._add_meters()

    def program(self) -> Program:
        return self._build.program(self._offset)

    def powers(self, values: Floats) -> sparse.csr_array:
        """(N, T) each vehicle's kW in each slot."""
        values = np.where(np.abs(values - np.round(values)) < 1e-11, np.round(values), values)
        kw = sum(values[x] * size for x, size in self._flows)
        shape = len(self.start) - 1, self.scenario.grid.count
        return sparse.csr_array((kw, self.slot, self.start), shape=shape)

    def prices(self, duals: Floats) -> Floats:
        """(m,) the prices of the model's rows."""
        prices = np.zeros(len(self.model.wiring.row_of))
        for rows, places in self._priced:
            np.subtract.at(prices, places, duals[rows])
        return self.model.problem.rows.project(prices[self.model.wiring.row_of >= 0])

    def favour(self, earlier: sparse.csr_array, price: float) -> None:
        """Charge this price for each amount by which a vehicle falls short of earlier powers."""
        kw = earlier[self.owner, self.slot]
        own = np.flatnonzero(kw)
        cost = price * self.scenario.grid.length[self.slot[own]]
        rows, sign = np.arange(len(own)), np.sign(kw[own])
        missing = self._build.variables(len(own), cost, 0, np.inf, False)
        flows = [(rows, x[own], sign * size[own]) for x, size in self._flows]
        self._build.rows(len(own), np.abs(kw[own]), np.inf, (rows, missing, 1.0), *flows)

    def _add_vehicles(self) -> None:
        build, fleet, owner = self._build, self.scenario.fleet, self.owner
        count, entries = len(fleet), np.arange(len(owner))
        power, length = fleet.power[owner], self.scenario.grid.length[self.slot]
        cost = self.scenario.slot_cost[self.slot]
        drawn = build.variables(len(owner), cost * power, 0, 1, fleet.on_off and not self.relaxed)
        self._flows.append((drawn, power))
        gains: list[Terms] = [(owner, drawn, power * length)]
        if fleet.low.any() and not fleet.on_off:
            on = build.variables(len(owner), 0, 0, 1, True)
            build.rows(len(owner), -np.inf, 0, (entries, drawn, 1.0), (entries, on, -1.0))
            build.rows(
                len(owner), 0, np.inf, (entries, drawn, power), (entries, on, -fleet.low[owner])
            )
        if (batteries := fleet.batteries) is not None:
            back = batteries.discharge[owner]
            fed = build.variables(len(owner), -cost * back, 0, 1, False)
            self._flows.append((fed, -back))
            gains.append((owner, fed, -back * length / batteries.round_trip))
            build.rows(len(owner), -np.inf, 1, (entries, drawn, 1.0), (entries, fed, 1.0))
            held = build.variables(
                len(owner), 0, -batteries.below[owner], batteries.above[owner], False
            )
            later = np.flatnonzero(entries > self.start[owner])
            steps = [(entries, held, -1.0), (later, held[later - 1], 1.0)]
            build.rows(len(owner), 0, 0, *steps, *((entries, x, size) for _, x, size in gains))
        vehicles, (per_drawn, per_wanted) = np.arange(count), self.model.aim.penalty
        if per_drawn:
            short = build.variables(count, per_drawn, 0, fleet.drawn, False)
            gains.append((vehicles, short, 1.0))
            unmet = build.variables(count, per_wanted, 0, np.inf, False)
            spare = fleet.drawn - fleet.wanted
            build.rows(count, -np.inf, spare, (vehicles, short, 1.0), (vehicles, unmet, -1.0))
        build.rows(count, fleet.drawn, np.inf if batteries else fleet.drawn, *gains)

    def _loads(self, cells: Ints) -> list[Terms]:
        """The terms of the fleet's load in each of these cells."""
        limits, terms = self.scenario.limits, []
        row_of = np.full(len(limits.kw), -1)
        row_of[cells] = np.arange(len(cells))
        for shift in (np.zeros(len(limits.shifts), np.int32), *limits.shifts.T):
            own = np.flatnonzero(shift[self.owner] != NO_ROW)
            row = row_of[self.slot[own] + shift[self.owner[own]]]
            own, row = own[row >= 0], row[row >= 0]
            terms += [(row, x[own], size[own]) for x, size in self._flows]
        return list(terms)

    def _add_limits(self) -> None:
        scenario, peak = self.scenario, self.model.aim.peak
        limits = scenario.limits if peak is None else scenario.limits.capped(peak)
        cells = np.flatnonzero(limits.room < scenario.plugged_kw * (1 - 1e-12))
        rows = self._build.rows(len(cells), -np.inf, limits.room[cells], *self._loads(cells))
        self._priced.append((rows, cells))
        if len(cells := np.flatnonzero(scenario.fed_kw < (floor := scenario.limits.floor))):
            rows = self._build.rows(len(cells), floor[cells], np.inf, *self._loads(cells))
            self._priced.append((rows, cells + len(limits.kw)))

    def _add_peak(self) -> None:
        scenario, limits = self.scenario, self.scenario.limits
        if not (price := scenario.options.demand_charge) or self.model.aim.peak is not None:
            return
        base, least = limits.base[: limits.slots], least_peak(scenario)
        slots = np.flatnonzero(scenario.plugged_kw[: limits.slots] + base > least)
        # Equal chargers alone make a peak of so many chargers, which HiGHS can branch on.
        whole = not least and not base.any() and limits.step[0] == scenario.fleet.power.max() > 0
        unit = float(limits.step[0]) if whole else 1.0
        peak = self._build.variables(1, price * unit, least, np.inf, whole)
        level = np.arange(len(slots)), peak, -unit
        rows = self._build.rows(len(slots), -np.inf, -base[slots], level, *self._loads(slots))
        self._priced.append((rows, slots))

    def _add_meters(self) -> None:
        """Each kink exactly: a concave one has a whole variable for whether the site buys."""
        build, kinks, tariff = self._build, self.scenario.kinks, self.scenario.tariff
        count, span = len(kinks.slots), kinks.top - kinks.low
        premium, each = (tariff.buy - tariff.sell)[kinks.slots], np.arange(count)
        self._offset += float(kinks.fixed.sum())
        # A concave kink's cost rises until the surplus is used up, and is flat from there on.
        rising = np.where(premium > 0, span, -tariff.base[kinks.slots] - kinks.low)
        used = build.variables(count, np.abs(premium), 0, rising, False)
        buys = build.variables(
            count, -premium * rising * (premium < 0), 0, premium < 0, premium < 0
        )
        parts = (each, used, -1.0), (each, buys, -span)
        rows = build.rows(count, -np.inf, kinks.low, *parts, *self._loads(kinks.slots))
        self._priced.append((rows, kinks.slots + self.model.meter_place))
