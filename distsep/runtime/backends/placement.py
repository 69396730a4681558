"""Keeps a job's actors running: one with a core for each shard, and one for the coordinator.

A shard whose node is lost gets a new actor, which the autoscaler sees as a demand for a core.
Until that one is up, the shard runs as a guest: an actor without a core, beside other shards.
"""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distsep.core.errors import DistsepError
from distsep.runtime.backends.base import TICK_SECONDS, Lost, NoRoom, Tick
from distsep.runtime.backends.coordinator_actor import CoordinatorActor, on_this_node
from distsep.runtime.backends.messages import Status
from distsep.runtime.backends.shard_actor import ShardActor

_log = logging.getLogger("distsep")

_COORDINATOR = -1

_BUSY_SECONDS = 20.0  # a new actor's wait for a core that exists but is taken, before a guest runs
_START_SECONDS = 60.0  # the least that a process gets to start
_NOTICE_SECONDS = 10.0  # a wait for cores that the user is told of
_ARRIVAL_SECONDS = 10.0  # from the first new actor until the guests move without the others
_HEADROOM = 1.3  # a guest's memory, as a multiple of the largest shard's


class Placement:
    """The actors of one job. `actors[k]` runs on the node `nodes[k]`, once it is placed."""

    def __init__(self, actors: Sequence[Any], coordinator: Any, count: int, seconds: float) -> None:
        self.actors = [*actors, *(_new_shard() for _ in range(count - len(actors)))]
        self.coordinator = coordinator or _new_coordinator()
        self.nodes: list[str] = []
        self._seconds = seconds
        self._awaited: dict[int, tuple[Any, Any]] = {}  # for each guest: a new actor, and its call
        self._first_arrival = math.inf

    @property
    def has_guests(self) -> bool:
        """Whether some shard has no core of its own."""
        return bool(self._awaited)

    def should_move(self) -> bool:
        """Whether the actors that guests wait for have come."""
        if not self._awaited or not (arrived := self._arrived()):
            return False
        self._first_arrival = min(self._first_arrival, now := time.monotonic())
        return len(arrived) == len(self._awaited) or now > self._first_arrival + _ARRIVAL_SECONDS

    def settle(self, tick: Tick) -> None:
        """Wait until every actor answers. Dead ones are replaced, once."""
        for place in self._arrived():
            self._replace(place)
        self._first_arrival = math.inf
        places = [*range(len(self.actors)), _COORDINATOR]
        waiting = {self._actor(place).status.remote(): place for place in places}
        found: dict[int, Status] = {}
        replaced: set[int] = set()
        began, told = time.monotonic(), False
        while waiting:
            if answered := ray.wait(list(waiting), timeout=TICK_SECONDS)[0]:
                place = waiting.pop(answered[0])
                try:
                    found[place] = ray.get(answered[0])
                except ray.exceptions.RayError as error:
                    if place in replaced:
                        raise Lost(str(error)) from None
                    replaced.add(place)
                    waiting[self._replace(place).status.remote()] = place
                continue
            tick()
            waited = time.monotonic() - began
            missing = len(self.actors) - int(_cores())
            homeless = [p for p in waiting.values() if p in replaced and p != _COORDINATOR]
            homeless = [place for place in homeless if place not in self._awaited]
            no_cores = len(homeless) + len(self._awaited) <= missing or waited > _BUSY_SECONDS
            if self.nodes and homeless and no_cores:
                self._lodge(homeless, waiting, found)
            starting = missing <= 0 or (self.nodes and not homeless)
            if waited > (max(self._seconds, _START_SECONDS) if starting else self._seconds):
                raise self._giving_up(waited, len(homeless))
            if waited > _NOTICE_SECONDS and not told and missing > 0:
                _log.warning(f"waiting for the cluster: {self._shortage()}")
                told = True
        self.nodes = [found[place].node for place in range(len(self.actors))]

    def kill(self) -> None:
        """End every actor."""
        kill([*self.actors, self.coordinator, *(actor for actor, _ in self._awaited.values())])
        self._awaited = {}

    def _actor(self, place: int) -> Any:
        return self.coordinator if place == _COORDINATOR else self.actors[place]

    def _arrived(self) -> list[int]:
        """The guests whose new actors are up. One that died with its node is asked for anew."""
        calls = {call: place for place, (_, call) in self._awaited.items()}
        arrived = []
        for call in ray.wait(list(calls), num_returns=len(calls), timeout=0)[0] if calls else []:
            try:
                ray.get(call)
                arrived.append(calls[call])
            except ray.exceptions.RayError:
                actor = _new_shard()
                self._awaited[calls[call]] = actor, actor.status.remote()
        return arrived

    def _replace(self, place: int) -> Any:
        kill([self._actor(place)])
        if place == _COORDINATOR:
            self.coordinator = _new_coordinator()
        elif place in self._awaited:
            self.actors[place] = self._awaited.pop(place)[0]
        else:
            self.actors[place] = _new_shard()
        return self._actor(place)

    def _lodge(self, places: list[int], waiting: dict[Any, int], found: dict[int, Status]) -> None:
        """Start guests for all these shards, if the nodes of the other shards have the memory."""
        others = [status for place, status in found.items() if place != _COORDINATOR]
        need = _HEADROOM * max((status.used_bytes for status in others), default=math.inf)
        room = {status.node: status.available_bytes // need for status in others}
        if sum(room.values()) < len(places):
            return
        shards = {node: sum(status.node == node for status in others) for node in room}
        for call, place in list(waiting.items()):
            if place in places:
                node = min((node for node in room if room[node]), key=shards.__getitem__)
                room[node], shards[node] = room[node] - 1, shards[node] + 1
                self._awaited[place] = self.actors[place], call
                self.actors[place] = _new_shard(guest_on=node)
                del waiting[call]
                waiting[self.actors[place].status.remote()] = place
        _log.warning(f"until a node comes, {len(places)} of the shards share other shards' cores")

    def _giving_up(self, waited: float, homeless: int) -> Exception:
        if self.nodes and homeless:
            return NoRoom(
                f"a node was lost, and none came in its place within {waited:.0f} s. The other "
                f"workers lack the memory for {homeless} more of the shards"
            )
        return DistsepError(f"gave up after {waited:.0f} s: {self._shortage()}")

    def _shortage(self) -> str:
        return (
            f"{len(self.actors)} shards need a CPU each, and the cluster has {_cores():g}, of "
            f"which {_free_cores():g} are free. Add nodes, lower --shards, or raise "
            "--placement-seconds."
        )


def kill(actors: Sequence[Any]) -> None:
    """End these actors."""
    for actor in actors:
        if actor is not None:
            ray.kill(actor)


def _cores() -> float:
    return ray.cluster_resources().get("CPU", 0)


def _free_cores() -> float:
    return ray.available_resources().get("CPU", 0)


def _new_shard(guest_on: str | None = None) -> Any:
    where = "SPREAD" if guest_on is None else NodeAffinitySchedulingStrategy(guest_on, soft=False)
    return ShardActor.options(num_cpus=int(guest_on is None), scheduling_strategy=where).remote()  # type: ignore[attr-defined]


def _new_coordinator() -> Any:
    return CoordinatorActor.options(scheduling_strategy=on_this_node()).remote()  # type: ignore[attr-defined]
