"""The driver's loop: it steps the coordinator, saves the run, revives it, and stops it in time."""

import logging
import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from distsep.core.errors import DistsepError, InputError
from distsep.core.result import Progress
from distsep.methods import choose_method
from distsep.runtime import loading, steps, waits
from distsep.runtime.backends.base import Backend, Lost, NoRoom, Snapshots, Tick, Unusable
from distsep.runtime.checkpoints import Checkpoints, State
from distsep.runtime.coordinator import Coordinator
from distsep.runtime.identity import identity_of
from distsep.runtime.plans import holds_plan
from distsep.runtime.split_agents import refuse_split_agents
from distsep.runtime.stops import Stop
from distsep.runtime.waits import Abandoned, Waits
from distsep.shard.run import Record

# Snapshots against lost processes may take a twentieth of the time.
_SNAPSHOT_SPACING = 20
_SNAPSHOT_SECONDS = 0.1
_SAVE_SECONDS_PER_AGENT = 3e-7  # of a snapshot or a checkpoint, until one has been timed
_PLAN_SECONDS_PER_AGENT = 1.5e-7

_STRETCH_SECONDS = 0.25  # how long the coordinator steps by itself, if nobody watches each step
_ANSWER_SECONDS = 5.0  # how long a process that was left behind gets to hand over its plan
_MOST_LOSSES = 8  # in the same pass, while no later one has been reached

_log = logging.getLogger("distsep")


