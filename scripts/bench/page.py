"""The benchmark's tables and plot, and their places in `docs/benchmark.md`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from scripts.bench.entrant import Figures

_COLOURS = {
    "distsep": "#0072b2",
    "HiGHS IPM": "#d55e00",
    "PDLP": "#009e73",
    "HiGHS MILP": "#cc79a7",
}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Each row is printed as it comes, since some take minutes."""
    lines = []
    for cells in _chain(header, rows):
        lines.append("| " + " | ".join(map(str, cells)) + " |")
        print(lines[-1], flush=True)
    print()
    return "\n".join(lines)


def _chain(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterable[Sequence[object]]:
    yield header
    yield ["---"] * len(header)
    yield from rows


def duration(seconds: float) -> str:
    """Two or three figures, with a unit."""
    if seconds < 0.9995:
        return f"{1e3 * seconds:.{int(seconds < 0.01)}f} ms"
    return f"{seconds:.{int(seconds < 10)}f} s"


def publish(page: Path, section: str, text: str) -> None:
    """Put the text between the page's two marks for this section."""
    mark = f"<!-- {section} -->"
    new, count = re.subn(
        f"{mark}.*?{mark}", lambda _: f"{mark}\n\n{text}\n\n{mark}", page.read_text(), flags=re.S
    )
    if not count:
        raise SystemExit(f"{page} has no pair of marks {mark}")
    page.write_text(new)


def plot(cases: dict[str, dict[str, Figures]], title: str, path: Path) -> None:
    """Each solver's solve time on each fleet. An arrowhead is a run that was stopped there."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    figure = Figure(figsize=(8, 1.5 + 0.27 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for height, results in enumerate(cases.values()):
        for solver, figures in results.items():
            marker = ">" if figures["status"] == "stopped" else "o"
            shift = (
                0.12
                * (list(results).index(solver) - 1)
                * (len(results) > 2)
                * (solver != "distsep")
            )
            axes.plot(
                figures["solve"], height + shift, marker, color=_COLOURS[solver], markersize=6
            )
    solvers = next(iter(cases.values()))
    keys = [Line2D([], [], marker="o", ls="", color=_COLOURS[name], label=name) for name in solvers]
    keys.append(Line2D([], [], marker=">", ls="", color="0.4", label="stopped, not yet solved"))
    axes.set(xscale="log", xlabel="solve time, seconds", title=title)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(cases)), list(cases))
    axes.invert_yaxis()
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
