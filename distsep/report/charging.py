"""`report.html` of a charging plan: one small file, with no script and nothing to fetch."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints
from distsep.models.charging import account
from distsep.models.charging.grid import clock_shift
from distsep.models.charging.planning import Outcome
from distsep.report import svg
from distsep.report.page import MOST_ROWS, largest, render
from distsep.report.svg import Chart, Series

_CLOSE_UP_HOURS = 48


def write_report(outcome: Outcome, figures: dict[str, Any], tol: float, path: Path) -> None:
    """Write the page, from the outcome and its `account.figures`."""
    scenario, result, overload = outcome.scenario, outcome.result, outcome.overload
    page = render(
        "charging.html.j2",
        {"amount": account.amount, "money": _money, "clock": account.clock},
        title="Charging plan",
        result=result,
        tol=tol,
        figures=figures,
        options=scenario.options,
        name=Path(scenario.sessions.source).name,
        lowest_limit=limit if math.isfinite(limit := scenario.limits.lowest[0]) else None,
        proof=overload and account.overloaded(overload),
        at_fault=[account.stretch(scenario, *run) for run in overload.stretches()]
        if overload
        else [],
        advice=account.working_limits(outcome),
        shortfall=account.shortfall(figures["plan"], figures) if result.feasible else None,
        short=_short(outcome),
        sites=_sites(outcome),
        dearest=_dearest(outcome),
        charts=_charts(outcome, tol),
        inputs=account.how_read(scenario),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _charts(outcome: Outcome, tol: float) -> dict[str, Any]:
    grid, starts = outcome.scenario.grid, outcome.scenario.whole_slots
    clock = np.append(grid.edges[starts], grid.edges[-1])
    clock = clock + clock_shift(clock, grid.zone)
    loads = _by_whole_slot(_loads(outcome), starts)
    at_fault = np.logical_or.reduceat(_slots_at_fault(outcome), starts)
    charts: dict[str, Any] = {
        "load": svg.over_time(loads, clock, "kW", 330, at_fault),
        "prices": _prices(outcome, clock),
        "close_up": None,
        "passes": _passes(outcome, tol),
    }
    length = round(_CLOSE_UP_HOURS * 60 / outcome.scenario.options.slot_minutes)
    if len(starts) > 3 * length:
        demand = np.maximum.reduceat(outcome.baselines["on_arrival"].site_kw, starts)
        first = _busiest(at_fault.astype(np.float64) if at_fault.any() else demand**2, length)
        own = slice(first, first + length)
        loads = [each._replace(values=each.values[own]) for each in loads]
        edges = clock[first : first + length + 1]
        charts["close_up"] = svg.over_time(loads, edges, "kW", 280, at_fault[own])
    return charts


def _by_whole_slot(series: list[Series], starts: Ints) -> list[Series]:
    return [each._replace(values=each.merge.reduceat(each.values, starts)) for each in series]


def _prices(outcome: Outcome, clock: Ints) -> list[Chart]:
    """Prices with their shadow prices, or apart where those would dwarf them."""
    price = Series("Price", "price", outcome.scenario.price)
    shadow = Series(
        "Shadow price", "shadow", outcome.shadow_price[: len(price.values)], filled=True
    )
    price, shadow = _by_whole_slot([price, shadow], outcome.scenario.whole_slots)
    if not outcome.result.feasible:
        return [svg.over_time([price], clock, "per kWh", 240)]
    if shadow.values.max() > 4 * np.abs(np.nan_to_num(price.values)).max():
        return [svg.over_time([each], clock, "per kWh", 180) for each in (price, shadow)]
    return [svg.over_time([price, shadow], clock, "per kWh", 240)]


def _loads(outcome: Outcome) -> list[Series]:
    limits, rules = outcome.scenario.limits, outcome.baselines
    loads = [
        Series("Charge on arrival", "arrival", rules["on_arrival"].site_kw),
        Series("Earliest deadline first", "deadline", rules["earliest_deadline"].site_kw),
    ]
    if limits.base.any():
        loads.insert(0, Series("Base load", "base", limits.base[: limits.slots], filled=True))
    if outcome.plan is not None:
        name = "Plan" if outcome.result.feasible else "Best attempt"
        loads.append(Series(name, "plan", outcome.plan.site_kw, filled=True))
    elif outcome.remedy is not None:
        loads.append(Series("Plan at a limit that works", "plan", outcome.remedy.plan.site_kw))
    limit = limits.kw[: limits.slots]
    # A limit far above every load would flatten the lines that matter.
    in_view = limit <= 3 * max(float(each.values.max()) for each in loads)
    return [*loads, Series("Limit", "limit", np.where(in_view, limit, np.nan), np.fmin)]


def _slots_at_fault(outcome: Outcome) -> Flags:
    limits = outcome.scenario.limits
    at_fault = np.zeros(limits.slots, bool)
    if outcome.overload is not None:
        at_fault[limits.slot[outcome.overload.cells]] = True
    return at_fault


def _busiest(values: Floats, length: int) -> int:
    """Where the run of this length with the largest sum starts; of equal runs, the middle one."""
    total = np.append(0.0, np.cumsum(values))
    sums = total[length:] - total[:-length]
    best = np.flatnonzero(sums == sums.max())
    best = best[best < best[0] + length]
    return int(best[len(best) // 2])


def _passes(outcome: Outcome, tol: float) -> Chart | None:
    steps = outcome.result.steps
    if len(steps) < 2 or outcome.overload is not None:
        return None
    series = [
        Series("Tolerance", "limit", np.full(len(steps), tol)),
        Series("Excess over the limits", "arrival", np.array([step.violation for step in steps])),
        Series("Gap to the bound", "plan", np.array([step.gap for step in steps])),
    ]
    return svg.errors_by_pass(series, 220)


def _short(outcome: Outcome) -> list[dict[str, Any]]:
    plan, scenario = outcome.plan, outcome.scenario
    if plan is None or not outcome.result.feasible:
        return []
    sessions = scenario.sessions
    stay = (sessions.departure - sessions.arrival).astype("timedelta64[s]").view(np.int64)
    return [
        {
            "name": sessions.names[int(i)].as_py(),
            "hours": stay[i] / 3600,
            "asked": sessions.energy_kwh[i],
            "planned": plan.planned_kwh[i],
            "short": plan.short_kwh[i],
            "denied": plan.denied_kwh[i],
        }
        for i in largest(plan.short_kwh, MOST_ROWS)
    ]


def _sites(outcome: Outcome) -> list[dict[str, Any]]:
    """The sites and feeders, those first whose limits cost the most."""
    limits, plan = outcome.scenario.limits, outcome.plan
    if plan is None or not outcome.result.feasible or len(limits.names) == 1:
        return []
    per_kw = outcome.shadow_price * limits.length * outcome.scenario.grid.hours
    worth = np.bincount(limits.owner, per_kw, len(limits.names))
    peak, arrival = limits.most(plan.load), limits.most(outcome.baselines["on_arrival"].load)
    used = np.flatnonzero(np.isfinite(peak))[1:]
    order = used[np.lexsort((-peak[used], -worth[used]))]
    columns = {"limit": limits.lowest, "peak": peak, "arrival": arrival, "worth": worth}
    return [
        {"name": limits.names[g]} | {name: column[g] for name, column in columns.items()}
        for g in order[:MOST_ROWS]
    ]


def _dearest(outcome: Outcome) -> dict[str, Any] | None:
    """The slot with the highest overall shadow price, and what all of them add up to."""
    scenario = outcome.scenario
    shadow = outcome.shadow_price[: scenario.grid.count]
    if not outcome.result.feasible or shadow.max() <= 1e-12:
        return None
    slot = int(shadow.argmax())
    per_kw = float(np.maximum(shadow, 0) @ scenario.grid.length * scenario.grid.hours)
    return {"time": scenario.grid.labels[slot], "price": shadow[slot], "per_kw": per_kw}


def _money(value: float) -> str:
    return f"{round(value, 2) + 0.0:,.2f}"
