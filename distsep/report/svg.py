"""The geometry of the report's charts. The page's template draws them as inline SVG.

A chart has a bounded number of points, so a page stays small for any horizon.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 920, 64, 24, 26, 28

_MOST_POINTS, _MOST_TICKS = 400, 10
_HOUR, _DAY = 3_600, 86_400
_SPANS = [h * _HOUR for h in (0.25, 0.5, 1, 2, 3, 4, 6, 12)] + [d * _DAY for d in (1, 2, 7, 14)]
_LEAST_ERROR = 1e-9


class Series(NamedTuple):
    """One line. Values that are not finite leave a gap."""

    name: str
    style: str  # a class of the page's style sheet
    values: Floats
    merge: np.ufunc = np.fmax  # how several slots become one point
    filled: bool = False


class Mark(NamedTuple):
    """A text at a position, or over a stretch of the horizontal axis."""

    at: float
    text: str = ""
    width: float = 0.0


class Path(NamedTuple):
    name: str
    style: str
    line: str
    area: str = ""


@dataclass(frozen=True)
class Chart:
    """Everything in the units of the SVG's view box."""

    unit: str
    height: int
    paths: list[Path]
    x_ticks: list[Mark]
    y_ticks: list[Mark]
    shaded: list[Mark] = field(default_factory=list)
    tips: list[Mark] = field(default_factory=list)
    merged: str = ""  # the time that one point stands for, if that is more than a slot


def over_time(
    series: Sequence[Series], clock: Ints, unit: str, height: int, shaded: Flags | None = None
) -> Chart:
    """Step lines over T slots. `clock` (T + 1,) is their edges, in seconds of clock time."""
    count, step = len(clock) - 1, max(int(np.median(np.diff(clock))), 1)
    size = _slots_per_point(count, step)
    begin = np.arange(0, count, size)
    x = _across(np.append(begin, count) / count)
    shown = [s._replace(values=s.merge.reduceat(s.values, begin)) for s in series]
    shown = [s for s in shown if np.isfinite(s.values).any()]
    values = np.concatenate([[0.0], *(s.values[np.isfinite(s.values)] for s in shown)])
    levels = _round_levels(float(values.min()), float(values.max()))
    y = _upward(levels[0], levels[-1], height)

    def tip(k: int) -> Mark:
        lines = [f"{s.name}: {_figure(s.values[k])}" for s in shown if math.isfinite(s.values[k])]
        text = "\n".join([f"{_moment(clock[begin[k]]):%Y-%m-%d %H:%M}", *lines])
        return Mark(x[k], text, round(x[k + 1] - x[k], 1))

    marked = np.zeros(len(begin), bool) if shaded is None else np.logical_or.reduceat(shaded, begin)
    return Chart(
        unit,
        height,
        [_steps(s, x, y) for s in shown],
        _time_ticks(clock),
        [Mark(y(level), _figure(level)) for level in levels],
        [Mark(x[a], width=round(max(x[b] - x[a], 2.0), 1)) for a, b in _runs(marked)],
        [tip(k) for k in range(len(begin))],
        _duration(size * step) if size > 1 else "",
    )


def errors_by_pass(series: Sequence[Series], height: int) -> Chart:
    """Relative errors on a logarithmic scale, a point for each pass."""
    count = len(series[0].values)
    passes = np.unique(np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int))
    logs = [np.log10(np.maximum(np.abs(s.values[passes]), _LEAST_ERROR)) for s in series]
    known = np.concatenate([log[np.isfinite(log)] for log in logs] + [[-2.0]])
    low, high = math.ceil(known.min()) - 1, min(math.floor(known.max()) + 1, 2)
    x, y = _across(passes / max(count - 1, 1)), _upward(low, high, height)
    paths = []
    for each, log in zip(series, logs, strict=True):
        runs = (
            [f"{x[k]} {y(min(log[k], high))}" for k in range(a, b)]
            for a, b in _runs(np.isfinite(log))
        )
        line = "".join(f"M{'L'.join(points)}h0.1" for points in runs)
        paths += [Path(each.name, each.style, line)] if line else []
    numbers = [n for n in _round_levels(0, count) if 1 <= n <= count and n == int(n)]
    places = _across((np.array(numbers) - 1) / max(count - 1, 1))
    x_ticks = [Mark(at, f"pass {n:,.0f}") for at, n in zip(places, numbers, strict=True)]
    powers = range(high, low - 1, -1 if high - low < 7 else -2)
    y_ticks = [Mark(y(power), f"1e{power}" if power else "1") for power in powers]
    return Chart("relative error", height, paths, x_ticks, y_ticks)


