"""The options that every solving command takes. Nothing heavy is imported here."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from functools import wraps
from importlib import util
from pathlib import Path
from typing import Annotated, Any

import typer

from distsep.core.settings import CHOICES, Settings


def option(text: str, panel: str, *names: str, **more: Any) -> Any:
    """An option with its help text, shown in one panel of `--help`."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def _choice(name: str, text: str, panel: str) -> Any:
    return option(f"{text}: {', '.join(CHOICES[name])}.", panel, metavar="NAME")


_SOLVER, _CLUSTER, _PAPER = "Solver", "Cluster and restarts", "The paper's methods"


@dataclass(frozen=True)
class SolveOptions:
    """`--out`, `--quiet`, and a flag for each field of `Settings`."""

    out: Annotated[Path | None, option("Folder for the results.", _SOLVER, metavar="DIR")] = None
    tol: Annotated[float, option("Stop at this proven relative gap.", _SOLVER)] = Settings.tol
    abs_tol: Annotated[
        float | None, option("Or at this absolute gap. Default: from the costs' size.", _SOLVER)
    ] = None
    time_limit: Annotated[
        float | None, option("Return the best plan after so long.", _SOLVER, metavar="SECONDS")
    ] = None
    max_calls: Annotated[int | None, option("Budget of oracle calls.", _SOLVER)] = None
    seed: Annotated[int, option("Seed of the random draws.", _SOLVER)] = Settings.seed
    method: Annotated[str, _choice("method", "The algorithm", _SOLVER)] = Settings.method
    quiet: Annotated[bool, option("Show no progress.", _SOLVER, "--quiet")] = False

    shards: Annotated[int | None, option("Parts that work in parallel.", _CLUSTER)] = None
    ray: Annotated[
        str | None,
        option("Run on Ray, not in this process.", _CLUSTER, metavar="local|auto|ADDRESS"),
    ] = None
    placement_seconds: Annotated[
        float, option("How long to wait for the cluster's cores.", _CLUSTER)
    ] = Settings.placement_seconds
    checkpoint: Annotated[
        str | None, option("Folder or URL for checkpoints.", _CLUSTER, metavar="DIR")
    ] = None
    checkpoint_seconds: Annotated[float, option("Time between checkpoints.", _CLUSTER)] = (
        Settings.checkpoint_seconds
    )
    resume: Annotated[bool, option("Go on from the checkpoint.", _CLUSTER, "--resume")] = False
    warm_start: Annotated[
        str | None, option("Start from an earlier result.", _CLUSTER, metavar="DIR")
    ] = None

    reduction: Annotated[str, _choice("reduction", "Of the atoms", _PAPER)] = Settings.reduction
    final_point: Annotated[str, _choice("final_point", "From mixtures to a plan", _PAPER)] = (
        Settings.final_point
    )
    step: Annotated[float | None, option("Size of the dual step.", _PAPER)] = None
    step_rule: Annotated[str, _choice("step_rule", "How it changes", _PAPER)] = Settings.step_rule
    batch: Annotated[int | None, option("Oracle calls in one message.", _PAPER)] = None
    line_search: Annotated[bool, option("Line search in stage 2.", _PAPER)] = True

    def settings(self) -> dict[str, Any]:
        """The keyword arguments for `solve`."""
        return {name: value for name, value in asdict(self).items() if name not in ("out", "quiet")}

    def check(self) -> None:
        """Refuse a wrong option or an unusable `--out` before any work is done."""
        from distsep.cli.folder import check_folder

        Settings.of(self.settings())
        if self.out is not None:
            check_folder(self.out)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each dataclass parameter of a command as one option for each of its fields."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = kind = parameter.annotation
            parameters += inspect.signature(kind).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    @wraps(command)
    def flat(**values: Any) -> None:
        built = {
            name: kind(**{field: values.pop(field) for field in kind.__dataclass_fields__})
            for name, kind in groups.items()
        }
        _import_on_use("numpy.f2py", "numpy.testing")
        command(**values, **built)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters]
    flat.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    flat.__annotations__ = {each.name: each.annotation for each in parameters}
    return flat


def _import_on_use(*names: str) -> None:
    """Importing SciPy takes each of NumPy's names, which would load these modules for nothing."""
    for name in set(names) - set(sys.modules):
        if (spec := util.find_spec(name)) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            parent, _, own = name.rpartition(".")
            setattr(sys.modules[parent], own, module)
