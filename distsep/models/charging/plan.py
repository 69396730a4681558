"""A plan in the operator's terms: each vehicle's power in each slot, and what follows from it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel, offsets
from distsep.core.result import Result
from distsep.models.charging.model import Model
from distsep.models.charging.on_off import NO_ROW
from distsep.models.charging.scenario import Scenario
from distsep.tables.csv_writer import THREADS

_DUST = 1e-10  # A share of the full power that only averaging leaves.
_MOST_TRIMS = 1000


class Draws(NamedTuple):
    """Vehicle i draws `kw[e]` in `slot[e]`, for e in `start[i]:start[i + 1]`, in order of time."""

    start: Ints
    slot: Indices
    kw: Floats  # empty if all draw their full power, which spares a large fleet most of the memory
    power: Floats  # (N,) that full power


@inlined
def kw_of(draws: Draws, vehicle: int, entry: int) -> float:
    """The power of one of a vehicle's entries."""
    return draws.kw[entry] if len(draws.kw) else draws.power[vehicle]


class _Entries(NamedTuple):
    """Agent `owner[k]` has the entries `begin[k]:end[k]`."""

    owner: Ints
    begin: Ints
    end: Ints
    place: Indices
    value: Floats

    @classmethod
    def of(cls, part: Mixture, by_usage: bool) -> "_Entries":
        atoms = part.atoms
        begin, end = (atoms.start, atoms.split) if by_usage else (atoms.split, atoms.start[1:])
        arrays: list[np.ndarray] = [part.owner, begin, end, atoms.index, atoms.value]
        # Arrays from Ray are read-only, which Numba would compile for anew.
        return cls(*(np.require(array, requirements=["C", "W"]) for array in arrays))


@dataclass(frozen=True)
class Totals:
    """What some way of charging amounts to."""

    scenario: Scenario
    load: Floats  # (cells,) the fleet's
    amounts: Floats  # (N,) what each battery gains

    @property
    def site_kw(self) -> Floats:
        """(T,) the overall load, base load included."""
        limits = self.scenario.limits
        return (self.load[: limits.slots]) + limits.base[: limits.slots]

    @property
    def peak_kw(self) -> float:
        return max(float(self.site_kw.max()), 0.0)

    @property
    def energy_cost(self) -> float:
        return float(self.load[: self.scenario.limits.slots] @ self.scenario.slot_cost)

    @property
    def demand_cost(self) -> float:
        return (self.scenario.options.demand_charge or 0.0) * self.peak_kw

    @property
    def cost(self) -> float:
        return self.energy_cost + self.demand_cost

    @property
    def excess(self) -> Floats:
        """(cells,) by how many kW each limit is passed, either way."""
        limits = self.scenario.limits
        over = np.maximum(self.load + limits.base - limits.kw, 0.0)
        return np.maximum(over, limits.floor - self.load)

    @property
    def slots_over(self) -> int:
        """In how many slots some limit is passed by more than rounding."""
        limits = self.scenario.limits
        scale = np.maximum(np.abs(self.load) + np.abs(limits.base), self.scenario.fleet.power.max())
        return len(np.unique(limits.slot[self.excess > 2e-9 * scale]))

    @cached_property
    def planned_kwh(self) -> Floats:
        """(N,) what each battery gains."""
        return self.amounts * self.scenario.fleet.kwh_per_amount

    @cached_property
    def short_kwh(self) -> Floats:
        """(N,) what each vehicle lacks, whether for its stay or for the limits."""
        return self._lacking(self.scenario.sessions.energy_kwh, 1.0)

    @cached_property
    def denied_kwh(self) -> Floats:
        """(N,) the part of that which higher limits would deliver."""
        fleet = self.scenario.fleet
        return self._lacking(fleet.wanted, fleet.kwh_per_amount)

    def _lacking(self, target: Floats, kwh_per_target: float) -> Floats:
        target, lacking = np.require(target, requirements=["C", "W"]), np.zeros(len(target))
        _lack(target, kwh_per_target, self.amounts, self.scenario.fleet.kwh_per_amount, lacking)
        return lacking


@dataclass(frozen=True)
class Plan(Totals):
    """The solver's plan. Its totals are added up anew from its powers."""

    draws: Draws
    costs: Floats  # (N,) of each vehicle's energy

    @classmethod
    def of(cls, model: Model, result: Result) -> Self | None:
        """The result's plan, feasible or not, if it has one."""
        scenario = model.scenario
        if not result._parts:
            return None
        draws = _draws_of(model, result._parts)
        if scenario.fleet.batteries is not None:
            _keep_within_batteries(scenario, draws)
        return cls._added_up(scenario, draws)

    @classmethod
    def _added_up(cls, scenario: Scenario, draws: Draws) -> Self:
        fleet, limits = scenario.fleet, scenario.limits
        load, (amounts, costs) = np.zeros(len(limits.kw)), np.zeros((2, len(fleet)))
        keep = fleet.batteries.round_trip if fleet.batteries else 1.0
        _add_up(draws, limits.shifts, scenario.slot_cost, keep, load, amounts, costs)
        return cls(scenario, load, amounts, draws, costs)


