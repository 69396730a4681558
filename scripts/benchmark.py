"""distsep on any family of problems, beside HiGHS and PDLP. Every plan and bound is checked.

    python -m scripts.benchmark FAMILY SIZE [--as WAY] [--peers ipm,pdlp] [--checkout DIR] ...
    python -m scripts.benchmark FAMILY --help
    python -m scripts.benchmark --suite NAME... [--publish] [--checkout DIR]

Run it with nothing else on the machine. PDLP needs the extra `benchmark`. The exit code is 1 if a
run of distsep fails, or if a check contradicts it.
"""

import argparse
import json
import os
import platform
import sys
import time
from dataclasses import replace
from importlib import metadata
from pathlib import Path

from scripts.bench import page
from scripts.bench.arguments import checkout, parse_case
from scripts.bench.case import FAMILIES, ROOT, Figures
from scripts.bench.contest import contest
from scripts.bench.goals import NO_SLOWER
from scripts.bench.suites import SUITES

DOCS = ROOT / "docs"
NAMES = [*SUITES, "race"]


def main(words: list[str]) -> int:
    """Run the command, and return its exit code."""
    if words and words[0] in FAMILIES:
        entry, rivals, as_json = parse_case(words)
        row = contest(entry, rivals, _say)
        if as_json:
            print(json.dumps({"case": " ".join(words)} | row))
        return int(_is_bad(row) or row["distsep"]["status"] == "no data")
    epilog = f"families: {', '.join(FAMILIES)}\nsuites: {', '.join(NAMES)}"
    parser = argparse.ArgumentParser(
        "python -m scripts.benchmark",
        description=__doc__,
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("--suite", nargs="+", required=True, choices=[*NAMES, "all"], metavar="NAME")
    add("--publish", action="store_true", help="write the suites' sections of docs/benchmark.md")
    add("--checkout", type=checkout, metavar="DIR", help="run beside it; for all, in built-in only")
    add("--peer-time", type=float, default=1.0, help="give the peers so many times their limits")
    if words and not words[0].startswith("-"):
        parser.error(f"there is no family {words[0]}; there are {', '.join(FAMILIES)}")
    args, bad = parser.parse_args(words), False
    for name in NAMES if "all" in args.suite else args.suite:
        began = time.monotonic()
        if name == "race":
            from scripts.bench import race

            text = race.run(DOCS / "images" / "race.png" if args.publish else None)
        else:
            other = args.checkout if "all" not in args.suite or name == "built-in" else None
            text = page.table(rows := run_suite(name, other, args.peer_time))
            bad |= any(map(_is_bad, rows))
        print(f"\n{text}\n\nThe suite {name} took {time.monotonic() - began:.0f} s.\n", flush=True)
        if args.publish and name == "race":
            page.publish(DOCS / "benchmark.md", name, text)
        elif args.publish:
            publish(name, rows, DOCS)
    return int(bad)


def run_suite(name: str, other: Path | None, peer_time: float) -> list[Figures]:
    """Run each case, and say which of its goals it met."""
    rows, warm = [], set()
    for line in SUITES[name]:
        print(line.case, flush=True)
        entry, rivals, _ = parse_case(f"{line.case} {line.rivals}".split())
        # A command loads its kernels in each run, so one warm-up for each family compiles them.
        is_command = entry.way == "allocate" or entry.family == "charge"
        entry = replace(entry, warm_up=not (is_command and entry.family in warm))
        warm |= {entry.family} if is_command else set()
        limits = {"patience": peer_time * rivals.patience, "cap": peer_time * rivals.cap}
        row = contest(entry, replace(rivals, checkout=other, **limits), _say)
        rows.append({"case": line.case, "title": line.title, "before": line.before} | row)
        for goal in (*line.goals, *[NO_SLOWER] * bool(other)):
            print(f"    {goal.verdict(rows)}", flush=True)
    return rows


def publish(name: str, rows: list[Figures], docs: Path) -> None:
    """Store a suite's figures, and write its section and all that sums the suites up."""
    store, text = docs / "benchmark.json", docs / "benchmark.md"
    stored = json.loads(store.read_text("utf-8")) if store.exists() else {}
    stored = {suite: rows if suite == name else stored.get(suite, []) for suite in SUITES}
    for row in rows:  # A failure's message may hold this machine's paths.
        for run in (row["distsep"], row.get("other", {}), *row["peers"].values()):
            run.pop("message", None)
    lines = (
        f'"{suite}": [\n' + ",\n".join(map(json.dumps, each)) + "\n]"
        for suite, each in stored.items()
    )
    store.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    every = [row for each in stored.values() for row in each]
    page.publish(text, name, page.table(rows))
    page.publish(text, "losses", page.losses(every))
    page.publish(text, "machine", _machine())
    page.draw_headline(every, docs / "images" / "benchmark.png")


def _machine() -> str:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    peers = {"HiGHS": "highspy", "PDLP from OR-Tools": "ortools"}
    versions = " and ".join(
        f"{name} {installed[key]}" for name, key in peers.items() if key in installed
    )
    hardware = f"{platform.system()} machine with {os.cpu_count()} cores and {memory:.0f} GB"
    return f"The figures are from a {hardware}, with {versions}."


def _is_bad(row: Figures) -> bool:
    ours = row["distsep"]
    return bool(ours.get("wrong")) or ours["status"] in ("failed", "stopped")


def _say(name: str, run: Figures) -> None:
    facts = [run["status"], *([page.duration(run["seconds"])] if "seconds" in run else [])]
    shown = {
        "cost": "cost {:.9g}",
        "bound": "bound {:.9g}",
        "gap": "gap {:.1e}",
        "violation": "violation {:.0e}",
        "passes": "{} passes",
        "calls": "{:.1f} calls an agent",
        "cpu": "{:.2f} CPU s",
        "build": "{:.2f} s to build",
        "compile": "{:.1f} s to compile",
        "sweep": "{:.3f} s a bare sweep",
        "read": "{:.2f} s to read",
        "command": "{:.1f} s in all",
        "megabytes": "{:.0f} MB",
    }
    facts += [form.format(run[key]) for key, form in shown.items() if run.get(key) is not None]
    checks = [what for key, what in (("checked", "plan"), ("proven", "bound")) if key in run]
    facts += [f"{' and '.join(checks)} checked"] * bool(checks)
    print(f"    {name}: {', '.join(facts)}", flush=True)
    for line in [f"WRONG: {each}" for each in run.get("wrong", [])] + run.get(
        "message", ""
    ).splitlines()[-12:]:
        print(f"        {line}", flush=True)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
