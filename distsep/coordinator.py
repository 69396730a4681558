"""The coordinator: it steps a method over the shards. On Ray it lives in an actor of its own."""

import math
import time
from dataclasses import replace

from distsep.methods import choose_method
from distsep.run import Outline, Record, Run
from distsep.settings import Settings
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
