"""One timed run, measured after each step. It runs where the coordinator lives."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import OutOfTime
from distsep.core.problem import Rows
from distsep.core.settings import Settings
from distsep.core.termination import relative_gap, relative_violation
from distsep.methods.paper.literal import measure_scales, natural_step
from distsep.runtime.coordinator import Coordinator
from distsep.shard.outline import Outline
from distsep.shard.run import Record, Run
from distsep.shard.shards import Shards

#: The column of each error, by its name. The gap is to the run's own bound, or to the optimum.
ERRORS = {"proven": "error", "true": "true_error"}

# The driver gets the new points this often, and can then stop the run.
_REPORT_SECONDS = 0.2


@dataclass(frozen=True)
class Point:
    """What a run had reached and spent. Costs, bounds and `violation` are totals."""

    oracle_calls: int
    seconds: float
    cost: float
    lower_bound: float
    violation: float  # the largest of any row, in that row's unit
    gap: float
    relative_violation: float
    error: float  # the positive part of `gap`, plus `relative_violation`
    oracle_seconds: float  # These three add up to `seconds`, for the mean shard.
    update_seconds: float
    waiting_seconds: float
    true_error: float  # as `error`, but with the gap to the optimum


@dataclass(frozen=True)
class Course:
    """What all runs of a race have in common."""

    scale: Floats  # (m,) what each row's violation is measured against
    natural_step: float  # where the search for a step starts
    seconds: float = math.inf  # on a run's own clock
    goal: float = 0.0  # the error at which a run ends
    goal_column: str = "error"
    optimum: float = -math.inf  # of the convexified problem, as a cost to minimise


@dataclass(frozen=True)
class Trace:
    """The points since the last report."""

    points: list[Point]
    ended: bool
    infeasible: bool  # whether the run proved that


_under_way: dict[str, Iterator[Trace]] = {}


def survey(shards: Shards, outline: Outline) -> Course:
    """Measure the problem's scales once, so that every method's violation means the same."""
    run = Run(shards, outline, Settings())
    scales = measure_scales(run)
    run.record.unit = scales.unit
    return Course(run.scale, natural_step(scales, outline.agents))


def advance(
    shards: Shards, outline: Outline, name: str, settings: Settings, course: Course, only_end: bool
) -> Trace:
    """Start the run of this name, or go on with it, until its next report."""
    reports = _under_way.pop(name, None) or _reports(shards, outline, settings, course, only_end)
    if not (report := next(reports)).ended:
        _under_way[name] = reports
    return report


def abandon(shards: Shards, outline: Outline, name: str) -> None:
    """Let go of a run that has not ended."""
    _under_way.pop(name, None)


def _reports(
    shards: Shards, outline: Outline, settings: Settings, course: Course, only_end: bool
) -> Iterator[Trace]:
    """Step a method until it reaches the goal or a limit. Its clock runs only during steps."""
    coordinator = Coordinator(shards, outline, settings)
    points: list[Point] = []
    seconds, bound, reported = 0.0, -math.inf, time.perf_counter()
    while True:
        began = time.perf_counter()
        try:
            record = coordinator.step(course.seconds - seconds)
        except OutOfTime:
            yield Trace(points, ended=True, infeasible=False)
            return
        seconds += time.perf_counter() - began
        spent = record.oracle_calls >= (settings.max_calls or math.inf)
        ended = bool(record.stopped) or coordinator.run.solved or spent
        if ended or not only_end:
            now = measured(coordinator)
            now.lower_bound = bound = max(bound, now.lower_bound)
            if point := _point(now, seconds, outline, course):
                points.append(point)
                ended |= getattr(point, course.goal_column) <= course.goal
        ended |= seconds >= course.seconds
        if ended or time.perf_counter() > reported + _REPORT_SECONDS:
            yield Trace(points, ended, bool(record.ray.any()))
            points, reported = [], time.perf_counter()


def measured(coordinator: Coordinator) -> Record:
    """The record as it would be if the run stopped now. The run's own is left as it was."""
    run = coordinator.run
    own, run.record = run.record, replace(run.record)
    run.deadline = math.inf
    coordinator.method.measure()
    found, run.record = run.record, own
    spent = ("oracle_calls", "oracle_seconds", "shard_seconds", "task_seconds")
    return replace(found, **{name: getattr(own, name) for name in spent})


def _point(record: Record, seconds: float, outline: Outline, course: Course) -> Point | None:
    """The better of the method's mixtures and its plan, if it has either and a bound."""
    held = (record.mixed_cost, record.mixed_usage), (record.cost, record.usage)
    scores = [
        _score(cost, usage, record.lower_bound, outline.rows, course.scale)
        for cost, usage in held
        if math.isfinite(cost) and math.isfinite(record.lower_bound)
    ]
    if not scores:
        return None
    error, cost, gap, share, violation = min(scores)
    true_gap = relative_gap(cost, max(course.optimum, record.lower_bound))
    working = record.shard_seconds + record.task_seconds
    return Point(
        oracle_calls=record.oracle_calls,
        seconds=seconds,
        cost=outline.sign * cost,
        lower_bound=outline.sign * record.lower_bound,
        violation=violation,
        gap=gap,
        relative_violation=share,
        error=error,
        oracle_seconds=record.oracle_seconds,
        update_seconds=working - record.oracle_seconds,
        waiting_seconds=max(seconds - working, 0.0),
        true_error=max(true_gap, 0.0) + share,
    )


def _score(
    cost: float, usage: Floats, bound: float, rows: Rows, scale: Floats
) -> tuple[float, float, float, float, float]:
    gap, share = relative_gap(cost, bound), relative_violation(rows, usage, scale)
    return max(gap, 0.0) + share, cost, gap, share, float(np.abs(rows.excess(usage)).max())
