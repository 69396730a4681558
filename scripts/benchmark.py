"""distsep beside HiGHS and PDLP, and at scale. It prints each table, and can write the docs' page.

    pip install -e '.[benchmark]'
    python scripts/benchmark.py [SECTION ...] [--publish]

Run it with nothing else on the machine. The Norwegian fleets need `../shared`, or are left out.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import distsep
from distsep.methods import warm_up
from scripts.bench.entrant import ROOT, Figures, check, enter
from scripts.bench.page import duration, plot, publish, table
from scripts.bench.shards import account_for
from scripts.fleets import FAMILIES, LIMITS, NORWAY, fleet, random_fleet

Row = Sequence[object]

_OWN = ("Solve", "Sweeps", "Command", "Memory", "Calls", "Gap", "Violation")


def _families() -> list[str]:
    return [family for family in FAMILIES if family != "norway" or NORWAY.is_dir()]


def _own(figures: Figures) -> list[str]:
    flag = "" if figures["status"] == "optimal" else f" ({figures['status']})"
    return [
        duration(figures["solve"]),
        f"{figures['solve'] / figures['sweep']:.0f}",
        duration(figures["command"]),
        f"{figures['megabytes']:.0f} MB",
        f"{figures['calls']:.1f}",
        f"{figures['gap']:.0e}{flag}",
        f"{figures['violation']:.0e}" if figures["violation"] > 1e-12 else "0",
    ]


def _peer(figures: Figures) -> str:
    memory = f"{figures['megabytes'] or np.nan:.0f} MB"
    if figures["status"] == "stopped":
        return f"> {duration(figures['solve'])}, {memory}"
    flag = "" if figures["status"] == "optimal" else ", failed"
    whole = f"command {duration(figures['command'])}, violation {figures['violation']:.0e}"
    return f"{duration(figures['solve'])}, {memory} ({whole}{flag})"


def _race(
    agents: int | None, peers: Sequence[str], limit: float, options: argparse.Namespace
) -> str:
    """A peer is stopped at `limit` times distsep's time, but on a fleet's own limit it is not."""
    cases: dict[str, dict[str, Figures]] = {}

    def rows() -> Iterator[Row]:
        fleets = [(f, name) for f in _families() for name in LIMITS if agents or f == "norway"]
        for family, name in [("paper" if agents else "norway", "own"), *fleets]:
            made = fleet(family, agents, name)
            ours = enter("distsep", made)
            patience = np.inf if name == "own" else options.patience * limit * ours["solve"]
            theirs = {peer: enter(peer, made, min(patience, options.time_limit)) for peer in peers}
            best = min(
                theirs.values(), key=lambda each: (each["status"] == "failed", each["solve"])
            )
            ratio = "> " * (best["status"] == "stopped") + f"{best['solve'] / ours['solve']:.0f}"
            cases[f"{family}, {name}"] = {"distsep": ours} | theirs
            yield family, name, *_own(ours), *map(_peer, theirs.values()), ratio

    text = table(("Family", "Limit", *_OWN, *peers, "Times faster"), rows())
    if options.publish and agents:
        path = ROOT / "docs" / "images" / f"benchmark-{agents}.png"
        plot(cases, f"{agents:,} vehicles, to a gap of 1e-4", path)
    return text


def lp(options: argparse.Namespace) -> str:
    """100,000 agents, beside the LP solvers."""
    return _race(100_000, ("HiGHS IPM", "PDLP"), 60, options)


def milp(options: argparse.Namespace) -> str:
    """10,000 agents, beside HiGHS on the on/off problem."""
    return _race(10_000, ("HiGHS MILP",), 120, options)


def day(options: argparse.Namespace) -> str:
    """The Norwegian day as it is, beside the LP solvers."""
    if not NORWAY.is_dir():
        return "Not run: the Norwegian sessions are not beside the checkout."
    return _race(None, ("HiGHS LP", "HiGHS IPM", "PDLP"), 60, options)


def scale(options: argparse.Namespace) -> str:
    """Time and memory from 10^5 to 10^7 agents. Memory is above that of a run on 2,000."""
    idle = enter("distsep", fleet("paper", 2000, "own"), repeats=1)["megabytes"]

    def rows() -> Iterator[Row]:
        for family, limit in (("paper", "own"), ("own-96", "tight")):
            last = None
            for agents in (10**5, 10**6, 10**7):
                now = enter("distsep", fleet(family, agents, limit))
                now["megabytes"] -= idle
                growth = [f"{now[k] / last[k]:.1f}" if last else "" for k in ("solve", "megabytes")]
                yield family, limit, f"{agents:,}", *_own(now), *growth
                last = now

    return table(("Family", "Limit", "Agents", *_OWN, "Time grew", "Memory grew"), rows())


def tolerance(options: argparse.Namespace) -> str:
    """Tighter tolerances."""

    def rows() -> Iterator[Row]:
        for family in _families():
            for limit in LIMITS:
                cells = []
                for agents, tol in ((10**5, 1e-5), (10**6, 2e-6)):
                    result = distsep.solve(fleet(family, agents, limit).problem(), tol=tol)
                    seconds = duration(result.seconds["solve"])
                    cells.append(f"{result.status}, {result.gap:.1e}, {seconds}")
                yield family, limit, *cells

    return table(("Family", "Limit", "10^5 agents, tol 1e-5", "10^6 agents, tol 2e-6"), rows())


def shards(options: argparse.Namespace) -> str:
    """Messages and serial time at 1 to 256 shards, and what they mean for 10^8 agents."""
    projections = []

    def rows() -> Iterator[Row]:
        for family, limit in (("paper", "own"), ("own-96", "barely")):
            problem = fleet(family, 10**6, limit).problem()
            runs = {count: account_for(problem, count) for count in (1, 2, 16, 64, 256)}
            for count, run in runs.items():
                sizes = (f"{size / 1e6:.2f} MB" for size in (run.coordinator_bytes, run.task_bytes))
                times = run.shard_seconds, run.coordinator_seconds, run.task_seconds
                yield family, count, run.passes, run.rounds, *sizes, *map(duration, times)
            few, many = runs[2], runs[256]
            work = few.shard_seconds * (1e8 / 256) / (1e6 / 2) * max(many.passes / few.passes, 1)
            messages = many.rounds * 256 * options.call_seconds
            parts = work, messages, many.coordinator_seconds, many.task_seconds
            projections.append((family, *map(duration, (*parts, sum(parts)))))

    times = "Slowest shards", "Coordinator", "Final task"
    header = "Family", "Shards", "Passes", "Rounds", "Coordinator's traffic", "Gathered", *times
    measured = table(header, rows())
    header = "Projection: 10^8 agents, 256 cores", "Shards", "Messages", *times[1:], "Solve"
    return f"{measured}\n\n{table(header, projections)}"


def random(options: argparse.Namespace) -> str:
    """Random feasible fleets, each plan checked."""
    gaps, seconds, feasible, optimal = [], [], 0, 0
    for seed in range(options.fleets):
        made = random_fleet(seed)
        result = distsep.solve(made.problem())
        feasible += result.feasible and check(made, result) <= 1e-9
        optimal += result.status == "optimal"
        gaps.append(result.gap)
        seconds.append(result.seconds["solve"])
        if result.status != "optimal":
            print(f"fleet {seed}: {result}", flush=True)
    times = duration(float(np.median(seconds))), duration(max(seconds))
    header = "Fleets", "Feasible", "Optimal", "Largest gap", "Median solve", "Longest solve"
    return table(header, [(options.fleets, feasible, optimal, f"{max(gaps):.1e}", *times)])


SECTIONS = {each.__name__: each for each in (lp, milp, day, scale, tolerance, shards, random)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; all by default")
    add("--publish", action="store_true", help="write docs/benchmark.md and its plots")
    add("--time-limit", type=float, default=120.0, help="seconds for a peer's solve")
    add(
        "--patience",
        type=float,
        default=1.0,
        help="peers get this many times 60 (MILP: 120) solves",
    )
    add("--fleets", type=int, default=200, help="how many random fleets")
    add("--call-seconds", type=float, default=5e-4, help="one Ray call's cost, for the projection")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    warm_up("two-stage")
    for name in options.sections or SECTIONS:
        print(f"{SECTIONS[name].__doc__}\n", flush=True)
        text = SECTIONS[name](options)
        if options.publish:
            publish(ROOT / "docs" / "benchmark.md", name, text)


if __name__ == "__main__":
    main()
