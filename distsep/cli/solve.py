"""`distsep solve`."""

import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from distsep.cli.common import SolveOptions, option
from distsep.core.errors import InputError
from distsep.core.settings import Settings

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


@dataclass(frozen=True)
class LinearOptions:
    """How to solve an MPS or LP file."""

    solver: Annotated[
        str, option("Who solves an MPS or LP file.", _PANEL, metavar="auto|decomposition|highs")
    ] = "auto"
    write_dec: Annotated[
        Path | None, option("Save the blocks that were found.", _PANEL, metavar="FILE")
    ] = None


def solve(
    file: Annotated[Path, typer.Argument(help="The model.", metavar="FILE")],
    reading: ModelOptions,
    linear: LinearOptions,
    options: SolveOptions,
) -> None:
    """Solve an MPS or LP model, a unit commitment, or an assignment."""
    options.check()
    from distsep.cli.output import conclude, run_solver
    from distsep.models.linear.file import LinearFile
    from distsep.models.linear.handover import check_solver
    from distsep.runtime.progress import shown

    check_solver(linear.solver)
    began = time.perf_counter()
    model = reading.read(file)
    read_seconds = time.perf_counter() - began
    if not isinstance(model, LinearFile):
        if linear != LinearOptions():
            raise InputError(f"--solver and --write-dec are for .mps and .lp files, not for {file}")
        conclude(run_solver(model.problem, options), options, read_seconds, model.write)
    if linear.write_dec is not None and linear.write_dec.resolve() == file.resolve():
        raise InputError(f"--write-dec {linear.write_dec} would replace the model")
    settings = Settings.of(options.settings())
    with shown(not options.quiet, settings) as progress:
        result = model.solve(settings, linear.solver, progress, linear.write_dec)
    if result.status == "unbounded":
        print(f"error: {file}: the model is unbounded", file=sys.stderr)
    conclude(result, options, read_seconds, model.write, (f"  {x}" for x in result.solvers))
