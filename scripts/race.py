"""Race the methods on the paper's fleet at three sizes, on Ray with 1 and 2 shards.

    python scripts/race.py [--quick] [--search] [--out DIR]

It prints Markdown tables. A full run also rewrites the race's tables and plots in docs/results.md.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from distsep import Problem
from distsep.compare import standings
from distsep.compare.race import TUNED_FOR, Race, run_race, searched_step
from distsep.models.paper_fleet import paper_fleet
from distsep.report.race_plots import Panel, draw_race
from distsep.runtime.backends import connect

TUNED, PAPER, BASELINE = METHODS = "two-stage", "two-stage-paper", "dual-subgradient"
SHARDS = (1, 2)
DOCS = Path(__file__).resolve().parents[1] / "docs"
MARK = "<!-- scripts/race.py writes what stands between these marks -->"

# Budgets of calls end the runs, not the clock, so a slow machine measures as many points.
NO_HURRY = 3600.0
SAMPLE = 10_000


class Heat(NamedTuple):
    agents: int
    seeds: int
    steps: dict[str, float]  # what --search prints
    calls_per_agent: dict[str, int]


HEATS = (
    Heat(10_000, 3, {PAPER: 1.773, BASELINE: 2.508}, {TUNED: 100, PAPER: 96, BASELINE: 3000}),
    Heat(100_000, 3, {PAPER: 0.305, BASELINE: 2.239}, {TUNED: 100, PAPER: 17, BASELINE: 2000}),
    Heat(1_000_000, 1, {PAPER: 2.761, BASELINE: 3.984}, {TUNED: 100, PAPER: 9, BASELINE: 2000}),
)


def race_of(heat: Heat, method: str, agents: int, ray: str | None) -> Race:
    calls = heat.calls_per_agent[method] * agents
    steps = {name: step for name, step in heat.steps.items() if name == method}
    return Race([method], SHARDS, heat.seeds, NO_HURRY, calls, ray=ray, steps=steps)


def search(heat: Heat, method: str) -> float:
    """Algorithm 1 sees only means over the agents, so a sample stands for a million."""
    problem = paper_fleet(heat.agents)
    if method == BASELINE and heat.agents >= 1_000_000:
        sample = problem.groups[0].take(np.arange(SAMPLE))
        problem = Problem(sample, problem.rows.capacity * SAMPLE / heat.agents)
    return searched_step(problem, race_of(heat, method, len(problem), None), method)


def run_heat(heat: Heat, ray: str | None) -> Panel:
    problem = paper_fleet(heat.agents)
    races = [race_of(heat, method, heat.agents, ray) for method in METHODS]
    runs = [run_race(problem, race, lambda line: print(line, file=sys.stderr)) for race in races]
    race = replace(races[0], methods=METHODS)
    return Panel(f"{heat.agents:,} vehicles", heat.agents, race, pd.concat(runs))


def tables(panels: list[Panel]) -> str:
    lines: list[list[str]] = []
    leads = [["vehicles", "on 1 shard", "on 2 shards", "each at its best", "in oracle calls"]]
    for panel in panels:
        table = standings.standings(panel.runs, panel.race)
        times, splits = standings.time_table(table, panel.agents), standings.split_table(table)
        lines = lines or [["vehicles", *times[0], " / ".join(splits[0][2:])]]
        for time, split in zip(times[1:], splits[1:], strict=True):
            lines.append([f"{panel.agents:,}", *time, " / ".join(split[2:])])
        counts = [[each for each in table if each.shards == count] for count in SHARDS]
        sooner = [lead(some, "seconds") for some in (*counts, table)]
        leads.append([f"{panel.agents:,}", *sooner, lead(table, "oracle_calls")])
    return f"{standings.markdown(leads)}\n\n{standings.markdown(lines)}"


def lead(table: list[standings.Standing], measure: str) -> str:
    """How many times less the tuned method spends than the baseline, at the best of each."""
    baseline, tuned = (
        min(getattr(each, measure)[TUNED_FOR] for each in table if each.method == method)
        for method in (BASELINE, TUNED)
    )
    return f"{baseline / tuned:,.0f}×" if np.isfinite([baseline, tuned]).all() else "not reached"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one seed, at 100,000 vehicles")
    parser.add_argument("--search", action="store_true", help="only search for the steps")
    parser.add_argument("--out", type=Path, help="write the plots here, and leave the docs alone")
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
    print(text := tables(panels))
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        draw_race(panels, args.out, "race_")
    elif not args.quick:
        draw_race(panels, DOCS / "images", "race_")
        before, _, after = (DOCS / "results.md").read_text("utf-8").split(MARK)
        (DOCS / "results.md").write_text(f"{before}{MARK}\n\n{text}\n\n{MARK}{after}", "utf-8")


if __name__ == "__main__":
    main()
