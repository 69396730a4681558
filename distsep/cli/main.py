"""The `distsep` command."""

import gc
import os
import sys
from typing import Annotated

import typer

from distsep import __version__
from distsep.cli.allocate import allocate
from distsep.cli.charge import charge
from distsep.cli.common import flattened
from distsep.cli.compare import compare
from distsep.cli.demo import demo
from distsep.cli.solve import solve
from distsep.core.errors import DistsepError

# Imports make many objects and no garbage, which the usual threshold would search again and again.
_YOUNG_OBJECTS = 30_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(flattened(demo))
app.command()(flattened(allocate))
app.command()(flattened(charge))
app.command()(flattened(solve))
app.command()(flattened(compare))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"distsep {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Feasible plans with a proven gap, for very many agents that share a few resources.

    Exit codes: 0 a feasible plan, 2 bad input, 3 proven infeasible, 4 no plan found.
    """


def main() -> None:
    """Run the command line. Errors that are meant for the user come without a traceback."""
    try:
        app(prog_name="distsep")
    except DistsepError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except MemoryError:
        print("error: out of memory; use fewer agents, or a cluster with --ray", file=sys.stderr)
        sys.exit(1)


def program() -> None:
    """`main`, as the whole of a process. A call that a stop left behind in compiled code could
    crash an orderly exit, so the process then ends at once."""
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        main()
    except SystemExit as leaving:
        watch, compiling = map(sys.modules.get, ("distsep.shard.watch", "distsep.core.compiling"))
        seconds = 0.0 if compiling and compiling.under_way() else 1.0
        if watch is not None and not watch.lanes_ended(seconds):
            sys.stdout.flush()
            os._exit(int(leaving.code or 0))
        gc.freeze()  # Otherwise the exit searches all modules for garbage, several times.
        raise
