"""The solves that one plan takes. They share its time limit, and a stop ends them all."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.core.settings import Settings
from distsep.models.charging.model import Model
from distsep.models.charging.plan import Plan
from distsep.runtime.driver import solve
from distsep.runtime.progress import shown
from distsep.runtime.stops import Stop

if TYPE_CHECKING:
    from distsep.models.linear.program import Program
    from distsep.models.linear.whole import Finding

#: The options that a further solve keeps. It uses the default method, and no checkpoint.
_SHARED = ("seed", "shards", "ray", "placement_seconds")
#: The options with which a user steers the decomposition, and so asks for it.
_STEERING = ("method", "reduction", "final_point", "max_calls")
# A problem on the very edge of feasibility can take long, and the next one tried will not be.
CALLS_EACH, CALLS_ANYWAY, _MOST_CALLS_EACH = 150, 300_000, 2000
#: The slots of all stays, above which a model is not given to HiGHS.
MOST_ENTRIES = 400_000
#: How long HiGHS may search if there is no time limit.
_HIGHS_SECONDS = 30.0

OPTIMAL = "The plan is feasible, and its gap is within the tolerance."
_UNFINISHED = "The plan is feasible, but HiGHS ended with a gap above the tolerance: {}."


class _Stopped(Exception):
    """Ends a search of HiGHS from within."""


class Solves:
    """`options` are those of `solve`. `say` is told what each further solve is for."""

    def __init__(
        self,
        options: dict[str, Any],
        progress: Any = False,
        say: Callable[[str], None] | None = None,
    ) -> None:
        self.options, self.settings = options, Settings.of(options)
        self.progress, self.say = progress, say or (lambda _: None)
        self.seconds_left = self.settings.time_limit or math.inf
        self.seconds = 0.0  # on the clock, start-up included
        self.interrupted = False
        self.runs: list[Result] = []  # without their plans

    @property
    def stopped(self) -> bool:
        return self.interrupted or self.seconds_left <= 0

    @property
    def steered(self) -> bool:
        """Whether the user chose a method or a budget, which may be why a run has no plan."""
        return any(getattr(self.settings, name) != getattr(Settings, name) for name in _STEERING)

    @property
    def decomposed(self) -> bool:
        """Whether the options make sense for the decomposition only."""
        return self.steered or bool(self.settings.ray or self.settings.checkpoint)

    def first(self, problem: Problem, tol: float, calls: int | None) -> Result:
        """The run that the user asked for, with its progress and checkpoints."""
        options = self.options | {"tol": tol, "max_calls": self.settings.max_calls or calls}
        with shown(self.progress, Settings.of(options)) as progress:
            return self._run(problem, options | {"progress": progress})

    def further(self, problem: Problem, tol: float, purpose: str) -> Result | None:
        """Solve on a bounded budget. None once the time is up."""
        if self.stopped:
            return None
        self.say(purpose)
        options = {name: getattr(self.settings, name) for name in _SHARED}
        if options["ray"] == "local":  # A private cluster would have to start again.
            options["ray"] = None
        calls = min(CALLS_EACH * len(problem) + CALLS_ANYWAY, _MOST_CALLS_EACH * len(problem))
        return self._run(problem, options | {"tol": tol, "max_calls": calls})

    def _run(self, problem: Problem, options: dict[str, Any]) -> Result:
        began = time.perf_counter()
        limit = max(self.seconds_left, 1e-3) if math.isfinite(self.seconds_left) else None
        options["time_limit"] = limit
        return self._counted(solve(problem, **options), began)

    def _counted(self, result: Result, began: float) -> Result:
        self.seconds += time.perf_counter() - began
        self.seconds_left -= result.seconds["solve"]
        self.interrupted |= result.interrupted
        self.runs.append(replace(result, _parts=[]))
        return result

    def with_work(self, result: Result) -> Result:
        """The result, with the first run's history and the work of all runs."""
        first = next((run for run in self.runs if run.steps), self.runs[0])
        names = dict.fromkeys(name for run in self.runs for name in run.seconds)
        return replace(
            result,
            seconds={name: sum(run.seconds.get(name, 0) for run in self.runs) for name in names},
            oracle_calls=sum(run.oracle_calls for run in self.runs),
            interrupted=self.interrupted,
            backend=first.backend,
            steps=first.steps,
        )

    def whole(
        self,
        model: Model,
        tol: float,
        purpose: str,
        *,
        relaxed: bool = False,
        favour: Any = None,
        seconds: float = math.inf,
    ) -> tuple[Plan | None, Result]:
        """HiGHS on the whole model: its plan, and a result with its bound and prices but no plan.

        `relaxed` goes to `Whole`, and `favour` are the arguments of `Whole.favour`.
        """
        from distsep.models.charging.whole import Whole

        self.say(purpose)
        began, whole = time.perf_counter(), Whole(model, relaxed)
        if favour is not None:
            whole.favour(*favour)
        limit = self.seconds_left if math.isfinite(self.seconds_left) else _HIGHS_SECONDS
        found, interrupted = _search(whole.program(), tol, max(min(limit, seconds), 0.0))
        plan = (
            None if found.plan is None else Plan.of_powers(model.scenario, whole.powers(found.plan))
        )
        result = _bare_result(model.problem, self.settings.seed, found.reason)
        result = replace(result, bound=found.bound, interrupted=interrupted)
        if plan is not None and found.duals is not None:
            result = replace(result, prices=whole.prices(found.duals))
        result = replace(result, seconds=result.seconds | {"solve": time.perf_counter() - began})
        return plan, self._counted(result, began)


def _search(program: "Program", tol: float, seconds: float) -> "tuple[Finding, bool]":
    """What HiGHS finds, and whether Ctrl-C or SIGTERM ended its search."""
    from distsep.models.linear.whole import Finding, Task, solve_whole

    stop, best = Stop(), Finding(reason="it was interrupted")

    def hear(found: Finding) -> None:
        nonlocal best
        holds = found.plan is not None and program.holds(found.plan, exactly=True)
        best = replace(best, plan=found.plan if holds else best.plan)
        best = replace(best, bound=max(best.bound, found.bound))
        if stop.signalled < math.inf:
            raise _Stopped

    with stop.on_signals(), suppress(_Stopped):
        best = solve_whole(Task(program, tol, seconds=seconds), hear)
    return best, stop.signalled < math.inf


def _bare_result(problem: Problem, seed: int, reason: str) -> Result:
    rows = problem.rows
    return replace(
        Result._blank(rows.capacity, problem.row_names, rows.senses, len(problem), seed),
        status="feasible" if reason else "optimal",
        message=_UNFINISHED.format(reason) if reason else OPTIMAL,
        max_violation=0.0,
        prices=np.zeros(len(rows)),
        backend="threads",
        solvers=["HiGHS found the plan and proved the bound"],
    )
