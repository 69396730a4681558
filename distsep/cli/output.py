"""How every solving command runs the solver, writes its result, and ends."""

import math
from collections.abc import Callable, Iterable
from typing import NoReturn

import typer

from distsep.cli.common import SolveOptions
from distsep.core.place import place_of
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.core.termination import EXIT_CODES
from distsep.report.card import counted, rows_named
from distsep.report.folder import Writer, save_result


def run_solver(problem: Problem, options: SolveOptions) -> Result:
    """Solve, showing progress."""
    from distsep.runtime.driver import solve

    return solve(problem, progress=not options.quiet, **options.settings())


def solve_and_conclude(
    problem: Problem,
    options: SolveOptions,
    read_seconds: float,
    write: Writer | None = None,
    remarks: Callable[[Result], Iterable[str]] = lambda result: (),
) -> NoReturn:
    """Solve and conclude. `write` and `remarks` run while a plan in parts is on its shards."""

    from distsep.runtime.driver import solve_then

    def use(result: Result) -> tuple[Result, list[str]]:
        if options.out is not None:
            save_result(result, options.out, write, read_seconds)
        return result, list(remarks(result))

    _leave(*solve_then(problem, use, progress=not options.quiet, **options.settings()), options)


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
        save_result(result, options.out, write, read_seconds)
    _leave(result, remarks, options)


def _leave(result: Result, remarks: Iterable[str], options: SolveOptions) -> NoReturn:
    for line in (*_account(result), *remarks):
        print(line)
    if options.out is not None:
        print(f"Results are in {place_of(options.out)}")
    raise typer.Exit(EXIT_CODES[result.status])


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
    calls = result.oracle_calls / max(result.agents, 1)
    counts = {"agent": result.agents, "row": len(result.usage), "shard": result.shards}
    agents, rows, shards = (counted(n, name) for name, n in counts.items())
    lines.append(
        f"  {agents}, {rows}, {calls:.1f} oracle calls per "
        f"agent; {result.seconds['solve']:.3g} s on {shards} ({result.backend})"
    )
    return lines