def over_seconds(series: Sequence[Series], seconds: Floats, unit: str, height: int) -> Chart:
    """Lines over a run, each value held until the next. The axis spans the values, not 0."""
    kept = np.unique(np.linspace(0, len(seconds) - 1, _MOST_POINTS).round().astype(int))
    shown = [s._replace(values=s.values[kept]) for s in series]
    shown = [s for s in shown if np.isfinite(s.values).any()]
    values = np.concatenate([s.values[np.isfinite(s.values)] for s in shown])
    margin = 1e-7 * float(np.abs(values).max())
    levels = _round_levels(float(values.min()) - margin, float(values.max()) + margin)
    times = _round_levels(0.0, 1.03 * max(float(seconds.max()), 1e-3))
    x = _across(np.append(seconds[kept], 1.03 * seconds.max()) / times[-1])
    y = _upward(levels[0], levels[-1], height)

    def tip(k: int) -> Mark:
        lines = [f"{s.name}: {s.values[k]:,.10g}" for s in shown if math.isfinite(s.values[k])]
        text = "\n".join([f"after {seconds[kept[k]]:.3g} s", *lines])
        return Mark(x[k], text, round(x[k + 1] - x[k], 1))

    places = _across(np.array(times) / times[-1])
    origin, labels = _short_labels(levels)
    return Chart(
        f"{unit}{origin}",
        height,
        [_steps(s, x, y) for s in shown],
        [Mark(at, f"{time:g} s") for at, time in zip(places, times, strict=True)],
        [Mark(y(level), label) for level, label in zip(levels, labels, strict=True)],
        tips=[tip(k) for k in range(len(kept))],
    )


def _short_labels(levels: list[float]) -> tuple[str, list[str]]:
    """Labels that tell the levels apart and fit the margin, and what they count from, if not 0."""
    step = levels[1] - levels[0]
    decimals = max(-math.floor(math.log10(step) + 1e-6), 0)
    labels = [f"{round(level, decimals) + 0.0:,.{decimals}f}" for level in levels]
    if max(map(len, labels)) <= 8:
        return "", labels
    return f", counted from {labels[0]}", [f"{k * step:+.3g}" for k in range(len(levels))]


def _across(shares: Floats) -> list[float]:
    return np.round(LEFT + shares * (WIDTH - LEFT - RIGHT), 1).tolist()


def _upward(low: float, high: float, height: int) -> Callable[[float], float]:
    scale = (height - TOP - BOTTOM) / (high - low)
    return lambda value: round(float(height - BOTTOM - (value - low) * scale), 1)


def _runs(flags: Flags) -> list[list[int]]:
    """The first position of each run of true flags, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _steps(series: Series, x: list[float], y: Callable[[float], float]) -> Path:
    line = area = ""
    for a, b in _runs(np.isfinite(series.values)):
        heights = [y(value) for value in series.values[a:b]]
        turns = (k for k in range(1, b - a) if heights[k] != heights[k - 1])
        rest = "".join(f"H{x[a + k]}V{heights[k]}" for k in turns) + f"H{x[b]}"
        line += f"M{x[a]} {heights[0]}{rest}"
        area += f"M{x[a]} {y(0)}V{heights[0]}{rest}V{y(0)}Z"
    return Path(series.name, series.style, line, area if series.filled else "")


def _slots_per_point(count: int, step: int) -> int:
    """Few enough points, each for a round length of time."""
    least = -(-count // _MOST_POINTS)
    sizes = (int(span // step) for span in _SPANS if span % step == 0)
    return least if least == 1 else next((size for size in sizes if size >= least), least)


def _round_levels(low: float, high: float) -> list[float]:
    """Evenly spaced round figures that span these two."""
    if high - low < 1e-12:
        high = low + 1
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= 6)
    numbers = range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)
    return [number * step for number in numbers]


def _time_ticks(clock: Ints) -> list[Mark]:
    length = int(clock[-1] - clock[0])
    span = next((span for span in _SPANS if length <= span * _MOST_TICKS), None)
    if span is None:
        every = next(m for m in (1, 2, 3, 6, 12, 24) if length <= 37 * _DAY * m * _MOST_TICKS)
        periods = clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) // every
    else:
        periods = (clock + 3 * _DAY) // int(span)  # Weeks start on Mondays.
    edges = np.flatnonzero(np.diff(periods) > 0) + 1
    if span is not None and (clock[0] + 3 * _DAY) % span == 0:
        edges = np.append(0, edges)
    ticks = []
    for at, edge in zip(_across(edges / (len(clock) - 1)), edges, strict=True):
        when = _moment(clock[edge])
        if span is None:
            text = f"{when:%Y}" if when.month == 1 else f"{when:%b}"
        elif span >= _DAY or clock[edge] % _DAY == 0:
            text = f"{when:%a} {when.day} {when:%b}"
        else:
            text = f"{when:%H:%M}"
        ticks.append(Mark(at, text))
    return ticks


def _moment(clock: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=int(clock))


def _duration(seconds: int) -> str:
    size, name = next(
        (s, n) for s, n in ((_DAY, "day"), (_HOUR, "hour"), (60, "minute")) if seconds % s == 0
    )
    return name if seconds == size else f"{seconds // size} {name}s"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"
