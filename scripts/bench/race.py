"""The suite `race`: the default method against the parallel dual subgradient method, on Ray.

`python -m scripts.bench.race` searches anew for the baseline's steps, which are stored in `HEATS`.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distsep.compare.race import TUNED_FOR, Race, Results, run_race, searched_step
from distsep.compare.standings import Standing, standings
from distsep.compare.trace import ERRORS
from distsep.report.race_plots import Panel, draw_errors
from distsep.runtime.backends import connect
from scripts.bench import page
from scripts.bench.arguments import parse_case

OURS, BASELINE = "two-stage", "dual-subgradient"
SHARDS, SEEDS, LEAD = (1, 2), 9, 30


class Heat(NamedTuple):
    """One problem of the race."""

    title: str
    case: str
    steps: dict[str, float]  # the baseline's best, for each error
    seconds: float  # for each run
    optimum: float | None = None  # of the LP, by HiGHS; without it, a first run finds it

    def problem(self) -> Any:
        """By the family's default way in."""
        return next(iter(parse_case(self.case.split())[0].case().ways.values())).problem()


HEATS = (
    Heat("100,000 vehicles", "fleet 100000", {"proven": 2.239, "true": 3.4}, 5, 36_824_278),
    Heat("Matching, 100,000 users", "matching 100000", {"proven": 12_800, "true": 12_800}, 20),
)


def run(picture: Path | None, heats: tuple[Heat, ...] = HEATS, ray: str | None = "local") -> str:
    """Run the race, and return its table."""
    lines, panels = [], []
    with connect(ray, shards=max(SHARDS)):
        for heat in heats:
            problem = heat.problem()
            race = Race([OURS], SHARDS, SEEDS, heat.seconds, ray=ray, goal=TUNED_FOR)
            ours = _run(problem, replace(race, optimum=heat.optimum))
            # The baseline draws no random numbers, so one seed is enough.
            race = replace(race, methods=[BASELINE], seeds=1, optimum=ours.optimum)
            theirs = {
                step: _run(problem, replace(race, steps={BASELINE: step}))
                for step in set(heat.steps.values())
            }
            for error in ERRORS:
                line = _line(heat, len(problem), error, ours, list(theirs.values()))
                lines.append({"Problem": heat.title, "Error": error} | line)
            panels.append(
                Panel(heat.title, len(problem), _joined(ours, theirs[heat.steps["true"]]))
            )
    if picture is None:
        return page.markdown(lines)
    draw_errors(panels, "seconds", picture)
    caption = "Error against time, with the baseline's best step for the true error"
    return f"{page.markdown(lines)}\n\n![{caption}](images/{picture.name})"


def _run(problem: Any, race: Race) -> Results:
    results = run_race(problem, race, lambda line: print(f"    {line}", flush=True))
    if results.unfinished:
        raise KeyboardInterrupt
    return results


def _line(heat: Heat, agents: int, error: str, ours: Results, theirs: list[Results]) -> dict:
    def best(results: list[Results]) -> Standing:
        every = [standing for each in results for standing in standings(each, error)]
        return min(every, key=lambda standing: standing.seconds[TUNED_FOR])

    def cell(results: list[Results]) -> str:
        seconds, calls = best(results).seconds[TUNED_FOR], best(results).oracle_calls[TUNED_FOR]
        if math.isfinite(seconds):
            return f"{page.duration(seconds)}, {calls / agents:,.1f} calls an agent"
        least = min(each.runs[ERRORS[error]].min() for each in results)
        return f"still {least:.0e} after {heat.seconds:g} s"

    baseline = best(theirs).seconds[TUNED_FOR]
    times = min(baseline, heat.seconds) / best([ours]).seconds[TUNED_FOR]
    verdict = "met" if times >= LEAD else "MISSED" if math.isfinite(baseline) else "NOT SHOWN"
    print(f"    {verdict}: the lead by {error} error is {times:.3g}, and should be at least {LEAD}")
    lead = f"{'> ' * math.isinf(baseline)}{times:.0f}" if times else ""
    return {"Default method": cell([ours]), "Dual subgradient": cell(theirs), "Lead": lead}


def _joined(ours: Results, theirs: Results) -> Results:
    """As one race, in which the baseline's further seeds were not run."""
    import pandas as pd

    unrun = frozenset((BASELINE, shards, seed) for shards in SHARDS for seed in range(1, SEEDS))
    race = replace(ours.race, methods=[OURS, BASELINE])
    return replace(ours, race=race, runs=pd.concat([ours.runs, theirs.runs]), unfinished=unrun)


if __name__ == "__main__":
    for heat in HEATS:
        race = Race([BASELINE], [1], 1, heat.seconds, optimum=heat.optimum)
        found = {
            e: searched_step(heat.problem(), replace(race, tune_for=e), BASELINE) for e in ERRORS
        }
        print(heat.case, found, flush=True)
