"""How every solving command runs the solver, writes its result, and ends."""

import json
import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn

import typer

from distsep.cli.common import SolveOptions
from distsep.cli.folder import SUMMARY, staged
from distsep.cli.progress import progress_display
from distsep.core.problem import Problem
from distsep.core.result import Result, write_result
from distsep.core.termination import EXIT_CODES
from distsep.report.card import counted, rows_named
from distsep.runtime.driver import solve

#: Writes a command's own files into a folder, and may return more entries for the summary.
Writer = Callable[[Result, Path], dict[str, Any] | None]

REPORT = "report.html"


def run_solver(problem: Problem, options: SolveOptions) -> Result:
    """Solve, showing progress."""
    with progress_display(options.quiet) as progress:
        return solve(problem, progress=progress, **options.settings())


def conclude(
    result: Result,
    options: SolveOptions,
    read_seconds: float,
    write: Writer | None = None,
    remarks: Iterable[str] = (),
) -> NoReturn:
    """Write the result, print it with the command's own remarks, and exit with its code.

    A command whose `write` makes no report of its own gets the general one.
    """
    if options.out is not None:
        _write(result, options.out, read_seconds, write)
    for line in (*_account(result), *remarks):
        print(line)
    if options.out is not None:
        print(f"Results are in {options.out}")
    raise typer.Exit(EXIT_CODES[result.status])


def _write(result: Result, out: Path, read_seconds: float, write: Writer | None) -> None:
    from distsep.report.result import result_page

    began = time.perf_counter()
    with staged(out, keep_earlier=not result.feasible) as folder:
        summary = result.summary() | ((write(result, folder) if write else None) or {})
        if not (folder / REPORT).exists():
            (folder / REPORT).write_text(result_page(result), "utf-8", "replace")
        write_result(result, folder)
        summary["files"] = sorted(path.name for path in folder.iterdir())
        summary["seconds"]["read"] = read_seconds
        summary["seconds"]["write"] += time.perf_counter() - began
        (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def _account(result: Result) -> list[str]:
    lines = [f"{result.status}: {result.message}"]
    if faults := result.rows_at_fault:
        lines.append(f"  at fault     {rows_named(faults)}")
    else:
        figures = (
            ("value" if result.maximize else "cost", result.cost, ",.10g"),
            ("upper bound" if result.maximize else "lower bound", result.bound, ",.10g"),
            ("gap", result.gap, ".2e"),
            ("violation", math.nan if result.feasible else result.max_violation, ".3g"),
        )
        lines += [f"  {name:<12} {x:{form}}" for name, x, form in figures if math.isfinite(x)]
    calls = result.oracle_calls / result.agents
    counts = {"agent": result.agents, "row": len(result.usage), "shard": result.shards}
    agents, rows, shards = (counted(n, name) for name, n in counts.items())
    lines.append(
        f"  {agents}, {rows}, {calls:.1f} oracle calls per "
        f"agent; {result.seconds['solve']:.3g} s on {shards} ({result.backend})"
    )
    return lines
