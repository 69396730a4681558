"""Progress on standard error: one live line on a terminal, plain lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from distsep.core.result import Progress

_LOG_SECONDS = 2.0
_ALWAYS_LOGGED = 10  # passes


def describe(step: Progress) -> str:
    """One step as a line of text."""
    figures = (
        ("bound", step.lower_bound, ".9g"),
        ("cost", step.cost, ".9g"),
        ("gap", step.gap, ".1e"),
        ("violation", step.violation, ".1e"),
    )
    shown = (f"{name} {format(x, form) if math.isfinite(x) else '-'}" for name, x, form in figures)
    return f"pass {step.passes}  {'  '.join(shown)}  {step.seconds:.2f} s"


@contextmanager
def progress_display(quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    """A callback for `solve` that shows each step."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("starting") as line:
            yield lambda step: line.update(describe(step))
    else:
        last = time.monotonic()

        def log(step: Progress) -> None:
            nonlocal last
            if step.passes <= _ALWAYS_LOGGED or time.monotonic() - last >= _LOG_SECONDS:
                last = time.monotonic()
                print(describe(step), file=sys.stderr, flush=True)

        yield log
