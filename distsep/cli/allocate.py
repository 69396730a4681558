"""`distsep allocate`."""

import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distsep.cli.common import SolveOptions, option

if TYPE_CHECKING:
    from distsep.core.result import Result

_RULES, _FILES = "Limits and choices", "Reading the files"


@dataclass(frozen=True)
class AllocateFlags:
    """The arguments of `Request.of`."""

    least: Annotated[float, option("The fewest options an agent takes.", _RULES, metavar="N")] = 1
    most: Annotated[
        float | None, option("The most. Default: --least, but at least 1.", _RULES, metavar="N")
    ] = None
    fractional: Annotated[
        bool, option("Agents may take shares of their options.", _RULES, "--fractional")
    ] = False

    column: Annotated[
        list[str] | None,
        option("Name a column, as agent=Customer. Repeatable.", _FILES, metavar="ROLE=NAME"),
    ] = None
    decimal: Annotated[str | None, option("The decimal mark.", _FILES, metavar=".|,")] = None
    encoding: Annotated[str | None, option("Such as cp1252.", _FILES, metavar="NAME")] = None
    sheet: Annotated[str | None, option("The Excel sheet of OPTIONS.", _FILES, metavar="NAME")] = (
        None
    )


def allocate(
    source: Annotated[
        str,
        typer.Argument(
            help="A table of agent, option, cost or value, row, usage: CSV, Excel or Parquet. "
            "Or a folder, a glob or a URL of Parquet files, which the shards read.",
            metavar="OPTIONS",
        ),
    ],
    limits: Annotated[
        str, option("A table of row, capacity and perhaps sense.", _RULES, metavar="FILE")
    ],
    flags: AllocateFlags,
    options: SolveOptions,
) -> None:
    """Choose among each agent's options, at the least cost or most value that the limits allow."""
    options.check()
    from distsep.cli.folder import check_apart
    from distsep.cli.output import conclude, run_solver, solve_and_conclude
    from distsep.models.allocation.model import OUTPUTS, Model
    from distsep.models.allocation.reading import read_allocation
    from distsep.models.allocation.request import Request

    request, began = Request.of(**asdict(flags)), time.perf_counter()
    if options.out is not None:
        check_apart([source, limits], options.out, OUTPUTS)
    model = read_allocation(source, limits, request)
    read_seconds = time.perf_counter() - began
    if not options.quiet:
        print(*model.account, sep="\n", file=sys.stderr)

    def write(result: "Result", folder: Path) -> None:
        from distsep.report.allocation import write_report

        model.write(result, folder)
        write_report(result, Path(source).name, model.account, folder)

    if isinstance(model, Model):
        conclude(model.named(run_solver(model.problem, options)), options, read_seconds, write)
    solve_and_conclude(model.problem, options, read_seconds, write, model.notes)
