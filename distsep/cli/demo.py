"""`distsep demo`."""

import time
from typing import Annotated

import typer

from distsep.cli.common import SolveOptions

_MOST_ON_THE_DRIVER = 1_000_000  # A larger fleet is made on the shards.


def demo(
    options: SolveOptions,
    agents: Annotated[int, typer.Option(help="Vehicles in the fleet.")] = 10_000,
) -> None:
    """Solve the paper's fleet of electric vehicles."""
    options.check()
    from distsep.cli.output import solve_and_conclude
    from distsep.models.fleet_parts import fleet_in_parts
    from distsep.models.paper_fleet import paper_fleet
    from distsep.runtime.checkpoints import holds_whole_problem

    began, saved = time.perf_counter(), options.checkpoint if options.resume else None
    # The first release made every fleet on the driver, and its checkpoints must still resume.
    whole = agents <= _MOST_ON_THE_DRIVER or (saved is not None and holds_whole_problem(saved))
    problem = paper_fleet(agents) if whole else fleet_in_parts(agents)
    solve_and_conclude(problem, options, time.perf_counter() - began)
