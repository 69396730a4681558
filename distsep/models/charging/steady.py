"""Planning again: each vehicle keeps its earlier plan, unless a change saves something.

A saving counts if without it the plan would cost more than the solver's, and miss the tolerance.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from distsep.core.arrays import Flags, Floats, offsets
from distsep.core.errors import InputError
from distsep.core.result import Result
from distsep.models.charging.model import Model
from distsep.models.charging.plan import Plan
from distsep.models.charging.scenario import Scenario
from distsep.models.charging.solves import Solves

_MOST_ENTRIES, _SECONDS = 60_000, 5.0  # for HiGHS to untangle vehicles that traded places
_MOST_ROUNDS = 100
_SAME = 1e-7  # of a vehicle's full power


def earlier_schedule(warm_start: Any) -> pd.DataFrame | None:
    """The `schedule.csv` in the folder of an earlier result, if there is one."""
    if not isinstance(warm_start, str | os.PathLike):
        return None
    if "://" not in str(warm_start) and not Path(warm_start).exists():
        raise InputError(f"--warm-start: there is no result in {warm_start}")
    if not (path := Path(warm_start) / "schedule.csv").is_file():
        return None
    try:
        kinds = {"session": str, "start": str, "end": str, "kw": float}
        table = pd.read_csv(path, usecols=list(kinds), dtype=kinds, keep_default_na=False)
        for name in ("start", "end"):
            table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601")
    except (ValueError, OSError) as error:
        raise InputError(f"--warm-start: {path} is no schedule of distsep ({error})") from None
    return table


def earlier_powers(scenario: Scenario, schedule: pd.DataFrame) -> sparse.csr_array:
    """(N, T) what an earlier schedule gives the vehicles in the slots that they may still use."""
    fleet, edges = scenario.fleet, scenario.grid.edges
    names = pd.Index(scenario.sessions.names.to_pandas())
    owner = names.get_indexer(schedule["session"]).copy()
    # A name that a spreadsheet would run was written with an apostrophe in front.
    owner[owner < 0] = names.get_indexer(schedule["session"][owner < 0].str.removeprefix("'"))
    known, owner = schedule[owner >= 0], owner[owner >= 0]
    begin, end = (
        pd.to_datetime(known[name], utc=True).dt.tz_localize(None).to_numpy("datetime64[s]")
        for name in ("start", "end")
    )
    first = np.maximum(np.searchsorted(edges, begin.view(np.int64)), fleet.first[owner])
    stop = np.minimum(np.searchsorted(edges, end.view(np.int64), "right") - 1, fleet.stop[owner])
    count = np.maximum(stop - first, 0)
    slot = np.arange(count.sum()) + np.repeat(first - offsets(count)[:-1], count)
    places = np.repeat(owner, count), slot
    shape = len(fleet), scenario.grid.count
    return sparse.csr_array((np.repeat(known["kw"].to_numpy(), count), places), shape=shape)


def changed(plan: Plan, earlier: sparse.csr_array) -> Flags:
    """(N,) the vehicles that had a plan for these slots, and now have another."""
    moved = abs(plan.powers - earlier).max(axis=1).toarray().ravel()
    return (moved > _SAME * plan.scenario.fleet.power) & (np.diff(earlier.indptr) > 0)


def steadied(
    model: Model, result: Result, plan: Plan, earlier: sparse.csr_array, solves: Solves
) -> Plan:
    """A plan that is as good as the result's, and keeps as many earlier plans as it can."""
    tol = solves.settings.tol

    def objective(own: Plan) -> float:
        return own.cost + model.aim.penalty.of(own.scenario.fleet, own.amounts)

    budget = max(objective(plan), result.bound + 0.9 * tol * abs(plan.cost))
    budget += 1e-12 * abs(budget)

    def better(candidate: Plan | None) -> Plan:
        if candidate is None or candidate.slots_over or objective(candidate) > budget:
            return plan
        if model.aim.peak is not None and candidate.peak_kw > model.aim.peak * (1 + 1e-9):
            return plan
        fewer = changed(candidate, earlier).sum() < changed(plan, earlier).sum()
        return candidate if fewer else plan

    fit = _still_serves(model, earlier)
    plan = better(_reverted(plan, earlier, fit, np.inf))
    if (left := fit & changed(plan, earlier)).any():
        # At the shadow prices too, since a place in a full slot is worth what it saves another.
        price = model.scenario.tariff.mean_price(plan.load[: model.scenario.grid.count])
        loss = model.scenario.limits.by_cell(earlier - plan.powers) @ _cell_prices(
            model, result, price
        )
        cheap = left & (loss <= (budget - objective(plan)) / left.sum())
        peak = plan.billed_kw if model.scenario.options.demand_charge else np.inf
        plan = better(_reverted(plan, earlier, cheap, peak))
    if (
        changed(plan, earlier).any()
        and model.scenario.entries <= _MOST_ENTRIES
        and not solves.stopped
    ):
        total = float((abs(earlier) @ model.scenario.grid.length).sum())
        favour = earlier, 0.5 * tol * max(abs(plan.cost), 1e-6) / total
        purpose = "Looking for an equally cheap plan that changes less."
        plan = better(solves.whole(model, tol / 1000, purpose, favour=favour, seconds=_SECONDS)[0])
    return plan


