"""What a race's points come to: time and calls to each target, as medians over the seeds."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from distsep.compare.race import TARGETS, Race

PARTS = ("oracle", "update", "waiting")


@dataclass(frozen=True)
class Standing:
    """One method on one shard count. A target that half the seeds or more missed takes inf."""

    method: str
    shards: int
    step: float  # NaN for a method that takes none
    seconds: dict[float, float]  # by target
    oracle_calls: dict[float, float]
    shares: dict[str, float]  # of the time, by part
    calls_per_second: float


def standings(runs: pd.DataFrame, race: Race) -> list[Standing]:
    """A standing for each method and shard count, also where no run gave a point."""
    return [
        _standing(
            runs[(runs["method"] == method) & (runs["shards"] == shards)], method, shards, race
        )
        for method in race.methods
        for shards in race.shards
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
            else "not reached"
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


def _standing(runs: pd.DataFrame, method: str, shards: int, race: Race) -> Standing:
    def median(column: str, target: float) -> float:
        first = runs[runs["error"] <= target].groupby("seed")[column].first().astype(float)
        return float(np.median(first.reindex(range(race.seeds), fill_value=math.inf)))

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
