"""Redraw the paper's two figures from new runs, and print its results beside the authors'.

    python -m scripts.reproduce_paper [--quick] [--out DIR]

The settings are the authors': 10,000 vehicles, the step (10 / G) / sqrt(t), half of the calls in
each stage, line search, Wolfe's reduction and sampling. Calls are counted, not seconds, so the
machine matters only through rounding.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distsep.compare.standings import markdown
from distsep.compare.trace import measured
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.core.settings import Settings
from distsep.methods.paper.literal import LiteralMethod
from distsep.models.paper_fleet import paper_fleet
from distsep.report.race_plots import COLOURS, tidy
from distsep.runtime.coordinator import Coordinator
from distsep.runtime.driver import at_coordinator
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.shards import Shards
from scripts.bench.case import ROOT
from scripts.bench.page import publish

AGENTS, SEEDS, STEP = 10_000, 5, 10 / 14.18
BUDGETS = (100_000, 500_000, 1_000_000, 2_500_000, 5_000_000, 7_500_000, 10_000_000)

OPTIMUM = 438.537864  # per agent, of the convexified problem, by HiGHS
THEIR_OPTIMUM = 438.537046  # the authors' estimate, which their primal gaps are taken from

# From the result files in the authors' repository, github.com/bpauld/SeparableOpt.
PUBLISHED = {
    "dual subgradient, convexified": (1.694, 0.719, 0.365, 0.147, 0.076, 0.051, 0.038),
    "two-stage, convexified": (0.0078, 0.0017, 0.0014, 0.00069, 0.00051, 0.00031, 0.00034),
    "two-stage, heaviest atom": (0.0081, 0.0020, 0.0020, 0.0010, 0.0010, 0.00074, 0.00055),
}

CALLS, STAGE, DUAL_GAP, GAP, VIOLATION, ERROR = range(6)


@dataclass(frozen=True)
class Outcome:
    """One run. All figures are per agent."""

    curve: Floats  # (points, 6) by the columns above
    convexified: float  # the error at the end
    sampled: float  # the error of the paper's final point
    heaviest: float  # that of the authors' code, which takes each mixed agent's heaviest atom


def follow(shards: Shards, outline: Outline, settings: Settings, whole_curve: bool) -> Outcome:
    """Run a method to its end, measuring beside it."""
    coordinator, aside = Coordinator(shards, outline, settings), Run(shards, outline, settings)
    method, curve, stopped = coordinator.method, [], ""
    assert isinstance(method, LiteralMethod)

    def errors(cost: float, usage: Floats) -> tuple[float, float, float]:
        gap = cost / AGENTS - THEIR_OPTIMUM
        violation = float(np.linalg.norm(outline.rows.excess(usage))) / AGENTS
        return gap, violation, max(gap, 0.0) + violation

    while not stopped:
        if (stopped := coordinator.step().stopped) or whole_curve:
            now, prices = measured(coordinator), method.averaged_prices
            dual_gap = OPTIMUM - aside.bound(prices, aside.sweep(1.0, prices)) / AGENTS
            head = now.oracle_calls, 1 + (now.stage == "stage 2"), dual_gap
            curve.append((*head, *errors(now.mixed_cost, now.mixed_usage)))
    end = coordinator.finish()
    ends = (end.cost, end.usage), shards.each(heaviest_totals)[0]
    return Outcome(np.array(curve), curve[-1][ERROR], *(errors(*totals)[2] for totals in ends))


def heaviest_totals(shard: Shard) -> tuple[float, Floats]:
    mixture = shard.mixture()
    chosen = np.lexsort((-mixture.weight, mixture.owner))[mixture.runs()[:-1]]
    return Mixture.pure(mixture.owner[chosen], mixture.atoms.take(chosen)).totals(len(shard.rows))


def run(method: str, budget: int, seed: int, whole_curve: bool) -> Outcome:
    rule = {"reduction": "min-norm", "final_point": "sample"}
    # The authors count T + K, without the sweep that ends stage 1 and the one that gives d.
    calls = budget + 2 * AGENTS * (method == "two-stage-paper")
    settings = Settings(method, max_calls=calls, seed=seed, shards=1, step=STEP, **rule)
    return at_coordinator(paper_fleet(AGENTS), settings, follow, settings, whole_curve)


def band(axes: Axes, calls: Floats, values: Floats, style: str, **line: object) -> None:
    """The mean over the seeds, and their range."""
    axes.plot(calls, values.mean(axis=0), style, **({"linewidth": 1.4} | line))
    spread = values.min(axis=0), values.max(axis=0)
    axes.fill_between(calls, *spread, color=line["color"], alpha=0.15, linewidth=0)


def draw_convergence(subgradient: list[Outcome], two_stage: list[Outcome], path: Path) -> None:
    """The paper's Figure 1."""
    first, both = (np.array([each.curve for each in runs]) for runs in (subgradient, two_stage))
    handover = int((both[0, :, STAGE] == 1).sum())
    curves = {
        "dual subgradient": (first, "dual-subgradient"),
        "stage 1: stochastic dual subgradient": (both[:, :handover], "stochastic-dual"),
        "stage 2: block Frank-Wolfe": (both[:, handover - 1 :], "two-stage-paper"),
    }
    panels = (
        (DUAL_GAP, "linear", "dual gap"),
        (DUAL_GAP, "log", "dual gap"),
        (GAP, "linear", "convexified gap, absolute value"),
        (VIOLATION, "linear", "violation"),
        (ERROR, "linear", "positive gap + violation"),
        (ERROR, "log", "positive gap + violation"),
    )
    figure = Figure(figsize=(10, 9), layout="constrained")
    for axes, (column, scale, title) in zip(figure.subplots(3, 2).flat, panels, strict=True):
        for label, (points, method) in curves.items():
            if column != DUAL_GAP or points[0, -1, STAGE] == 1:
                values = np.abs(points[:, :, column])
                band(axes, points[0, :, CALLS], values, "-", color=COLOURS[method], label=label)
        label_axes(axes, scale, title)
    keys = figure.axes[-1].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def draw_final_points(budgets: Floats, errors: dict[str, Floats], path: Path) -> None:
    """The paper's Figure 2."""
    red, green = COLOURS["dual-subgradient"], COLOURS["two-stage-paper"]
    styles = {
        "dual subgradient, convexified": ("o-", red),
        "dual subgradient, sampled": ("x", "#7a3500"),
        "two-stage, convexified": ("o-", green),
        "two-stage, heaviest atom": ("x--", "black"),
        "two-stage, sampled": ("+:", "#7b5ea7"),
    }
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for label, (style, colour) in styles.items():
        band(left, budgets, errors[label], style, color=colour, label=label, markersize=5)
        if label.startswith("two-stage"):
            band(right, budgets, errors[label], style, color=colour, markersize=5)
    rate = errors["two-stage, convexified"][:, 0].mean() * np.sqrt(budgets[0] / budgets)
    right.plot(budgets, rate, color="#E69F00", label="1 / √calls, scaled")
    theirs = PUBLISHED["two-stage, convexified"][: len(budgets)]
    hollow = {"color": green, "markerfacecolor": "none", "markersize": 6}
    right.plot(budgets, theirs, "s", label="the authors' two-stage, convexified", **hollow)
    label_axes(left, "linear", "positive gap + violation")
    label_axes(right, "log", "the same, for the two-stage method alone")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def label_axes(axes: Axes, scale: str, title: str) -> None:
    tidy(axes)
    axes.set(xscale=scale, yscale="log", xlabel="oracle calls", ylabel="per agent")
    axes.set_title(title, loc="left", fontsize=11)
    if scale == "linear":
        axes.xaxis.set_major_formatter(lambda calls, _: f"{calls / 1e6:g}")
        axes.set_xlabel("oracle calls, millions")


