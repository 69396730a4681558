"""The race's plots: error against time, error against calls, and speed-up against shards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from distsep.compare.race import TARGETS, Race, Results
from distsep.compare.standings import speedups, standings, target_name
from distsep.compare.trace import ERRORS
from distsep.core.arrays import Floats

#: From Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {
    "dual-subgradient": "#D55E00",
    "stochastic-dual": "#0072B2",
    "two-stage-paper": "#009E73",
    "two-stage": "#000000",
    "master": "#CC79A7",
}

_DASHES = ("-", "--", ":", "-.")
_FLOOR = min(TARGETS) / 3  # A run's last step may go far past the last target.
_GREY = "#666666"


@dataclass(frozen=True)
class Panel:
    """The race on one problem."""

    title: str
    agents: int
    results: Results


def draw_race(panel: Panel, folder: Path) -> None:
    """Write the three plots."""
    draw_errors([panel], "seconds", folder / "error_vs_time.png")
    draw_errors([panel], "oracle_calls", folder / "error_vs_calls.png")
    figure, race = Figure(figsize=(7.0, 4.4), layout="constrained"), panel.results.race
    tidy(axes := figure.subplots())
    _title(axes, panel.title)
    _draw_speedups(axes, panel.results)
    fewest = min(race.shards)
    axes.set_ylabel(f"speed-up over {fewest} shard{'s' * (fewest > 1)}")
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])  # Room for the labels.
    ideal = Line2D([], [], color=_GREY, linestyle=":", label="ideal")
    _save(figure, [*_method_keys(race), ideal], folder / "speedup.png")


def draw_errors(panels: Sequence[Panel], column: str, path: Path) -> None:
    """Both errors against seconds or oracle calls, with a row of plots for each panel."""
    figure = Figure(figsize=(10.0, 0.8 + 3.4 * len(panels)), layout="constrained")
    grid = figure.subplots(len(panels), len(ERRORS), sharex="row", sharey="row", squeeze=False)
    for panel, row in zip(panels, grid, strict=True):
        _title(row[0], panel.title)
        for axes, (name, error) in zip(row, ERRORS.items(), strict=True):
            tidy(axes)
            _draw_error(axes, panel, column, error)
            axes.set_ylabel(f"{name} error")
    _save(figure, [*_method_keys(panels[0].results.race), *_line_keys(panels)], path)


def tidy(axes: Axes) -> None:
    """The look that all of the project's plots of convergence share."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.7)
    axes.set_axisbelow(True)


def _title(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)


def _method_keys(race: Race) -> list[Line2D]:
    return [Line2D([], [], color=COLOURS[name], label=name) for name in race.methods]


def _save(figure: Figure, keys: Sequence[Line2D | Patch], path: Path) -> None:
    columns = min(len(keys), int(figure.get_figwidth() / 1.6))
    figure.legend(
        handles=keys, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=150)


def _line_keys(panels: Sequence[Panel]) -> list[Line2D | Patch]:
    keys: list[Line2D | Patch] = [
        Line2D([], [], color=_GREY, linestyle=dash, label=f"{count} shard{'s' * (count > 1)}")
        for count, dash in _dashes(panels[0].results.race).items()
    ]
    if any((panel.results.runs["true_error"] <= _FLOOR).any() for panel in panels):
        keys.append(Line2D([], [], color=_GREY, marker="v", linestyle="", label="or lower"))
    if any(panel.results.race.seeds > 1 for panel in panels):
        keys.append(Patch(color=_GREY, alpha=0.25, linewidth=0, label="range over seeds"))
    return keys


def _dashes(race: Race) -> dict[int, Any]:
    """The most shards get the solid line."""
    counts = sorted(race.shards, reverse=True)
    return {count: _DASHES[k % len(_DASHES)] for k, count in reversed(list(enumerate(counts)))}


def _draw_error(axes: Axes, panel: Panel, column: str, error: str) -> None:
    results = panel.results
    dashes, per = _dashes(results.race), panel.agents if column == "oracle_calls" else 1
    for (method, shards), runs in results.runs.groupby(["method", "shards"], sort=False):
        seeds = set(range(results.race.seeds))
        seeds -= {seed for *run, seed in results.unfinished if run == [method, shards]}
        levels, spent = _spent_to_reach(runs, column, error, sorted(seeds | set(runs["seed"])))
        spent, colour = spent / per, COLOURS[str(method)]
        middle = np.median(spent, axis=0)
        shown = np.isfinite(middle)
        slowest = np.minimum(spent.max(axis=0), runs[column].max() / per)
        band: dict[str, Any] = {"color": colour, "alpha": 0.15, "linewidth": 0}
        axes.fill_betweenx(levels, spent.min(axis=0), slowest, shown, **band)
        axes.plot(middle[shown], levels[shown], color=colour, linestyle=dashes[shards])
        for end in np.flatnonzero(shown)[[0, -1] if shown.any() else []]:
            mark, size = ("v", 6) if levels[end] == _FLOOR else ("o", 3.5)
            axes.plot(middle[end], levels[end], mark, color=colour, markersize=size)
    for target in TARGETS:
        axes.axhline(target, color="#b0b0b0", linewidth=0.7, zorder=1)
    if results.runs.empty:
        axes.text(0.5, 0.5, "no run gave a point", transform=axes.transAxes, ha="center")
        axes.set(xlim=(1, 10), ylim=(_FLOOR, 1))
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel("oracle calls per agent" if column == "oracle_calls" else "seconds")
    plain = ticker.FuncFormatter(lambda value, _: f"{value:,g}")
    narrow = axes.get_xlim()[1] < 100 * axes.get_xlim()[0]
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
    axes.xaxis.set_major_formatter(plain)
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _spent_to_reach(
    runs: pd.DataFrame, column: str, error: str, seeds: list[int]
) -> tuple[Floats, Floats]:
    """Falling levels of error, and what each seed spent until it was there, (seeds, levels).

    Their median is a staircase that crosses each target where the table says it does.
    """
    errors = np.maximum(runs[error].to_numpy(float), _FLOOR)
    met = np.unique(errors)[::-1]
    levels = np.column_stack([met, np.nextafter(met, 0)]).ravel()[:-1]
    spent = np.full((len(seeds), len(levels)), np.inf)
    for k, reached, amount in zip(
        map(seeds.index, runs["seed"]), errors, runs[column], strict=True
    ):
        spent[k] = np.minimum(spent[k], np.where(reached <= levels, amount, np.inf))
    return levels, spent


def _draw_speedups(axes: Axes, results: Results) -> None:
    table, counts = standings(results), np.array(sorted(results.race.shards))
    axes.plot(counts, counts / counts[0], color=_GREY, linestyle=":")
    for method in results.race.methods:
        target, gains = speedups(table, method)
        last = gains[counts[-1]]
        if not math.isnan(last):
            basis = "calls per second" if target is None else f"time to {target_name(target)}"
            label = f"{last:.2f}× in {basis}"
            axes.plot(list(gains), list(gains.values()), "o-", color=COLOURS[method], label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", frameon=False, fontsize=8, handlelength=1.2)
    axes.set_xticks(counts)
    axes.set_xlabel("shards")
