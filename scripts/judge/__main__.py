"""Judge distsep on random problems, each fixed by its seed. Exits with 1 if any answer is wrong.

python -m scripts.judge --seeds 0:10000 --workers 2
python -m scripts.judge --seeds 0:2000 --only equations discrete --without milp cvxpy
python -m scripts.judge --seed 17
"""

import argparse
import contextlib
import signal
import sys
from collections import Counter
from typing import Any

import numpy as np

from scripts.judge.cases import draw
from scripts.judge.reference import Reference, Unsettled
from scripts.judge.verdict import FAULTS, Verdict, judge
from scripts.judge.workers import SECOND_CHANCE, verdicts


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    parser = argparse.ArgumentParser(
        "python -m scripts.judge",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    add = parser.add_argument
    add("--seeds", type=_span, default=range(200), metavar="A:B", help="from A up to, not with, B")
    add("--seed", type=int, help="show one problem, its run and the right answer")
    add("--workers", type=int, default=1, help="processes that judge side by side")
    add("--time-limit", type=float, default=1.0, help="seconds for each solve")
    add("--method", default="two-stage")
    add("--only", nargs="+", default=[], metavar="TRAIT", help="problems with all of these traits")
    add("--without", nargs="+", default=[], metavar="TRAIT", help="problems with none of these")
    args = parser.parse_args(arguments)
    options = {"time_limit": args.time_limit, "method": args.method}
    if args.seed is not None:
        return int(bool(_explain(args.seed, options).faults))

    def wanted(seed: int) -> bool:
        traits = draw(seed).traits
        return traits.issuperset(args.only) and traits.isdisjoint(args.without)

    seeds = filter(wanted, args.seeds) if args.only or args.without else args.seeds
    done: list[Verdict] = []
    with contextlib.suppress(KeyboardInterrupt):
        for verdict in verdicts(seeds, max(1, args.workers), options):
            done.append(verdict)
            for kind, facts in verdict.faults or [("no plan", "it is feasible")] * verdict.missed:
                last = facts.strip().splitlines()[-1][:200]
                print(f"seed {verdict.seed}: {kind}: {last}\n    {verdict.case}", flush=True)
            if len(done) % 500 == 0:
                print(f"{len(done):,} judged", flush=True)
    if not done:
        parser.error("no problem was judged; check the seeds and the traits")
    print(tally(done, args.time_limit))
    return int(any(verdict.faults for verdict in done))


def tally(done: list[Verdict], time_limit: float) -> str:
    """The counts of each fault and status, overall and for each trait."""

    def line(label: str, found: list[Verdict], of: int = len(done)) -> str:
        seeds = " ".join(map(str, sorted(verdict.seed for verdict in found)[:12]))
        return f"{label:<28}{len(found):>6}{len(found) / max(of, 1):>8.2%}  {seeds}".rstrip()

    statuses = ", ".join(
        f"{n:,} {name}" for name, n in Counter(v.status for v in done).most_common()
    )
    lines = [f"\n{len(done):,} problems: {statuses}\n"]
    lines += [line(kind, [v for v in done if kind in dict(v.faults)]) for kind in FAULTS]
    feasible, late = sum(bool(v.feasible) for v in done), 1.05 * time_limit + 1
    lines += [
        "",
        line("feasible, but no_solution", [v for v in done if v.missed], feasible),
        line(f"got {SECOND_CHANCE} times the limit", [v for v in done if v.again], feasible),
        line("convex, but not optimal", [v for v in done if _loose(v)]),
        line(f"took over {late:g} s", [v for v in done if v.seconds > late and not v.again]),
        line("the reference cannot tell", [v for v in done if v.unsettled]),
        f"\n{'trait':<16}{'problems':>9}{'wrong':>7}{'no plan':>9}{'optimal':>9}{'mean s':>8}",
    ]
    for trait in sorted(set().union(*(verdict.traits for verdict in done))):
        some = [verdict for verdict in done if trait in verdict.traits]
        wrong, missed = sum(bool(v.faults) for v in some), sum(v.missed for v in some)
        optimal, seconds = np.mean([(v.status == "optimal", v.seconds) for v in some], axis=0)
        lines.append(
            f"{trait:<16}{len(some):>9}{wrong:>7}{missed:>9}{optimal:>9.0%}{seconds:>8.2f}"
        )
    seconds, own = np.mean([(verdict.seconds, verdict.own_seconds) for verdict in done], axis=0)
    return "\n".join([*lines, f"\nA solve took {seconds:.3f} s, and its check {own:.3f} CPU s."])


def _loose(verdict: Verdict) -> bool:
    exact = "convex" in verdict.traits and "inexact" not in verdict.traits
    return exact and verdict.status == "feasible"


def _explain(seed: int, options: dict[str, Any]) -> Verdict:
    case = draw(seed)
    print(f"{case}\ntol {case.tol:g}, {case.shards} shards, costs times {case.cost_unit:g}")
    for sense, capacity, unit in zip(case.senses, case.capacity, case.row_unit, strict=True):
        print(f"  row {sense} {capacity:.9g}, times {unit:g}")
    verdict = judge(case, progress=print, **options)
    if claim := verdict.claim:
        print(f"{claim.result!r}\n{claim.result.message}\n\nIn tame units, minimised:")
        print(f"distsep: {claim.status}, cost {claim.cost:.12g}, bound {claim.bound:.12g}")
        print(f"  usage {claim.usage}\n  prices {claim.prices}")
    reference = Reference(case)
    try:
        for name in ("relaxed", "best"):
            x = getattr(reference, name)
            print(f"reference, {name}:", "infeasible" if x is None else reference.model.value(x))
    except Unsettled as reason:
        print(f"The reference cannot tell: {reason}")
    print("\n".join(f"{kind}: {facts}" for kind, facts in verdict.faults) or "No fault.")
    return verdict


def _span(text: str) -> range:
    first, last = text.split(":")
    return range(int(first), int(last))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Either signal ends with the tally.
    sys.exit(main())
