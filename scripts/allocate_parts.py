"""Run `distsep allocate` on a folder of Parquet files, and print each process's peak memory.

    python -m scripts.allocate_parts 1000000 10000000

Each number is a count of agents. The plan is checked file by file, with pandas alone. Flags that
this script does not know go to the command. Memory is measured on Linux only.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from scripts.bench.memory import megabytes

ROWS = 1000


def write_tables(folder: Path, agents: int, options: int, files: int) -> None:
    """Users who may each take one of their offers, of which there is stock for about half."""
    (folder / "options").mkdir()
    for number in range(files):
        rng, own = np.random.default_rng(number), np.arange(number, agents, files)
        steps = rng.integers(1, ROWS // options, (len(own), options))
        row = (rng.integers(ROWS, size=(len(own), 1)) + steps.cumsum(axis=1)).ravel() % ROWS
        columns = {"agent": own.repeat(options), "option": row, "value": rng.random(len(row))}
        columns |= {"row": row, "usage": rng.uniform(0.5, 1.5, len(row))}
        pd.DataFrame(columns).to_parquet(folder / "options" / f"{number:05}.parquet")
    stock = np.random.default_rng(0).uniform(0.2, 0.8, ROWS) * agents / ROWS
    pd.DataFrame({"row": range(ROWS), "capacity": stock}).to_csv(folder / "limits.csv", index=False)


def peaks_of(command: list[str]) -> dict[str, float]:
    """Run the command. The peak in MB of its own process, and of Ray's actors and tasks."""
    driver, peaks, titles = psutil.Popen(command, stdout=subprocess.DEVNULL), {}, {}
    while driver.poll() is None:
        with contextlib.suppress(psutil.Error):
            for process in (driver, *driver.children(recursive=True)):
                title = "driver" if process.pid == driver.pid else "".join(process.cmdline()[:1])
                if title == "driver" or (title.startswith("ray::") and "IDLE" not in title):
                    titles[process.pid] = title.removeprefix("ray::").partition(".")[0]
                peaks[process.pid] = np.fmax(peaks.get(process.pid, 0.0), megabytes(process.pid))
        time.sleep(0.05)
    if driver.returncode:
        sys.exit(f"the command ended with code {driver.returncode}")
    by_title: dict[str, float] = {}
    for pid, title in titles.items():
        by_title[title] = max(by_title.get(title, 0.0), peaks[pid])
    return by_title


def check(folder: Path) -> dict:
    """The summary, if the choices keep every rule and its value and its bound are true."""
    summary = json.loads((folder / "out" / "summary.json").read_text())
    capacity = pd.read_csv(folder / "limits.csv")["capacity"].to_numpy()
    prices = pd.read_csv(folder / "out" / "rows.csv")["price"].to_numpy()
    value, usage, bound = 0.0, np.zeros(ROWS), prices @ capacity
    for number, file in enumerate(sorted((folder / "options").iterdir())):
        options = pd.read_parquet(file)
        choices = pd.read_parquet(folder / "out" / "choices" / f"part-{number:05}.parquet")
        taken = choices.merge(options, on=["agent", "option"])
        assert len(taken) == len(choices) and taken["agent"].is_unique
        assert (taken["share"] == 1).all()
        value += taken["value"].sum()
        usage += np.bincount(taken["row"], taken["usage"], ROWS)
        gain = options["value"] - prices[options["row"]] * options["usage"]
        bound += gain.groupby(options["agent"]).max().clip(lower=0).sum()
    assert (usage <= capacity * (1 + 1e-9)).all() and (prices >= 0).all()
    assert np.allclose([value, bound], [summary["cost"], summary["upper_bound"]], rtol=1e-8)
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("agents", type=int, nargs="+")
    parser.add_argument("--options", type=int, default=5, help="of each agent")
    parser.add_argument("--files", type=int, default=20)
    args, flags = parser.parse_known_args()
    for agents in args.agents:
        with tempfile.TemporaryDirectory() as name:
            write_tables(folder := Path(name), agents, args.options, args.files)
            words = f"allocate {name}/options --limits {name}/limits.csv --out {name}/out --quiet"
            words += " --least 0 --tol 1e-3 --time-limit 300 --ray local --shards 2"
            began = time.perf_counter()
            peaks = peaks_of([sys.executable, "-m", "distsep", *words.split(), *flags])
            seconds, summary = time.perf_counter() - began, check(folder)
        parts = ", ".join(f"{part} {x:.1f} s" for part, x in summary["seconds"].items())
        print(f"{agents:,} agents: {summary['status']}, gap {summary['gap']:.1e}, plan checked")
        print(f"  {seconds:.1f} s in all: {parts}")
        print("  peak MB:", ", ".join(f"{title} {peak:.0f}" for title, peak in peaks.items()))


if __name__ == "__main__":
    main()
