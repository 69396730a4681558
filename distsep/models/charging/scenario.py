"""From a user's files and options to everything that a plan depends on."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Floats, Indices
from distsep.core.errors import InputError
from distsep.models.charging import files
from distsep.models.charging.fleet import Fleet, fleet_of
from distsep.models.charging.grid import Grid, iso_times, seconds
from distsep.models.charging.horizon import grid_for, on_horizon
from distsep.models.charging.limits import Limits, Sites
from distsep.models.charging.options import LARGEST, ChargeOptions
from distsep.models.charging.records import Sessions, Steps


@dataclass(frozen=True)
class Scenario:
    """A fleet, its prices and its limits, on one grid of slots."""

    sessions: Sessions
    options: ChargeOptions
    reading: files.ReadOptions
    grid: Grid
    fleet: Fleet
    price: Floats  # (T,) per kWh; NaN only in slots that no vehicle can use
    limits: Limits
    series: list[Steps]  # the prices, limits and loads as they were read
    notes: list[str]

    @cached_property
    def slot_cost(self) -> Floats:
        """(T,) what one kW costs in each slot."""
        return np.nan_to_num(self.price) * self.grid.hours

    @cached_property
    def plugged_kw(self) -> Floats:
        """(cells,) the load if every vehicle that is there charged at full power."""
        return self.limits.spread(self.fleet.first, self.fleet.stop, self.fleet.power)


def read_scenario(
    sessions_file: Path | str,
    prices_file: Path | str,
    options: ChargeOptions,
    reading: files.ReadOptions,
) -> Scenario:
    """Read the files, and check that they fit together."""
    listed = (
        [] if options.site_limits is None else files.read_site_limits(options.site_limits, reading)
    )
    kinds = {limit.kind for limit in listed} | (
        {"site"} if options.site_limit_kw is not None else set()
    )
    wanted = (*sorted(kinds), *(("battery", "initial") if options.mode == "v2g" else ()))
    sessions = on_horizon(files.read_sessions(sessions_file, reading, wanted), options)
    grid = grid_for(sessions, options.slot_minutes)
    fleet = fleet_of(sessions, grid, options)
    cover = _Cover(sessions, grid, fleet)

    others = options.limit_file, options.base_load
    reading = replace(reading, one_series=all(source is None for source in others))
    span = int(grid.edges[0]), int(grid.edges[-1]), sessions.zone
    series = [files.read_prices(prices_file, reading, sessions.zone).over(*span)]
    price = cover.checked(grid.mean(series[0]), series[0], "price")
    fixed = [np.inf if options.limit_kw is None else options.limit_kw]
    if options.limit_amps is not None:
        fixed.append(round(options.limit_amps * reading.kw_per_ampere("--limit-amps"), 9))
    limit = np.full(grid.count, min(fixed))
    if options.limit_file is not None:
        read = files.read_kw_series(options.limit_file, reading, sessions.zone, "limit")
        series.append(read.over(*span))
        varying = grid.extreme(series[-1], np.minimum)
        if min(fixed) == np.inf:
            cover.checked(varying, series[-1], "limit")
        limit = np.fmin(limit, varying)
    base = np.zeros(grid.count)
    if options.base_load is not None:
        read = files.read_kw_series(options.base_load, reading, sessions.zone, "load")
        series.append(read.over(*span))
        base = np.nan_to_num(cover.checked(grid.mean(series[-1]), series[-1], "base load"))
    if reading.columns.get("time") and not any("time" in each.followed for each in series):
        names = ", ".join(each.source for each in series)
        raise InputError(
            f"--column time: there is no column {reading.columns['time']!r} in {names}"
        )

    sites, notes = _sites(sessions, listed, options)
    limits = Limits.of(fleet, limit, base, sites, options.export_limit_kw)
    if options.allow_shortfall and (over := int((limit < base).sum())):
        notes.append(
            f"the base load alone passes the limit in {over:,} slots; they get no charging"
        )
        limits = limits.above_base()
    return Scenario(sessions, options, reading, grid, fleet, price, limits, series, notes)


@dataclass(frozen=True)
class _Cover:
    """Checks that a series has a value in every slot that a vehicle may use."""

    sessions: Sessions
    grid: Grid
    fleet: Fleet

    @cached_property
    def used(self) -> Flags:
        return self.grid.present(self.fleet.first, self.fleet.stop) > 0

    def checked(self, values: Floats, steps: Steps, what: str) -> Floats:
        if abs(steps.value[k := int(np.abs(steps.value).argmax())]) > LARGEST:
            raise InputError(
                f"{steps.source}, row {steps.row[k]}: a {what} of {steps.value[k]:g} is more than "
                f"the most, {LARGEST:,.0f}"
            )
        if not len(missing := np.flatnonzero(np.isnan(values) & self.used)):
            return values
        slot, sessions = missing[0], self.sessions
        k = int(((self.fleet.first <= slot) & (slot < self.fleet.stop)).argmax())
        first, last = iso_times(seconds(steps.start[[0, -1]]), sessions.zone)
        advice = steps.cause_of_gap(*self.grid.edges[slot : slot + 2].tolist()) or (
            f"its rows run from {first} to {last}. Extend it, choose arrivals with --from and "
            "--to, or move them with --overlay"
        )
        raise InputError(
            f"{steps.source} does not cover the stays: it has no {what} for the slot at "
            f"{self.grid.labels[slot]}, which session {sessions.names[k].as_py()!r} needs "
            f"({sessions.source}, row {sessions.row[k]}). Slots without one: {len(missing):,}. "
            f"{advice[0].upper()}{advice[1:]}"
        )


def _sites(
    sessions: Sessions, listed: list[files.SiteLimit], options: ChargeOptions
) -> tuple[Sites, list[str]]:
    """The limits of the sites and feeders that have sessions, and notes on the others."""
    names: list[str] = []
    kw: list[float] = []
    members, notes = [np.zeros((len(sessions.row), 0), np.int32)], []
    for kind, default in (("site", options.site_limit_kw), ("feeder", None)):
        given = {limit.name: limit.limit_kw for limit in listed if limit.kind == kind}
        if not given and default is None:
            continue
        found, code = _distinct(sessions, kind)
        if given and not given.keys() & found:
            raise InputError(
                f"{options.site_limits}: none of its {kind}s ({_some(list(given))}) has a session; "
                f"those of {sessions.source} are {_some(found)}. --column {kind}=NAME takes "
                "another column"
            )
        if unused := sorted(given.keys() - found):
            notes.append(f"{kind}s with a limit but no session: {_some(unused)}")
        if free := [name for name in found if name and name not in given and default is None]:
            notes.append(f"{kind}s without a limit of their own: {_some(free)}")
        number = np.full(len(found), -1, np.int32)
        for k, name in enumerate(found):
            if name and (limit := given.get(name, default)) is not None:
                number[k] = len(names)
                names.append(f"{kind} {name}")
                kw.append(limit)
        members.append(number[code][:, None])
    return Sites(names, np.array(kw), np.hstack(members)), notes


def _distinct(sessions: Sessions, kind: str) -> tuple[list[str], Indices]:
    """The names of the sites or feeders, and each session's place among them."""
    column: pa.Array | None = getattr(sessions, kind)
    if column is None:
        raise InputError(
            f"{sessions.source}: limits per {kind} need a column that names each session's {kind}; "
            f"name it with --column {kind}=NAME"
        )
    coded = pc.dictionary_encode(column)
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()


def _some(names: list[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
