"""`distsep solve`."""

import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distsep.cli.common import SolveOptions, option

if TYPE_CHECKING:
    from distsep.models.formats import Model

_PANEL = "Model file"


@dataclass(frozen=True)
class ModelOptions:
    """How to read a model file."""

    format: Annotated[
        str | None, option("Overrides the detected format.", _PANEL, metavar="mps|lp|uc|gap")
    ] = None
    dec: Annotated[
        Path | None,
        option("The blocks of an MPS or LP file, in GCG's format.", _PANEL, metavar="FILE"),
    ] = None
    instance: Annotated[
        int | None, option("Which instance of an assignment file, from 1.", _PANEL)
    ] = None
    maximize: Annotated[
        bool, option("An assignment file holds profits, not costs.", _PANEL, "--maximize")
    ] = False

    def read(self, file: Path) -> "Model":
        """Read the file."""
        from distsep.models.formats import read_model

        return read_model(file, **asdict(self))


def solve(
    file: Annotated[Path, typer.Argument(help="The model.", metavar="FILE")],
    reading: ModelOptions,
    options: SolveOptions,
) -> None:
    """Solve an MPS or LP model by its blocks, a unit commitment, or an assignment."""
    options.check()
    from distsep.cli.output import conclude, run_solver

    began = time.perf_counter()
    model = reading.read(file)
    read_seconds = time.perf_counter() - began
    conclude(run_solver(model.problem, options), options, read_seconds, model.write)
