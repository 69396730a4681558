"""What Ray costs: its start, a round, and a solve on one and two shards beside threads.

python -m scripts.benchmark_ray [--quick]
"""

import argparse
import statistics
import time

import numpy as np

import distsep
from distsep.core.settings import Settings
from distsep.methods import warm_up
from distsep.models.paper_fleet import paper_fleet
from distsep.runtime.backends import connect
from distsep.runtime.driver import at_coordinator, seated
from distsep.shard.outline import Outline
from distsep.shard.shards import Shards
from scripts.bench.shards import sweep_seconds
from scripts.fleets import fleet

_REPEATS = 3


def round_seconds(shards: Shards, outline: Outline) -> float:
    """The median time to send a vector of prices to every shard, and to get one back."""
    seconds = []
    for _ in range(300):
        began = time.perf_counter()
        shards.each(getattr, "totals", outline.rows.capacity)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="100,000 agents, not a million")
    agents = 100_000 if parser.parse_args().quick else 1_000_000
    small = paper_fleet()
    warm_up(Settings.method)  # Any compiling happens here.
    starts = [distsep.solve(small, ray="local", shards=k).seconds["startup"] for k in (1, 2)]
    print("| Measure | 1 shard | 2 shards | Ratio |\n| --- | --- | --- | --- |")
    print(f"| start of `--ray local` | {starts[0]:.1f} s | {starts[1]:.1f} s | |", flush=True)
    with connect("local"):
        rounds = []
        for shards in (1, 2):
            with seated(small, Settings(ray="local", shards=shards)) as call:
                rounds.append(f"{1e3 * call(round_seconds):.2f} ms")
        print(f"| one round on Ray | {' | '.join(rounds)} | |", flush=True)
        for family, limit in (("paper", "own"), ("own-96", "tight")):
            problem = fleet(family, agents, limit).problem()
            prices = np.zeros(len(problem.rows))
            one, two = (
                at_coordinator(problem, Settings(shards=k), sweep_seconds, prices) for k in (1, 2)
            )
            times = f"{1e3 * one:.0f} ms | {1e3 * two:.0f} ms | {one / two:.2f}"
            print(f"| one bare sweep, {family}, threads | {times} |", flush=True)
            for ray, name in (("local", "Ray"), (None, "threads")):
                one, two = (
                    min(
                        distsep.solve(problem, ray=ray, shards=shards).seconds["solve"]
                        for _ in range(_REPEATS)
                    )
                    for shards in (1, 2)
                )
                label = f"solve, {family}, {agents:,} agents, {name}"
                print(f"| {label} | {one:.2f} s | {two:.2f} s | {one / two:.2f} |", flush=True)


if __name__ == "__main__":
    main()
