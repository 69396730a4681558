"""The Ray backend, as the driver sees it. The driver owns every actor and every snapshot."""

import itertools
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import ray

from distsep import __version__
from distsep.core.errors import DistsepError, InputError
from distsep.runtime.backends import kernels, shipping
from distsep.runtime.backends.base import (
    TICK_SECONDS,
    Arrays,
    Backend,
    Job,
    Lost,
    Site,
    Snapshots,
    Tick,
    Unusable,
)
from distsep.runtime.backends.messages import encode, losses
from distsep.runtime.backends.placement import Placement, kill
from distsep.shard.outline import Outline
from distsep.shard.run import Record

T = TypeVar("T")


class Cluster(Site):
    """A cluster that the driver is connected to. Between runs it keeps their actors."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.turns = itertools.count(1)
        self.actors: list[Any] = []
        self.coordinator: Any = None

    def cores(self) -> int:
        return max(int(ray.cluster_resources().get("CPU", 0)), 1)

    def open(self, job: Job) -> Backend:
        return RayBackend(self, job)

    def check_address(self, address: str) -> None:
        if address not in (self.address, "auto"):
            raise InputError(f"ray={address!r} cannot be used while {self.address!r} is kept")

    def close(self) -> None:
        """End the actors that are kept."""
        kill([*self.actors, self.coordinator])
        self.actors, self.coordinator = [], None


class RayBackend(Backend):
    """An actor with one core for each shard, and one with none for the coordinator."""

    name, remote = "ray", True

    def __init__(self, site: Cluster, job: Job) -> None:
        super().__init__(job)
        parcel = shipping.pack(job.problem)
        self._parcel, self.sent_code = ray.put(parcel), parcel.has_code
        self._modules = parcel.modules and ray.put(parcel.modules)
        # A private cluster cannot grow, so there its cores share the shards.
        count = min(job.shards, site.cores()) if site.address == "local" else job.shards
        kept, site.actors = site.actors[:count], site.actors[count:]
        self._placed = Placement(kept, site.coordinator, count, job.settings.placement_seconds)
        self._site, site.coordinator = site, None
        self._turn, self._compile_seconds = 0, 0.0
        self._idle = False  # whether every actor is known to have ended its calls
        self._closed = False

    @property
    def compile_seconds(self) -> float:
        return self._compile_seconds

    def place(self, tick: Tick) -> None:
        self._idle = False
        self._placed.settle(tick)

    def reset(self, tick: Tick) -> None:
        turn, job, calls = self._new_turn(), self.job, []
        for actor, shards in self._owners():
            keys = [(index, job.shards, job.settings.seed) for index in shards]
            calls.append(actor.reset.remote(turn, __version__, self._parcel, keys))
        self.values(calls, tick)
        self._idle = True

    def each(
        self, tick: Tick, function: Callable[..., T], *args: Any, only: int | None = None
    ) -> list[T]:
        turn, message = self._new_turn(), encode(function, args)
        if only is not None:
            return self.values([self.owner(only).each.remote(turn, [only], message)], tick)[0]
        calls = [actor.each.remote(turn, shards, message) for actor, shards in self._owners()]
        done = self.values(calls, tick)
        return [done[k % len(done)][k // len(done)] for k in range(self.job.shards)]

    def warm(self, tick: Tick, method: str) -> None:
        before, actors = self._compile_seconds, [self._placed.coordinator, *self._placed.actors]
        with kernels.announced(method):
            in_task = self.values([actor.warm.remote(method) for actor in actors], tick)[0]
        self._compile_seconds = max(self._compile_seconds, before + in_task)

    def start(self, tick: Tick, outline: Outline) -> None:
        message = pickle.dumps((self.job.shards, outline, self.job.settings))
        job = self._new_turn(), self._placed.actors, [self._modules], message
        self.values([self._placed.coordinator.start.remote(*job)], tick)

    def call(self, tick: Tick, function: Callable[..., T], *args: Any) -> T:
        call = self._placed.coordinator.call.remote(self._new_turn(), encode(function, args))
        return self.values([call], tick)[0]

    def record(self, tick: Tick) -> Record:
        return self.values([self._placed.coordinator.record.remote()], tick)[0]

    def hurry(self) -> None:
        self._placed.coordinator.hurry.remote()

    def cut(self) -> None:
        self._idle = False
        for actor in (self._placed.coordinator, *self._placed.actors):
            actor.cut.remote(self._turn)

    def snapshots(self, tick: Tick) -> Snapshots:
        nodes, copies, receipts = self._placed.nodes, [], []
        for shard in range(self.job.shards):
            calls = [self.owner(shard).snapshot.remote(shard)]
            later = ((shard + k) % len(nodes) for k in range(len(nodes)))
            elsewhere = [place for place in later if nodes[place] != nodes[shard % len(nodes)]]
            if elsewhere:
                calls.append(self.owner(elsewhere[shard % len(elsewhere)]).copy.remote(calls[0][0]))
            copies.append([arrays for arrays, _ in calls])
            receipts += [receipt for _, receipt in calls]
        with losses():
            _gather(receipts, tick)
        return _Copies(copies)

    def should_move(self) -> bool:
        return self._placed.should_move()

    def kill(self) -> None:
        self._placed.kill()

    def close(self) -> None:
        placed, self._closed = self._placed, True
        if self._idle and not placed.has_guests and self._site.coordinator is None:
            for actor in placed.actors:
                actor.unload.remote(self._turn)
            self._site.actors[:0], self._site.coordinator = placed.actors, placed.coordinator
        else:
            placed.kill()
        self._parcel = self._modules = None

    def owner(self, shard: int) -> Any:
        """The actor that holds a shard."""
        return self._placed.actors[shard % len(self._placed.actors)]

    def values(self, calls: list[Any], tick: Tick) -> list[Any]:
        """Wait for the actors' replies, and return their values."""
        try:
            with losses():
                replies = _gather(calls, tick)
            self._compile_seconds += max(reply.compile_seconds for reply in replies)
            return [reply.value() for reply in replies]
        except BaseException:
            self._idle = False
            raise

    def _owners(self) -> list[tuple[Any, range]]:
        actors = self._placed.actors
        return [(actor, range(k, self.job.shards, len(actors))) for k, actor in enumerate(actors)]

    def _new_turn(self) -> int:
        if self._closed:
            raise DistsepError("the plan stayed on the run's shards, which are gone")
        self._turn = next(self._site.turns)
        return self._turn


