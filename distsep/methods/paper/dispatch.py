"""Uniform draws of agents, and their way to the shards that own them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from distsep.core.arrays import Floats, Indices, Ints
from distsep.shard.draws import Draws
from distsep.shard.run import Run
from distsep.shard.shard import Shard

_BATCHES_PER_PASS = 4
_LEAST_SHARE = 16  # of a default batch, for each shard


def drawn_agents(seed: int, stage: int, first: int, count: int, agents: int) -> Ints:
    """Part of a stage's draws, which are floor(N * default_rng([seed, stage, 0, 2]).random())."""
    stream = np.random.PCG64([seed, stage, 0, 2]).advance(first)
    return (agents * np.random.Generator(stream).random(count)).astype(np.int64)


class Dispatcher:
    """Runs a sequence of single-agent steps, a batch of them to a round of messages."""

    def __init__(self, run: Run) -> None:
        self.run = run
        usual = max(run.outline.agents // _BATCHES_PER_PASS, _LEAST_SHARE * run.shards.count)
        self.batch = run.settings.batch or usual

    def whole_batches(self, calls: int) -> int:
        """About so many calls, in whole batches."""
        return self.batch * max(calls // self.batch, 1)

    def visit(
        self, loop: Callable[..., Floats], agents: Ints, steps: Floats, point: Floats, *args: Any
    ) -> Floats:
        """Run `loop(shard, draws, point, *args)` over these agents. Returns the last point."""
        run, rounds, local = self.run, self.run.record.rounds, self.run.shards.local()
        home, place = np.ascontiguousarray(self._directory[agents].T, np.int64)
        if local and (self.batch == 1 or len(local) == 1):
            # Within one process, the same sequence needs no messages at all.
            draws = Draws(place, steps, 1, home, local)
            (point,) = run.collect([run.submit(0, loop, draws, point, *args)])
        else:
            size = run.settings.batch or (len(agents) if run.shards.count == 1 else self.batch)
            for at in range(0, len(agents), size):
                part = slice(at, at + size)
                point = self._round(loop, home[part], Draws(place[part], steps[part]), point, args)
        # Later random streams hang on the round's number, so it may not depend on the backend.
        run.record.rounds = rounds + len(agents)
        return point

    def _round(
        self, loop: Callable[..., Floats], home: Ints, draws: Draws, point: Floats, args: Any
    ) -> Floats:
        """Each shard takes its own draws in order. The new point is the mean of where they end."""
        busy, pending = np.flatnonzero(np.bincount(home)), []
        for shard in busy.tolist():
            own = np.flatnonzero(home == shard)
            share = Draws(draws.agent[own], draws.step[own], len(busy))
            pending.append(self.run.submit(shard, loop, share, point, *args))
        return np.mean(self.run.collect(pending), axis=0)

    @cached_property
    def _directory(self) -> Indices:
        """(N, 2) each agent's shard, and its number there."""
        directory = np.empty((self.run.outline.agents, 2), np.int32)
        for shard, owners in enumerate(self.run.shards.each(_owners)):
            directory[owners, 0], directory[owners, 1] = shard, np.arange(len(owners))
        return directory


def _owners(shard: Shard) -> Ints:
    return shard.owners
