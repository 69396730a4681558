"""Time `distsep charge` from files to files, and print Markdown tables.

    python scripts/benchmark_charging.py [--quick] [--data FOLDER]

The large fleet is made up here. The Norwegian cases need the public files `norway.csv` and
`smard_2019.csv` in FOLDER, and run beside HiGHS on the LP of the same on/off problem.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy import optimize, sparse

from distsep.cli.charge import ChargeFlags

ROOT = Path(__file__).resolve().parents[1]
PRICES = ROOT / "docs" / "examples" / "prices.csv"

NORWAY = {
    "price_column": "Deutschland",
    "timezone": "Europe/Oslo",
    "power_kw": 7.2,
    "skip_bad_rows": True,
}
DAY, YEAR = {"overlay": "2019-11-12"}, {"since": "2019-01-01", "until": "2020-01-01"}
CASES: dict[str, dict[str, Any]] = {
    "day, 5,000 kW": DAY | {"limit_kw": 5000},
    "year, 72 kW": YEAR | {"limit_kw": 72},
    "day, continuous": DAY | {"limit_kw": 4000, "mode": "continuous"},
    "day, min-power": DAY | {"limit_kw": 4000, "mode": "min-power", "min_kw": 4.1},
    "day, v2g": DAY | {"limit_kw": 4000, "mode": "v2g", "battery_kwh": 90, "efficiency": 0.95},
    "day, demand charge": DAY | {"demand_charge": 0.3},
    "day, 3,000 kW, shortfall": DAY | {"limit_kw": 3000, "allow_shortfall": True},
    "day, 3,000 kW": DAY | {"limit_kw": 3000},
}
BESIDE_HIGHS = list(CASES)[:2]


def run(sessions: Path, flags: dict[str, Any], out: Path) -> dict[str, Any]:
    """The command's summary, with its whole time and its peak memory."""
    spelled = {"since": "from", "until": "to"}
    words = [
        f"--{spelled.get(name, name).replace('_', '-')}" + ("" if value is True else f"={value}")
        for name, value in flags.items()
    ]
    command = [sys.executable, "-m", "distsep", "charge", sessions, *words, "--quiet", "--out", out]
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if (code := os.waitstatus_to_exitcode(status)) not in (0, 3, 4):
        sys.exit(f"distsep charge ended with exit code {code}")
    summary = json.loads((out / "summary.json").read_text())
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return summary | {"whole": seconds, "megabytes": megabytes}


def highs_seconds(sessions: Path, flags: dict[str, Any]) -> tuple[float, float]:
    """The LP's optimum, and the time of the faster of HiGHS's two methods, solving alone."""
    scenario = ChargeFlags(**flags).model(sessions).scenario
    fleet = scenario.fleet
    stay = fleet.stop - fleet.first
    owner, column = np.repeat(np.arange(len(stay)), stay), np.arange(stay.sum())
    slot = column - np.repeat(np.cumsum(stay) - stay - fleet.first, stay)
    shape = scenario.grid.count, len(column)
    lp = {
        "c": fleet.power[owner] * scenario.slot_cost[slot],
        "A_ub": sparse.csr_array((fleet.power[owner], (slot, column)), shape=shape),
        "b_ub": scenario.limits.room,
        "A_eq": sparse.csr_array((np.ones(len(owner)), (owner, column)), (len(stay), len(owner))),
        "b_eq": fleet.slots,
    }
    optimum, best = np.nan, 120.0
    for method in ("highs-ipm", "highs-ds"):
        began = time.perf_counter()
        answer = optimize.linprog(**lp, bounds=(0, 1), method=method, options={"time_limit": best})
        if answer.status == 0:
            optimum, best = answer.fun, min(best, time.perf_counter() - began)
    return optimum, best


