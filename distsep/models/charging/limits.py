"""The grid limits: the overall one, and those of sites and feeders under it.

A *cell* is one limit in one slot. The first T cells are the overall limit's. A site has cells from
its first arrival to its last departure.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from distsep.core.arrays import Floats, Indices, Ints, offsets
from distsep.core.errors import InputError
from distsep.models.charging.fleet import WHOLE, Fleet
from distsep.models.charging.grid import Grid
from distsep.models.charging.on_off import NO_ROW

MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Sites:
    """Limits under the overall one, numbered from 0. A level is the sites, or the feeders."""

    names: list[str]  # (S,) such as "site North"
    kw: Floats  # (S,)
    member: Indices  # (N, levels) each vehicle's limit on each level, or -1


@dataclass(frozen=True)
class Limits:
    """G limits. Number 0 is the overall one, and number 1 + s is site s."""

    names: list[str]  # (G,) "" for the overall limit
    level: Ints  # (G,) 0 for the overall limit; limits of one level share no vehicle
    start: Ints  # (G + 1,) each limit's first cell
    shift: Ints  # (G,) its cell less the slot
    shifts: Indices  # (N, levels) the `shift` of each vehicle's site and feeder, or NO_ROW
    kw: Floats  # (cells,) inf where there is no limit
    base: Floats  # (cells,) the load that is not the fleet's
    step: Floats  # (G,) every load of the fleet is a multiple of this, unless it is 0
    export_kw: float | None  # the overall limit on feeding in, if it is not `kw`
    slot_length: Floats  # (T,) as `Grid.length`

    @classmethod
    def of(
        cls,
        fleet: Fleet,
        grid: Grid,
        kw: Floats,
        base: Floats,
        sites: Sites,
        export_kw: float | None,
    ) -> Self:
        """From the overall limit and the base load, (T,) each, and the sites."""
        count, slots = len(sites.names), len(kw)
        begin, end = np.full(count, slots), np.zeros(count, np.int64)
        level = np.zeros(1 + count, np.int64)
        for number, member in enumerate(sites.member.T, 1):
            level[member[member >= 0] + 1] = number
            own = (member >= 0) & (fleet.stop > fleet.first)
            np.minimum.at(begin, member[own], fleet.first[own])
            np.maximum.at(end, member[own], fleet.stop[own])
        lengths = np.append(slots, np.maximum(end - begin, 0))
        if lengths.sum() > MOST_CELLS:
            raise InputError(
                f"{count:,} site and feeder limits over {slots:,} slots make {lengths.sum():,} "
                f"limits, and the most is {MOST_CELLS:,}. Use a larger --slot-minutes, or --from "
                "and --to"
            )
        start = offsets(lengths)
        shift = start[:-1] - np.append(0, begin)
        shifts = np.where(sites.member >= 0, shift[sites.member + 1], NO_ROW).astype(np.int32)
        kw = np.append(kw, np.repeat(sites.kw, lengths[1:]))
        base = np.append(base, np.zeros(start[-1] - slots))
        names, steps = ["", *sites.names], _steps(fleet, sites)
        return cls(names, level, start, shift, shifts, kw, base, steps, export_kw, grid.length)

    @property
    def slots(self) -> int:
        return int(self.start[1])

    @property
    def titles(self) -> list[str]:
        """(G,) what tables call each limit."""
        return ["overall", *self.names[1:]]

    @cached_property
    def lowest(self) -> Floats:
        """(G,) each limit in the slot where it is lowest."""
        return -self.most(-self.kw)

    @cached_property
    def owner(self) -> Ints:
        """(cells,) each cell's limit."""
        return np.repeat(np.arange(len(self.names)), np.diff(self.start))

    @cached_property
    def slot(self) -> Ints:
        """(cells,) each cell's slot."""
        return np.arange(len(self.kw)) - self.shift[self.owner]

    @cached_property
    def length(self) -> Floats:
        """(cells,) the length of each cell's slot."""
        return self.slot_length[self.slot]

    @cached_property
    def room(self) -> Floats:
        """(cells,) the most that the fleet can draw. Rounding down to the step loses no plan."""
        room, step = self.kw - self.base, self.step[self.owner]
        stepped = (step > 0) & np.isfinite(room)
        room[stepped] = np.floor(room[stepped] / step[stepped] + WHOLE) * step[stepped]
        return room

    @cached_property
    def floor(self) -> Floats:
        """(cells,) the least that the fleet can draw. A limit on feeding in forces no charging."""
        export = self.kw.copy()
        if self.export_kw is not None:
            export[: self.slots] = self.export_kw
        return np.minimum(-export - self.base, 0.0)

    def spread(self, first: Ints, stop: Ints, kw: Floats) -> Floats:
        """(cells,) the load if each vehicle draws its `kw` in all of its slots `first:stop`."""
        size = len(self.kw) + 1
        change = np.bincount(first, kw, size) - np.bincount(stop, kw, size)
        for shift in self.shifts.T:
            own = (shift != NO_ROW) & (stop > first)
            change += np.bincount(first[own] + shift[own], kw[own], size)
            change -= np.bincount(stop[own] + shift[own], kw[own], size)
        # Cancellation leaves dust where no vehicle is.
        return np.cumsum(change[:-1], dtype=np.float64).round(7)

    def by_cell(self, powers: sparse.csr_array) -> sparse.csr_array:
        """(N, cells) from each vehicle's kW (N, T)."""
        entries = powers.tocoo()
        shifts = np.column_stack([np.zeros(len(self.shifts), np.int32), self.shifts])[entries.row]
        entry, level = np.nonzero(shifts != NO_ROW)
        places = entries.row[entry], entries.col[entry] + shifts[entry, level]
        return sparse.csr_array(
            (entries.data[entry], places), shape=(len(self.shifts), len(self.kw))
        )

    def most(self, values: Floats) -> Floats:
        """(G,) the largest of each limit's cells' values; -inf if it has no cells."""
        largest = np.full(len(self.names), -np.inf)
        np.maximum.at(largest, self.owner, values)
        return largest

    def raised(self, extra: Floats) -> Self:
        """Each limit higher by its `extra` (G,), in all slots."""
        return replace(self, kw=np.round(self.kw + extra[self.owner], 9))

    def capped(self, most_kw: float) -> Self:
        """The overall limit no higher than this."""
        return replace(self, kw=np.where(self.owner == 0, np.minimum(self.kw, most_kw), self.kw))

    def above_base(self) -> Self:
        """No limit lower than its base load, so that charging nothing is a plan."""
        return replace(self, kw=np.maximum(self.kw, self.base))


def common_watts(fleet: Fleet) -> int:
    """The common divisor of all powers, if all are on/off and in whole watts, and otherwise 0."""
    watts = np.rint(fleet.power * 1000)
    if not fleet.on_off or np.abs(watts - fleet.power * 1000).max() > 1e-6:
        return 0
    return int(watts[0] if (watts == watts[0]).all() else np.gcd.reduce(watts.astype(np.int64)))


def _steps(fleet: Fleet, sites: Sites) -> Floats:
    """(G,) that divisor in kW, for each limit's vehicles."""
    divisors = np.zeros(1 + len(sites.names), np.int64)
    divisors[0] = common_watts(fleet)
    for member in sites.member.T if divisors[0] else ():
        watts = np.rint(fleet.power[member >= 0] * 1000).astype(np.int64)
        np.gcd.at(divisors, member[member >= 0] + 1, watts)
    return divisors / 1000