def table(budgets: Floats, errors: dict[str, Floats]) -> str:
    lines = [["Oracle calls, millions", *(f"{budget / 1e6:g}" for budget in budgets)]]
    for label in (*PUBLISHED, "two-stage, sampled"):
        ours = errors[label].mean(axis=0)
        lines.append([label, *(f"{x:.3g}" if x > 0.1 else f"{x:.2g}" for x in ours)])
        if label in PUBLISHED:
            theirs = np.array(PUBLISHED[label][: len(budgets)])
            lines.append(["  the authors'", *(f"{x:g}" for x in theirs)])
            lines.append(["  ratio", *(f"{x:.2f}" for x in ours / theirs)])
    return markdown(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="stop at a million calls")
    parser.add_argument("--out", type=Path, help="folder for the figures; docs/images by default")
    args = parser.parse_args()
    budgets = BUDGETS[:3] if args.quick else BUDGETS
    errors, longest = {}, []
    names = {"dual-subgradient": "dual subgradient", "two-stage-paper": "two-stage"}
    kinds = {"convexified": "convexified", "sampled": "sampled", "heaviest": "heaviest atom"}
    for method, name in names.items():
        runs = [[run(method, b, seed, b == budgets[-1]) for b in budgets] for seed in range(SEEDS)]
        for kind, label in kinds.items():
            errors[f"{name}, {label}"] = np.array([[getattr(r, kind) for r in row] for row in runs])
        longest.append([row[-1] for row in runs])
    print(text := table(np.array(budgets), errors))
    if not (args.out or args.quick):
        publish(ROOT / "docs" / "benchmark.md", "paper", text)
    if args.out or not args.quick:  # A quick run must not replace the docs' figures.
        out = args.out or ROOT / "docs" / "images"
        out.mkdir(parents=True, exist_ok=True)
        draw_convergence(*longest, out / "paper_figure_1.png")
        draw_final_points(np.array(budgets), errors, out / "paper_figure_2.png")


if __name__ == "__main__":
    main()
