"""The master method: beside the two stages, on MILP agents on Ray, and with uneven oracles.

python -m scripts.benchmark_slow [--quick] [choice] [race] [dealing]
"""

import argparse
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import distsep
from distsep.core import highs
from distsep.core.arrays import Floats
from distsep.core.settings import Settings
from distsep.methods import warm_up
from distsep.methods.base import Method
from distsep.methods.master import Master
from distsep.methods.two_stage import TwoStage
from distsep.recovery.blocks.stacked import Stacked
from distsep.runtime.backends import connect
from distsep.runtime.driver import at_coordinator
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shards import Shards
from scripts.fleets import fleet

_PRODUCTION = Path(__file__).resolve().parents[1] / "docs" / "examples" / "production.py"
_TOL = 1e-3


def production(products: int) -> distsep.Problem:
    """Lot sizing over 12 weeks, with a MILP for each product."""
    return runpy.run_path(str(_PRODUCTION))["build"](products, "milp")


def choice(quick: bool) -> None:
    """Both methods on either side of the automatic switch, on one shard."""
    sizes = (100, 1000) if quick else (100, 300, 1000, 3000)
    problems = {
        f"{family} fleet, {size:,}": fleet(family, size, "tight").problem()
        for family in ("paper", "own-96")
        for size in sizes
    }
    problems["MILP agents, 40"] = production(40)
    header("Problem", "Method", "CPU seconds", "Calls per agent", "Gap")
    for name, problem in problems.items():
        for label, kind in (("master", Master), ("two-stage", TwoStage)):
            warm_up(label)
            settings = Settings(shards=1, tol=_TOL, time_limit=5 if quick else 20)
            line(name, label, *at_coordinator(problem, settings, forced, settings, kind))


def forced(shards: Shards, outline: Outline, settings: Settings, kind: type[Method]) -> list[str]:
    """Run a method whether or not it would be chosen, until its CPU time is up."""
    run, began = Run(shards, outline, settings), time.process_time()
    method, record, left = kind(run), run.record, settings.time_limit or 0.0
    while not (run.solved or record.stopped) and left > 0:
        run.deadline = time.monotonic() + 4 * left
        method.step()
        record.passes += 1
        left = (settings.time_limit or 0.0) - (time.process_time() - began)
    seconds, calls = time.process_time() - began, record.oracle_calls / outline.agents
    return [f"{seconds:.2f}", f"{calls:.0f}", f"{record.gap:.1e}" if record.feasible else "no plan"]


def race(quick: bool) -> None:
    """`distsep compare` on Ray, and then the whole solve, on one shard and on two."""
    problem = production(100 if quick else 300)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "distsep", "compare", str(written(problem, Path(folder)))]
        command += ["--methods", "master", "--shards", "1,2", "--seeds", "1" if quick else "3"]
        command += ["--ray", "local", "--time-limit", "60", "--out", f"{folder}/race", "--quiet"]
        subprocess.run(command, check=True)
    print()
    header("Whole solve on Ray", "1 shard", "2 shards", "Ratio")
    with connect("local", shards=2):
        speed_up(f"{len(problem)} MILP agents", problem, "local")


def written(problem: distsep.Problem, folder: Path) -> Path:
    """Write a problem of MILP agents as an MPS file, with its decomposition beside it."""
    blocks = [block for k in range(len(problem)) if (block := problem.groups[0].block(k))]
    whole = Stacked.of(blocks, problem.rows)
    limits = (whole.row_lower, whole.row_upper), (whole.lower, whole.upper)
    model = highs.model(whole.cost, whole.matrix, *limits, whole.integer)
    names = [f"row{j}" for j in range(len(whole.row_lower))]
    for j, name in enumerate(names):
        model.passRowName(j, name)
    for j in range(len(whole.cost)):
        model.passColName(j, f"x{j}")
    model.writeModel(str(path := folder / "production.mps"))
    lines, rows = ["NBLOCKS", str(len(blocks))], iter(names)
    for k, block in enumerate(blocks, 1):
        lines += [f"BLOCK {k}", *(next(rows) for _ in block.row_lower)]
        lines += [f"BLOCKVARS {k}", *(f"x{j}" for j in range(*whole.first[k - 1 : k + 1]))]
    path.with_suffix(".dec").write_text("\n".join([*lines, "MASTERCONSS", *rows, ""]))
    return path


def dealing(quick: bool) -> None:
    """Oracles that sleep, so that the dealing alone is measured. Shard 0 owns the slow ones."""
    rng, count = np.random.default_rng(0), 60
    seconds = rng.lognormal(np.log(0.002 if quick else 0.004), 0.5, count)
    seconds[::2] *= 10
    data = {"seconds": seconds, "cost": rng.uniform(1, 2, (count, 4)) + np.arange(4)}
    agents = distsep.FunctionAgents(sleeper, data, convex=True, slow=True)
    header("Uneven oracles on threads", "1 shard", "2 shards", "Ratio")
    speed_up(f"{count} agents", distsep.Problem(agents, np.full(4, 0.3 * count)), None)
    print(
        f"\nWith each agent on its own shard it would be {seconds.sum() / seconds[::2].sum():.2f}."
    )


def sleeper(item: dict[str, Floats], weight: float, prices: Floats) -> tuple[float, Floats]:
    """Takes the cheapest of four rows, slowly."""
    time.sleep(float(item["seconds"]))
    best = np.argmin(weight * item["cost"] + prices)
    return item["cost"][best], np.eye(4)[best]


def speed_up(name: str, problem: distsep.Problem, ray: str | None) -> None:
    """Print the solve's time on one shard and on two."""
    results = [distsep.solve(problem, shards=k, ray=ray, tol=5e-3, time_limit=60) for k in (1, 2)]
    one, two = (result.seconds["solve"] for result in results)
    gap = max(result.gap for result in results)
    line(f"{name}, gap {gap:.1e}", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}")


def header(*names: str) -> None:
    line(*names)
    line(*["---"] * len(names))


def line(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    """Print the tables."""
    tables = {table.__name__: table for table in (choice, race, dealing)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--quick", action="store_true", help="smaller problems")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()!r}")
    for name in options.tables or tables:
        tables[name](options.quick)
        print()


if __name__ == "__main__":
    main()
