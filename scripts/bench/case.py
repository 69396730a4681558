"""What a family makes: one problem, with the ways to hand it to distsep and to check the answer."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from scripts.bench.whole import Whole

ROOT = Path(__file__).resolve().parents[2]

#: The public data that may lie beside the checkout.
DATA = ROOT.parent / "shared" / "data"

FAMILIES = [each.name for each in pkgutil.iter_modules([str(ROOT / "scripts/bench/families")])]

Figures = dict[str, Any]


class Way(Protocol):
    """One way to hand a problem to distsep. `ways.py` has the usual ones."""

    def ready(self, folder: Path) -> Callable[..., Any]:
        """Do what stays off the clock. Returns the run, which takes `solve`'s options."""

    def report(self, outcome: Any) -> Figures:
        """What the run claims, and under `checked`, what its plan really comes to."""


@dataclass(frozen=True)
class Case:
    """No check may use distsep's code."""

    ways: dict[str, Way]  # the first is the default
    whole: Callable[[], Whole] | None = None  # for the peers
    bound_at: Callable[[np.ndarray], float] | None = None  # the bound that some prices prove
    maximize: bool = False
    whole_costs: bool = False  # whether every plan costs a whole number
    optimum: float | None = None  # where it is published


def family(name: str) -> ModuleType:
    """A file of `families/`. Its `make(size, seed, *, options)` returns a `Case`."""
    return importlib.import_module(f"scripts.bench.families.{name}")


def data_file(name: str, *folders: str) -> Path:
    """The file at this path, or of this name in the public data."""
    for path in (Path(name), ROOT / name, *(DATA / folder / name for folder in folders)):
        if path.is_file():
            return path.resolve()
    raise FileNotFoundError(f"there is no file {name}, here or in ../shared/data")
