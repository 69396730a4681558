"""`distsep demo`."""

import time
from typing import Annotated

import typer

from distsep.cli.common import SolveOptions


def demo(
    options: SolveOptions,
    agents: Annotated[int, typer.Option(help="Vehicles in the fleet.")] = 10_000,
) -> None:
    """Solve the paper's fleet of electric vehicles."""
    options.check()
    from distsep.cli.output import conclude, run_solver
    from distsep.models.paper_fleet import paper_fleet

    began = time.perf_counter()
    problem = paper_fleet(agents)
    read_seconds = time.perf_counter() - began
    conclude(run_solver(problem, options), options, read_seconds)
