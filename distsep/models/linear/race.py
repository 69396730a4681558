"""Solves a whole model: finds its blocks, and runs the decomposition, HiGHS, or both at once."""

import logging
import math
import queue
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import DistsepError, InputError, OracleError, OutOfTime
from distsep.core.result import Progress, Result, load
from distsep.core.settings import Settings
from distsep.models.linear import handover
from distsep.models.linear.bounds import NoBounds
from distsep.models.linear.layout import Layout, layout_of
from distsep.models.linear.process import HighsProcess
from distsep.models.linear.program import Program
from distsep.models.linear.rival import Leash, Rival
from distsep.models.linear.standing import BLOCKS, EARLIER, HIGHS, Standing
from distsep.models.linear.structure import Split, find_split
from distsep.models.linear.whole import NODE_LIMIT, TIME_LIMIT, Finding, Task, solve_whole
from distsep.runtime.stops import Stop

_TICK_SECONDS = 0.05
_GRACE_SECONDS = 0.4  # how long after a stop a solver is waited for that has nothing to lose

_log = logging.getLogger("distsep")


@dataclass(frozen=True)
class Solved:
    """A result, and its plan in the model's own terms."""

    result: Result  # The first line of its `solvers` says what structure was found.
    values: Floats | None  # each variable's value, if the plan is feasible
    layout: Layout
    duals: Floats | None  # of each constraint, if HiGHS solved an LP: the loss for one more unit
    nodes: int  # of HiGHS's branch and bound
    stopped: bool  # whether a limit or a signal ended the run


def solve_program(
    program: Program,
    settings: Settings,
    *,
    split: Split | None = None,
    solver: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    highs_options: dict[str, Any] | None = None,
    on_split: Callable[[Split | None], None] | None = None,
) -> Solved:
    """Solve a model, by the blocks of `split` or by those that are found, which `on_split` gets."""
    handover.check_solver(solver)
    settings = replace(settings, warm_start=_earlier(settings.warm_start))
    tolerances = settings.tol, settings.abs_tol
    task = Task(program, *tolerances, settings.time_limit or math.inf, None, highs_options or {})
    with ExitStack() as stack:
        race = stack.enter_context(closing(_Race(task, settings)))
        contradiction, given = program.contradiction(), split is not None
        alone = solver == "decomposition" or settings.ray or settings.checkpoint
        if not (contradiction or alone or handover.steered(settings)):
            race.summon(handover.delay_of(program))
        split = split or find_split(program)
        if on_split:
            on_split(split)
        layout = layout_of(program, split)
        route = handover.route_of(layout, settings, solver, given)
        race.begin(layout, progress)
        if contradiction:
            race.standing.hear_highs(Finding(final=True, verdict="infeasible"))
        elif route.beside:
            race.side_by_side(route, given)
        else:
            race.decompose(follow=solver == "auto" and not handover.steered(settings))
        return race.solved(split is not None, given, route.why, contradiction)