class Supervisor:
    """Carries one job through. Afterwards the shards hold the plan of `record`, if it has one."""

    def __init__(
        self,
        backend: Backend,
        state: State,
        stop: Stop,
        checkpoints: Checkpoints | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self._backend, self._stop, self._progress = backend, stop, progress
        self._checkpoints, self._settings = checkpoints, backend.job.settings
        self._state = self._on_disk = state  # where to go back to, and where if that is lost too
        self.waits = Waits(backend, stop)
        self.census: loading.Census | None = None
        self.method = self._settings.method
        self.record = Record.empty(len(backend.job.problem.rows))
        self.steps: list[Progress] = []
        self.reason = ""
        self.restarts = 0
        self.finished = False  # whether the run came to an orderly end
        self.ready = self.ended = math.nan  # when the shards were first ready, and the plan made
        self._running = False  # whether there is a coordinator, over shards that are built
        self._earlier_seconds = state.steps[-1].seconds if state.steps else 0.0
        self._furthest, self._pass = 0, 0  # the latter is under way; 0 between passes
        self._losses: Counter[int] = Counter()

    def run(self, loss: Lost | None = None) -> None:
        """Go on until the run is solved or stopped, whatever is lost on the way."""
        self.finished = False
        try:
            while loss is None or self._tries_again(loss):
                try:
                    self._load()
                    loss = None
                    if self._drive():
                        self.finished = True
                        return
                except Lost as error:
                    loss, self._running = error, False
                except Unusable as fault:
                    self._forget_state(fault)
                    loss = None
        except NoRoom as shortage:
            raise DistsepError(f"{shortage}. {self._save_without_shards()}") from None
        except Abandoned:
            self.reason = self._stop.reason
            self._take_over()
        self.ended = time.monotonic()
        self.ready = self.ended if math.isnan(self.ready) else self.ready

    def _load(self) -> None:
        """Build the shards and the coordinator, as they were in the latest state."""
        backend, state, began = self._backend, self._state, time.monotonic()
        self.steps, self.ended, self._running = list(state.steps), math.nan, False
        outline = self._build_shards().outline
        backend.start(self._loading_tick(), outline)
        self.record = backend.call(self._loading_tick(), steps.resume, state.coordinator)
        self._state, self._running = replace(self._state, record=self.record), True
        self._saved = time.monotonic()
        self._load_seconds = self._saved - began
        if math.isnan(self.ready):
            self.ready = self._written = self._saved
            self._save_seconds = outline.agents * _SAVE_SECONDS_PER_AGENT
            fetching = outline.agents * _PLAN_SECONDS_PER_AGENT
            writers = backend.job.shards
            self.waits.leave_time(fetching + bool(self._checkpoints) * self._save_seconds / writers)

    def _build_shards(self, asking: bool = True) -> loading.Census:
        backend, state = self._backend, self._state
        problem, first = backend.job.problem, self.census is None
        with nullcontext() if self._losses or not first else self._stop.paused():
            backend.place(self._loading_tick(timed=True))
        tick = self._loading_tick(timed=bool(problem.in_parts))
        census = loading.deal(backend, tick, state.warm_prices)
        if state.parts and (changed := loading.changed_part(problem, census, state.parts)):
            if first and self._checkpoints:
                raise InputError(
                    f"cannot resume from {self._checkpoints.place}: {changed} has changed"
                )
            raise InputError(f"{changed} was made again after a loss, and now has other agents")
        if first:
            refuse_split_agents(backend, tick, census)
        self.census, self.method = census, choose_method(census.outline, self._settings)[0]
        self._state = replace(state, parts=[part.digest for part in census.parts])
        backend.warm(self._loading_tick(), self.method)
        if asking:
            loading.compare_answers(backend, self._loading_tick(timed=True))
        loading.build(backend, self._loading_tick(), census, fresh=state.shards is None)
        if state.shards is not None:
            state.shards.restore(backend, self._loading_tick())
        return census

    def _loading_tick(self, timed: bool = False) -> Tick:
        return self.waits.loading(timed) if self._state.shards is None else self.waits.patient()

    def _drive(self) -> bool:
        """Step until the run ends. Returns False if the shards are to move first."""
        # A new run takes one step whatever its limits, or there would be nothing to finish.
        reason = self._reason_to_stop() if self.steps else ""
        while not reason:
            whole = self._advance()
            if reason := self._reason_to_stop():
                if (
                    whole
                    and self._checkpoints
                    and reason not in (steps.SOLVED, self.record.stopped)
                ):
                    self._save([*self._earlier_steps(), self._step()], to_disk=True)
                break
            self._report()
            moving = self._stop.due - time.monotonic() > 3 * self._load_seconds
            moving = moving and self._backend.should_move()
            if whole and (moving or self._until_save() <= 0):
                self._save(list(self.steps), to_disk=self._until_checkpoint() <= 0)
                if moving:
                    _log.warning("a node has come, and shards move there")
                    return False
        self.reason = reason
        if reason != steps.SOLVED:
            self._attempt("finish", waits.FINISH, self._pressing(waits.FINISH))
            if self.waits.has_cut and self.record.status(self._settings.tol) == "no_solution":
                self._attempt("salvage", waits.SALVAGE, self.waits.patient())
        self.ended = time.monotonic()
        self._report()
        return True

    def _advance(self) -> bool:
        """Take some steps. Returns whether the last one ran to its end."""
        began, self._pass = time.monotonic(), self.record.passes + 1
        stretch = 0.0 if self._progress else min(_STRETCH_SECONDS, self._until_save())
        call = self.waits.seconds_for(waits.STEP), min(stretch, self._stop.due - began)
        done = self._backend.call(self._pressing(waits.STEP), steps.advance, *call)
        before = self._earlier_seconds + began - self.ready
        self.steps += [replace(step, seconds=before + step.seconds) for step in done.earlier]
        self.waits.longest_step = max(self.waits.longest_step, done.longest * done.whole)
        self._note(done.record)
        return done.whole

    def _attempt(self, action: str, phase: waits.Phase, tick: Tick) -> None:
        self._pass = self.record.passes + 1
        call = Coordinator.attempt, action, self.waits.seconds_for(phase)
        self._note(self._backend.call(tick, *call)[0])

    def _pressing(self, phase: waits.Phase) -> Tick:
        # Compiled oracles return soon by themselves, so they are not cut off before a first plan.
        compiled = self.census is not None and self.census.outline.compiled
        return self.waits.pressing(phase, cutting=self.record.feasible or not compiled)

    def _note(self, record: Record) -> None:
        self.record, self._pass = record, 0
        if record.passes > self._furthest:
            self._furthest, self._losses = record.passes, Counter()

    def _reason_to_stop(self) -> str:
        own = steps.reason_to_end(self.record, self._settings)
        return own if own == steps.SOLVED else self._stop.reason or own

    def _until_checkpoint(self) -> float:
        interval = self._settings.checkpoint_seconds if self._checkpoints else math.inf
        return self._written + interval - time.monotonic()

    def _until_save(self) -> float:
        """The seconds until a checkpoint is due, or a snapshot against losses."""
        if not self._backend.remote:
            return self._until_checkpoint()
        # The more losses there were, the more a recent snapshot is worth.
        spacing = _SNAPSHOT_SPACING * max(self._save_seconds, _SNAPSHOT_SECONDS)
        spacing = min(spacing / (1 + self.restarts), self._settings.checkpoint_seconds)
        # A user's oracle may crash or hang its process, so the first plan is saved at once.
        saved = self._state.record
        if self._backend.sent_code and self.record.feasible and not (saved and saved.feasible):
            spacing = self._save_seconds
        return min(self._until_checkpoint(), self._saved + spacing - time.monotonic())

    def _save(self, history: list[Progress], to_disk: bool) -> None:
        began, backend, tick = time.monotonic(), self._backend, self.waits.patient(cutting=True)
        coordinator = backend.call(self.waits.patient(), Coordinator.snapshot)
        state = replace(self._state, steps=history, coordinator=coordinator, record=self.record)
        written = None
        if to_disk and self._checkpoints:
            written, self._written = self._checkpoints.save(state, backend, tick), time.monotonic()
        if written:
            self._state = self._on_disk = written
        elif backend.remote and not self._stop.reason:
            self._state = replace(state, shards=backend.snapshots(self.waits.patient()))
        self._saved = time.monotonic()
        self._save_seconds = self._saved - began

    def _forget_state(self, fault: Unusable) -> None:
        """Go back further, since the latest state's shards cannot be had."""
        if isinstance(self._state.shards, Snapshots):
            _log.warning(f"{fault}; going back to pass {len(self._on_disk.steps)}")
        elif self._checkpoints:
            self._on_disk = self._checkpoints.earlier(fault)
        self._state = replace(self._on_disk, parts=self._state.parts)

    def _tries_again(self, loss: Lost) -> bool:
        """Count a loss. A process that dies at the same place each time is not revived for ever."""
        place, self._pass, self._running = self._pass, 0, False
        self._losses[place] += 1
        if self._losses[place] <= _MOST_LOSSES:
            self.restarts += 1
            _log.warning(f"a process was lost; going back to pass {len(self._state.steps)}")
            return True
        self.reason = f"processes were lost {self._losses[place]} times at the same place"
        cause = " ".join(str(loss).split())
        advice = f"An oracle may be crashing, or a node may lack memory. Ray said: {cause}"
        if self._losses[place] > _MOST_LOSSES + 1 or not self._return_to_saved_plan():
            raise DistsepError(f"{self.reason}. {advice}") from None
        _log.warning(f"{self.reason}. {advice}")
        return False

    def _take_over(self) -> None:
        """Find the best plan that can be had without the call that was left behind."""
        if self._running:
            self._backend.hurry()
            self._backend.cut()
            with suppress(Lost, Abandoned):
                tick = waits.at_most(_ANSWER_SECONDS)
                self.record = self._backend.record(tick)
                version = self.record.plan_version
                if not version or holds_plan(self._backend, tick, version):
                    return
            if self._backend.remote and not self._stop.urgent and self._return_to_saved_plan():
                return
        blank = Record.empty(len(self.record.usage))
        names = "cost", "usage", "violation", "plan_version"
        self.record = replace(self.record, **{name: getattr(blank, name) for name in names})

    def _return_to_saved_plan(self) -> bool:
        """Put the latest state into new processes, if it has a feasible plan."""
        record = self._state.record
        if record is None or not record.feasible or self._state.shards is None:
            return False
        self._backend.kill()
        try:
            self._build_shards(asking=False)
        except (Lost, Abandoned, Unusable, NoRoom):
            return False
        self.record, self.steps = record, list(self._state.steps)
        return True

    def _save_without_shards(self) -> str:
        """Write the latest snapshots as a checkpoint, and say how to go on."""
        state, checkpoints = self._state, self._checkpoints
        if isinstance(state.shards, Snapshots):
            with suppress(OSError, Unusable):
                if (new := checkpoints) is None:
                    folder = tempfile.mkdtemp(prefix="distsep-checkpoints-", dir=Path.cwd())
                    new = Checkpoints(
                        folder, identity_of(self._backend.job.problem, self._settings)
                    )
                new.rescue(state, state.shards)
                checkpoints, self._on_disk = new, state
        if checkpoints is None or not self._on_disk.steps:
            return "The run had not been saved yet. Add a node, and start it again."
        return (
            f"The run is saved at pass {len(self._on_disk.steps)}. Add a node, and go on with "
            f"--checkpoint {checkpoints.place} --resume."
        )

    def _report(self) -> None:
        self.steps = [*self._earlier_steps(), self._step()]
        if self._progress:
            self._progress(self.steps[-1])

    def _earlier_steps(self) -> list[Progress]:
        """A step that was cut off, or a finish, takes the place of the pass before it."""
        repeated = self.steps and self.steps[-1].passes == self.record.passes
        return self.steps[:-1] if repeated else self.steps

    def _step(self) -> Progress:
        now = time.monotonic() if math.isnan(self.ended) else self.ended
        seconds = self._earlier_seconds + now - self.ready
        return steps.progress_of(self.record, self._backend.job.problem.sign, seconds)
