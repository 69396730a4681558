"""A fleet in a folder of Parquet files. The shards read, plan and write their own files."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distsep.agents.parts import Made, PartPlan, Parts
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Indices
from distsep.core.errors import DistsepError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.core.settings import Settings
from distsep.models.charging import account, files, tables
from distsep.models.charging.baselines import on_arrival
from distsep.models.charging.fleet import fleet_of
from distsep.models.charging.model import Model, model_of, vehicles_of
from distsep.models.charging.on_off import NO_ROW
from distsep.models.charging.options import ChargeOptions
from distsep.models.charging.overload import Overload
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.planning import Outcome, billed
from distsep.models.charging.records import Sessions
from distsep.models.charging.scenario import Scenario, read_listed, wanted_roles
from distsep.models.charging.survey import Reader, pool_of, pooled_scenario
from distsep.runtime.driver import map_parts
from distsep.runtime.plans import write_parts
from distsep.tables.writer import write_table

#: The folders that the shards write.
OUTPUTS = ("schedule", "attempt", "sessions", "skipped")
_OF_VEHICLES = ("planned_kwh", "short_kwh", "short_sessions", "denied_kwh", "denied_sessions")


@dataclass(frozen=True)
class _Frame:
    """What a shard needs to place a file's vehicles in the problem."""

    reader: Reader
    model: Model  # of the pooled fleet

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    def scenario_of(self, sessions: Sessions) -> Scenario:
        """The scenario of one file's vehicles, under the limits of all."""
        whole = self.scenario
        fleet = fleet_of(sessions, whole.grid, whole.options)
        limits = replace(whole.limits, shifts=self._shifts(sessions))
        return replace(whole, sessions=sessions, fleet=fleet, limits=limits)

    def _shifts(self, sessions: Sessions) -> Indices:
        limits = self.scenario.limits
        levels = [np.zeros((len(sessions.row), 0), np.int32)]
        for level in range(1, limits.shifts.shape[1] + 1):
            own = np.flatnonzero(limits.level == level)
            kinds = [limits.names[g].partition(" ") for g in own]
            places = np.full(len(sessions.row), len(own))
            if kinds:
                names = pa.array([name for *_, name in kinds])
                places = pc.index_in(getattr(sessions, kinds[0][0]), names).fill_null(len(own))
            levels.append(np.append(limits.shift[own], NO_ROW)[np.asarray(places)][:, None])
        return np.hstack(levels).astype(np.int32)

    def make(self, file: str) -> Made:
        if (sessions := self.reader.sessions(file)) is None:
            return Made([])
        own, model = self.scenario_of(sessions), self.model
        wiring = model.wiring._replace(shifts=model.shifts_of(own.limits.shifts))
        vehicles = vehicles_of(own.fleet, self.scenario, wiring, model.aim.penalty, model.by_usage)
        return Made(vehicles, names=sessions.names)

    def plan_of(self, part: PartPlan) -> Plan | None:
        """The file is read again, so that its shard need not keep it."""
        if part.atoms is None or (sessions := self.reader.sessions(part.part)) is None:
            return None
        mixture = Mixture.pure(np.arange(len(part.atoms)), part.atoms)
        return Plan.of_parts(self.scenario_of(sessions), self.model.by_usage, [mixture])


class _Sums(NamedTuple):
    """What one file's plan, and charging on arrival, add to the totals."""

    loads: dict[str, Floats]  # (cells,) by the way of charging
    figures: dict[tuple[str, str], float]  # by that way, or "" for the fleet, and their name


def _add_up(frame: _Frame, part: PartPlan, _: Path | None) -> _Sums | None:
    if (plan := frame.plan_of(part)) is None:
        return None
    own, ways = plan.scenario, {"plan": plan, "on_arrival": on_arrival(plan.scenario)}
    figures = {
        ("", "skipped_rows"): len(own.sessions.skipped),
        ("", "asked_kwh"): float(own.sessions.energy_kwh.sum()),
        ("", "lost_to_slots_kwh"): own.lost_to_slots_kwh(),
        ("", "penalty"): frame.model.aim.penalty.of(own.fleet, plan.amounts),
    }
    for way, totals in ways.items():
        entry = account.totals_entry(totals)
        figures |= {(way, name): entry[name] for name in _OF_VEHICLES}
    return _Sums({way: totals.load for way, totals in ways.items()}, figures)


