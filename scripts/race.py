"""Race the methods on the paper's fleet at three sizes, on Ray with 1 and 2 shards.

    python scripts/race.py [--quick] [--search] [--out DIR]

It prints Markdown tables, and redraws the plots of docs/results.md.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from distsep import Problem
from distsep.backends import connect
from distsep.compare import standings
from distsep.compare.race import TARGETS, Race, run_race, searched_step
from distsep.models.paper_fleet import paper_fleet
from distsep.report.race_plots import Panel, draw_race

TUNED, PAPER, BASELINE = METHODS = "two-stage", "two-stage-paper", "dual-subgradient"
SHARDS = (1, 2)
NO_HURRY = (
    600.0  # seconds; budgets of calls end the runs, so that any machine gives the same points
)
SEARCHED_AGENTS = 100_000


class Heat(NamedTuple):
    agents: int
    seeds: int
    steps: dict[str, float]  # what --search prints
    calls_per_agent: dict[str, int]


HEATS = (
    Heat(10_000, 3, {PAPER: 1.0, BASELINE: 2.0}, {TUNED: 100, PAPER: 192, BASELINE: 3000}),
    Heat(100_000, 3, {PAPER: 1.0, BASELINE: 2.0}, {TUNED: 100, PAPER: 24, BASELINE: 3000}),
    Heat(1_000_000, 1, {PAPER: 1.0, BASELINE: 2.0}, {TUNED: 100, PAPER: 6, BASELINE: 3000}),
)


def race_of(heat: Heat, method: str, agents: int, ray: str | None) -> Race:
    calls = heat.calls_per_agent[method] * agents
    steps = {name: step for name, step in heat.steps.items() if name == method}
    return Race([method], SHARDS, heat.seeds, NO_HURRY, calls, ray=ray, steps=steps)


def search(heat: Heat, method: str) -> float:
    """Algorithm 1 sees only means over the agents, so a large sample of them stands for all."""
    problem = paper_fleet(heat.agents)
    if method == BASELINE and heat.agents > SEARCHED_AGENTS:
        sample = problem.groups[0].take(np.arange(SEARCHED_AGENTS))
        problem = Problem(sample, problem.rows.capacity * SEARCHED_AGENTS / heat.agents)
    return searched_step(problem, race_of(heat, method, len(problem), None), method)


def run_heat(heat: Heat, ray: str | None) -> Panel:
    problem = paper_fleet(heat.agents)
    races = [race_of(heat, method, heat.agents, ray) for method in METHODS]
    runs = [run_race(problem, race, lambda line: print(line, file=sys.stderr)) for race in races]
    race = replace(races[0], methods=METHODS)
    return Panel(f"{heat.agents:,} vehicles", heat.agents, race, pd.concat(runs))


def print_tables(panels: list[Panel]) -> None:
    lines: list[list[str]] = []
    leads = [["vehicles", *(f"lead to {standings.target_name(each)}" for each in TARGETS[:2])]]
    for panel in panels:
        table = standings.standings(panel.runs, panel.race)
        times, splits = standings.time_table(table, panel.agents), standings.split_table(table)
        lines = lines or [["vehicles", *times[0], " / ".join(splits[0][2:])]]
        for time, split in zip(times[1:], splits[1:], strict=True):
            lines.append([f"{panel.agents:,}", *time, " / ".join(split[2:])])
        leads.append([f"{panel.agents:,}", *(lead(table, target) for target in TARGETS[:2])])
    print(standings.markdown(lines), standings.markdown(leads), sep="\n\n")


def lead(table: list[standings.Standing], target: float) -> str:
    """How many times sooner the tuned method is there, each method on its better shard count."""
    baseline, tuned = (
        min(each.seconds[target] for each in table if each.method == method)
        for method in (BASELINE, TUNED)
    )
    return f"{baseline / tuned:,.0f}×" if np.isfinite([baseline, tuned]).all() else "not reached"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one seed, at 100,000 vehicles")
    parser.add_argument("--search", action="store_true", help="only search for the steps")
    parser.add_argument("--out", type=Path, help="folder for the plots; docs/images by default")
    args = parser.parse_args()
    heats = [HEATS[1]._replace(seeds=1)] if args.quick else HEATS
    if args.search:
        for heat in heats:
            print(
                heat.agents, {name: round(search(heat, name), 3) for name in heat.steps}, flush=True
            )
        return
    with connect("local", shards=max(SHARDS)):
        panels = [run_heat(heat, "local") for heat in heats]
    print_tables(panels)
    if args.out or not args.quick:  # A quick run must not replace the docs' plots.
        out = args.out or Path(__file__).resolve().parents[1] / "docs" / "images"
        out.mkdir(parents=True, exist_ok=True)
        draw_race(panels, out, "race_")


if __name__ == "__main__":
    main()
