"""A day that is planned again each quarter of an hour, beside the plan of hindsight.

Each plan knows only the vehicles that have arrived, and only its first quarter is carried out.
Run it as `python -m scripts.replanning`.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import distsep

QUARTER = pd.Timedelta(minutes=15)


class Day(NamedTuple):
    load: pd.Series  # kW in each quarter
    delivered: pd.Series  # kWh for each session
    cost: float
    kept: float  # the share of earlier plans that a new plan left alone


def made_up_day(seed: int, count: int = 60, hours: int = 12) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sessions at 11 kW that arrive within so many hours from 06:00, and their hourly prices."""
    rng, start = np.random.default_rng(seed), pd.Timestamp("2025-03-11 06:00")
    first, stay = rng.integers(0, 4 * hours, count), rng.integers(hours, 4 * hours, count)
    sessions = pd.DataFrame({"session": [f"car {k}" for k in range(count)]})
    sessions["arrival"] = start + pd.to_timedelta(15 * first, "min")
    sessions["departure"] = start + pd.to_timedelta(15 * (first + stay), "min")
    sessions["energy_kwh"] = (rng.uniform(0.15, 0.5, count) * stay * 11 / 4).round(1)
    times = pd.date_range(start, periods=2 * hours + 1, freq="h")
    price = 0.25 + 0.08 * np.cos((times.hour.to_numpy() - 7) * np.pi / 6)
    prices = pd.DataFrame({"time": times, "price": price + rng.uniform(0, 0.03, len(times))})
    return sessions.assign(power_kw=11.0), prices


def replayed(sessions: pd.DataFrame, prices: pd.DataFrame, **options: Any) -> Day:
    """Live through the day, with the options of `distsep.charge`."""
    table, plan, had, changed = sessions.set_index("session").assign(delivered_kwh=0.0), None, 0, 0
    quarters = pd.date_range(table["arrival"].min(), table["departure"].max(), freq=QUARTER)
    load = pd.Series(0.0, quarters)
    for now in quarters:
        there = table[(table["arrival"] <= now) & (table["departure"] > now)]
        if there.empty:
            continue
        plan = distsep.charge(
            there, prices, now=now, warm_start=plan, allow_shortfall=True, **options
        )
        had, changed = (
            had + plan.figures.get("had_plan", 0),
            changed + plan.figures.get("changed", 0),
        )
        kw = plan.schedule[plan.schedule["start"] == now].set_index("session")["kw"]
        table.loc[kw.index, "delivered_kwh"] += kw / 4
        load[now] = kw.sum()
    cost = float(load @ prices.set_index("time")["price"].reindex(quarters, method="ffill")) / 4
    delivered = table["delivered_kwh"].reset_index(drop=True)
    return Day(load, delivered, cost, 1 - changed / max(had, 1))


def main(limit_kw: float = 165.0) -> None:
    sessions, prices = made_up_day(0)
    print(f"{len(sessions)} vehicles, {sessions['energy_kwh'].sum():.0f} kWh, {limit_kw:g} kW")
    for mode in ("continuous", "on-off"):
        day = replayed(sessions, prices, mode=mode, limit_kw=limit_kw)
        hindsight = distsep.charge(sessions, prices, mode=mode, limit_kw=limit_kw)
        short, best = (sessions["energy_kwh"] - day.delivered).clip(lower=0), hindsight.result.cost
        print(
            f"{mode}: {day.cost:.2f} beside {best:.2f} in hindsight ({day.cost / best - 1:+.1%}), "
            f"{hindsight.figures['on_arrival']['cost']:.2f} on arrival; "
            f"peak {day.load.max():.1f} kW, {short.sum():.1f} kWh short, {day.kept:.0%} kept"
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
