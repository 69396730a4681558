"""A run's progress for people: one live line on a terminal or in a notebook, or lines in a log."""

import math
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from distsep.core.errors import InputError
from distsep.core.result import Progress
from distsep.core.settings import Settings
from distsep.core.termination import FEASIBILITY

Listener = Callable[[Progress], None]

_LOG_SECONDS, _NOTEBOOK_SECONDS = 2.0, 0.2  # between two updates
_ALWAYS_LOGGED = 10  # passes
_LONGEST_FORECAST = 30  # times what the run has taken so far; beyond that it would be a guess


@contextmanager
def shown(progress: bool | Listener | None, settings: Settings) -> Iterator[Listener | None]:
    """Read the option `progress`: True shows each step, and a function is handed each step."""
    if progress is not True:
        if not (progress is None or progress is False or callable(progress)):
            raise InputError(f"progress must be True, False or a function, not {progress!r}")
        yield progress or None
        return
    line = Line(settings)
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    display = _notebook if hasattr(shell, "kernel") else _terminal if sys.stderr.isatty() else _log
    with display(line) as refresh:

        def listen(step: Progress) -> None:
            line.add(step)
            refresh(step)

        yield listen


class Line:
    """The latest step in words. Its clock runs on between steps."""

    def __init__(self, settings: Settings) -> None:
        self._tol, self._limit = settings.tol, settings.time_limit or math.inf
        self._began, self._on_ray = time.monotonic(), bool(settings.ray)
        self._latest: tuple[Progress, float, float] | None = None  # arrival, and forecast then
        self._planned: list[Progress] = []

    def add(self, step: Progress) -> None:
        now = time.monotonic()
        if self._latest is None and self._on_ray:  # The time limit leaves out a cluster's start.
            self._began = max(self._began, now - step.seconds)
        if step.violation <= FEASIBILITY and math.isfinite(step.gap):
            self._planned.append(step)
        self._latest = step, now, seconds_to(self._tol, self._planned)

    def __str__(self) -> str:
        now = time.monotonic()
        if self._latest is None:
            return f"starting  {_duration(now - self._began)}"
        step, arrived, forecast = self._latest
        words = [f"pass {step.passes} ({step.stage})"]
        if math.isfinite(step.lower_bound):
            words.append(f"bound {step.lower_bound + 0.0:.7g}")
        if step.violation <= FEASIBILITY:
            words.append(f"plan {step.cost + 0.0:.7g}")
            words += [f"gap {step.gap:.1e}"] * math.isfinite(step.gap)
        else:
            words.append("no plan yet")
            words += [f"violation {step.violation:.1e}"] * math.isfinite(step.violation)
        words.append(_duration(step.seconds + now - arrived))
        allowed, forecast = self._began + self._limit - now, forecast - (now - arrived)
        if 1 <= forecast < allowed:
            words[-1] += f", about {_duration(forecast)} left"
        elif 0 < allowed < math.inf and (forecast > 0 or step.gap > self._tol):
            words[-1] += f", at most {_duration(allowed)} left"
        return "  ".join(words)

    def __rich__(self) -> Any:
        from rich.text import Text

        return Text(str(self))


def seconds_to(tol: float, steps: Sequence[Progress]) -> float:
    """How much longer the gap needs, if it falls as in the run's second half, by a power of time.

    Infinite if that cannot be told. `steps` are those that had a plan and a bound.
    """
    if steps and steps[-1].gap <= tol:
        return 0.0
    if len(steps) < 3 or tol <= 0:
        return math.inf
    last = steps[-1]
    then = steps[max(bisect_right(steps, last.seconds / 2, key=lambda step: step.seconds) - 1, 0)]
    if not (0 < then.seconds < last.seconds and last.gap < then.gap):
        return math.inf
    power = math.log(then.gap / last.gap) / math.log(last.seconds / then.seconds)
    growth = math.log(last.gap / tol) / power
    return last.seconds * math.expm1(growth) if growth < math.log(_LONGEST_FORECAST) else math.inf


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def _terminal(line: Line) -> Iterator[Listener]:
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    spinner, console = Spinner("dots", line), Console(stderr=True)
    # What an oracle prints appears above the line, unless it is bound for a file.
    with Live(spinner, console=console, transient=True, redirect_stdout=sys.stdout.isatty()):
        yield lambda _: None


@contextmanager
def _notebook(line: Line) -> Iterator[Listener]:
    from IPython.display import display

    handle = display({"text/plain": str(line)}, raw=True, display_id=True)

    def update() -> None:
        handle.update({"text/plain": str(line)}, raw=True)

    yield _seldom(update, _NOTEBOOK_SECONDS)
    update()


@contextmanager
def _log(line: Line) -> Iterator[Listener]:
    yield _seldom(lambda: print(line, file=sys.stderr, flush=True), _LOG_SECONDS)


def _seldom(show: Callable[[], None], seconds: float) -> Listener:
    """Show the first passes, and then one in so many seconds."""
    last = -math.inf

    def listen(step: Progress) -> None:
        nonlocal last
        if step.passes <= _ALWAYS_LOGGED or time.monotonic() - last >= seconds:
            last = time.monotonic()
            show()

    return listen
