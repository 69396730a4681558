"""The driver's loop: it steps the coordinator, saves the run, revives it, and stops it in time."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from distsep.core.answers import Mixture
from distsep.core.errors import DistsepError
from distsep.core.result import Progress
from distsep.core.termination import relative_gap
from distsep.runtime.backends.base import Backend, Job, Lost, Seat, Tick
from distsep.runtime.checkpoints import Checkpoints, State
from distsep.runtime.coordinator import Coordinator
from distsep.runtime.stops import Stop
from distsep.shard.run import Record

# When a call is this much overdue, the method is told, its Python oracles are cut off, and then its
# task. If it still does not return, it is left behind.
_PRESS_SECONDS = 0.0, 1.0, 3.0
_PATIENCE_SECONDS = 5.0
_FINISH_SECONDS = 2.0, 30.0  # the least and the most that a stopped run gets to make its plan

# Snapshots against lost processes may take a twentieth of the time.
_SNAPSHOT_SPACING = 20
_SNAPSHOT_SECONDS = 0.1
_SNAPSHOT_SECONDS_PER_AGENT = 3e-7  # until one has been timed

_MOST_LOSSES = 8  # in the same pass, while no later one has been reached

_SOLVED = "solved"

_log = logging.getLogger("distsep")


class _Abandoned(Exception):
    """A call is no longer waited for."""


class Supervisor:
    """Carries one job through. Afterwards `best` and `parts` are its best bound and plan."""

    def __init__(
        self,
        backend: Backend,
        job: Job,
        state: State,
        stop: Stop,
        checkpoints: Checkpoints | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self._backend, self._job, self._state, self._stop = backend, job, state, stop
        self._checkpoints, self._progress = checkpoints, progress
        self.best = Record.empty(len(job.outline.rows))  # its plan is the one in `parts`
        self.parts: list[Mixture] = []
        self.steps: list[Progress] = []
        self.reason = ""
        self.restarts = 0
        self.ready = self.ended = math.nan  # when the shards were first ready, and the plan made
        self._record = self.best  # the latest, whose plan the shards hold
        self._earlier_seconds = state.steps[-1].seconds if state.steps else 0.0
        self._longest_call = 0.0
        self._snapshot_seconds = job.outline.agents * _SNAPSHOT_SECONDS_PER_AGENT
        self._furthest, self._pass = 0, 0  # the latter is under way; 0 between passes
        self._losses: Counter[int] = Counter()

    def run(self) -> None:
        """Go on until the run is solved or stopped, whatever is lost on the way."""
        while True:
            try:
                self._load()
                return self._drive()
            except Lost as loss:
                if self._gives_up(loss):
                    break
            except _Abandoned:
                self.reason = self._stop.reason
                with suppress(Lost, _Abandoned):
                    self._secure(_at_most(_PATIENCE_SECONDS))
                break
        self.ended = time.monotonic()
        self.ready = self.ended if math.isnan(self.ready) else self.ready

    def _load(self) -> None:
        state, self._record = self._state, self.best
        self.steps, self.ended = list(state.steps), math.nan

        def tick() -> None:
            # With nothing to lose, there is nothing to wait for.
            if self._stop.reason and state.shards is None:
                raise _Abandoned
            patient()

        patient = self._patient()
        self._backend.load(state.shards, tick)
        self._record = self._backend.call(tick, Seat.begin, state.coordinator)
        self.best = _with_bound(self.best, self._record)
        now = time.monotonic()
        if math.isnan(self.ready):
            self.ready = self._written = now
            self._stop.deadline = now + (self._job.settings.time_limit or math.inf)
        self._saved = now

    def _drive(self) -> None:
        # A new run takes one step whatever its limits, or there would be nothing to finish.
        reason = self._reason_to_stop() if self.steps else ""
        while not reason:
            whole = self._attempt("step", self._ticker(time.monotonic()))
            if not (reason := self._reason_to_stop()):
                self._report()
                self._keep_safe()
            elif whole and self._checkpoints and reason not in (_SOLVED, self._record.stopped):
                self._save([*self.steps, self._step()], to_disk=True)
        self.reason = reason
        if reason != _SOLVED:
            self._finish()
        self.ended = time.monotonic()
        self._secure(self._patient())
        self._report()
        if self._checkpoints and self._stop.signalled == math.inf:
            self._checkpoints.mark_finished()

    def _finish(self) -> None:
        least, most = _FINISH_SECONDS
        allowance = min(max(least, 0.1 * (time.monotonic() - self.ready)), most)
        earliest = time.monotonic() + allowance
        self._attempt("finish", self._ticker(earliest), allowance)
        was_cut = time.monotonic() >= max(self._stop.due, earliest) + _PRESS_SECONDS[1]
        if was_cut and self._record.status(self._job.settings.tol) == "no_solution":
            self._attempt("salvage", self._patient(), allowance)

    def _attempt(self, action: str, tick: Tick, allowance: float = 0.0) -> bool:
        """Have the coordinator act, for at least so long. Returns whether it got to the end."""
        began = time.monotonic()
        call = Coordinator.attempt, action, max(self._stop.due - began, allowance)
        self._pass = self._record.passes + 1
        self._record, whole = self._backend.call(tick, Seat.coordinate, *call)
        self._pass = 0
        if whole and action == "step":
            self._longest_call = max(self._longest_call, time.monotonic() - began)
        if self._record.passes > self._furthest:
            self._furthest, self._losses = self._record.passes, Counter()
        self.best = _with_bound(self.best, self._record)
        return whole

    def _ticker(self, earliest: float, gentle: bool = False) -> Tick:
        """Presses a call to return once the stop is due, but not before `earliest`."""
        backend = self._backend
        presses = [] if gentle else [backend.hurry, backend.cut_oracles, backend.cut_tasks]
        # Compiled oracles cannot be cut off, but they do return: a large pass just takes long.
        times = *_PRESS_SECONDS[:-1], _PRESS_SECONDS[-1] + 3 * self._snapshot_seconds
        patience = times[-1] + max(_PATIENCE_SECONDS, 5 * self._longest_call)
        waiting = list(zip(times, presses, strict=False))

        def tick() -> None:
            overdue = time.monotonic() - max(self._stop.due, earliest)
            while waiting and overdue >= waiting[0][0]:
                waiting.pop(0)[1]()
            if self._stop.urgent or overdue >= patience:
                raise _Abandoned

        return tick

    def _patient(self) -> Tick:
        """For calls that ask no oracle, and whose loss would cost the plan."""
        return self._ticker(time.monotonic() + _FINISH_SECONDS[1], gentle=True)

    def _reason_to_stop(self) -> str:
        record, settings = self._record, self._job.settings
        if record.status(settings.tol) in ("optimal", "infeasible"):
            return _SOLVED
        spent = record.oracle_calls >= (settings.max_calls or math.inf)
        return self._stop.reason or record.stopped or "the budget of oracle calls is spent" * spent

    def _keep_safe(self) -> None:
        """Take what is due: a checkpoint, a snapshot against losses, a copy of the best plan."""
        now, interval = time.monotonic(), self._job.settings.checkpoint_seconds
        # The more losses there were, the more a recent snapshot is worth.
        spacing = _SNAPSHOT_SPACING * max(self._snapshot_seconds, _SNAPSHOT_SECONDS)
        spacing /= 1 + self.restarts
        to_disk = self._checkpoints is not None and now - self._written >= interval
        if to_disk or (self._backend.mortal and now - self._saved >= min(interval, spacing)):
            self._save(list(self.steps), to_disk)
        elif self._backend.mortal and not self._job.compiled:
            # A user's oracle may hang with the GIL held, and its host then answers nothing.
            self._secure(self._patient())

    def _save(self, steps: list[Progress], to_disk: bool) -> None:
        began = time.monotonic()
        tick = self._patient()
        coordinator = self._backend.call(tick, Seat.coordinate, Coordinator.snapshot)
        shards = self._backend.snapshots(tick)
        state = replace(self._state, steps=steps, coordinator=coordinator, shards=shards)
        if self._backend.mortal:
            self._state = state
            self._secure(tick)
        self._snapshot_seconds = time.monotonic() - began
        if to_disk and self._checkpoints:
            self._checkpoints.save(state)
            self._written = time.monotonic()
        self._saved = time.monotonic()

    def _secure(self, tick: Tick) -> None:
        """Fetch the shards' best plan, unless the one that is here is as good."""
        record = self._record
        if _has_better_plan(record, self.best):
            self.parts = self._backend.plan(record.plan_version, tick)
            self.best = _with_bound(record, self.best)

    def _gives_up(self, loss: Lost) -> bool:
        """Count a loss. A process that dies at the same place each time is not revived for ever."""
        place, self._pass = self._pass, 0
        self._losses[place] += 1
        if self._losses[place] <= _MOST_LOSSES:
            self.restarts += 1
            _log.warning(f"a process was lost; going back to pass {len(self._state.steps)}")
            return False
        self.reason = f"processes were lost {self._losses[place]} times at the same place"
        cause = " ".join(str(loss).split())
        advice = f"An oracle may be crashing, or a node may lack memory. Ray said: {cause}"
        if not self.best.feasible:
            raise DistsepError(f"{self.reason}. {advice}") from None
        _log.warning(f"{self.reason}. {advice}")
        return True

    def _report(self) -> None:
        if self.steps and self.steps[-1].passes == self._record.passes:
            self.steps.pop()
        self.steps.append(self._step())
        if self._progress:
            self._progress(self.steps[-1])

    def _step(self) -> Progress:
        record, sign = self._record, self._job.outline.sign
        planned = record.feasible or math.isnan(record.mixed_cost)
        cost = record.cost if planned else record.mixed_cost
        now = time.monotonic() if math.isnan(self.ended) else self.ended
        return Progress(
            passes=record.passes,
            stage=record.stage,
            seconds=self._earlier_seconds + now - self.ready,
            oracle_calls=record.oracle_calls,
            lower_bound=sign * record.lower_bound,
            cost=sign * cost,
            gap=relative_gap(cost, record.lower_bound),
            violation=record.violation if planned else record.mixed_violation,
        )


def _has_better_plan(record: Record, other: Record) -> bool:
    if record.feasible and other.feasible:
        return record.cost < other.cost
    return record.violation < other.violation


def _with_bound(record: Record, other: Record) -> Record:
    """One record's plan, with the better bound and the greater counts of the two."""
    names = ["lower_bound", "prices", "bound_source"] * (other.lower_bound > record.lower_bound)
    names += ["ray", "least_usage"] * bool(other.ray.any())
    names += ["oracle_calls", "mixed_agents"] * (other.oracle_calls >= record.oracle_calls)
    merged = replace(record, **{name: getattr(other, name) for name in names})
    if merged.feasible:  # Rounding may have put a bound from before this plan above its cost.
        merged.lower_bound = min(merged.lower_bound, merged.cost)
    return merged


def _at_most(seconds: float) -> Tick:
    end = time.monotonic() + seconds

    def tick() -> None:
        if time.monotonic() > end:
            raise _Abandoned

    return tick
