"""An outcome in an operator's terms: figures for `summary.json`, and sentences for people."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from distsep.models.charging.overload import Overload
from distsep.models.charging.plan import Totals
from distsep.models.charging.planning import Outcome
from distsep.models.charging.records import Sessions, Steps
from distsep.models.charging.scenario import Scenario

_MOST_LISTED = 4


def figures(outcome: Outcome, ways: dict[str, Totals | None] | None = None) -> dict[str, Any]:
    """The entry `charging` of `summary.json`. `ways` replaces the plan and the simple rules."""
    scenario = outcome.scenario
    sessions, grid = scenario.sessions, scenario.grid
    entry: dict[str, Any] = {
        "mode": scenario.options.mode,
        "sessions": scenario.fleet.census.vehicles,
        "skipped_rows": len(sessions.skipped),
        "columns": dict(sessions.columns),
        "start": grid.labels[0],
        "end": grid.labels[-1],
        "slot_minutes": scenario.options.slot_minutes,
        "asked_kwh": float(sessions.energy_kwh.sum()),
        "lost_to_slots_kwh": scenario.lost_to_slots_kwh(),
        "partial_slots": scenario.options.partial_slots,
    }
    if outcome.replanned is not None:
        entry["had_plan"], entry["changed"] = outcome.replanned
    for name, totals in (ways or {"plan": outcome.plan, **outcome.baselines}).items():
        entry[name] = None if totals is None else totals_entry(totals)
    if (overload := outcome.overload) is not None:
        entry["at_fault"] = {
            "slots": len(overload.cells),
            "need_kwh": overload.need_kwh,
            "room_kwh": overload.room_kwh,
            "least_limit_kw": overload.least_kw,
        }
    if (remedy := outcome.remedy) is not None:
        limits = scenario.limits
        entry["working_limits"] = [
            {
                "limit": limits.titles[g],
                "raise_kw": float(remedy.extra[g]),
                "limit_kw": round(float(limits.lowest[g] + remedy.extra[g]), 9),
            }
            for g in np.flatnonzero(remedy.extra)
        ]
        entry["working_cost"] = remedy.plan.cost
    return entry


def totals_entry(totals: Totals) -> dict[str, Any]:
    """What a way of charging amounts to."""
    scenario, solar = totals.scenario, {}
    if scenario.options.feed_in_price is not None:
        hours = scenario.grid.length * scenario.grid.hours
        own, drawn = totals.solar_kw @ hours, np.maximum(totals.load[: len(hours)], 0) @ hours
        solar = {"solar_kwh": float(own), "solar_share": float(own / drawn) if drawn else 0.0}
    return solar | {
        "cost": totals.cost,
        "energy_cost": totals.energy_cost,
        "demand_cost": totals.demand_cost,
        "peak_kw": totals.peak_kw,
        "slots_over_limit": totals.slots_over,
        "planned_kwh": float(totals.amounts.sum()) * totals.scenario.fleet.kwh_per_amount,
        "short_kwh": float(totals.short_kwh.sum()),
        "short_sessions": int(np.count_nonzero(totals.short_kwh)),
        "denied_kwh": float(totals.denied_kwh.sum()),
        "denied_sessions": int(np.count_nonzero(totals.denied_kwh)),
    }


def how_read(scenario: Scenario) -> list[str]:
    """Which columns were taken from each file, and what else the user should know of the input."""
    lines = []
    tables: list[Sessions | Steps] = [scenario.sessions, *scenario.series]
    for table in tables:
        taken = ", ".join(f"{role} = {name!r}" for role, name in table.columns.items())
        lines += [f"{table.source}: {taken}", *(f"  {note}" for note in table.notes)]
    return lines + scenario.notes


def remarks(outcome: Outcome, entry: dict[str, Any]) -> list[str]:
    """The answers to an operator's questions, from the outcome and its `figures`."""
    lines = []
    if outcome.result.feasible and (plan := entry["plan"]):
        lines += [savings(entry), shortfall(plan, entry), *_asides(outcome.scenario, entry)]
    if outcome.overload is not None:
        lines.append(overloaded(outcome.overload))
    lines += working_limits(outcome)
    if entry["skipped_rows"]:
        listed = "skipped/" if outcome.scenario.fleet.pooled else "skipped.csv"
        lines.append(f"Skipped {counted(entry['skipped_rows'], 'row')}, listed in {listed}.")
    return lines


def _asides(scenario: Scenario, entry: dict[str, Any]) -> Iterator[str]:
    plan, options = entry["plan"], scenario.options
    if "solar_kwh" in plan:
        own = f"{amount(plan['solar_kwh'])} kWh, {plan['solar_share']:.1%} of the charging"
        yield f"The site's own surplus gives {own}."
    elif (scenario.plugged_kw * scenario.limits.base < 0).any():
        yield "The site's surplus costs the grid's price here; --feed-in-price gives it its own."
    if entry.get("had_plan"):
        kept = entry["had_plan"] - entry["changed"]
        yield f"Of {counted(entry['had_plan'], 'session')} with an earlier plan, {kept:,} keep it."
    if options.ocpp and entry.get("ocpp_lost_kwh", 0) >= 5e-4:
        lost = amount(entry["ocpp_lost_kwh"])
        yield f"The OCPP profiles are rounded down, and allow {lost} kWh less than the plan."


