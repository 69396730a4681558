"""Runs each method for each shard count and seed, and gathers the measured points."""

import math
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from itertools import product
from typing import Any

import pandas as pd

from distsep.compare.search import best_step
from distsep.compare.trace import ERRORS, Course, Point, abandon, advance, survey
from distsep.core.errors import DistsepError, InputError
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.core.termination import EXIT_CODES
from distsep.runtime.backends import connect
from distsep.runtime.driver import at_coordinator, seated
from distsep.runtime.stops import Stop

TARGETS = (1e-2, 1e-3, 1e-4)
TUNED_FOR = 1e-3

#: The methods that take a step size.
STEPPED = ("dual-subgradient", "stochastic-dual", "two-stage-paper")

COLUMNS = ("method", "shards", "seed", "step", *(column.name for column in fields(Point)))

_UNLIMITED = 2**62
_BUDGET_RATIO = 2**0.5
_TOL = 1e-8  # So far below the targets that no method spends its time on a plan before them.

# The run that finds the optimum goes far past the targets, within this many calls for each agent.
_OPTIMUM_GOAL, _OPTIMUM_CALLS = 1e-6, 1000


class Infeasible(DistsepError):
    """A run proved that the problem has no solution."""

    exit_code = EXIT_CODES["infeasible"]


@dataclass(frozen=True)
class Race:
    """Who runs, how often, and for how long at most."""

    methods: Sequence[str]
    shards: Sequence[int]
    seeds: int
    time_limit: float  # for each run, on its own clock
    max_calls: int | None = None
    batch: int | None = None
    ray: str | None = None
    steps: Mapping[str, float] = field(default_factory=dict)  # of methods that need no search
    tune_for: str = "proven"  # the error that the search for a step brings down
    optimum: float | None = None  # of the convexified problem, if it is known
    goal: float = min(TARGETS)  # the proven error at which a run ends

    def __post_init__(self) -> None:
        for name in ("methods", "shards"):
            values = getattr(self, name)
            if not values or len(set(values)) < len(values):
                raise InputError(f"{name} must list at least one entry, and none twice")
        if self.seeds < 1:
            raise InputError(f"seeds must be at least 1, not {self.seeds}")
        if self.tune_for not in ERRORS:
            raise InputError(f"tune_for must be {' or '.join(ERRORS)}, not {self.tune_for!r}")
        if self.optimum is not None and not math.isfinite(self.optimum):
            raise InputError(f"optimum must be a finite number, not {self.optimum}")
        if strays := sorted(set(self.steps) - (set(self.methods) & set(STEPPED))):
            raise InputError(f"there is a step for {strays[0]}, which is not raced or takes none")
        for method, shards in product(self.methods, self.shards):
            settings = self.settings(method, shards, 0, self.steps.get(method))
            replace(settings, time_limit=self.time_limit)

    def settings(self, method: str, shards: int, seed: int, step: float | None) -> Settings:
        """The settings of one run."""
        calls = _UNLIMITED if self.max_calls is None else self.max_calls
        options = {"max_calls": calls, "batch": self.batch, "ray": self.ray, "tol": _TOL}
        return Settings.of(
            options | {"method": method, "shards": shards, "seed": seed, "step": step}
        )


@dataclass(frozen=True)
class Results:
    """What a race measured."""

    race: Race
    runs: pd.DataFrame  # a row for each measured point of each run
    optimum: float = math.nan  # what the true error was measured against
    optimum_error: float = 0.0  # the proven error of the run that found it
    unfinished: frozenset[tuple[str, int, int]] = frozenset()  # method, shards and seed


def run_race(problem: Problem, race: Race, say: Callable[[str], None] | None = None) -> Results:
    """`say` is told of each search and run. Ctrl-C ends the race with the points so far."""
    say, stop = say or (lambda _: None), _Stop()
    made: dict[tuple[str, int, int, float], list[Point]] = {}
    left = set(product(race.methods, race.shards, range(race.seeds)))
    optimum, error = -math.inf, math.inf
    with suppress(KeyboardInterrupt), stop.on_signals(), connect(race.ray, shards=max(race.shards)):
        if race.optimum is None:
            say("finding the optimum, for the true error")
        runner, error = _runner(problem, race, stop)
        optimum = runner.course.optimum
        for method in race.methods:
            if (step := race.steps.get(method)) is None and method in STEPPED:
                say(f"{method}: searching for the best step")
                step = _searched_step(runner, race, method)
            for shards, seed in product(race.shards, range(race.seeds)):
                points = made[method, shards, seed, step or math.nan] = []
                for point in runner.run(race.settings(method, shards, seed, step)):
                    points.append(point)
                left.remove((method, shards, seed))
                say(
                    f"{method}, {shards} shard{'s' * (shards > 1)}, seed {seed}: {_outcome(points)}"
                )
    rows = [(*run, *vars(point).values()) for run, points in made.items() for point in points]
    runs = pd.DataFrame(rows, columns=COLUMNS)
    return Results(race, runs, problem.sign * optimum, error, frozenset(left))


