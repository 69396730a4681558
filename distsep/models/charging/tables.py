"""The CSV files of a result. `docs/charging.md` lists their columns."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distsep.core.arrays import Floats, Ints, compiled
from distsep.core.errors import InputError
from distsep.models.charging.grid import Grid
from distsep.models.charging.overload import Overload
from distsep.models.charging.plan import Draws, Plan, Totals, kw_of
from distsep.models.charging.planning import Outcome
from distsep.models.charging.scenario import Scenario
from distsep.tables.csv_writer import PIECE_ROWS, Piece, Pool, write_pieces, write_table

_COLUMNS = {
    "schedule": ["session", "start", "end", "kw"],
    "sessions": ["session", "asked_kwh", "planned_kwh", "short_kwh", "cost"],
    "load": ["time", "load_kw", "limit_kw", "price", "shadow_price"],
}
_NAMES = ("schedule", "attempt", "sessions", "load", "site_load", "at_fault", "skipped")

_SAME_KW = 1e-10  # Powers this close are written alike, so they are one stretch.


def check_apart(inputs: Iterable[Path], folder: Path) -> None:
    """Refuse a folder in which a table would take the place of an input file."""
    tables = [path for name in _NAMES if (path := folder / f"{name}.csv").exists()]
    for source in inputs:
        if source.exists() and any(map(source.samefile, tables)):
            raise InputError(
                f"--out {folder}: a result would replace {source}; name another folder"
            )


def write_tables(outcome: Outcome, folder: Path) -> None:
    """Write each table that the outcome has something for."""
    scenario, plan = outcome.scenario, outcome.plan
    if plan is not None:
        # What passes a limit must never be mistaken for a schedule to follow.
        _write_schedule(
            plan, folder / ("schedule.csv" if outcome.result.feasible else "attempt.csv")
        )
        names = {"session": scenario.sessions.names}
        write_table(folder / "sessions.csv", names, session_columns(plan))
        write_loads(plan, outcome.shadow_price, folder)
    if outcome.overload is not None:
        write_at_fault(outcome.overload, folder)
    if scenario.reading.skip_bad_rows:
        skipped = scenario.sessions.skipped
        texts = {
            name: [str(x) for x in skipped.get(name, ())] for name in ("row", "session", "reason")
        }
        write_table(folder / "skipped.csv", texts, {})


def write_loads(totals: Totals, shadow_price: Floats, folder: Path) -> None:
    """Write `load.csv`, and `site_load.csv` if sites have limits."""
    scenario, limits = totals.scenario, totals.scenario.limits
    times = [scenario.grid.labels[j] for j in scenario.whole_slots]
    write_table(folder / "load.csv", {"time": times}, load_columns(totals, shadow_price))
    if len(limits.names) > 1:
        numbers = {"load_kw": totals.load, "limit_kw": limits.kw, "shadow_price": shadow_price}
        cells = np.arange(limits.slots, len(totals.load))
        _write_cells(scenario, cells, numbers, folder / "site_load.csv")


def write_at_fault(overload: Overload, folder: Path) -> None:
    scenario, weight = overload.model.scenario, overload.weight
    numbers = {"limit_kw": scenario.limits.kw, "room_kw": scenario.limits.room, "weight": weight}
    _write_cells(scenario, np.flatnonzero(weight), numbers, folder / "at_fault.csv")


def frame(outcome: Outcome, name: str) -> pd.DataFrame:
    """The table "schedule", "sessions" or "load", with its times as times. It needs a plan."""
    scenario, plan = outcome.scenario, outcome.plan
    if plan is None or not outcome.result.feasible:
        return pd.DataFrame(columns=_COLUMNS[name])
    if name == "load":
        times = _times(scenario.grid)[scenario.whole_slots]
        return pd.DataFrame({"time": times, **load_columns(plan, outcome.shadow_price)})
    names: dict[str, Any] = {"session": scenario.sessions.names}
    columns = schedule_columns(plan) if name == "schedule" else names | session_columns(plan)
    return pd.DataFrame(columns | {"session": pa.array(columns["session"]).to_pandas()})


def schedule_columns(plan: Plan) -> dict[str, Any]:
    """The columns of the schedule, with its times as times."""
    names, times = plan.scenario.sessions.names, _times(plan.scenario.grid)
    (owner, start, end), (kw,) = _stretches(plan.draws, 0, len(names))
    columns = names.take(owner), times[start - len(names)], times[end - len(names)], kw
    return dict(zip(_COLUMNS["schedule"], columns, strict=True))


def _times(grid: Grid) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(grid.edges.astype("datetime64[s]"))
    return times if grid.zone is None else times.tz_localize("UTC").tz_convert(grid.zone)


def _write_schedule(plan: Plan, path: Path) -> None:
    scenario, start = plan.scenario, plan.draws.start
    count, labels = len(scenario.fleet), scenario.grid.labels
    # A piece holds about so many vehicle slots, whether few vehicles have many or many have few.
    firsts = np.unique(np.searchsorted(start[:-1], np.arange(0, start[-1], 2 * PIECE_ROWS)))
    edges = np.append(firsts, count)

    def piece(k: int) -> Piece:
        return _stretches(plan.draws, int(edges[k]), int(edges[k + 1]))

    pool = Pool.of(scenario.sessions.names, labels)
    write_pieces(path, _COLUMNS["schedule"], pool, piece, range(len(firsts)))


@compiled
def _stretches(draws: Draws, first: int, stop: int) -> Piece:
    """Some vehicles' runs of constant power. In the pool, the times follow the sessions' names."""
    start, slot = draws.start, draws.slot
    most, names = start[stop] - start[first], len(start) - 1
    codes, values, count = np.empty((3, most), np.int64), np.empty((1, most)), 0
    for i in range(first, stop):
        for e in range(start[i], start[i + 1]):
            kw = kw_of(draws, i, e)
            if abs(kw) <= _SAME_KW:
                continue
            time, last = names + slot[e], count - 1
            follows = count > 0 and codes[0, last] == i and codes[2, last] == time
            if not (follows and abs(kw - values[0, last]) <= _SAME_KW):
                codes[0, count], codes[1, count], values[0, count] = i, time, kw
                count += 1
            codes[2, count - 1] = time + 1
    return codes[:, :count].copy(), values[:, :count].copy()


def session_columns(plan: Plan) -> dict[str, Floats]:
    """The figures of `sessions.csv`."""
    sessions = plan.scenario.sessions
    numbers = {
        "asked_kwh": sessions.energy_kwh,
        "planned_kwh": plan.planned_kwh,
        "short_kwh": plan.short_kwh,
        "cost": plan.costs,
    }
    if plan.scenario.options.allow_shortfall:
        numbers["denied_kwh"] = plan.denied_kwh
    if sessions.delivered_kwh is not None:
        numbers["delivered_kwh"] = sessions.delivered_kwh
    return numbers


def load_columns(totals: Totals, shadow_price: Floats) -> dict[str, Floats]:
    """The figures of `load.csv`. Where a slot is cut into parts, they are its means."""
    scenario, slots, starts = (
        totals.scenario,
        totals.scenario.grid.count,
        totals.scenario.whole_slots,
    )
    limits, options, length = scenario.limits, scenario.options, scenario.grid.length

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values[:slots] * length, starts) / np.add.reduceat(length, starts)

    limit = np.minimum.reduceat(limits.kw[:slots], starts)
    numbers = {
        "load_kw": mean(totals.load),
        "limit_kw": np.where(np.isfinite(limit), limit, np.nan),
        "price": mean(scenario.price),
        "shadow_price": mean(shadow_price),
    }
    if options.base_load is not None:
        numbers |= {"base_kw": mean(limits.base), "total_kw": mean(totals.site_kw)}
    if options.feed_in_price is not None:
        numbers |= {"feed_in_price": mean(scenario.feed_in), "solar_kw": mean(totals.solar_kw)}
    if options.partial_slots:
        numbers["peak_kw"] = np.maximum.reduceat(totals.site_kw, starts)
    return numbers


def _write_cells(scenario: Scenario, cells: Ints, numbers: dict[str, Floats], path: Path) -> None:
    """A row for each of these cells, with its time and the name of its limit."""
    limits, labels = scenario.limits, scenario.grid.labels
    if scenario.options.partial_slots:
        numbers = numbers | {"minutes": limits.length * scenario.grid.step / 60}

    def piece(begin: int) -> Piece:
        own = cells[begin : begin + PIECE_ROWS]
        codes = np.array([limits.slot[own], len(labels) + limits.owner[own]])
        return codes, np.array([column[own] for column in numbers.values()])

    pool = Pool.of(labels, limits.titles)
    write_pieces(path, ["time", "limit", *numbers], pool, piece, range(0, len(cells), PIECE_ROWS))