def _cell_prices(model: Model, result: Result, price: Floats) -> Floats:
    prices = model.per_cell(result.prices)
    prices[: len(price)] += price
    return prices


def _still_serves(model: Model, earlier: sparse.csr_array) -> Flags:
    """(N,) the vehicles whose earlier powers fit their charger, their battery and their need."""
    fleet, length = model.scenario.fleet, model.scenario.grid.length
    entries, batteries = earlier.tocoo(), fleet.batteries
    owner, kw, dust = entries.row, entries.data, 1e-9 * (1 + fleet.power)
    least = -batteries.discharge if batteries else fleet.low
    wrong = (kw > (fleet.power + dust)[owner]) | (kw < (least - dust)[owner])
    gain = (
        np.where(kw > 0, kw, kw / (batteries.round_trip if batteries else 1)) * length[entries.col]
    )
    amount, slack = np.bincount(owner, gain, len(fleet)), _SAME * (1 + fleet.drawn) / 2
    if batteries is not None:
        total = np.append(0.0, np.cumsum(gain))
        held = total[1:] - total[earlier.indptr[owner]]
        wrong |= (held > (batteries.above + slack)[owner]) | (
            held < -(batteries.below + slack)[owner]
        )
    enough = amount >= (0 if any(model.aim.penalty) else fleet.drawn) - slack
    fits = enough & ((amount <= fleet.drawn + slack) | (batteries is not None))
    return fits & (np.bincount(owner, wrong, len(fleet)) == 0) & (np.diff(earlier.indptr) > 0)


def _reverted(plan: Plan, earlier: sparse.csr_array, chosen: Flags, peak: float) -> Plan | None:
    """The plan with earlier powers for the chosen vehicles, less those that would pass a limit."""
    scenario, chosen = plan.scenario, chosen.copy()
    limits = scenario.limits.capped(peak)
    change = limits.by_cell(earlier - plan.powers).tocsc().tocoo()  # in the order of cells
    for _ in range(_MOST_ROUNDS):
        kw = change.data * chosen[change.row]
        load = plan.load + np.bincount(change.col, kw, len(plan.load))
        over = np.maximum(load - limits.room, 0) + np.minimum(load - limits.floor, 0)
        over[np.abs(over) <= 1e-9 * np.maximum(np.abs(load), 1)] = 0
        if not over.any():
            keep, drop = (sparse.diags_array(1.0 * each) for each in (chosen, ~chosen))
            return Plan.of_powers(scenario, keep @ earlier + drop @ plan.powers)
        # In each such cell, as many give way as its excess takes.
        adding = np.flatnonzero(kw * over[change.col] > 0)
        cell, before = change.col[adding], np.append(0.0, np.cumsum(np.abs(kw[adding])))
        ahead = before[:-1] - before[np.searchsorted(cell, cell)]
        chosen[change.row[adding[ahead < np.abs(over[cell])]]] = False
    return None