class _Race:
    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings, self.began = task, settings, time.monotonic()
        self.stop, self.events = Stop(), queue.SimpleQueue[Any]()
        self.stop.limit(settings.time_limit, self.began)
        self.leash = Leash(self.stop)
        self.process: HighsProcess | None = None
        self.reason = ""  # why the last solver to end did so
        self.fault = ""  # why the decomposition failed

    def summon(self, delay: float) -> HighsProcess:
        """HiGHS's process, which is started if there is none."""
        if self.process is None:
            task = replace(self.task, seconds=self.stop.deadline - time.monotonic())
            self.process = HighsProcess(task, delay, self.events.put)
        return self.process

    def begin(self, layout: Layout, progress: Callable[[Progress], None] | None) -> None:
        self.standing = Standing(self.task, layout, self.began, progress)
        self.rival, self.progress = Rival(layout, self.settings), progress

    def close(self) -> None:
        self.leash.pull(urgent=True)
        if self.process is not None:
            self.process.close()

    def decompose(self, follow: bool) -> None:
        """The decomposition alone. HiGHS follows if it fails or, with `follow`, finds no plan."""
        try:
            self.standing.hear_blocks(self.rival.solve(self.stop, self.progress))
            self.reason = "the decomposition ended"
        except OutOfTime:
            return
        except (NoBounds, OracleError) as error:
            self.fault = str(error)
        self.stop.over = False
        blocks, standing = self.standing.blocks, self.standing
        planless = standing.plan is None and not standing.settled and not self.stop.reason
        if blocks is None or (planless and (follow or blocks.feasible)):
            small = handover.route_of(standing.layout, Settings(), "highs", False)
            self.side_by_side(small, given=False)

    def side_by_side(self, route: handover.Route, given: bool) -> None:
        """HiGHS, and beside it the decomposition if the route has it."""
        standing, process = self.standing, self.summon(handover.delay_of(self.task.program))
        if (earlier := self.settings.warm_start) and earlier.feasible:
            standing.offer(standing.layout.values(earlier._parts), EARLIER)
        if standing.plan is not None:
            process.offer(standing.plan)
        with self.stop.on_signals():
            if route.trial and self._trial():
                return
            if not route.decomposition:
                process.hurry()
            elif not self.stop.reason:
                standing.bounds[BLOCKS] = -math.inf
                self.rival.start(self.leash, self.events.put)
            self._attend(process, BLOCKS in standing.bounds and route.decomposition, given)

    def _trial(self) -> bool:
        """Let HiGHS try in this process, while its own starts. Says whether that was all."""
        left = self.stop.deadline - time.monotonic()
        seconds = max(min(left, handover.TRIAL_SECONDS), 0.0)
        found = solve_whole(replace(self.task, seconds=seconds, start=self.standing.plan))
        over = found.reason != TIME_LIMIT or left <= seconds
        self.standing.hear_highs(replace(found, final=over))
        self.reason = found.reason
        return self.standing.settled or over

    def _attend(self, process: HighsProcess, decomposing: bool, given: bool) -> None:
        """Listen to the solvers until the model is settled, both have ended, or time is up."""
        standing, stop, searching, patience = self.standing, self.stop, True, math.inf
        while (searching or decomposing) and not standing.settled and not stop.urgent:
            now, stepped = time.monotonic(), standing.bounds.get(BLOCKS, -math.inf) > -math.inf
            over = now > min(stop.signalled, stop.deadline + _GRACE_SECONDS, patience)
            if over and not (decomposing and stepped):
                self.reason = self.reason if now > patience else stop.reason
                return
            with suppress(queue.Empty):
                event = self.events.get(timeout=_TICK_SECONDS)
                if isinstance(event, Finding):
                    standing.hear_highs(event)
                    searching, self.reason = not event.final, event.reason or self.reason
                elif isinstance(event, Progress):
                    standing.hear_step(event)
                else:
                    decomposing = False
                    self._hear_end(event, process)
                    if given and standing.plan is not None and stop.deadline == math.inf:
                        longer = handover.PATIENCE_FACTOR * (now - self.began)
                        patience = self.began + max(handover.PATIENCE_SECONDS, longer)
            if decomposing and standing.closes(standing.promised):
                self.leash.pull(urgent=False)  # Its plan and HiGHS's bound are enough.
        if decomposing and standing.bound[1] == BLOCKS:
            self._fetch_prices()

    def _fetch_prices(self) -> None:
        """End the decomposition, and wait a little for the prices that prove its bound."""
        self.leash.pull(urgent=True)
        end, event = time.monotonic() + _GRACE_SECONDS, None
        with suppress(queue.Empty):
            while not isinstance(event, Result | Exception):
                event = self.events.get(timeout=max(end - time.monotonic(), 0.0))
        if isinstance(event, Result) and math.isfinite(event.bound):
            self.standing.hear_blocks(event)

    def _hear_end(self, event: Result | Exception, process: HighsProcess) -> None:
        standing = self.standing
        if isinstance(event, Result):
            standing.hear_blocks(event)
            self.reason = "both solvers stopped gaining"
        elif isinstance(event, DistsepError):
            self.fault = str(event)
        elif not isinstance(event, OutOfTime):
            _log.warning("the decomposition failed, so HiGHS goes on alone", exc_info=event)
            self.fault = repr(event)
        if not standing.settled:
            process.hurry()
            if standing.planner == BLOCKS and standing.plan is not None:
                process.offer(standing.plan)

    def solved(self, found: bool, given: bool, why: str, contradiction: str) -> Solved:
        standing, blocks, stop = self.standing, self.standing.blocks, self.stop
        if self.process is not None and self.process.started and BLOCKS in standing.bounds:
            standing.bounds.setdefault(HIGHS, -math.inf)
        reason = contradiction or (self.fault if standing.settled else stop.reason or self.reason)
        result = standing.result(reason.replace("\n", " "), int(self.settings.seed))
        if blocks is not None and HIGHS not in standing.bounds and blocks.status == result.status:
            result = replace(result, message=blocks.message)
        lines = [_account(standing.layout, self.rival.kinds, found, given)]
        if why or self.fault:
            lines.append(f"The decomposition was left out, since {why or self.fault}")
        lines += ["The limits contradict each other"] if contradiction else standing.roles()
        startup = blocks.seconds["startup"] if blocks else 0.0
        seconds = {"startup": startup, "solve": time.monotonic() - self.began - startup}
        result = replace(
            result,
            interrupted=stop.signalled < math.inf,
            seconds=result.seconds | seconds,
            solvers=[*lines, *(blocks.solvers if blocks else ())],
        )
        exact = standing.planner == HIGHS and not self.task.program.integer.any()
        return Solved(
            result,
            standing.plan if result.feasible else None,
            standing.layout,
            standing.highs.duals if exact and result.feasible else None,
            standing.highs.nodes,
            bool(stop.reason) or self.reason in (TIME_LIMIT, NODE_LIMIT),
        )


def _earlier(given: Any) -> Result | None:
    """The option `warm_start` as a result. Prices that HiGHS left unknown count as 0."""
    if given is None:
        return None
    earlier = load(given) if isinstance(given, str | PathLike) else given
    if not isinstance(earlier, Result):
        raise InputError(f"warm_start takes a result or its folder, not {type(given).__name__}")
    return replace(earlier, prices=np.nan_to_num(earlier.prices))


def _account(layout: Layout, kinds: dict[str, int], found: bool, given: bool) -> str:
    """The structure, in one line."""
    if not found:
        return "Found no blocks"
    if not kinds:
        groups = [group for group in layout.groups if group.blocks]
        kinds = {"MILP" if g.whole else "LP": g.agents.stop - g.agents.start for g in groups}
    counts = {
        "block": layout.blocks,
        "single variable": layout.agents - layout.blocks,
        "linking variable": layout.linking,
        "coupling row": int(np.count_nonzero(layout.master < len(layout.model.constraints))),
    }
    parts = {k: f"{n:,} {k}{'s' * (n != 1)}" for k, n in counts.items() if n or k == "coupling row"}
    if kinds:
        parts["block"] += f" ({', '.join(f'{n:,} {kind}' for kind, n in kinds.items())})"
    *first, last = parts.values()
    return f"{'Given' if given else 'Found'} {', '.join(first)} and {last}"
