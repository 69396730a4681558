"""The coordinator: it steps a method over the shards. On Ray it lives in an actor of its own."""

import copy
import math
import time
from dataclasses import fields, replace
from typing import Any

from distsep.core.errors import OutOfTime
from distsep.core.settings import Settings
from distsep.methods import choose_method
from distsep.recovery.salvage import salvage
from distsep.shard.outline import Outline
from distsep.shard.run import Record, Run
from distsep.shard.shards import Shards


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
        """Go back to a snapshot."""
        holders = self._holders()
        for key, value in saved.items():
            prefix, name = key.split(".", 1)
            object.__setattr__(holders[prefix], name, copy.deepcopy(value))

    def _holders(self) -> dict[str, Any]:
        return {"record": self.run.record} | self.method.states()
