"""The vehicles on the slot grid.

Energy is counted as an *amount*: the sum over slots of the kW drawn from the grid, each times its
slot's length as a share of a whole one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.models.charging.grid import Grid, seconds
from distsep.models.charging.options import LARGEST, ChargeOptions
from distsep.models.charging.records import Sessions

#: A need this close above a whole number of slots is rounding, and takes no further slot.
WHOLE = 1e-9

#: The most entries that a plan may have. Each takes 12 bytes, in a few copies.
MOST_VEHICLE_SLOTS = 500_000_000


@dataclass(frozen=True)
class Batteries:
    """How far each battery may move from its charge on arrival, as amounts."""

    below: Floats  # (N,) down to its reserve
    above: Floats  # (N,) up to full
    discharge: Floats  # (N,) the most kW that it can feed into the grid
    round_trip: float  # the share of what is drawn that can be fed back


class Census(NamedTuple):
    """The facts about a whole fleet on which the form of its problem depends."""

    vehicles: int
    total_kw: float
    largest_kw: float
    on_off: bool
    has_least: bool  # whether some charger has a least power

    @classmethod
    def joined(cls, parts: "list[Census]") -> Self:
        count, total, largest, on_off, least = zip(*parts, strict=True)
        return cls(sum(count), sum(total), max(largest), all(on_off), any(least))

    @property
    def typical_kw(self) -> float:
        return max(self.total_kw / self.vehicles, 1e-3)


@dataclass(frozen=True)
class Fleet:
    """Vehicle i may use the slots first[i]..stop[i]-1, at no power or from low[i] to power[i]."""

    first: Ints
    stop: Ints
    low: Floats
    power: Floats
    wanted: Floats  # the amount asked for, or as much of it as the stay and the battery allow
    slots: Ints  # the fewest slots that give that amount; if slots are uneven, all of the stay
    kwh_per_amount: float  # what one kW for one slot puts into a battery
    batteries: Batteries | None = None
    pooled: Census | None = None  # of the real vehicles, if each of these stands for several

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def on_off(self) -> bool:
        """Whether every charger gives its full power or none."""
        return self.batteries is None and bool((self.low == self.power).all())

    @cached_property
    def census(self) -> Census:
        total, largest = float(self.power.sum()), float(self.power.max())
        return self.pooled or Census(len(self), total, largest, self.on_off, bool(self.low.any()))

    @cached_property
    def drawn(self) -> Floats:
        """(N,) the amount that serves each vehicle. A least power can make it more than wanted."""
        return np.maximum(self.wanted, self.slots * self.low)


def fleet_of(sessions: Sessions, grid: Grid, options: ChargeOptions) -> Fleet:
    """Put the sessions on the grid, with the chargers that the options describe."""
    _check_sizes(sessions)
    first, stop = grid.inside(seconds(sessions.arrival), seconds(sessions.departure))
    power = sessions.power_kw
    kwh_per_amount = grid.hours * options.efficiency
    wanted = np.minimum(sessions.energy_kwh / kwh_per_amount, grid.span(first, stop) * power)
    batteries = None
    if options.mode == "v2g":
        batteries = _batteries(sessions, options, kwh_per_amount)
        wanted = np.minimum(wanted, batteries.above)
    slots = np.ceil(wanted / np.where(power > 0, power, 1.0) - WHOLE).astype(np.int64)
    wanted = np.minimum(wanted, slots * power)
    if grid.cuts is not None:
        slots = (stop - first) * (slots > 0)
    low = power if options.mode == "on-off" else np.minimum(options.min_kw or 0.0, power)
    fleet = Fleet(first, stop, low, power, wanted, slots, kwh_per_amount, batteries)
    entries = int((slots if batteries is None else stop - first).sum())
    if entries > MOST_VEHICLE_SLOTS:
        raise InputError(
            f"{sessions.source}: the plan would have {entries:,} vehicle slots, and the most is "
            f"{MOST_VEHICLE_SLOTS:,}. Use a larger --slot-minutes, or --from and --to"
        )
    # A vehicle with nothing to do needs neither prices nor limits for its stay.
    idle = power == 0 if batteries is not None else slots == 0
    return replace(fleet, stop=np.where(idle, first, stop))


def _check_sizes(sessions: Sessions) -> None:
    for values, unit in ((sessions.energy_kwh, "kWh"), (sessions.power_kw, "kW")):
        if values[k := int(values.argmax())] > LARGEST:
            raise InputError(
                f"{sessions.source}, row {sessions.row[k]}: {values[k]:g} {unit} is more than "
                f"the most for one session, {LARGEST:,.0f}"
            )


def _filled(column: Floats | None, default: Floats | float | None, count: int) -> Floats:
    """The column, with the default where it is blank or missing, and NaN if there is none."""
    values = np.full(count, np.nan) if column is None else column
    return values if default is None else np.where(np.isnan(values), default, values)


def _batteries(sessions: Sessions, options: ChargeOptions, kwh_per_amount: float) -> Batteries:
    count = len(sessions.row)
    size = _filled(sessions.battery_kwh, options.battery_kwh, count)
    if len(unknown := np.flatnonzero(np.isnan(size))):
        raise InputError(
            f"{sessions.source}, row {sessions.row[unknown[0]]}: --mode v2g needs the battery's "
            "size: give --battery-kwh, or a column battery_kwh"
        )
    initial = _filled(sessions.initial_kwh, options.initial_kwh, count)
    if (delivered := sessions.delivered_kwh) is not None:  # A meter may be a little ahead.
        initial = np.where(initial > size, initial, np.clip(initial + delivered, 0, size))
    initial = _filled(initial, np.maximum(size - sessions.energy_kwh, 0), count)
    if len(over := np.flatnonzero(initial > size)):
        raise InputError(
            f"{sessions.source}, row {sessions.row[over[0]]}: the charge on arrival, "
            f"{initial[over[0]]:g} kWh, is more than the battery's {size[over[0]]:g} kWh"
        )
    discharge = options.discharge_kw
    return Batteries(
        below=np.maximum(initial - (options.reserve_kwh or 0.0), 0) / kwh_per_amount,
        above=(size - initial) / kwh_per_amount,
        discharge=sessions.power_kw if discharge is None else np.full(count, float(discharge)),
        round_trip=options.round_trip,
    )