def made_up_fleet(count: int) -> pa.Table:
    """Mostly overnight stays, within the two days of the example's prices."""
    rng = np.random.default_rng(0)
    by_day = rng.random(count) < 0.25
    arrival = np.where(by_day, rng.normal(9, 2, count), rng.normal(18, 2, count)).clip(0, 23.9)
    stay = np.where(by_day, rng.uniform(2, 9, count), rng.normal(13, 2, count)).clip(0.5, 24)
    power = rng.choice([3.7, 7.4, 11.0], count)
    energy = np.minimum(rng.gamma(3, 4, count), 0.9 * power * stay).round(2)
    times = np.datetime64("2025-03-11", "s") + (3600 * np.array([arrival, arrival + stay])).astype(
        int
    )
    names = np.char.add("car-", np.arange(count).astype(str))
    header = ["session", "arrival", "departure", "energy_kwh", "power_kw"]
    return pa.table([names, *times, energy, power], names=header)


def large_files(folder: Path, count: int, repeats: int) -> None:
    fleet = made_up_fleet(count)
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(fleet, folder / "fleet.csv", plain)
    pyarrow.parquet.write_table(fleet, folder / "fleet.parquet")
    del fleet
    header = (
        "Status",
        "Read",
        "Solve",
        "Write",
        "(Read + write) / solve",
        "Command",
        "Memory",
        "Report",
    )
    table(f"{count:,} sessions", *header)
    for name in ("fleet.csv", "fleet.parquet"):
        flags = {"prices": PRICES, "limit_kw": 0.8 * count}
        runs = [run(folder / name, flags, folder / "out") for _ in range(repeats)]
        found = sorted(runs, key=lambda each: each["whole"])[(repeats - 1) // 2]
        read, solve, write = (found["seconds"][part] for part in ("read", "solve", "write"))
        report = (folder / "out" / "report.html").stat().st_size / 1e3
        times = (f"{seconds:.2f} s" for seconds in (read, solve, write))
        sizes = f"{found['megabytes']:,.0f} MB", f"{report:.0f} kB"
        row(
            name,
            found["status"],
            *times,
            f"{(read + write) / solve:.2f}",
            f"{found['whole']:.1f} s",
            *sizes,
        )


def norwegian_cases(data: Path, folder: Path, quick: bool) -> None:
    table("Case", "Status", "Cost", "Gap", "Solve", "Command", "Memory", "LP optimum", "HiGHS")
    sessions, common = data / "norway.csv", NORWAY | {"prices": data / "smard_2019.csv"}
    # All runs come first: a child's peak memory counts this process's, which HiGHS raises.
    runs = {name: run(sessions, common | flags, folder / "out") for name, flags in CASES.items()}
    for name, found in runs.items():
        peer = ["", ""]
        if name in BESIDE_HIGHS[quick:]:
            optimum, seconds = highs_seconds(sessions, common | CASES[name])
            peer = [f"{optimum:,.3f}", f"{seconds:.1f} s"]
        planned = found["gap"] is not None
        figures = [f"{found['cost']:,.3f}", f"{found['gap']:.0e}"] if planned else ["", ""]
        times = f"{found['seconds']['solve']:.2f} s", f"{found['whole']:.1f} s"
        row(name, found["status"], *figures, *times, f"{found['megabytes']:.0f} MB", *peer)


def table(*header: str) -> None:
    print()
    row(*header)
    row(*["---"] * len(header))


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one run each; HiGHS on the year only")
    parser.add_argument("--sessions", type=int, default=1_000_000)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data" / "charging")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Whatever is not yet compiled is compiled here, off the clock.
        run(PRICES.with_name("sessions.csv"), {"prices": PRICES, "limit_kw": 90}, folder / "out")
        if (args.data / "norway.csv").exists():
            norwegian_cases(args.data, folder, args.quick)
        else:
            print(f"The Norwegian cases were not run: {args.data} has no norway.csv.")
        large_files(folder, args.sessions, 1 if args.quick else 3)


if __name__ == "__main__":
    main()
