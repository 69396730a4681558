"""Vehicles that each shard reads from a large Parquet file, so that the driver need not send them.

The driver reads the file too, to check it and to write the results. A shard reads only the row
groups that hold its vehicles, one at a time, and checks that it gets what the driver got.
"""

import copy
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

from distsep.agents.native import Native, NativeAgents
from distsep.core.agents import Block
from distsep.core.arrays import Ints, Keys, offsets
from distsep.core.errors import DistsepError, InputError
from distsep.core.problem import Problem
from distsep.models.charging import files
from distsep.models.charging.chargers import Chargers, Penalty, Wiring
from distsep.models.charging.fleet import fleet_of
from distsep.models.charging.grid import Grid
from distsep.models.charging.horizon import chosen, overlaid
from distsep.models.charging.model import Model, vehicles_of
from distsep.models.charging.on_off import OnOffAgents
from distsep.models.charging.options import ChargeOptions
from distsep.tables.source import is_parquet

MANY_VEHICLES = 100_000
_GROUPS_PER_SHARD = 8  # With fewer, shards that own whole groups would be too unlike each other.


class OutOfReach(DistsepError):
    """A shard cannot read the driver's file, or finds another in its place."""


@dataclass(frozen=True)
class _Source:
    """How a row group becomes vehicles."""

    path: Path
    reading: files.ReadOptions
    options: ChargeOptions
    grid: Grid
    by_usage: bool
    rows: Ints  # (groups + 1,) each group's first row, from 0
    first: Ints  # (groups + 1,) its first vehicle
    planned: NDArray[np.uint8]  # a bit for each row

    def vehicles(self, group: int) -> np.ndarray:
        """The group's vehicles, as the oracle's records."""
        options = self.options
        wanted = ("battery", "initial") if options.mode == "v2g" else ()
        sessions = files.read_sessions(self.path, self.reading, wanted, [group])
        row = np.minimum(sessions.row - 1, self.rows[-1] - 1)
        sessions = chosen(sessions, np.flatnonzero(self.planned[row >> 3] & (128 >> (row & 7))))
        if len(sessions.row) != self.first[group + 1] - self.first[group]:
            raise InputError(f"{self.path}: row group {group} has other rows")
        if options.overlay is not None:
            sessions = overlaid(sessions, options.overlay)
        fleet = fleet_of(sessions, self.grid, options)
        unwired = Wiring(np.zeros((len(fleet), 1), np.int32), np.zeros(0, np.int32), 0)
        costs = np.zeros(self.grid.count)
        return vehicles_of(fleet, costs, unwired, Penalty(), self.by_usage).vehicles


class FileVehicles(NativeAgents):
    """A fleet that is pickled without its vehicles, unless `shipped` is set."""

    def __init__(self, whole: OnOffAgents | Chargers, source: _Source) -> None:
        self.whole: OnOffAgents | Chargers | None = whole
        self.source, self.convex, self.shipped = source, whole.convex, False
        # With no site limits, vehicles differ only in their records.
        self.pattern = whole.take(np.zeros(1, np.int64))

    def __len__(self) -> int:
        return int(self.source.first[-1])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self.shipped else vars(self) | {"sums": self.sums, "whole": None}

    @cached_property
    def sums(self) -> list[int]:
        """The checksum of each group's vehicles."""
        assert self.whole is not None
        return list(map(_checksum, np.split(self.whole.vehicles, self.source.first[1:-1])))

    def deal(self, shard: int, shards: int) -> Ints:
        sizes = np.diff(self.source.first)
        sizes = sizes[sizes > 0]
        if len(sizes) < _GROUPS_PER_SHARD * shards:
            return super().deal(shard, shards)
        return np.flatnonzero(np.repeat(np.arange(len(sizes)) % shards == shard, sizes))

    def take(self, agents: Ints) -> OnOffAgents | Chargers:
        if self.whole is not None:
            return self.whole.take(agents)
        part = self.pattern.take(np.zeros(len(agents), np.int64))
        order = np.argsort(agents)
        edges = np.searchsorted(agents[order], self.source.first)
        for group in np.flatnonzero(np.diff(edges)).tolist():
            places = order[edges[group] : edges[group + 1]]
            part.vehicles[places] = self._read(group)[agents[places] - self.source.first[group]]
        return part

    def native(self) -> Native:
        return self._all().native()

    def block(self, agent: int) -> Block | None:
        return self.take(np.array([agent])).block(0)

    def keys(self, rows: Keys) -> Keys:
        return self._all().keys(rows)

    def fingerprint(self) -> dict[str, str]:
        return self._all().fingerprint()

    def _all(self) -> OnOffAgents | Chargers:
        return self.take(np.arange(len(self))) if self.whole is None else self.whole

    def _read(self, group: int) -> np.ndarray:
        try:
            vehicles = self.source.vehicles(group)
        except InputError as error:
            raise OutOfReach(str(error)) from None
        if _checksum(vehicles) != self.sums[group]:
            raise OutOfReach(f"{self.source.path}: row group {group} has other values")
        return vehicles

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """The model's vehicles in this form, if they are many and all data is in a Parquet file."""
        scenario, whole = model.scenario, model.problem.groups[0]
        path, row = Path(scenario.sessions.source).absolute(), scenario.sessions.row - 1
        if len(whole) < MANY_VEHICLES or scenario.limits.shifts.size or not is_parquet(path):
            return None
        assert isinstance(whole, OnOffAgents | Chargers)
        table = pq.read_metadata(path)
        rows = offsets(np.array([table.row_group(k).num_rows for k in range(table.num_row_groups)]))
        planned = np.zeros(rows[-1], bool)
        planned[row] = True
        # A group by itself must not settle on another zone than the whole file did.
        reading = replace(scenario.reading, timezone=scenario.sessions.zone)
        given = path, reading, scenario.options, scenario.grid, model.by_usage
        return cls(whole, _Source(*given, rows, np.searchsorted(row, rows), np.packbits(planned)))


def in_parts(model: Model) -> Model:
    """The same model, with vehicles that shards read for themselves where that pays."""
    if (vehicles := FileVehicles.of(model)) is None:
        return model
    problem = copy.copy(model.problem)
    problem.groups = (vehicles, *problem.groups[1:])
    return replace(model, problem=problem)


def ship(problem: Problem) -> None:
    """Send the vehicles to the shards from now on, since those cannot read the file."""
    for group in problem.groups:
        if isinstance(group, FileVehicles):
            group.shipped = True


def _checksum(vehicles: np.ndarray) -> int:
    return zlib.crc32(vehicles.view(np.uint8).data)
