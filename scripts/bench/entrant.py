"""One solver on one case. It runs as a process of its own, so that its memory is its own.

The process reads its task from a file, and writes its figures beside that file.
"""

import math
import pickle
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scripts.bench.case import Case, Figures, family
from scripts.bench.memory import forget_peak, megabytes
from scripts.bench.peers import PEERS
from scripts.bench.ways import Command
from scripts.bench.whole import Whole
from scripts.fleets import check

__all__ = ["Entry", "PeerEntry", "check", "faults"]

_REPEATS, _REPEAT_SECONDS = 7, 4.0  # A run is made up to so often, while all of them fit in this.


@dataclass(frozen=True)
class Entry:
    """distsep on a case."""

    family: str
    size: Any
    seed: int = 0
    shape: dict[str, Any] = field(default_factory=dict)  # the family's own options
    way: str | None = None
    options: dict[str, Any] = field(default_factory=dict)  # of `solve`
    warm_up: bool = True

    def case(self, size: Any = None) -> Case:
        """Make the problem."""
        return family(self.family).make(size or self.size, self.seed, **self.shape)

    def run(self, folder: Path) -> Figures:
        """Solve, measure and check."""
        if self.warm_up:
            self._warm_up(folder)
        way = self._way(case := self.case())
        idle, began = forget_peak(), time.perf_counter()
        run, runs, spoiled = way.ready(folder), [], 0
        figures = {"build": time.perf_counter() - began}
        while True:
            outcome, clocks = _timed(run, self.options)
            figures.setdefault("megabytes", megabytes())
            # A run that had to compile or load a kernel is made again.
            if spoiled < 3 and clocks["compile"] > 0.1 * clocks["seconds"]:
                figures["compile"] = figures.get("compile", 0) + clocks["compile"]
                spoiled, outcome = spoiled + 1, None
                continue
            if getattr(outcome, "backend", "") == "ray":  # The cluster's start is no part of it.
                clocks["seconds"] = outcome.seconds["solve"]
            runs.append(clocks)
            spent = sum(each["seconds"] for each in runs) + clocks["seconds"]
            if len(runs) == _REPEATS or spent > _REPEAT_SECONDS or isinstance(way, Command):
                break
            outcome = None
        figures |= {
            name: statistics.median(each[name] for each in runs) for name in ("seconds", "cpu")
        }
        figures |= {"added": figures["megabytes"] - idle} | way.report(outcome)
        prices = figures.pop("prices", None)
        provable = figures["bound"] is not None and figures["bound_source"] == "dual"
        if provable and case.bound_at and prices is not None:
            figures["proven"] = float(case.bound_at(prices))
        return figures | {"wrong": faults(case, figures, self.options["tol"])}

    def _warm_up(self, folder: Path) -> None:
        """Load the kernels on a smaller case. A command is timed once, so it must compile here."""
        size = self.size
        if isinstance(size, int):
            size = min(size, max(20, min(size // 20, 5000)))
        way = self._way(self.case(size))
        brief = {"tol": 0.05, "time_limit": 60} if isinstance(way, Command) else {"time_limit": 0.5}
        kept = self.options.keys() - {"ray", "checkpoint"}
        way.ready(folder)(**{name: self.options[name] for name in kept} | brief)

    def _way(self, case: Case) -> Any:
        if self.way not in (None, *case.ways):
            raise ValueError(f"{self.family} has the ways {', '.join(case.ways)}, not {self.way}")
        return case.ways[self.way or next(iter(case.ways))]


@dataclass(frozen=True)
class PeerEntry:
    """A peer on a whole model."""

    peer: str
    whole: Whole
    tol: float
    seconds: float

    def run(self, folder: Path) -> Figures:
        """Solve, measure and check. A file named `began` tells that the clock runs."""
        run = PEERS[self.peer][1](self.whole, self.tol, self.seconds)
        (folder / "began").touch()
        began = time.perf_counter()
        x, figures = run()
        figures |= {"seconds": time.perf_counter() - began, "megabytes": megabytes()}
        return figures | ({} if x is None else self.whole.check(x)._asdict())


def faults(case: Case, figures: Figures, tol: float) -> list[str]:
    """All that the checks contradict in distsep's claims."""
    sign, wrong = -1 if case.maximize else 1, []
    bound = -math.inf if figures["bound"] is None else sign * figures["bound"]
    ceilings = {
        "the published optimum": case.optimum,
        "what its prices prove": figures.get("proven"),
    }
    if checked := figures.get("checked"):
        ceilings["its own plan"] = checked.cost
        if not checked.violation <= 1e-6:
            wrong.append(f"the plan breaks a limit by {checked.violation:.1e}")
        if not math.isclose(checked.cost, figures["cost"], rel_tol=1e-7, abs_tol=1e-7):
            wrong.append(f"the plan comes to {checked.cost}, not {figures['cost']}")
        room = 1.001 * tol * max(abs(checked.cost), abs(bound)) + 1e-7
        if figures["status"] == "optimal" and not sign * checked.cost - bound <= room < math.inf:
            wrong.append("the plan is called optimal, but its gap is above the tolerance")
    for name, value in ceilings.items():
        if value is not None:
            ceiling = sign * value + 1e-6 * abs(value) + 1e-7
            if bound > (math.ceil(sign * value - 1e-7) + 1e-6 if case.whole_costs else ceiling):
                wrong.append(f"the bound {sign * bound} passes {name}, {value}")
    if figures["status"] == "infeasible" and case.optimum is not None:
        wrong.append("a problem with a published optimum is called infeasible")
    return wrong


def _timed(run: Callable[..., Any], options: dict[str, Any]) -> tuple[Any, Figures]:
    from numba.core.event import install_timer

    compiling: list[float] = []
    with install_timer("numba:compiler_lock", compiling.append):
        began, cpu = time.perf_counter(), time.process_time()
        outcome = run(**options)
        clocks = {"seconds": time.perf_counter() - began, "cpu": time.process_time() - cpu}
    return outcome, clocks | {"compile": sum(compiling)}


if __name__ == "__main__":
    task = Path(sys.argv[1])
    found = pickle.loads(task.read_bytes()).run(task.parent)
    task.with_name("figures").write_bytes(pickle.dumps(found))