class _Copies(Snapshots):
    """Each shard's snapshot in its own node's object store, and in another worker's if any.

    None passes through the driver's node. Ray spills them to a node's disk if it must.
    """

    def __init__(self, copies: list[list[Any]]) -> None:
        self._copies = copies

    def restore(self, backend: Backend, tick: Tick) -> None:
        assert isinstance(backend, RayBackend)
        left = {shard: list(copies) for shard, copies in enumerate(self._copies)}
        while left:
            if not all(left.values()):
                raise Unusable("every copy of a shard's snapshot was lost")
            calls = {k: backend.owner(k).restore.remote(k, left[k].pop(0)) for k in left}
            for shard, call in calls.items():
                try:
                    _gather([call], tick)[0].value()
                    del left[shard]
                except ray.exceptions.RayError:
                    with losses():  # If the actor lives, it is the copy that was lost.
                        _gather([backend.owner(shard).status.remote()], tick)

    def fetch(self, shard: int) -> Arrays:
        for copy in self._copies[shard]:
            with suppress(Lost), losses():
                return ray.get(copy)
        raise Unusable("every copy of a shard's snapshot was lost")


def _gather(calls: list[Any], tick: Tick) -> list[Any]:
    while True:
        try:
            return ray.get(calls, timeout=2 * TICK_SECONDS)
        except ray.exceptions.GetTimeoutError:
            tick()
