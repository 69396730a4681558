"""`distsep compare`."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from distsep.cli.charge import ChargeFlags
from distsep.cli.common import option
from distsep.cli.solve import ModelOptions
from distsep.core.errors import DistsepError, InputError
from distsep.core.settings import CHOICES

if TYPE_CHECKING:
    from distsep.compare.race import Race, Results
    from distsep.core.problem import Problem

T = TypeVar("T")

SUMMARY_FORMAT = 1

_PANEL = "Race"
_AGENTS = 10_000


@dataclass(frozen=True)
class RaceOptions:
    """`--out`, `--quiet`, `--agents`, and a flag for each field of `Race`."""

    out: Annotated[Path, option("Folder for runs.csv and the plots.", _PANEL, metavar="DIR")]
    agents: Annotated[
        int | None, option(f"Without FILE: the paper's fleet, of {_AGENTS:,} by default.", _PANEL)
    ] = None
    methods: Annotated[
        str, option(f"Any of {', '.join(CHOICES['method'])}.", _PANEL, metavar="A,B")
    ] = "two-stage,two-stage-paper,dual-subgradient"
    shards: Annotated[str, option("The shard counts.", _PANEL, metavar="1,2")] = "1"
    seeds: Annotated[int, option("Runs of each, with the seeds 0, 1, ...", _PANEL)] = 3
    time_limit: Annotated[
        float, option("For each run, on its own clock.", _PANEL, metavar="SECONDS")
    ] = 5.0
    max_calls: Annotated[int | None, option("Budget of oracle calls for each run.", _PANEL)] = None
    step: Annotated[
        list[str] | None,
        option("Take this step, and skip the search. Repeatable.", _PANEL, metavar="METHOD=STEP"),
    ] = None
    tune_for: Annotated[
        str,
        option("The error that the search for a step brings down.", _PANEL, metavar="proven|true"),
    ] = "proven"
    optimum: Annotated[
        float | None, option("For the true error. By default a first run finds it.", _PANEL)
    ] = None
    batch: Annotated[int | None, option("Single-agent calls in one round.", _PANEL)] = None
    ray: Annotated[
        str | None, option("Run on Ray, not in this process.", _PANEL, metavar="local|auto|ADDRESS")
    ] = None
    quiet: Annotated[bool, option("Show no progress.", _PANEL, "--quiet")] = False

    def race(self) -> "Race":
        """The race that the flags describe."""
        from distsep.compare.race import Race

        counts = _parsed("--shards", self.shards.split(","), int, "whole numbers, as 1,2")
        steps = _parsed("--step", self.step or [], _step, "METHOD=STEP, as dual-subgradient=2.5")
        methods = [name.strip() for name in self.methods.split(",")]
        limits = self.time_limit, self.max_calls, self.batch
        return Race(
            methods, counts, self.seeds, *limits, self.ray, dict(steps), self.tune_for, self.optimum
        )


def compare(
    options: RaceOptions,
    reading: ModelOptions,
    charging: ChargeFlags,
    file: Annotated[
        Path | None,
        typer.Argument(help="A model as for solve or, with --prices, sessions.", metavar="[FILE]"),
    ] = None,
) -> None:
    """Race the methods: time and oracle calls until gap plus violation is small."""
    from distsep.cli.folder import SUMMARY, check_folder, staged
    from distsep.compare.race import run_race
    from distsep.report.race_plots import Panel, draw_race
    from distsep.tables.writer import write_table

    race = options.race()
    check_folder(options.out)
    problem = _problem(file, options.agents, reading, charging)
    results, agents = run_race(problem, race, None if options.quiet else _say), len(problem)
    if results.unfinished and results.runs.empty:
        raise DistsepError("the race was stopped before its first point, so nothing was written")
    name = "The paper's fleet" if file is None else file.name
    title = f"{name}: {agents:,} agents, {len(problem.rows):,} rows"
    print(f"{title}. Medians of {race.seeds} seed{'s' * (race.seeds > 1)}.")
    print(*_tables(results, agents), sep="\n\n")
    with staged(options.out, keep_earlier=True) as folder:
        write_table(folder / "runs.csv", results.runs)
        draw_race(Panel(title, agents, results), folder)
        summary = _summary(problem, results) | {"files": sorted(p.name for p in folder.iterdir())}
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    print(f"\nResults are in {options.out}")


def _tables(results: "Results", agents: int) -> Iterator[str]:
    from distsep.compare.standings import markdown, split_table, standings, time_table

    if results.unfinished:
        yield f"The race was stopped early. Runs that did not end: {len(results.unfinished)}."
    yield "Seconds (and oracle calls per agent) until relative gap + violation is so small."
    yield "By proven error, where the gap is to the method's own bound:"
    yield markdown(time_table(standings(results), agents))
    if math.isfinite(results.optimum):
        known = f", which is known to {results.optimum_error:.0e}" if results.optimum_error else ""
        yield f"By true error, where the gap is to the optimum of {results.optimum:.9g}{known}:"
        yield markdown(time_table(standings(results, "true"), agents))
    else:
        yield "No run found the optimum in time, so the true error is given as the proven one."
    yield "Where a shard's time goes:"
    yield markdown(split_table(standings(results)))


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _step(text: str) -> tuple[str, float]:
    method, step = text.split("=")
    return method.strip(), float(step)


def _parsed(flag: str, texts: list[str], parse: Callable[[str], T], form: str) -> list[T]:
    try:
        return [parse(text) for text in texts]
    except ValueError:
        raise InputError(f"{flag} takes {form}, not {','.join(texts)!r}") from None


def _problem(
    file: Path | None, agents: int | None, reading: ModelOptions, charging: ChargeFlags
) -> "Problem":
    from distsep.models.paper_fleet import paper_fleet

    is_model, is_fleet = reading != ModelOptions(), charging != ChargeFlags()
    if file is None:
        if is_model or is_fleet:
            raise InputError("the flags for reading a model or sessions need a FILE to read")
        return paper_fleet(_AGENTS if agents is None else agents)
    if agents is not None:
        raise InputError("--agents sizes the paper's fleet, so it cannot go with a FILE")
    if is_model and is_fleet:
        raise InputError(f"{file} is given flags both for a model file and for charging sessions")
    return charging.model(file).problem if is_fleet else reading.read(file).problem


def _summary(problem: "Problem", results: "Results") -> dict[str, Any]:
    from distsep.compare.standings import standings

    summary = {"format_version": SUMMARY_FORMAT, "status": "compared"}
    summary |= {"interrupted": bool(results.unfinished), "agents": len(problem)}
    summary |= {"rows": len(problem.rows), "race": asdict(results.race)}
    summary |= _finite({"optimum": results.optimum, "optimum_error": results.optimum_error})
    for key, error in (("standings", "proven"), ("true_standings", "true")):
        summary[key] = [_finite(asdict(each)) for each in standings(results, error)]
    return summary


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a target that was not reached takes null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
