"""What the driver has the coordinator do. On Ray, these run in the coordinator's actor."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

from distsep.core.result import Progress
from distsep.core.settings import Settings
from distsep.core.termination import relative_gap
from distsep.runtime.coordinator import Coordinator
from distsep.shard.run import Record

SOLVED = "solved"


class Stretch(NamedTuple):
    """Some steps in a row."""

    record: Record
    whole: bool  # whether the last step ran to its end
    earlier: list[Progress]  # after each step but the last, timed from the first one's start
    longest: float  # seconds


def resume(coordinator: Coordinator, saved: dict[str, Any] | None) -> Record:
    """Go back to a snapshot, if there is one, and return the record."""
    if saved is not None:
        coordinator.restore(saved)
    return replace(coordinator.run.record)


def advance(coordinator: Coordinator, seconds_left: float, stretch_seconds: float) -> Stretch:
    """Take one step, and more until the run ends or the driver is to be heard again."""
    run, began, longest = coordinator.run, time.monotonic(), 0.0
    earlier: list[Progress] = []
    while True:
        before = time.monotonic()
        record, whole = coordinator.attempt("step", seconds_left - (before - began))
        now = time.monotonic()
        longest = max(longest, now - before)
        pause = now - began >= stretch_seconds or now >= run.deadline
        if pause or not whole or reason_to_end(record, run.settings):
            return Stretch(record, whole, earlier, longest)
        earlier.append(progress_of(record, run.outline.sign, now - began))


def reason_to_end(record: Record, settings: Settings) -> str:
    """Why no further step is needed or allowed, whatever the time; empty if one is."""
    if record.status(settings.tol) in ("optimal", "infeasible"):
        return SOLVED
    spent = record.oracle_calls >= (settings.max_calls or math.inf)
    return record.stopped or "the budget of oracle calls is spent" * spent


def progress_of(record: Record, sign: float, seconds: float) -> Progress:
    """A record as the user sees it."""
    planned = record.feasible or math.isnan(record.mixed_cost)
    cost = record.cost if planned else record.mixed_cost
    return Progress(
        passes=record.passes,
        stage=record.stage,
        seconds=seconds,
        oracle_calls=record.oracle_calls,
        lower_bound=sign * record.lower_bound,
        cost=sign * cost,
        gap=relative_gap(cost, record.lower_bound, record.floor),
        violation=record.violation if planned else record.mixed_violation,
    )
