"""Runs each method for each shard count and seed, and gathers the measured points."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import product

import pandas as pd

from distsep.compare.search import best_step
from distsep.compare.trace import Course, Point, survey, trace
from distsep.core.errors import DistsepError, InputError
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.core.termination import EXIT_CODES
from distsep.methods import choose_method
from distsep.runtime.backends import connect
from distsep.runtime.driver import at_coordinator
from distsep.shard.outline import Outline

TARGETS = (1e-2, 1e-3, 1e-4)
TUNED_FOR = 1e-3

#: The methods that take a step size.
STEPPED = ("dual-subgradient", "stochastic-dual", "two-stage-paper")

COLUMNS = ("method", "shards", "seed", "step", *(column.name for column in fields(Point)))

_UNLIMITED = 2**62
_BUDGET_RATIO = 2**0.5
_TOL = 1e-8  # So far below the targets that no method spends its time on a plan before them.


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

    def __post_init__(self) -> None:
        for name in ("methods", "shards"):
            values = getattr(self, name)
            if not values or len(set(values)) < len(values):
                raise InputError(f"{name} must list at least one entry, and none twice")
        if self.seeds < 1:
            raise InputError(f"seeds must be at least 1, not {self.seeds}")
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


def run_race(
    problem: Problem, race: Race, say: Callable[[str], None] | None = None
) -> pd.DataFrame:
    """A row for each measured point of each run. `say` is told of each search and run."""
    say, rows = say or (lambda _: None), []
    with connect(race.ray, shards=max(race.shards)):
        course = _course(problem, race)
        for method in race.methods:
            step, settings = race.steps.get(method), race.settings(method, 1, 0, None)
            if (chosen := choose_method(Outline.of(problem), settings)[0]) != method:
                say(f"{method}: on this problem it runs {chosen}, as it does in any solve")
            if method in STEPPED and step is None:
                say(f"{method}: searching for the best step")
                step = searched_step(problem, race, method)
            for shards, seed in product(race.shards, range(race.seeds)):
                points = _run(problem, race.settings(method, shards, seed, step), course)
                say(
                    f"{method}, {shards} shard{'s' * (shards > 1)}, seed {seed}: {_outcome(points)}"
                )
                head = {"method": method, "shards": shards, "seed": seed, "step": step or math.nan}
                rows += [head | asdict(point) for point in points]
    return pd.DataFrame(rows, columns=COLUMNS)


def searched_step(problem: Problem, race: Race, method: str) -> float:
    """The step with which a method reaches `TUNED_FOR` in the fewest calls, on the most shards."""
    course = replace(_course(problem, race), goal=TUNED_FOR)

    def attempt(step: float, calls: int | None) -> list[Point]:
        settings = race.settings(method, max(race.shards), 0, step)
        settings = replace(settings, max_calls=calls or settings.max_calls)
        return _run(problem, settings, course)

    return best_step(attempt, course.natural_step, TUNED_FOR)


def _course(problem: Problem, race: Race) -> Course:
    course = at_coordinator(
        problem, race.settings(race.methods[0], race.shards[0], 0, None), survey
    )
    return replace(course, seconds=race.time_limit, goal=min(TARGETS))


def _run(problem: Problem, settings: Settings, course: Course) -> list[Point]:
    if settings.method != "two-stage-paper":
        return _trace(problem, settings, course, only_end=False)
    # It splits its budget between its stages in advance. So each point is a whole run of its own.
    points: list[Point] = []
    for budget in _budgets(len(problem), settings.max_calls or _UNLIMITED):
        ends = _trace(problem, replace(settings, max_calls=budget), course, only_end=True)
        points += ends
        if not ends or ends[0].error <= course.goal:
            break
        if ends[0].seconds * _BUDGET_RATIO > course.seconds:
            break
    return points


def _budgets(agents: int, most: int) -> Iterator[int]:
    budget = 3.0 * agents  # Two sweeps, and a pass for the two stages.
    while budget < most - 1:
        yield round(budget)
        budget *= _BUDGET_RATIO
    yield most


def _trace(problem: Problem, settings: Settings, course: Course, only_end: bool) -> list[Point]:
    traced = at_coordinator(problem, settings, trace, settings, course, only_end)
    if traced.infeasible:
        raise Infeasible(f"{settings.method} proved the problem infeasible, so there is no race")
    return traced.points


def _outcome(points: list[Point]) -> str:
    if not points:
        return "no point within the limits"
    return f"error {points[-1].error:.1e} after {points[-1].seconds:.3g} s"
