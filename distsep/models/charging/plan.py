"""A plan in the operator's terms: each vehicle's power in each slot, and what follows from it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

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
        return float(self.scenario.tariff.cost(self.load[: self.scenario.limits.slots]).sum())

    @property
    def billed_kw(self) -> float:
        """The peak that a demand charge is paid on."""
        return max(self.peak_kw, self.scenario.options.peak_so_far or 0.0)

    @property
    def solar_kw(self) -> Floats:
        """(T,) what the fleet draws from the site's own surplus."""
        limits = self.scenario.limits
        return np.clip(self.load, 0, np.maximum(-limits.base, 0))[: limits.slots]

    @property
    def demand_cost(self) -> float:
        return (self.scenario.options.demand_charge or 0.0) * self.billed_kw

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
        scale = np.maximum(
            np.abs(self.load) + np.abs(limits.base), self.scenario.fleet.census.largest_kw
        )
        return len(np.unique(limits.slot[self.excess > 2e-9 * scale]))

    @cached_property
    def planned_kwh(self) -> Floats:
        """(N,) what each battery gains."""
        return self.amounts * self.scenario.fleet.kwh_per_amount

    @cached_property
    def short_kwh(self) -> Floats:
        """(N,) what each vehicle lacks, whether for its stay or for the limits."""
        return self._lacking(self.scenario.sessions.energy_kwh)

    @cached_property
    def denied_kwh(self) -> Floats:
        """(N,) the part of that which higher limits would deliver."""
        fleet = self.scenario.fleet
        return self._lacking(fleet.wanted * fleet.kwh_per_amount)

    def _lacking(self, target_kwh: Floats) -> Floats:
        """Each shortfall that is more than rounding."""
        short = target_kwh - self.planned_kwh
        return np.where(short > 1e-7 * (1 + target_kwh), short, 0.0)


@dataclass(frozen=True)
class Plan(Totals):
    """The solver's plan. Its totals are added up anew from its powers."""

    draws: Draws

    @cached_property
    def costs(self) -> Floats:
        """(N,) of each vehicle's energy. In a slot, all share the surplus alike."""
        return self.powers @ self.scenario.tariff.mean_price(self.load[: self.scenario.grid.count])

    @cached_property
    def powers(self) -> sparse.csr_array:
        """(N, T) each vehicle's kW in each slot."""
        start, slot, kw, power = self.draws
        kw = kw if len(kw) else np.repeat(power, np.diff(start))
        shape = len(power), self.scenario.grid.count
        powers = sparse.csr_array((kw, slot, start), shape=shape, copy=True)
        powers.eliminate_zeros()
        return powers

    @classmethod
    def of(cls, model: Model, result: Result) -> Self | None:
        """The result's plan, feasible or not, if it has one."""
        parts = list(result._parts)
        return cls.of_parts(model.scenario, model.by_usage, parts) if parts else None

    @classmethod
    def of_parts(cls, scenario: Scenario, by_usage: bool, parts: list[Mixture]) -> Self:
        """The plan in which the scenario's vehicles, the first agents, take these atoms."""
        return cls._added_up(scenario, _draws_of(scenario, by_usage, parts))

    @classmethod
    def of_powers(cls, scenario: Scenario, powers: sparse.csr_array) -> Self:
        """The plan with these kW (N, T)."""
        own = sparse.csr_array(powers, copy=True)
        own.eliminate_zeros()
        own.sort_indices()
        start, slot = own.indptr.astype(np.int64), own.indices.astype(np.int32)
        draws = Draws(start, slot, own.data, np.array(scenario.fleet.power))
        if scenario.fleet.batteries is not None:
            return cls._added_up(scenario, draws)
        # No kernel is needed, and loading one would take longer than a small case's solve.
        load = scenario.limits.by_cell(own).sum(axis=0)
        return cls(scenario, load, own @ scenario.grid.length, draws)

    @classmethod
    def _added_up(cls, scenario: Scenario, draws: Draws) -> Self:
        fleet, limits = scenario.fleet, scenario.limits
        if fleet.batteries is not None:
            _keep_within_batteries(scenario, draws)
        load, amounts = np.zeros(len(limits.kw)), np.zeros(len(fleet))
        keep = fleet.batteries.round_trip if fleet.batteries else 1.0
        _add_up(draws, limits.shifts, scenario.grid.length, keep, load, amounts)
        return cls(scenario, load, amounts, draws)


