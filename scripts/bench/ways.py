"""The ways into distsep: `solve`, `milp`, and the command line."""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np

import distsep
from scripts.bench.case import Figures
from scripts.bench.memory import megabytes
from scripts.bench.whole import Checked, Whole


def stacked(result: Any) -> np.ndarray:
    """All agents' decisions, one after another."""
    return np.concatenate(list(result.decisions))


def _claims(summary: Figures) -> Figures:
    side = "upper_bound" if summary["maximize"] else "lower_bound"
    kept = "status", "cost", "gap", "passes", "method", "agents", "rows", "bound_source", "maximize"
    calls = summary["oracle_calls"] / max(summary["agents"], 1)
    return {name: summary[name] for name in kept} | {"bound": summary[side], "calls": calls}


@dataclass
class Solve:
    """`distsep.solve` on a problem."""

    problem: Callable[[], Any]
    check: Callable[[Any], Checked]  # of a result that has a plan
    sweep: Callable[[np.ndarray], object] | None = None  # asks each agent once, without distsep

    def ready(self, folder: Path) -> Callable[..., Any]:
        return partial(distsep.solve, self.problem())

    def report(self, result: Any) -> Figures:
        figures = _claims(result.summary()) | {"prices": result.prices}
        if self.sweep:
            figures["sweep"] = min(_seconds(self.sweep, result.prices) for _ in range(4))
        return figures | ({"checked": self.check(result)} if result.feasible else {})


def _seconds(function: Callable[..., object], *args: Any) -> float:
    began = time.perf_counter()
    function(*args)
    return time.perf_counter() - began


@dataclass
class Matrices:
    """`distsep.milp` on the whole model, with its rows and columns shuffled."""

    whole: Callable[[], Whole]

    def ready(self, folder: Path) -> Callable[..., Any]:
        model = self.whole().shuffled()
        milp, arguments = distsep.milp, model.for_scipy()

        def run(tol: float, time_limit: float, **others: Any) -> Any:
            options = {"mip_rel_gap": tol, "time_limit": time_limit} | others
            return model, milp(**arguments, options=options)

        return run

    def report(self, outcome: Any) -> Figures:
        model, found = outcome
        figures = _claims(found.distsep.summary()) | {"maximize": model.maximize}
        for name in ("cost", "bound"):
            if figures[name] is not None:
                figures[name] = model.sign * figures[name] + model.offset
        return figures | ({} if found.x is None else {"checked": model.check(found.x)})


@dataclass
class Command:
    """The command line, from files to files."""

    words: Callable[[Path], list[Any]]  # writes the input into a folder, and returns the arguments
    check: Callable[[Path], Checked]  # of the folder of results, if it has a plan
    prices: Callable[[Path], np.ndarray] | None = None  # reads them from that folder
    peer_read: Callable[[], object] | None = None  # reads the input as a peer would

    def ready(self, folder: Path) -> Callable[..., Any]:
        words, out = self.words(folder), folder / "out"

        def run(**options: Any) -> Any:
            flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
            return out, _watched([*words, *flags, "--quiet", "--out", out])

        return run

    def report(self, outcome: Any) -> Figures:
        out, figures = outcome
        summary = json.loads((out / "summary.json").read_text("utf-8"))
        parts = summary["seconds"]
        figures |= _claims(summary) | {name: parts[name] for name in ("read", "write")}
        figures["seconds"] = parts["solve"]
        if self.peer_read:
            figures["peer_read"] = _seconds(self.peer_read)
        if summary["status"] in ("optimal", "feasible"):
            figures["checked"] = self.check(out)
            figures |= {"prices": self.prices(out)} if self.prices else {}
        return figures


def _watched(words: list[Any]) -> Figures:
    """Run the command. Its peak memory can be read only while it lives."""
    command, peak, ended = [sys.executable, "-m", "distsep", *map(str, words)], math.nan, Event()
    began = time.perf_counter()
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    )

    def watch() -> None:
        nonlocal peak
        while not ended.wait(0.02):
            peak = np.fmax(peak, megabytes(process.pid))

    Thread(target=watch, daemon=True).start()
    _, errors = process.communicate()
    ended.set()
    if process.returncode not in (0, 3, 4):
        raise RuntimeError(errors.strip() or f"the command ended with code {process.returncode}")
    return {
        "command": time.perf_counter() - began,
        "megabytes": float(peak),
        "added": None,
        "cpu": None,
    }


def model_file(write: Callable[[Path], Path], *flags: str) -> Command:
    """`distsep solve` on an MPS, LP or assignment file, which `write` puts into a folder."""
    paths = []

    def words(folder: Path) -> list[Any]:
        paths.append(write(folder))
        return ["solve", paths[-1], *flags]

    def check(out: Path) -> Checked:
        from scripts import check_model

        return Checked(check_model.check(paths[-1], out), 0.0)  # It raises if a row is broken.

    def peer_read() -> None:
        import highspy

        if paths[-1].suffix in (".mps", ".lp"):
            highs = highspy.Highs()
            highs.silent()
            highs.readModel(str(paths[-1]))

    return Command(words, check, peer_read=peer_read)


def as_one_model(whole: Callable[[], Whole]) -> dict[str, Any]:
    """The ways that any linear model has. The rows and columns are shuffled in both."""

    def write(folder: Path) -> Path:
        whole().shuffled().in_highs().writeModel(str(path := folder / "model.mps"))
        return path

    return {"milp": Matrices(whole), "mps": model_file(write)}
