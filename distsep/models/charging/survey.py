"""A first look at a folder of sessions, from which the driver poses the rows without the vehicles.

Each shard *pools* the vehicles of its files: those with the same slots, site and feeder become one
with their total power. The pooled fleet has the real one's horizon, limits and greatest loads.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.errors import InputError
from distsep.models.charging import files
from distsep.models.charging.fleet import Batteries, Census, fleet_of
from distsep.models.charging.grid import seconds
from distsep.models.charging.horizon import NoSessions, chosen, grid_for, on_horizon
from distsep.models.charging.limits import common_watts
from distsep.models.charging.options import ChargeOptions
from distsep.models.charging.records import Sessions
from distsep.models.charging.scenario import Scenario, scenario_of

_KEYS = ["arrival", "departure", "site", "feeder"]
_SUMS = {"power": "sum", "discharge": "sum", "name": "first", "row": "first"}


@dataclass(frozen=True)
class Reader:
    """How each file's sessions are read."""

    options: ChargeOptions
    reading: files.ReadOptions
    roles: list[str]

    def sessions(self, file: str) -> Sessions | None:
        """Those on the horizon, if there are any."""
        read = files.read_sessions(file, self.reading, self.roles)
        if "session" not in read.columns:  # Each file counts its rows from 1.
            names = pc.binary_join_element_wise(Path(file).stem, read.names, " row ")
            read = replace(read, names=names)
        try:
            return on_horizon(read, self.options)
        except NoSessions:
            return None


@dataclass(frozen=True)
class Pool:
    """One file's vehicles, pooled."""

    table: pd.DataFrame  # `_KEYS` and `_SUMS`
    census: Census
    watts: int  # the divisor of all powers, if they are on/off
    first: Sessions  # its first session, with the account of how the file was read


def pool_of(reader: Reader, file: str) -> Pool | None:
    """What the driver needs to know of one file."""
    if (sessions := reader.sessions(file)) is None:
        return None
    grid = grid_for(sessions, reader.options.slot_minutes)
    fleet = fleet_of(sessions, grid, reader.options)
    # A vehicle with nothing to do still stretches the horizon, but needs no prices.
    idle = fleet.stop == fleet.first
    ends = seconds(sessions.arrival), seconds(sessions.departure)
    table = pd.DataFrame({"power": np.where(idle, 0, fleet.power), "row": sessions.row})
    table["arrival"] = np.where(idle, ends[0].min(), grid.origin + grid.step * fleet.first)
    table["departure"] = np.where(idle, ends[1].max(), grid.origin + grid.step * fleet.stop)
    table["discharge"] = np.where(idle, 0, fleet.batteries.discharge) if fleet.batteries else 0.0
    table["name"] = np.arange(len(table))
    for kind in ("site", "feeder"):
        labels = getattr(sessions, kind)
        table[kind] = "" if labels is None else labels.to_pandas()
    table["idle"] = idle
    pooled = table.groupby([*_KEYS, "idle"], sort=False).agg(_SUMS).reset_index()
    pooled["name"] = sessions.names.take(pooled["name"].to_numpy()).to_pylist()
    span = pooled[:1].assign(arrival=ends[0].min(), departure=ends[1].max(), power=0.0, idle=True)
    first = replace(chosen(sessions, np.zeros(1, np.int64)), skipped=sessions.skipped[:0])
    pooled = pd.concat([pooled, span.assign(discharge=0.0)])
    return Pool(pooled, fleet.census, common_watts(fleet), first)


def pooled_scenario(
    folder: str,
    pools: list[Pool],
    prices: files.Source,
    listed: list[files.SiteLimit],
    options: ChargeOptions,
    reading: files.ReadOptions,
) -> Scenario:
    """The scenario of the pooled fleet, with the census of the real one."""
    if not pools:
        raise NoSessions(f"{folder}: none of its files has a session to plan")
    first = pools[0].first
    for pool in pools:
        if pool.first.zone != first.zone:
            raise InputError(
                f"{pool.first.source}: its times are in the zone {pool.first.zone}, and those of "
                f"{first.source} in {first.zone}. Name the fleet's zone with --timezone"
            )
    table = pd.concat([pool.table for pool in pools]).groupby([*_KEYS, "idle"]).agg(_SUMS)
    table = table.reset_index()
    power = table["power"].to_numpy(np.float64, copy=True)
    sessions = Sessions(
        folder,
        table["row"].to_numpy(),
        pa.array(table["name"].tolist(), pa.string()),
        table["arrival"].to_numpy().astype("datetime64[s]"),
        table["departure"].to_numpy().astype("datetime64[s]"),
        energy_kwh=power,  # Any need will do that keeps its stay in the plan.
        power_kw=power,
        zone=first.zone,
        **{
            kind: pa.array(table[kind].tolist(), pa.string())
            for kind in ("site", "feeder")
            if all(getattr(pool.first, kind) is not None for pool in pools)
        },
        columns=first.columns,
        notes=[f"{len(pools):,} Parquet files; in {Path(first.source).name}:", *first.notes],
    )
    scenario = scenario_of(sessions, prices, listed, options, reading, pooled=True)
    census = Census.joined([pool.census for pool in pools])
    watts = [pool.watts for pool in pools]
    step = np.full(len(scenario.limits.names), np.gcd.reduce(watts) / 1000 * all(watts))
    fleet = replace(scenario.fleet, pooled=census)
    if options.mode == "v2g":
        none, discharge = np.zeros(len(power)), table["discharge"].to_numpy()
        fleet = replace(fleet, batteries=Batteries(none, none, discharge, options.round_trip))
    return replace(scenario, fleet=fleet, limits=replace(scenario.limits, step=step))
