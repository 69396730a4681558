"""A power system as a problem, and a result as the files that its operator reads."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.text import solution_file, write_csv
from distsep.models.unit_commitment.agents import RenewableHours, ThermalUnits
from distsep.models.unit_commitment.reader import read_system
from distsep.models.unit_commitment.system import ON, RESERVE, System, Unit

_Line = tuple[str, int, int, float, float]


@dataclass(frozen=True)
class UnitCommitment:
    """An instance. The agents are the thermal units, then each hour's renewable output."""

    system: System
    problem: Problem

    @classmethod
    def of(cls, system: System) -> Self:
        """The problem whose rows are each hour's demand, then each hour's reserve."""
        hours = len(system.demand)
        renewable = RenewableHours(
            np.arange(hours if system.renewables else 0),
            system.renewable_minimum.sum(axis=0),
            system.renewable_maximum.sum(axis=0),
        )
        problem = Problem(
            [ThermalUnits(system.units, hours), renewable],
            np.concatenate([system.demand, system.reserves]),
            senses=["="] * hours + [">="] * hours,
            row_names=[
                f"{row} in hour {t + 1}" for row in ("demand", "reserve") for t in range(hours)
            ],
        )
        return cls(system, problem)

    def write(self, result: Result, folder: Path) -> None:
        """Write each unit's schedule, and each hour's prices."""
        if not (path := solution_file(result, folder)):
            return
        write_csv(path, ("unit", "hour", "on", "output_mw", "reserve_mw"), self._lines(result))
        system = self.system
        # The solver's price is what a further MW of usage costs, so a producer earns its negative.
        columns = system.demand, system.reserves, *(0.0 - result.prices).reshape(2, -1)
        write_csv(
            folder / "prices.csv",
            ("hour", "demand_mw", "reserve_mw", "energy_price", "reserve_price"),
            ((t, *row) for t, row in enumerate(np.column_stack(columns).tolist(), 1)),
        )

    def _lines(self, result: Result) -> Iterator[_Line]:
        system, hours, usage = self.system, len(self.system.demand), result.agent_usage
        thermal = len(system.units)
        output = usage[:thermal, :hours].toarray()
        for unit, decision, made in zip(system.units, result.decisions, output, strict=False):
            runs = decision.reshape(-1, hours)
            on = runs[ON].round()
            yield from _unit_lines(unit.name, on, on * made, on * runs[RESERVE])
        shared = _shared_out(system, usage[thermal:, :hours].sum(axis=0))
        for name, made in zip(system.renewables, shared, strict=True):
            yield from _unit_lines(name, np.ones(hours), made, np.zeros(hours))


def _unit_lines(name: str, on: Floats, output: Floats, reserve: Floats) -> Iterator[_Line]:
    # Twelve places drop the noise of sums, and stay far inside what the rows tolerate.
    hourly = np.column_stack([on, output, reserve]).round(12).tolist()
    return ((name, t, int(state), made, held) for t, (state, made, held) in enumerate(hourly, 1))


def _shared_out(system: System, total: Floats) -> Floats:
    """(renewables, hours) outputs that add up to the total. All are curtailed by the same share."""
    low, room = system.renewable_minimum, system.renewable_maximum - system.renewable_minimum
    whole = room.sum(axis=0)
    share = np.divide(total - low.sum(axis=0), whole, out=np.zeros(len(total)), where=whole > 0)
    return low + room * share.clip(0.0, 1.0)


def read(path: str | Path) -> UnitCommitment:
    """Read a pglib-uc file. A unit that has no schedule even by itself is named."""
    system = read_system(Path(path))
    hours, count = len(system.demand), len(system.units)
    alone = ThermalUnits(system.units, hours).answer(np.arange(count), 1.0, np.zeros(2 * hours))
    if len(stuck := np.flatnonzero(np.isinf(alone.cost))):
        unit = system.units[stuck[0]]
        raise InputError(f"{path}, thermal unit {unit.name!r}: it has no schedule: {_why(unit)}")
    return UnitCommitment.of(system)


def _why(unit: Unit) -> str:
    if unit.was_on:
        return "power_output_t0 is more than ramp_down_limit above power_output_maximum"
    if unit.held:
        return "it must run, but time_down_minimum keeps it off in hour 1"
    return "it must run, but cannot start: ramp_startup_limit is below power_output_minimum"