def savings(entry: dict[str, Any]) -> str:
    """The plan's cost and peak beside those of charging on arrival."""
    plan, arrival = entry["plan"], entry["on_arrival"]
    saved = arrival["cost"] - plan["cost"]
    share = f" ({abs(saved) / arrival['cost']:.1%})" if arrival["cost"] > 0 else ""
    served = ", which delivers more" if plan["denied_sessions"] else ""
    return (
        f"The plan costs {plan['cost']:,.2f}, {abs(saved):,.2f}{share} "
        f"{'less' if saved >= 0 else 'more'} than charging on arrival{served}. Its peak is "
        f"{amount(plan['peak_kw'])} kW, against {amount(arrival['peak_kw'])} kW."
    )


def shortfall(plan: dict[str, Any], entry: dict[str, Any]) -> str:
    """Who is short, and why."""
    if not plan["short_sessions"]:
        return "Every vehicle gets the energy that it asked for."
    lead = (
        f"Short: {plan['short_sessions']:,} of {counted(entry['sessions'], 'session')}, by "
        f"{amount(plan['short_kwh'])} kWh in all"
    )
    lost, slots = entry["lost_to_slots_kwh"], ""
    if lost and entry["partial_slots"]:
        slots = f" Parts of minutes at the ends of the stays would give {amount(lost)} kWh of that."
    elif lost:
        slots = (
            f" Whole slots of {entry['slot_minutes']} minutes cost {amount(lost)} kWh of that: "
            "--partial-slots uses the parts at both ends of a stay, and --slot-minutes makes "
            "them shorter."
        )
    if plan["denied_sessions"]:
        return (
            f"{lead}. The limits deny {amount(plan['denied_kwh'])} kWh of that, to "
            f"{counted(plan['denied_sessions'], 'session')}.{slots}"
        )
    if lost and plan["short_kwh"] - lost < 1e-6 * plan["short_kwh"]:
        return f"{lead}.{slots}"
    small = ", or the battery too small" if entry["mode"] == "v2g" else ""
    if lost:
        return f"{lead}.{slots} For the rest the stay is too brief{small}."
    return f"{lead}, because the stay is too brief{small}. A higher limit would not help."


def overloaded(overload: Overload) -> str:
    """The proof in words."""
    scenario, runs = overload.model.scenario, overload.stretches()
    listed = "; ".join(stretch(scenario, *run) for run in runs[:_MOST_LISTED])
    more = f"; and {len(runs) - _MOST_LISTED:,} more" if len(runs) > _MOST_LISTED else ""
    where = f"{counted(len(overload.cells), 'slot')} ({listed}{more})"
    several = len(overload.cells) > 1
    if overload.plain and overload.room_kwh < 0 <= overload.need_kwh:
        return f"The base load alone passes the limit in {where}{', taken together' * several}."
    weighted = "" if overload.plain else ", weighted as in at_fault.csv,"
    return (
        f"In {where} the vehicles must draw{weighted} at least {amount(overload.need_kwh)} kWh, "
        f"however they use the rest of their stays. The limits allow {amount(overload.room_kwh)} "
        "kWh there."
    )


def stretch(scenario: Scenario, limit: int, first: int, stop: int) -> str:
    """A run of slots under one limit."""
    name, labels = scenario.limits.names[limit], scenario.grid.labels
    times = f"{clock(labels[first])} to {clock(labels[stop])}"
    return f"{_printable(name)}, {times}" if name else times


def working_limits(outcome: Outcome) -> list[str]:
    """What to change to get a plan."""
    remedy, scenario = outcome.remedy, outcome.scenario
    if remedy is None:
        return []
    if not remedy.extra.any():
        return [
            "The limits are not at fault: with its default options the solver finds a plan for "
            f"them, at a cost of about {remedy.plan.cost:,.2f}."
        ]
    limits, rising = scenario.limits, np.flatnonzero(remedy.extra)
    changes = []
    for g in rising[:_MOST_LISTED]:
        raised = exact(limits.lowest[g] + remedy.extra[g])
        if g > 0:
            changes.append(f"{raised} kW for {_printable(limits.names[g])}")
        elif scenario.options.limit_file is None:
            instead = " in place of --limit-amps" * (scenario.options.limit_amps is not None)
            changes.append(f"--limit-kw {raised}{instead}")
        else:
            changes.append(f"an overall limit {exact(remedy.extra[g])} kW higher in each slot")
    if len(rising) > _MOST_LISTED:
        changes.append(f"{len(rising) - _MOST_LISTED:,} more, listed in summary.json")
    line = (
        f"A limit that works: {', and '.join(changes)}, at a cost of about {remedy.plan.cost:,.2f}."
    )
    if outcome.overload and len(rising) == 1 and (least := outcome.overload.least_kw):
        lowest = "" if rising[0] or scenario.options.limit_file is None else " at its lowest"
        line += f" It is proven that less than {exact(np.floor(least * 1e3 + 1e-6) / 1e3)} kW"
        line += f"{lowest} does not."
    return [
        line,
        "--allow-shortfall keeps the limits, and delivers the most energy that they allow.",
    ]


def clock(label: str) -> str:
    """An ISO time as a person writes it."""
    return label[:16].replace("T", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def amount(value: float) -> str:
    """A figure of kW or kWh, to the digits that matter."""
    return f"{value + 0.0:,.{1 if abs(value) >= 100 else 3}f}".rstrip("0").rstrip(".")


def exact(value: float) -> str:
    """A figure that the user may type in."""
    return f"{value:.9f}".rstrip("0").rstrip(".")


def _printable(text: str) -> str:
    """A user's text, with nothing that a terminal would act on."""
    return text if text.isprintable() else repr(text)
