"""Check a unit commitment schedule against its pglib-uc file, with none of the solver's code.

    python scripts/check_uc.py INSTANCE.json DIR

DIR holds solution.csv and summary.json. The exit code is 0 if every rule holds and the summary's
cost is the schedule's, and 1 otherwise.
"""

import argparse
import csv
import json
import math
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

SLACK_MW = 1e-6

Fields = dict[str, Any]


class Hour(NamedTuple):
    on: bool
    output: float
    reserve: float


def read_schedules(path: Path, instance: Fields) -> dict[str, list[Hour]]:
    """Each unit's hours in order. Raises ValueError unless each appears exactly once."""
    found = {}
    with path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            key = row["unit"], int(row["hour"])
            hour = Hour(row["on"] == "1", float(row["output_mw"]), float(row["reserve_mw"]))
            if key in found or row["on"] not in ("0", "1") or not math.isfinite(sum(hour)):
                raise ValueError(f"{key[0]}, hour {key[1]}: a repeated or malformed row")
            found[key] = hour
    names = [*instance["thermal_generators"], *instance.get("renewable_generators", {})]
    hours = range(1, instance["time_periods"] + 1)
    if odd := found.keys() ^ {(name, t) for name in names for t in hours}:
        raise ValueError("{}, hour {}: a missing or unknown row".format(*min(odd)))
    return {name: [found[name, t] for t in hours] for name in names}


def steps(unit: Fields, schedule: list[Hour]) -> Iterator[tuple[Hour, Hour, int]]:
    """Each hour, after the one before it, with how long the unit had then been on or off."""
    was_on = bool(unit["unit_on_t0"])
    before = Hour(was_on, unit["power_output_t0"] if was_on else 0.0, 0.0)
    held = unit["time_up_t0" if was_on else "time_down_t0"]
    for now in schedule:
        yield before, now, held
        before, held = now, held + 1 if now.on == before.on else 1


def thermal_faults(unit: Fields, schedule: list[Hour]) -> Iterator[str]:
    """The rules that a thermal unit's schedule breaks."""
    minimum = unit["power_output_minimum"]
    for t, (before, now, held) in enumerate(steps(unit, schedule), 1):
        starts, stops = now.on and not before.on, before.on and not now.on
        rise = (now.output - minimum * now.on) - (before.output - minimum * before.on)
        top = now.output + now.reserve
        excess = {
            "must_run": unit["must_run"] and not now.on,
            "power_output_minimum": minimum * now.on - now.output,
            "power_output_maximum": top - unit["power_output_maximum"] * now.on,
            "a reserve of at least 0": -now.reserve,
            "ramp_up_limit": rise + now.reserve - unit["ramp_up_limit"],
            "ramp_down_limit": -rise - unit["ramp_down_limit"],
            "ramp_startup_limit": starts * (top - unit["ramp_startup_limit"]),
            "ramp_shutdown_limit": stops
            * (before.output + before.reserve - unit["ramp_shutdown_limit"]),
            "time_up_minimum": stops * (unit["time_up_minimum"] - held),
            "time_down_minimum": starts * (unit["time_down_minimum"] - held),
        }
        yield from (f"hour {t}: breaks {rule}" for rule, by in excess.items() if by > SLACK_MW)


def thermal_cost(unit: Fields, schedule: list[Hour]) -> float:
    """A thermal unit's production and start-up costs."""
    total = 0.0
    for before, now, held in steps(unit, schedule):
        if now.on:
            total += production_cost(unit["piecewise_production"], now.output)
        if now.on and not before.on:
            reached = [each for each in unit["startup"] if each["lag"] <= held]
            total += (reached[-1] if reached else unit["startup"][0])["cost"]
    return total


def production_cost(curve: list[Fields], output: float) -> float:
    cost = curve[0]["cost"]
    for left, right in pairwise(curve):
        if right["mw"] > left["mw"]:
            share = (output - left["mw"]) / (right["mw"] - left["mw"])
            cost += min(max(share, 0.0), 1.0) * (right["cost"] - left["cost"])
    return cost


def faults(instance: Fields, schedules: dict[str, list[Hour]]) -> Iterator[str]:
    """Every rule that the schedules break."""
    for name, unit in instance["thermal_generators"].items():
        yield from (f"{name}, {fault}" for fault in thermal_faults(unit, schedules[name]))
    for name, unit in instance.get("renewable_generators", {}).items():
        limits = unit["power_output_minimum"], unit["power_output_maximum"]
        for t, (hour, low, high) in enumerate(zip(schedules[name], *limits, strict=True), 1):
            if hour.reserve or not low - SLACK_MW <= hour.output <= high + SLACK_MW:
                yield f"{name}, hour {t}: outside its range"
    reserves = instance.get("reserves", [0] * instance["time_periods"])
    for t, (demand, needed) in enumerate(zip(instance["demand"], reserves, strict=True)):
        output = math.fsum(schedule[t].output for schedule in schedules.values())
        reserve = math.fsum(schedule[t].reserve for schedule in schedules.values())
        if abs(output - demand) > SLACK_MW + 1e-9 * abs(demand):
            yield f"hour {t + 1}: the output is {output} MW, and the demand {demand} MW"
        if needed - reserve > SLACK_MW + 1e-9 * needed:
            yield f"hour {t + 1}: the reserve is {reserve} MW, and {needed} MW are needed"


def check(instance_file: Path, folder: Path) -> tuple[float, list[str]]:
    """The schedule's cost, and all that is wrong with it or with its summary."""
    instance = json.loads(instance_file.read_bytes())
    try:
        schedules = read_schedules(folder / "solution.csv", instance)
    except ValueError as error:
        return math.nan, [str(error)]
    wrong = list(faults(instance, schedules))
    units = instance["thermal_generators"]
    cost = math.fsum(thermal_cost(unit, schedules[name]) for name, unit in units.items())
    summary, slack = json.loads((folder / "summary.json").read_bytes()), 1e-7 * max(abs(cost), 1)
    if abs(summary["cost"] - cost) > slack:
        wrong.append(f"the summary's cost is {summary['cost']}, and the schedule's {cost}")
    if summary["lower_bound"] is not None and summary["lower_bound"] > cost + slack:
        wrong.append(f"the lower bound {summary['lower_bound']} is above the cost {cost}")
    return cost, wrong


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instance", type=Path)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    try:
        cost, wrong = check(arguments.instance, arguments.folder)
    except OSError as error:
        parser.error(f"{error.filename}: {error.strerror}")
    print(*wrong[:20], sep="\n", end="\n" if wrong else "")
    print(f"{len(wrong)} faults" if wrong else f"Feasible, at a cost of {cost:.6f}")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