def _write(frame: _Frame, load: Floats, name: str, part: PartPlan, folder: Path | None) -> None:
    if folder is None or (plan := frame.plan_of(part)) is None:
        return
    plan, sessions = replace(plan, load=load), plan.scenario.sessions  # All share the surplus.
    written: dict[str, Any] = {
        name: tables.schedule_columns(plan),
        "sessions": {"session": sessions.names, **tables.session_columns(plan)},
    }
    if len(sessions.skipped):
        written["skipped"] = sessions.skipped.assign(file=Path(part.part).name)
    for table, columns in written.items():
        (folder / table).mkdir(exist_ok=True)
        write_table(folder / table / f"part-{part.number:05}.parquet", columns)


@dataclass(frozen=True)
class FolderOutcome:
    """A result in money, with what the command writes and says of it."""

    outcome: Outcome  # of the pooled fleet, without a plan
    figures: dict[str, Any]
    totals: Totals | None
    frame: _Frame

    def write(self, result: Result, folder: Path) -> dict[str, Any]:
        if self.totals is not None:
            name = "schedule" if result.feasible else "attempt"
            write_parts(result, folder, partial(_write, self.frame, self.totals.load, name))
            tables.write_loads(self.totals, self.outcome.shadow_price, folder)
        if self.outcome.overload is not None:
            tables.write_at_fault(self.outcome.overload, folder)
        return {"charging": self.figures}


@dataclass(frozen=True)
class FolderModel:
    model: Model  # of the pooled fleet
    problem: Problem  # of the real one
    frame: _Frame

    @classmethod
    def of(
        cls,
        folder: str,
        paths: list[str],
        prices: files.Source,
        options: ChargeOptions,
        reading: files.ReadOptions,
        settings: Settings,
    ) -> Self:
        """Have the shards look at their files, and pose the problem."""
        listed = read_listed(options, reading)
        reader = Reader(options, reading, wanted_roles(options, listed))
        pools = [pool for pool in map_parts(partial(pool_of, reader), paths, settings) if pool]
        model = model_of(pooled_scenario(folder, pools, prices, listed, options, reading))
        frame = _Frame(reader, model)
        rows = model.problem.rows
        free = (rows.low == 0) & (rows.high == 0)
        problem = Problem(
            [Parts(frame.make, paths), *model.problem.groups[1:]],
            np.where(free, np.inf, rows.capacity),
            senses=np.where(rows.low < 0, ">=", "<=").tolist(),
            row_names=model.problem.row_names,
        )
        return cls(model, problem, frame)

    def outcome(self, result: Result, tol: float) -> FolderOutcome:
        """Add the plan up anew on the shards, which must still be alive."""
        model, scenario = self.model, self.model.scenario
        overload = None if result.proof is None else Overload(model, result.proof)
        sums = [] if overload else write_parts(result, None, partial(_add_up, self.frame))
        total, loads = Counter[tuple[str, str]](), Counter[str]()
        for own in filter(None, sums):
            total.update(own.figures)
            loads.update(own.loads)
        none = np.zeros(len(scenario.fleet))
        ways = {way: Totals(scenario, np.asarray(load), none) for way, load in loads.items()}
        if plan := ways.get("plan"):
            if result.feasible and plan.slots_over:
                raise DistsepError(
                    "the plan passes a limit once no battery is overfilled, which the shards "
                    "cannot mend apart. Give the sessions as one file"
                )
            result = billed(model, result, plan.cost, total["", "penalty"], tol)
        outcome = Outcome(model, result, overload=overload)
        figures = account.figures(outcome, {"plan": plan, "on_arrival": ways.get("on_arrival")})
        figures |= dict.fromkeys(("asked_kwh", "lost_to_slots_kwh", "earliest_deadline"))
        for (way, name), value in total.items():
            if name != "penalty":
                (figures[way] if way else figures)[name] = value
        return FolderOutcome(outcome, figures, plan, self.frame)
