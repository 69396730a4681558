"""What checkpoints cost, and what a warm start saves.

python -m scripts.benchmark_checkpoints [--quick]
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import distsep
from distsep.core.settings import Settings
from distsep.runtime.checkpoints import Checkpoints, State
from scripts.fleets import Fleet, fleet

_VEHICLE_FIELDS = ("first", "stop", "least", "most", "power", "offset")


def checkpoint_row(family: str, agents: int) -> str:
    """Time each checkpoint of a run that writes one after every pass."""
    problem, save, seconds = fleet(family, agents, "tight").problem(), Checkpoints.save, []

    def timed(self: Checkpoints, state: State) -> None:
        began = time.perf_counter()
        save(self, state)
        seconds.append(time.perf_counter() - began)

    distsep.solve(problem)  # Loads the kernels.
    plain = distsep.solve(problem)
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Checkpoints, "save", timed):
        began = time.perf_counter()
        default = distsep.solve(problem, checkpoint=f"{folder}/default")
        whole = time.perf_counter() - began
        distsep.solve(problem, checkpoint=f"{folder}/often", checkpoint_seconds=1e-6)
        size = sum(file.stat().st_size for file in max(Path(folder, "often").iterdir()).iterdir())
    once = default.seconds["startup"] - plain.seconds["startup"]
    share = max(seconds) / Settings.checkpoint_seconds
    cells = f"{once:.2f} s of {whole:.2f} s", f"{size / 1e6:.0f} MB", f"{max(seconds):.2f} s"
    return f"| {family} | {agents:,} | {' | '.join(cells)} | {share:.1%} |"


def changed(made: Fleet, share: float, seed: int) -> Fleet:
    """The fleet after this share of its vehicles has left, and as many others have come."""
    rng, count = np.random.default_rng(seed), len(made.power)
    source = np.arange(count)
    left = rng.choice(count, round(share * count), replace=False)
    source[left] = rng.integers(0, count, len(left))
    return replace(made, **{name: getattr(made, name)[source] for name in _VEHICLE_FIELDS})


def warm_rows(sizes: list[int]) -> Iterator[str]:
    """Oracle calls for each agent, after 1% of a fleet has changed."""
    for family, limit in (("paper", "own"), ("own-96", "tight"), ("own-192", "loose")):
        for agents in sizes:
            made = fleet(family, agents, limit)
            earlier, problem = distsep.solve(made.problem()), changed(made, 0.01, 1).problem()
            cold, warm = (distsep.solve(problem, warm_start=start) for start in (None, earlier))
            calls = " | ".join(
                f"{run.oracle_calls / agents:.2f}, {run.status}" for run in (cold, warm)
            )
            ratio = warm.oracle_calls / cold.oracle_calls
            yield f"| {family}, {limit} limit | {agents:,} | {calls} | {ratio:.2f} |"


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="stop at 100,000 agents")
    sizes = [10_000, 100_000] + [1_000_000] * (not parser.parse_args().quick)
    print("| Fleet | Agents | At the start | One checkpoint | Its time | Share of 60 s |")
    print("| --- | --- | --- | --- | --- | --- |")
    for family in ("paper", "own-96"):
        print(checkpoint_row(family, sizes[-1]), flush=True)
    print("\n| Fleet | Agents | Calls per agent, cold | Warm | Ratio |")
    print("| --- | --- | --- | --- | --- |")
    for row in warm_rows(sizes):
        print(row, flush=True)


if __name__ == "__main__":
    main()