def _draws_of(scenario: Scenario, by_usage: bool, parts: list[Mixture]) -> Draws:
    """The vehicles' powers in their own order, from the shards' shuffled parts of the plan."""
    fleet = scenario.fleet
    # Entries from this index on are no powers: sites' rows, or a decision's flags and penalty.
    slots = scenario.grid.count
    ends = np.full(len(fleet), slots) if by_usage else fleet.stop - fleet.first
    counts = np.zeros(len(fleet), np.int64)

    sources = [_Entries.of(part, by_usage) for part in parts]
    for source in sources:
        _count(source, ends, counts)
    start = offsets(counts)
    kw = np.empty(0 if by_usage else start[-1])
    draws = Draws(start, np.empty(start[-1], np.int32), kw, np.array(fleet.power))
    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(lambda source: _copy(source, draws), sources))
    if not by_usage:
        _to_slots_and_kw(*draws, fleet.first)
    return draws


def _keep_within_batteries(scenario: Scenario, draws: Draws) -> None:
    """Charge no battery past full, where the solver's plan got rid of energy through losses."""
    limits, batteries = scenario.limits, scenario.fleet.batteries
    assert batteries is not None
    full = draws.start, draws.kw, scenario.grid.length[draws.slot], batteries.above
    for _ in range(_MOST_TRIMS):
        if not _stop_at_full(*full, batteries.round_trip):
            return
        # Others may have been feeding that vehicle, and must not feed the grid instead.
        owner = np.repeat(np.arange(len(batteries.above)), np.diff(draws.start))
        for shift in (*limits.shifts.T, np.zeros(len(batteries.above), np.int32)):
            own = np.flatnonzero(shift[owner] != NO_ROW)
            cell, kw = draws.slot[own] + shift[owner[own]], draws.kw[own]
            load, fed = (np.bincount(cell, x, len(limits.kw)) for x in (kw, np.maximum(-kw, 0)))
            cut = np.maximum(limits.floor - load, 0) / np.maximum(fed, 1e-300)
            draws.kw[own] = np.where(kw < 0, kw * (1 - np.minimum(cut[cell], 1)), kw)
    _stop_at_full(*full, batteries.round_trip)


@kernel
def _stop_at_full(start: Ints, kw: Floats, length: Floats, above: Floats, keep: float) -> bool:
    changed = False
    for i in range(len(above)):
        gain = 0.0
        for e in range(start[i], start[i + 1]):
            if gain + kw[e] * length[e] > above[i] + 1e-11 * (1 + above[i]):
                kw[e], changed = max(above[i] - gain, 0.0) / length[e], True
            gain += (kw[e] if kw[e] > 0 else kw[e] / keep) * length[e]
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
    draws: Draws, shifts: Indices, length: Floats, keep: float, load: Floats, amounts: Floats
) -> None:
    for i in range(len(amounts)):
        amount = 0.0
        for e in range(np.uint64(draws.start[i]), np.uint64(draws.start[i + 1])):
            kw, slot = kw_of(draws, i, e), np.uint32(draws.slot[e])
            load[slot] += kw
            amount += (kw if kw > 0 else kw / keep) * length[slot]
            for level in range(shifts.shape[1]):
                if shifts[i, level] != NO_ROW:
                    load[shifts[i, level] + draws.slot[e]] += kw
        amounts[i] = amount