def _draws_of(model: Model, parts: list[Mixture]) -> Draws:
    """The vehicles' powers in their own order, from the shards' shuffled parts of the plan."""
    fleet = model.scenario.fleet
    # Entries from this index on are no powers: sites' rows, or a decision's flags and penalty.
    slots = model.scenario.grid.count
    ends = np.full(len(fleet), slots) if model.by_usage else fleet.stop - fleet.first
    counts = np.zeros(len(fleet), np.int64)

    sources = [_Entries.of(part, model.by_usage) for part in parts]
    for source in sources:
        _count(source, ends, counts)
    start = offsets(counts)
    kw = np.empty(0 if model.by_usage else start[-1])
    draws = Draws(start, np.empty(start[-1], np.int32), kw, np.array(fleet.power))
    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(lambda source: _copy(source, draws), sources))
    if not model.by_usage:
        _to_slots_and_kw(*draws, fleet.first)
    return draws


def _keep_within_batteries(scenario: Scenario, draws: Draws) -> None:
    """Charge no battery past full, where the solver's plan got rid of energy through losses."""
    limits, batteries = scenario.limits, scenario.fleet.batteries
    assert batteries is not None
    for _ in range(_MOST_TRIMS):
        if not _stop_at_full(draws.start, draws.kw, batteries.above, batteries.round_trip):
            return
        # Others may have been feeding that vehicle, and must not feed the grid instead.
        owner = np.repeat(np.arange(len(batteries.above)), np.diff(draws.start))
        for shift in (*limits.shifts.T, np.zeros(len(batteries.above), np.int32)):
            own = np.flatnonzero(shift[owner] != NO_ROW)
            cell, kw = draws.slot[own] + shift[owner[own]], draws.kw[own]
            load, fed = (np.bincount(cell, x, len(limits.kw)) for x in (kw, np.maximum(-kw, 0)))
            cut = np.maximum(limits.floor - load, 0) / np.maximum(fed, 1e-300)
            draws.kw[own] = np.where(kw < 0, kw * (1 - np.minimum(cut[cell], 1)), kw)
    _stop_at_full(draws.start, draws.kw, batteries.above, batteries.round_trip)


@kernel
def _lack(
    target: Floats, per_target: float, amounts: Floats, per_amount: float, out: Floats
) -> None:
    """Write each shortfall in kWh that is more than rounding."""
    for i in range(len(out)):
        short = target[i] * per_target - amounts[i] * per_amount
        if short > 1e-7 * (1 + target[i] * per_target):
            out[i] = short


@kernel
def _stop_at_full(start: Ints, kw: Floats, above: Floats, keep: float) -> bool:
    changed = False
    for i in range(len(above)):
        gain = 0.0
        for e in range(start[i], start[i + 1]):
            if gain + kw[e] > above[i] + 1e-11 * (1 + above[i]):
                kw[e], changed = max(above[i] - gain, 0.0), True
            gain += kw[e] if kw[e] > 0 else kw[e] / keep
    return changed


@kernel
def _count(source: _Entries, ends: Ints, counts: Ints) -> None:
    """How many of each vehicle's entries are powers. They come first."""
    for k, owner in enumerate(source.owner):
        if owner < len(counts):
            last = source.end[k]
            while last > source.begin[k] and source.place[last - 1] >= ends[owner]:
                last -= 1
            counts[owner] = last - source.begin[k]


@kernel
def _copy(source: _Entries, draws: Draws) -> None:
    for k, owner in enumerate(source.owner):
        if owner < len(draws.start) - 1:
            origin, target = np.uint64(source.begin[k]), np.uint64(draws.start[owner])
            for e in range(np.uint64(draws.start[owner + 1]) - target):
                draws.slot[target + e] = source.place[origin + e]
                if len(draws.kw):
                    draws.kw[target + e] = source.value[origin + e]


@kernel
def _to_slots_and_kw(start: Ints, slot: Indices, kw: Floats, power: Floats, first: Ints) -> None:
    """From places in the stay and shares of the full power."""
    for i in range(len(first)):
        for e in range(start[i], start[i + 1]):
            slot[e] += first[i]
            kw[e] = kw[e] * power[i] if abs(kw[e]) > _DUST else 0.0


@kernel
def _add_up(
    draws: Draws,
    shifts: Indices,
    slot_cost: Floats,
    keep: float,
    load: Floats,
    amounts: Floats,
    costs: Floats,
) -> None:
    for i in range(len(amounts)):
        amount = cost = 0.0
        for e in range(np.uint64(draws.start[i]), np.uint64(draws.start[i + 1])):
            kw, slot = kw_of(draws, i, e), np.uint32(draws.slot[e])
            load[slot] += kw
            amount += kw if kw > 0 else kw / keep
            cost += kw * slot_cost[slot]
            for level in range(shifts.shape[1]):
                if shifts[i, level] != NO_ROW:
                    load[shifts[i, level] + draws.slot[e]] += kw
        amounts[i], costs[i] = amount, cost