def searched_step(problem: Problem, race: Race, method: str) -> float:
    """The step with which a method reaches `TUNED_FOR` in the fewest calls, on the most shards."""
    return _searched_step(_runner(problem, race, Stop())[0], race, method)


class _Stop(Stop):
    """A second Ctrl-C does not wait for the step that is under way."""

    def _handle(self, number: int, frame: Any) -> None:
        super()._handle(number, frame)
        if self.urgent:
            raise KeyboardInterrupt


@dataclass(frozen=True)
class _Runner:
    """Makes runs on one course. After a request to stop, it raises `KeyboardInterrupt`."""

    problem: Problem
    course: Course
    stop: Stop

    def on(self, **changes: Any) -> "_Runner":
        return replace(self, course=replace(self.course, **changes))

    def run(self, settings: Settings) -> Iterator[Point]:
        if settings.method != "two-stage-paper":
            yield from self._trace(settings, only_end=False)
            return
        # It splits its budget between its stages in advance, so each point is a run of its own.
        for budget in _budgets(len(self.problem), settings.max_calls or _UNLIMITED):
            ends = list(self._trace(replace(settings, max_calls=budget), only_end=True))
            yield from ends
            if not ends or getattr(ends[0], self.course.goal_column) <= self.course.goal:
                return
            if ends[0].seconds * _BUDGET_RATIO > self.course.seconds:
                return

    def _trace(self, settings: Settings, only_end: bool) -> Iterator[Point]:
        name = uuid.uuid4().hex
        with seated(self.problem, settings) as call:
            while not self.stop.reason:
                report = call(advance, name, settings, self.course, only_end)
                if report.infeasible:
                    proof = f"{settings.method} proved the problem infeasible"
                    raise Infeasible(f"{proof}, so there is no race")
                yield from report.points
                if report.ended:
                    return
            call(abandon, name)
        raise KeyboardInterrupt


def _runner(problem: Problem, race: Race, stop: Stop) -> tuple[_Runner, float]:
    """A runner whose course has the optimum, and the error within which that is known."""
    settings = race.settings(Settings.method, max(race.shards), 0, None)
    course = replace(at_coordinator(problem, settings, survey), seconds=race.time_limit)
    runner = _Runner(problem, replace(course, goal=race.goal), stop)
    if race.optimum is not None:
        return runner.on(optimum=problem.sign * race.optimum), 0.0
    settings = replace(settings, max_calls=_OPTIMUM_CALLS * len(problem), batch=None)
    if not (points := list(runner.on(goal=_OPTIMUM_GOAL).run(settings))):
        return runner, math.inf
    error = min(point.error for point in points)
    return runner.on(optimum=problem.sign * points[-1].lower_bound), error


def _searched_step(runner: _Runner, race: Race, method: str) -> float:
    column = ERRORS[race.tune_for]
    runner = runner.on(goal=TUNED_FOR, goal_column=column)

    def attempt(step: float, calls: int | None) -> list[Point]:
        settings = race.settings(method, max(race.shards), 0, step)
        return list(runner.run(replace(settings, max_calls=calls or settings.max_calls)))

    return best_step(attempt, runner.course.natural_step, TUNED_FOR, column)


def _budgets(agents: int, most: int) -> Iterator[int]:
    budget = 3.0 * agents  # Two sweeps, and a pass for the two stages.
    while budget < most - 1:
        yield round(budget)
        budget *= _BUDGET_RATIO
    yield most


def _outcome(points: list[Point]) -> str:
    if not points:
        return "no point within the limits"
    last = points[-1]
    return (
        f"error {last.error:.1e} proven and {last.true_error:.1e} true, after {last.seconds:.3g} s"
    )
