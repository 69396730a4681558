"""From a user's files and options to everything that a plan depends on."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.arrays import Flags, Floats, Indices, Ints
from distsep.core.errors import InputError
from distsep.models.charging import files
from distsep.models.charging.fleet import Fleet, fleet_of
from distsep.models.charging.grid import Grid, iso_times, seconds
from distsep.models.charging.horizon import grid_for, on_horizon, with_partial_slots
from distsep.models.charging.limits import Limits, Sites
from distsep.models.charging.options import LARGEST, ChargeOptions
from distsep.models.charging.records import Sessions, Steps
from distsep.models.charging.tariff import Kinks, Tariff


@dataclass(frozen=True)
class Scenario:
    """A fleet, its prices and its limits, on one grid of slots."""

    sessions: Sessions
    options: ChargeOptions
    reading: files.ReadOptions
    grid: Grid
    fleet: Fleet
    price: Floats  # (T,) per kWh; NaN only in slots that no vehicle can use
    feed_in: Floats  # (T,) likewise; the same as `price` without `--feed-in-price`
    limits: Limits
    series: list[Steps]  # the prices, limits and loads as they were read
    notes: list[str]

    @cached_property
    def tariff(self) -> Tariff:
        hours = self.grid.hours * self.grid.length
        buy, sell = (np.nan_to_num(price) * hours for price in (self.price, self.feed_in))
        return Tariff(buy, sell, self.limits.base[: self.limits.slots])

    @cached_property
    def _split(self) -> tuple[Floats, Kinks]:
        slots, tariff = self.limits.slots, self.tariff
        most = np.maximum(self.plugged_kw[:slots], 0)
        # The less a concave kink's chord spans, the closer it is.
        most = np.where(tariff.buy < tariff.sell, np.clip(self.limits.room[:slots], 0, most), most)
        return tariff.split(self.fed_kw[:slots], most)

    @property
    def slot_cost(self) -> Floats:
        """(T,) what a vehicle pays for one kW in each slot. The `kinks` add the rest."""
        return self._split[0]

    @property
    def kinks(self) -> Kinks:
        return self._split[1]

    @cached_property
    def plugged_kw(self) -> Floats:
        """(cells,) the load if every vehicle that is there charged at full power."""
        return self.limits.spread(self.fleet.first, self.fleet.stop, self.fleet.power)

    @cached_property
    def fed_kw(self) -> Floats:
        """(cells,) the load, at most 0, if every vehicle that is there discharged fully."""
        fleet = self.fleet
        if fleet.batteries is None:
            return np.zeros(len(self.limits.kw))
        return -self.limits.spread(fleet.first, fleet.stop, fleet.batteries.discharge)

    @property
    def entries(self) -> int:
        """The slots of all stays."""
        return int((self.fleet.stop - self.fleet.first).sum())

    @cached_property
    def whole_slots(self) -> Ints:
        """The slots that begin one of `--slot-minutes`: all, unless `--partial-slots` cut them."""
        since = self.grid.edges[:-1] - self.grid.origin
        return np.flatnonzero(since % (60 * self.options.slot_minutes) == 0)

    def lost_to_slots_kwh(self) -> float:
        """The energy that the stays could hold, and the slots inside them cannot."""
        sessions, fleet = self.sessions, self.fleet
        hours = (seconds(sessions.departure) - seconds(sessions.arrival)) / 3600
        most = np.minimum(sessions.energy_kwh, hours * fleet.power * self.options.efficiency)
        if fleet.batteries is not None:
            most = np.minimum(most, fleet.batteries.above * fleet.kwh_per_amount)
        lost = most - fleet.wanted * fleet.kwh_per_amount
        return float(lost[lost > 1e-7 * (1 + most)].sum())


def read_scenario(
    sessions: files.Source, prices: files.Source, options: ChargeOptions, reading: files.ReadOptions
) -> Scenario:
    """Read the files, and check that they fit together."""
    listed = read_listed(options, reading)
    read = files.read_sessions(sessions, reading, wanted_roles(options, listed))
    return scenario_of(on_horizon(read, options), prices, listed, options, reading)


def read_listed(options: ChargeOptions, reading: files.ReadOptions) -> list[files.SiteLimit]:
    """The limits of `--site-limits`."""
    source = options.site_limits
    return [] if source is None else files.read_site_limits(source, reading)


def wanted_roles(options: ChargeOptions, listed: list[files.SiteLimit]) -> list[str]:
    """The further columns of the sessions that these options use."""
    roles = {limit.kind for limit in listed}
    roles |= {"site"} if options.site_limit_kw is not None else set()
    roles |= {"battery", "initial"} if options.mode == "v2g" else set()
    roles |= {"delivered"} if options.now is not None else set()
    roles |= {"charger", "connector", "transaction"} if options.ocpp else set()
    return sorted(roles)


def scenario_of(
    sessions: Sessions,
    prices: files.Source,
    listed: list[files.SiteLimit],
    options: ChargeOptions,
    reading: files.ReadOptions,
    pooled: bool = False,
) -> Scenario:
    """Put sessions that are on the horizon on one grid with the other files.

    `pooled` sessions each stand for several, and so have continuous chargers.
    """
    grid = grid_for(sessions, options.slot_minutes)
    series = _read_series(prices, options, reading, grid)
    if options.partial_slots:
        changes = [_changes(steps) for steps in series.values()]
        grid = with_partial_slots(grid, sessions, np.concatenate(changes), options.convex)
    fleet = fleet_of(sessions, grid, ChargeOptions(mode="continuous") if pooled else options)
    cover = _Cover(sessions, grid, fleet)

    price = feed_in = cover.checked(grid.mean(series["price"]), series["price"], "price")
    if steps := series.get("feed-in price"):
        feed_in = cover.checked(grid.mean(steps), steps, "feed-in price")
    elif isinstance(options.feed_in_price, Real):
        feed_in = np.full(grid.count, _flat_feed_in(float(options.feed_in_price), price))
    fixed = [np.inf if options.limit_kw is None else options.limit_kw]
    if options.limit_amps is not None:
        fixed.append(round(options.limit_amps * reading.kw_per_ampere("--limit-amps"), 9))
    limit = np.full(grid.count, min(fixed), np.float64)
    if steps := series.get("limit"):
        varying = grid.extreme(steps, np.minimum)
        if min(fixed) == np.inf:
            cover.checked(varying, steps, "limit")
        limit = np.fmin(limit, varying)
    base = np.zeros(grid.count)
    if steps := series.get("load"):
        within = grid.extreme(steps, np.maximum) if options.partial_slots else grid.mean(steps)
        base = np.nan_to_num(cover.checked(within, steps, "base load"))

    sites, notes = _sites(sessions, listed, options)
    limits = Limits.of(fleet, grid, limit, base, sites, options.export_limit_kw)
    if options.allow_shortfall and (over := int((limit < base).sum())):
        notes.append(
            f"the base load alone passes the limit in {over:,} slots; they get no charging"
        )
        limits = limits.above_base()
    read = list(series.values())
    return Scenario(sessions, options, reading, grid, fleet, price, feed_in, limits, read, notes)


def _read_series(
    prices: files.Source, options: ChargeOptions, reading: files.ReadOptions, grid: Grid
) -> dict[str, Steps]:
    """The files of values in time, by what they hold."""
    selling = None if isinstance(options.feed_in_price, Real | float) else options.feed_in_price
    others = {"limit": options.limit_file, "load": options.base_load, "feed-in price": selling}
    sources = {what: source for what, source in others.items() if source is not None}
    reading = replace(reading, one_series=not sources)
    series = {"price": files.read_prices(prices, reading, grid.zone)}
    for what, source in sources.items():
        if what == "feed-in price":
            series[what] = files.read_prices(source, reading, grid.zone, "feed-in-price")
        else:
            series[what] = files.read_kw_series(source, reading, grid.zone, what)
    for role in ("time", "limit"):
        users = [steps for what, steps in series.items() if role in ("time", what)]
        elsewhere = not users or (role == "limit" and options.site_limits is not None)
        name = reading.columns.get(role)
        if name and not (elsewhere or any(role in steps.followed for steps in users)):
            listed = " or ".join(steps.source for steps in users)
            raise InputError(f"--column {role}: there is no column {name!r} in {listed}")
    span = int(grid.edges[0]), int(grid.edges[-1]), grid.zone
    return {what: steps.over(*span) for what, steps in series.items()}


def _changes(steps: Steps) -> Ints:
    """The moments at which a series takes another value."""
    return seconds(steps.start)[np.diff(steps.value, prepend=np.nan) != 0]


def _flat_feed_in(price: float, grid_prices: Floats) -> float:
    if price > max(3.0, 10 * float(np.nan_to_num(grid_prices).max())):
        raise InputError(
            f"--feed-in-price {price:g} is far above every price of the grid. It is per kWh, in "
            f"whole units of their currency: {price / 100:g} for {price:g} cents"
        )
    return price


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
                f"--site-limits: none of its {kind}s ({_some(list(given))}) has a session; "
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
