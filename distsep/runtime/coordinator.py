"""The coordinator: it steps a method over the shards. On Ray it lives in an actor of its own."""

import copy
import math
import time
from dataclasses import fields, replace
from typing import Any

import numpy as np

from distsep.core.errors import InputError, OutOfTime
from distsep.core.settings import Settings
from distsep.methods import choose_method
from distsep.recovery.recover import salvage
from distsep.shard.outline import Outline
from distsep.shard.run import Record, Run
from distsep.shard.shards import Shards
from distsep.shard.sweep import Sweep, sweep


class Coordinator:
    """Between two calls no shard is at work, so the driver can save or stop the run there."""

    def __init__(self, shards: Shards, outline: Outline, settings: Settings) -> None:
        self.run = Run(shards, outline, settings)
        self.method = choose_method(outline, settings)[1](self.run)

    def step(self, seconds_left: float = math.inf) -> Record:
        """Do one step, and return the record after it."""
        self.run.deadline = time.monotonic() + seconds_left
        self.method.step()
        self.run.record.passes += 1
        return replace(self.run.record)

    def finish(self, seconds_left: float = math.inf) -> Record:
        """Make the best plan that the current state gives, unless the run is solved."""
        self.run.deadline = time.monotonic() + seconds_left
        if not self.run.solved:
            self.method.finish()
        return replace(self.run.record)

    def salvage(self, seconds_left: float = math.inf) -> Record:
        """Make a plan without the oracles, which no longer answer in time."""
        self.run.deadline = time.monotonic() + seconds_left
        if self.run.settings.final_point == "feasible":
            salvage(self.run)
        return replace(self.run.record)

    def attempt(self, action: str, seconds_left: float) -> tuple[Record, bool]:
        """The record after `step`, `finish` or `salvage`, and whether that ran to its end."""
        try:
            return getattr(self, action)(seconds_left), True
        except OutOfTime:
            return replace(self.run.record), False

    def hurry(self) -> None:
        """Tell the call that is under way on another thread that its time is up."""
        self.run.deadline = min(self.run.deadline, time.monotonic())

    def snapshot(self) -> dict[str, Any]:
        """A copy of the record and of the method's state, field by field."""
        return {
            f"{prefix}.{field.name}": copy.deepcopy(getattr(holder, field.name))
            for prefix, holder in self._holders().items()
            for field in fields(holder)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go back to a snapshot, and check its bound by asking all agents again.

        A method whose state has changed since that release starts anew from the saved prices.
        """
        for prefix, holder in self._holders().items():
            names = [field.name for field in fields(holder)]
            known = [name for name in names if f"{prefix}.{name}" in saved]
            for name in known if known == names or prefix == "record" else ():
                setattr(holder, name, copy.deepcopy(saved[f"{prefix}.{name}"]))
        if math.isfinite(self.run.record.lower_bound):
            self._prove_anew()

    def _prove_anew(self) -> None:
        """The sweep is no round of the run, which must go on just as it would have."""
        run, record = self.run, self.run.record
        answers = Sweep.join(run.shards.each(sweep, 1.0, record.prices))
        value = run.dual_value(record.prices, answers)
        size = abs(answers.cost) + record.size + float(np.abs(record.prices) @ run.scale)
        noise = 1e-9 * size + 2 * (answers.error + record.error)
        if abs(value - record.lower_bound) <= noise:
            return
        if record.bound_source == "dual" and record.lower_bound != record.cost:
            then, now = (run.outline.sign * each for each in (record.lower_bound, value))
            raise InputError(
                f"cannot resume: the problem has changed. At the saved prices the agents' answers "
                f"gave the bound {then:.10g}, and now give {now:.10g}"
            )
        # No prices prove a bound from branching, so the method may have to branch again.
        record.lower_bound, record.bound_source = value, "dual"

    def _holders(self) -> dict[str, Any]:
        return {"record": self.run.record, "state": self.method.state}
