"""Figures as words, tables and one picture, and their places in `docs/benchmark.md`."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from scripts.bench.case import Figures

_COLUMNS = ("Case", "Status", "Gap", "Time", "Passes", "Sweeps", "Command", "Memory", "Peers")
_COLUMNS += ("Lead", "Other commit")
_OURS, _THEIRS = "#0072b2", "#9a9a9a"


def duration(seconds: float) -> str:
    """Two or three figures, with a unit."""
    if seconds < 0.9995:
        return f"{1e3 * seconds:.{int(seconds < 0.01)}f} ms"
    return f"{seconds:.{int(seconds < 10)}f} s"


def markdown(rows: Sequence[dict[str, str]], columns: Sequence[str] = ()) -> str:
    """A table, without the columns that are empty."""
    names = [name for name in columns or rows[0] if any(row.get(name) for row in rows)]
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def fastest_peer(row: Figures) -> tuple[str, Figures] | None:
    """The peer that finished first. If none did, the one that was stopped first."""
    ran = [item for item in row["peers"].items() if item[1]["status"] in ("optimal", "stopped")]
    return min(
        ran, key=lambda item: (item[1]["status"] != "optimal", item[1]["seconds"]), default=None
    )


def lead(row: Figures) -> float:
    """How many times sooner than the fastest peer distsep was done; NaN if it never was."""
    peer, ours = fastest_peer(row), row["distsep"]
    return (
        peer[1]["seconds"] / ours["seconds"] if peer and ours["status"] == "optimal" else math.nan
    )


def winners(row: Figures) -> Iterator[str]:
    """The peers that finished sooner than distsep, or that got further where it did not finish."""
    ours = row["distsep"]
    for name, peer in row["peers"].items():
        if ours["status"] == "optimal":
            wins = peer["status"] == "optimal" and peer["seconds"] < ours["seconds"]
        else:
            wins = peer["status"] == "optimal" or peer.get("gap", math.inf) < (
                ours.get("gap") or math.inf
            )
        if wins:
            yield name


def outcome(run: Figures) -> str:
    """One run of any solver in a few words."""
    if "seconds" not in run or run["status"] == "failed":
        return "not run" if run["status"] == "no data" else "failed"
    time = f"{'> ' * (run['status'] == 'stopped')}{duration(run['seconds'])}"
    if run["status"] == "optimal":
        return time
    if run.get("gap") is not None:
        return f"{time} with a gap of {run['gap']:.0e}"
    return time if run["status"] == "stopped" else f"{run['status']} in {time}"


def _memory(run: Figures) -> str:
    return f"{run['megabytes']:,.0f} MB" if math.isfinite(run.get("megabytes") or math.nan) else ""


def _peer(name: str, run: Figures) -> str:
    off = f"off by {run['violation']:.0e}" if run.get("violation", 0) > 1e-6 else ""
    remarks = ", ".join(filter(None, [_memory(run), off]))
    return f"{name}: {outcome(run)}" + f" ({remarks})" * bool(remarks)


def _times(row: Figures) -> str:
    if math.isnan(times := lead(row)):
        return ""
    stopped = fastest_peer(row)[1]["status"] == "stopped"
    return "> " * stopped + (f"{times:,.0f}" if times >= 10 else f"{times:.2g}")


def table(rows: Sequence[Figures]) -> str:
    """A line for each case."""
    lines = []
    for row in rows:
        ours, other = row["distsep"], row.get("other")
        line = {"Case": f"`{row['case']}`", "Status": ours["status"].replace("no data", "not run")}
        if "passes" in ours:
            line["Status"] = "WRONG" if ours["wrong"] else ours["status"]
            line["Gap"] = "" if ours["gap"] is None else f"{ours['gap']:.0e}"
            line |= {"Time": duration(ours["seconds"]), "Passes": str(ours["passes"])}
            line["Sweeps"] = f"{ours['seconds'] / ours['sweep']:.1f}" if "sweep" in ours else ""
            line["Command"] = duration(ours["command"]) if "command" in ours else ""
        line |= {"Memory": _memory(ours), "Lead": _times(row)}
        line["Peers"] = "; ".join(_peer(*item) for item in row["peers"].items())
        line["Other commit"] = (
            f"{other['name']}: {outcome(other)}" if other else row.get("before", "")
        )
        lines.append(line)
    return markdown(lines, _COLUMNS)


def losses(rows: Sequence[Figures]) -> str:
    """A table of the cases in which a peer wins."""
    lines = [
        {"Case": f"`{row['case']}`", "distsep": outcome(row["distsep"])}
        | {"Peer": "; ".join(_peer(name, row["peers"][name]) for name in names)}
        for row in rows
        if (names := list(winners(row)))
    ]
    return markdown(lines) if lines else "No peer won any case that was run."


def publish(page: Path, section: str, text: str) -> None:
    """Put the text between the page's two marks for this section."""
    mark = f"<!-- {section} -->"
    new, count = re.subn(
        f"{mark}.*?{mark}",
        lambda _: f"{mark}\n\n{text}\n\n{mark}",
        page.read_text("utf-8"),
        flags=re.S,
    )
    if not count:
        raise SystemExit(f"{page} has no pair of marks {mark}")
    page.write_text(new, "utf-8")


def draw_headline(rows: Sequence[Figures], path: Path) -> None:
    """distsep's time and the fastest peer's, for each case that has a title."""
    from matplotlib.figure import Figure

    rows = [row for row in rows if row.get("title") and not math.isnan(lead(row))]
    if not rows:
        return
    figure = Figure(figsize=(9, 1.2 + 0.5 * len(rows)), layout="constrained")
    axes, seconds = figure.subplots(), []
    for height, row in enumerate(rows):
        (name, peer), ours = fastest_peer(row), row["distsep"]
        seconds += (ends := [ours["seconds"], peer["seconds"]])
        axes.plot(ends, [height] * 2, color="0.85", linewidth=3, zorder=1)
        for label, run, colour, side in (
            ("distsep", ours, _OURS, 1 if ends[0] > ends[1] else -1),
            (name, peer, _THEIRS, -1 if ends[0] > ends[1] else 1),
        ):
            axes.plot(
                run["seconds"],
                height,
                ">" if run["status"] == "stopped" else "o",
                color=colour,
                ms=8,
            )
            time = f"{'> ' * (run['status'] == 'stopped')}{duration(run['seconds'])}"
            place = {
                "textcoords": "offset points",
                "ha": "left" if side > 0 else "right",
                "va": "center",
            }
            ink = _OURS if run is ours else "0.3"
            axes.annotate(
                f"{label}\n{time}",
                (run["seconds"], height),
                (9 * side, 0),
                color=ink,
                size=9,
                **place,
            )
    axes.set(xscale="log", xlim=(min(seconds) / 4, max(seconds) * 15), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel("seconds to a proven gap of 0.01%, beside the fastest peer that was run")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(rows)), [row["title"] for row in rows])
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(path, dpi=130)
