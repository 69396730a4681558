"""Gets the agents' answers as soon as the shards can give them.

Slow agents go to whichever shard is free, the slowest first, in batches that shrink as the round
ends. A batch that is overdue is given to a second shard. Clocks decide only who answers, never who
is asked or what, so the answers are the same on every backend.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.methods.master import remote
from distsep.shard.run import Run
from distsep.shard.shards import Pending

T = TypeVar("T")

_SHORTEST_BATCH = 0.01  # seconds; a message takes 1 to 3 ms
_PATIENCE, _GRACE = 5.0, 1.0  # A batch is overdue after this multiple of its time, plus seconds.


class Roster(NamedTuple):
    """What the coordinator knows of each of the N agents."""

    home: Ints  # the shard that owns it
    local: Ints  # its number there
    convex: Flags
    roaming: Flags
    blocks: bool  # whether every agent is a MILP block


@dataclass
class _Batch:
    agents: Ints
    overdue: float = np.inf  # when it is, by `time.monotonic`
    done: bool = False


class Dealer:
    """Asks agents by their numbers in the problem. What it holds can be measured again."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.seconds = np.full(run.outline.agents, np.nan)  # what each agent's answer takes
        self._busy: dict[int, tuple[Pending, _Batch]] = {}  # by shard

    @cached_property
    def roster(self) -> Roster:
        parts = self.run.shards.each(remote.members)
        order = np.argsort(np.concatenate([part.owners for part in parts]))
        sizes = [len(part.owners) for part in parts]
        return Roster(
            np.repeat(np.arange(len(parts)), sizes)[order],
            np.concatenate([np.arange(size) for size in sizes])[order],
            np.concatenate([part.convex for part in parts])[order],
            np.concatenate([part.roaming for part in parts])[order],
            all(part.blocks for part in parts),
        )

    def ask(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """The answers of these agents, which are listed in rising order."""
        record, rounds = self.run.record, self.run.record.rounds
        try:
            got = self._deal(agents, weight, prices)
        except BaseException:
            self._busy = {}
            raise
        finally:
            record.rounds = rounds + 1  # Random streams follow it, so it must not count batches.
        order = np.argsort(np.concatenate([asked for asked, _ in got]))
        return Answers.join([answers for _, answers in got]).take(order)

    def at_home(self, function: Callable[..., T], mixture: Mixture) -> list[T]:
        """Run `function(shard, its agents' atoms)` on each shard that owns some of these."""
        roster, pending = self.roster, []
        homes = roster.home[mixture.owner]
        for home in np.unique(homes).tolist():
            part = mixture.take(np.flatnonzero(homes == home))
            local = replace(part, owner=roster.local[part.owner])
            pending.append(self.run.submit(home, function, local))
        return self.run.collect(pending)

    def _deal(self, agents: Ints, weight: float, prices: Floats) -> list[tuple[Ints, Answers]]:
        roster, run = self.roster, self.run
        settled, queue = agents[~roster.roaming[agents]], agents[roster.roaming[agents]]
        own = {int(k): settled[roster.home[settled] == k] for k in set(roster.home[settled])}
        queue = queue[np.argsort(-self._expected(queue), kind="stable")]
        got: list[tuple[Ints, Answers]] = []
        while sum(len(asked) for asked, _ in got) < len(agents):
            for shard in range(run.shards.count):
                if shard in self._busy:
                    continue
                if shard in own:
                    batch = _Batch(own.pop(shard))
                    call = remote.answer_own, roster.local[batch.agents]
                elif roaming := self._next_batch(queue):
                    batch, queue = roaming, queue[len(roaming.agents) :]
                    call = remote.answer_any, batch.agents
                else:
                    continue
                self._busy[shard] = run.submit(shard, *call, weight, prices), batch
            got += self._receive()
        return got

    def _expected(self, agents: Ints) -> Floats:
        return np.nan_to_num(self.seconds[agents], nan=_SHORTEST_BATCH)

    def _next_batch(self, queue: Ints) -> _Batch | None:
        """The head of the queue, or if that is empty, a batch that is overdue."""
        now = time.monotonic()
        if len(queue):
            total = np.cumsum(self._expected(queue))
            share = max(total[-1] / (2 * self.run.shards.count), _SHORTEST_BATCH)
            size = max(int(np.searchsorted(total, share, side="right")), 1)
            return _Batch(queue[:size], now + _PATIENCE * total[size - 1] + _GRACE)
        for _, batch in self._busy.values():
            if not batch.done and batch.overdue <= now:
                batch.overdue = np.inf
                return batch
        return None

    def _receive(self) -> list[tuple[Ints, Answers]]:
        """Wait until a shard is free or a batch is overdue. Of two replies, the first counts."""
        shards, calls = zip(*self._busy.items(), strict=True)
        due = min((batch.overdue for _, batch in calls if not batch.done), default=np.inf)
        waits = len(shards) < self.run.shards.count and due < np.inf
        timeout = max(due - time.monotonic(), 0.0) if waits else None
        got = []
        for k in self.run.shards.ready([pending for pending, _ in calls], timeout):
            pending, batch = self._busy.pop(shards[k])
            if not batch.done:
                ((answers, seconds),) = self.run.collect([pending])
                batch.done = True
                got.append((batch.agents, answers))
                if seconds is not None:
                    known = self.seconds[batch.agents]
                    self.seconds[batch.agents] = np.nanmean([known, seconds], axis=0)
        return got
