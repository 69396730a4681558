"""What a race's points come to: time and calls to each target, as medians over the seeds."""

import math
from dataclasses import dataclass

import numpy as np

from distsep.compare.race import TARGETS, Results
from distsep.compare.trace import ERRORS

PARTS = ("oracle", "update", "waiting")


@dataclass(frozen=True)
class Standing:
    """One method on one shard count.

    A target takes inf if half the seeds or more missed it, and NaN if the race was stopped first.
    """

    method: str
    shards: int
    step: float  # NaN for a method that takes none
    seconds: dict[float, float]  # by target
    oracle_calls: dict[float, float]
    shares: dict[str, float]  # of the time, by part
    calls_per_second: float


def standings(results: Results, error: str = "proven") -> list[Standing]:
    """A standing by one of `ERRORS` for each method and shard count, even one without points."""
    race = results.race
    return [
        _standing(results, m, shards, ERRORS[error]) for m in race.methods for shards in race.shards
    ]


def speedups(table: list[Standing], method: str) -> tuple[float | None, dict[int, float]]:
    """The tightest target that every shard count reached, and each one's gain over the fewest.

    Where there is no such target, it is None, and the gain is in oracle calls per second.
    """
    own = sorted((each for each in table if each.method == method), key=lambda each: each.shards)
    for target in sorted(TARGETS):
        if all(math.isfinite(each.seconds[target]) for each in own):
            return target, {s.shards: own[0].seconds[target] / s.seconds[target] for s in own}
    return None, {each.shards: each.calls_per_second / own[0].calls_per_second for each in own}


def target_name(target: float) -> str:
    """1e-3, not 0.001."""
    return f"1e{round(math.log10(target))}"


def time_table(table: list[Standing], agents: int) -> list[list[str]]:
    """A header and a line for each standing: seconds, and in brackets calls per agent."""
    lines = [["method", "shards", "step", *(f"to {target_name(target)}" for target in TARGETS)]]
    for each in table:
        cells = [
            f"{_rounded(each.seconds[target])} s ({_rounded(each.oracle_calls[target] / agents)})"
            if math.isfinite(each.seconds[target])
            else ("not run" if math.isnan(each.seconds[target]) else "not reached")
            for target in TARGETS
        ]
        step = "" if math.isnan(each.step) else f"{each.step:.3g}"
        lines.append([each.method, str(each.shards), step, *cells])
    return lines


def split_table(table: list[Standing]) -> list[list[str]]:
    """A header and a line for each standing: where its time went."""
    lines = [["method", "shards", *PARTS]]
    for each in table:
        shares = ["" if math.isnan(share) else f"{share:.0%}" for share in each.shares.values()]
        lines.append([each.method, str(each.shards), *shares])
    return lines


def markdown(lines: list[list[str]]) -> str:
    """A Markdown table that also lines up as plain text."""
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    ruled = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in ruled)


def _standing(results: Results, method: str, shards: int, error: str) -> Standing:
    runs = results.runs[(results.runs["method"] == method) & (results.runs["shards"] == shards)]

    def median(column: str, target: float) -> float:
        first = runs[runs[error] <= target].groupby("seed")[column].first()
        # A run that was cut short says nothing of a target that it had not reached.
        known = [
            first.get(seed, math.inf)
            for seed in range(results.race.seeds)
            if seed in first.index or (method, shards, seed) not in results.unfinished
        ]
        return float(np.median(known)) if known else math.nan

    ends = runs.groupby("seed").last()
    seconds = float(ends["seconds"].sum()) or math.nan
    return Standing(
        method,
        shards,
        step=float(runs["step"].iloc[0]) if len(runs) else math.nan,
        seconds={target: median("seconds", target) for target in TARGETS},
        oracle_calls={target: median("oracle_calls", target) for target in TARGETS},
        shares={part: float(ends[f"{part}_seconds"].sum()) / seconds for part in PARTS},
        calls_per_second=float(ends["oracle_calls"].sum()) / seconds,
    )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.2g}" if value < 10 else f"{value:.0f}"
