"""The Ray backend, as the driver sees it. The driver owns every actor and every snapshot."""

import copy
import itertools
import logging
import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any

import ray

from distsep import __version__
from distsep.core.answers import Mixture
from distsep.core.errors import DistsepError, InputError
from distsep.runtime.backends import shipping
from distsep.runtime.backends.actors import Chair, Host, decode, encode, losses, on_this_node
from distsep.runtime.backends.base import (
    TICK_SECONDS,
    Arrays,
    Backend,
    Job,
    Lost,
    Site,
    Snapshots,
    Tick,
)

_log = logging.getLogger("distsep")

# How long the heir of a dead host waits for a core before it shares one.
_HEIR_SECONDS = 20.0
_NOTICE_SECONDS = 10.0


class Cluster(Site):
    """A cluster that the driver is connected to. Between runs it keeps their actors."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.turns = itertools.count(1)
        self.hosts: list[Any] = []
        self.chair: Any = None

    def cores(self) -> int:
        return max(int(ray.cluster_resources().get("CPU", 0)), 1)

    def open(self, job: Job) -> Backend:
        return RayBackend(self, job)

    def check_address(self, address: str) -> None:
        if address not in (self.address, "auto"):
            raise InputError(f"ray={address!r} cannot be used while {self.address!r} is kept")

    def close(self) -> None:
        """End the actors that are kept."""
        _kill([*self.hosts, self.chair])
        self.hosts, self.chair = [], None


class RayBackend(Backend):
    """An actor with one core for each shard, and one with none for the coordinator."""

    name, mortal = "ray", True

    def __init__(self, site: Cluster, job: Job) -> None:
        self._site, self._job, self._turn = site, job, 0
        # A private cluster cannot grow, so there its cores share the shards.
        count = min(job.shards, site.cores()) if site.address == "local" else job.shards
        self._hosts, site.hosts = site.hosts[:count], site.hosts[count:]
        self._hosts += [self._new_host(1) for _ in range(count - len(self._hosts))]
        self._chair, site.chair = site.chair or _new_chair(), None
        self._parcel: Any = None
        self._placed = False
        self._reusable = False

    def load(self, saved: Snapshots | None, tick: Tick) -> None:
        job, self._reusable = self._job, False
        if self._parcel is None:
            parcel = shipping.pack(job.problem)
            self._parcel, self._sources = ray.put(parcel), parcel.sources
        self._place(tick)
        self._turn = next(self._site.turns)
        calls = [self._chair.warm.remote(__version__, job.method)]
        for place, host in enumerate(self._hosts):
            own = range(place, job.shards, len(self._hosts))
            keys = [(index, job.shards, job.settings.seed) for index in own]
            arrays = [] if saved is None else [_stored(saved, index) for index in own]
            start = self._turn, __version__, job.method
            calls.append(host.load.remote(*start, self._parcel, keys, *arrays))
        for reply in _gather(calls, tick):
            decode(reply)
        message = pickle.dumps((job.outline, job.settings, self._sources))
        call = self._chair.load.remote(self._turn, self._hosts, job.shards, message)
        decode(*_gather([call], tick))
        self._reusable = True

    def call(self, tick: Tick, function: Callable[..., Any], *args: Any) -> Any:
        self._turn = next(self._site.turns)
        try:
            call = self._chair.call.remote(self._turn, encode(function, args))
            return decode(*_gather([call], tick))
        except BaseException:
            self._reusable = False  # Some shard may still be at work.
            raise

    def hurry(self) -> None:
        self._chair.hurry.remote()

    def cut_tasks(self) -> None:
        self._chair.cut.remote(self._turn)

    def cut_oracles(self) -> None:
        self._reusable = False
        for host in self._hosts:
            host.cut.remote(self._turn)

    def plan(self, version: int, tick: Tick) -> list[Mixture]:
        parts = _gather([host.plan.remote(k, version) for k, host in self._owners()], tick)
        # Copies, since what Ray returns lives in the cluster's memory.
        return [copy.deepcopy(part) for part in parts if part is not None]

    def snapshots(self, tick: Tick) -> Snapshots:
        calls = [host.snapshot.remote(k) for k, host in self._owners()]
        kept = []
        for call in calls:
            # Put again, since Ray keeps only the first copy safe, and that is on the shard's node.
            kept.append(ray.put(*_gather([call], tick)))
        return _Stored(kept)

    def close(self) -> None:
        if self._reusable and self._site.chair is None:
            for host in self._hosts:
                host.cut.remote(self._turn)  # A straggler's call may still be at work.
                host.unload.remote(self._turn)
            self._site.hosts[:0], self._site.chair = self._hosts, self._chair
        else:
            _kill([*self._hosts, self._chair])

    def _owners(self) -> list[tuple[int, Any]]:
        return [(k, self._hosts[k % len(self._hosts)]) for k in range(self._job.shards)]

    def _new_host(self, cores: int) -> Any:
        return Host.options(num_cpus=cores, scheduling_strategy="SPREAD").remote()  # type: ignore[attr-defined]

    def _place(self, tick: Tick) -> None:
        """Wait until every actor answers. Dead ones are replaced, once."""
        waiting = {host.cut.remote(self._turn): k for k, host in enumerate(self._hosts)}
        waiting[self._chair.hurry.remote()] = -1
        replaced: set[int] = set()
        sharing: set[int] = set()
        began, told = time.monotonic(), False
        while waiting:
            for call in ray.wait(list(waiting), timeout=TICK_SECONDS)[0]:
                place = waiting.pop(call)
                try:
                    _gather([call], tick)
                except Lost:
                    if place in replaced:
                        raise
                    replaced.add(place)
                    waiting[self._replace(place, 1)] = place
            tick()
            waited = time.monotonic() - began
            short = bool(waiting) and ray.cluster_resources().get("CPU", 0) < len(self._hosts)
            if self._placed and (short or waited > _HEIR_SECONDS):
                for call, place in list(waiting.items()):
                    if place >= 0 and place not in sharing:
                        sharing.add(place)
                        del waiting[call]
                        waiting[self._replace(place, 0)] = place
            if waiting and waited > self._patience(short):
                raise DistsepError(self._shortage(f"gave up after {waited:.0f} s"))
            if waiting and waited > _NOTICE_SECONDS and not told and _free_cores() < 1:
                _log.warning(self._shortage("waiting for the cluster"))
                told = True
        self._placed = True

    def _patience(self, short: bool) -> float:
        """`placement_seconds` is for cores that are missing, not for processes that start."""
        seconds = self._job.settings.placement_seconds
        return seconds if short and not self._placed else max(seconds, 60.0)

    def _replace(self, place: int, cores: int) -> Any:
        """Start a new actor in a dead one's place, and return a call that shows when it is up."""
        if place < 0:
            _kill([self._chair])
            self._chair = _new_chair()
            return self._chair.hurry.remote()
        _kill([self._hosts[place]])
        self._hosts[place] = self._new_host(cores)
        return self._hosts[place].cut.remote(self._turn)

    def _shortage(self, what: str) -> str:
        cores = ray.cluster_resources().get("CPU", 0)
        return (
            f"{what}: {len(self._hosts)} shards need a CPU each, and the cluster has {cores:g}, "
            f"of which {_free_cores():g} are free. Add nodes, lower --shards, or raise "
            "--placement-seconds."
        )


class _Stored:
    """Snapshots in the object store of the driver's node, which spills them to disk if it must."""

    def __init__(self, objects: list[Any]) -> None:
        self.objects = objects

    def __call__(self, shard: int) -> Arrays:
        return ray.get(self.objects[shard])


def _stored(saved: Snapshots, shard: int) -> Any:
    return saved.objects[shard] if isinstance(saved, _Stored) else ray.put(saved(shard))


def _new_chair() -> Any:
    return Chair.options(scheduling_strategy=on_this_node()).remote()  # type: ignore[attr-defined]


def _free_cores() -> float:
    return ray.available_resources().get("CPU", 0)


def _gather(calls: list[Any], tick: Tick) -> list[Any]:
    with losses():
        while True:
            try:
                return ray.get(calls, timeout=TICK_SECONDS)
            except ray.exceptions.GetTimeoutError:
                tick()


def _kill(actors: Sequence[Any]) -> None:
    for actor in actors:
        if actor is not None:
            ray.kill(actor)
