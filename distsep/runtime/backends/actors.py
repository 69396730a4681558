"""What runs in Ray's worker processes: the shards, the coordinator, and the final task.

Rounds travel as plain pickles. For small arrays that is quicker than Ray's own serialisation, and
they arrive writable, so that Numba does not compile for read-only ones. Exceptions travel inside
the pickles too: whatever Ray itself raises then means that a process was lost.
"""

import pickle
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np
import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distsep import __version__
from distsep.core.errors import DistsepError, OutOfTime
from distsep.runtime.backends import kernels, modules, shipping
from distsep.runtime.backends.base import TICK_SECONDS, Arrays, Lost
from distsep.runtime.backends.memory import available_bytes
from distsep.runtime.coordinator import Coordinator
from distsep.shard.build import Holding
from distsep.shard.shards import Pending, Shards
from distsep.shard.watch import Watch

T = TypeVar("T")

# Calls in this group overtake the rounds, on threads of their own.
_SIDE = "side"
_ACTOR: dict[str, Any] = {"concurrency_groups": {_SIDE: 3}, "enable_task_events": False}

_NUDGE_SECONDS = 0.5


class Status(NamedTuple):
    """Where an actor runs."""

    node: str
    used_bytes: int  # by its process
    available_bytes: int  # on its node


class Reply(NamedTuple):
    """An answer to the driver. Its arrays lie outside the pickle, which saves two copies."""

    data: bytes
    buffers: list[np.ndarray]
    compile_seconds: float

    def value(self) -> Any:
        """The value, in this process's own memory. Raises what the call raised."""
        return decode(self.data, [buffer.copy() for buffer in self.buffers])


def encode(function: Callable[..., Any], args: Sequence[Any]) -> bytes:
    """A call as a message."""
    return cloudpickle.dumps((function, args), protocol=5)


def decode(reply: bytes, buffers: Sequence[np.ndarray] = ()) -> Any:
    """The value in a reply. Raises what the call raised."""
    value, error = pickle.loads(reply, buffers=buffers)
    if error is not None:
        raise error
    return value


@contextmanager
def losses() -> Iterator[None]:
    """Turn Ray's reports of dead processes and nodes into `Lost`."""
    try:
        yield
    except ray.exceptions.RayError as error:
        raise Lost(str(error)) from None


def on_this_node() -> NodeAffinitySchedulingStrategy:
    """Schedules next to the caller."""
    return NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)


def _reply(function: Callable[..., Any], *args: Any, outside: Any = None) -> bytes:
    try:
        return cloudpickle.dumps((function(*args), None), protocol=5, buffer_callback=outside)
    except BaseException as error:
        error.add_note(f"In a worker process of Ray:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, DistsepError(f"{type(error).__name__}: {error}")))
        return reply


def _reply_to_driver(function: Callable[..., Any], *args: Any) -> Reply:
    buffers: list[pickle.PickleBuffer] = []
    before = kernels.compile_seconds()
    data = _reply(function, *args, outside=buffers.append)
    arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
    return Reply(data, arrays, kernels.compile_seconds() - before)


def _status() -> Status:
    node = ray.get_runtime_context().get_node_id()
    return Status(node, psutil.Process().memory_info().rss, available_bytes())


@ray.remote(**_ACTOR)
class ShardActor:
    """Owns a shard; or several, where a private cluster has fewer cores than shards."""

    def __init__(self) -> None:
        self._holdings: dict[int, Holding] = {}
        self._watch, self._first_turn = Watch(), 0

    def call(self, turn: int, shard: int, message: bytes) -> bytes:
        """Run `function(shard, *args)` for the coordinator."""
        return _reply(self._call, turn, shard, message)

    def reset(
        self, turn: int, version: str, parcel: shipping.Parcel, keys: Sequence[tuple[int, int, int]]
    ) -> Reply:
        """Take up a problem, for the shards with these (index, count, seed)."""

        def take_up() -> None:
            self.unload(turn)
            if version != __version__:
                raise DistsepError(f"a node has distsep {__version__}, and the driver {version}")
            problem = shipping.unpack(parcel)
            self._holdings = {key[0]: Holding(problem, *key) for key in keys}

        return _reply_to_driver(take_up)

    def unload(self, turn: int) -> None:
        """Drop the shards. Calls of earlier turns are refused from now on."""
        self._watch.close()
        self._holdings, self._watch, self._first_turn = {}, Watch(), turn

    def warm(self, method: str) -> Reply:
        """Load a method's kernels."""
        return _reply_to_driver(kernels.prepare, method)

    @ray.method(num_returns=2)
    def snapshot(self, shard: int) -> tuple[Arrays, bool]:
        """A shard's state, which stays in this node's object store, and a receipt."""
        return self._holdings[shard].shard.snapshot(), True

    @ray.method(num_returns=2)
    def copy(self, snapshot: Arrays) -> tuple[Arrays, bool]:
        """Another node's snapshot, as an object of this node, and a receipt."""
        return snapshot, True

    def restore(self, shard: int, snapshot: Arrays) -> Reply:
        """Take a shard back to a snapshot."""
        return _reply_to_driver(self._holdings[shard].shard.restore, snapshot)

    @ray.method(concurrency_group=_SIDE)
    def each(self, turn: int, shards: Sequence[int], message: bytes) -> Reply:
        """Run `function(holding, *args)` for the driver, on each of these shards."""

        def run() -> list[Any]:
            function, args = pickle.loads(message)
            return [self._watch.run(turn, function, self._holdings[k], *args) for k in shards]

        return _reply_to_driver(run)

    @ray.method(concurrency_group=_SIDE)
    def status(self) -> Status:
        """Shows that the actor runs, and where."""
        return _status()

    @ray.method(concurrency_group=_SIDE)
    def cut(self, turn: int) -> None:
        """Make the Python oracles of this turn raise `OutOfTime`."""
        self._watch.cut(turn)

    def _call(self, turn: int, shard: int, message: bytes) -> Any:
        if turn < self._first_turn:  # A dead coordinator's calls may arrive after the restart.
            raise OutOfTime
        function, args = pickle.loads(message)
        return self._watch.run(turn, function, self._holdings[shard].shard, *args)


# No core of its own: the shards hold them all, and wait while it runs.
@ray.remote(num_cpus=0, max_retries=3, enable_task_events=False)
def final_task(own_modules: modules.Bundle | None, message: bytes, *parts: bytes) -> bytes:
    """Run `function(values of parts, *args)`."""

    def run() -> Any:
        modules.install(own_modules)
        function, args = pickle.loads(message)
        return function([decode(part) for part in parts], *args)

    return _reply(run)


def _warm_task(parts: Sequence[Any], method: str) -> float:
    before = kernels.compile_seconds()
    kernels.prepare(method)
    return kernels.compile_seconds() - before


class Tasks:
    """Runs tasks beside the coordinator, in a process whose kernels are loaded.

    Ray ends a process that is idle for a second, and the next would take as long to start. So a
    thread keeps sending it the task that loads kernels, which returns at once after the first.
    """

    def __init__(self) -> None:
        self._task = final_task.options(scheduling_strategy=on_this_node())
        self._lock = threading.Lock()  # Two tasks at once would get two processes.
        self._warming: bytes | None = None

    def warm(self, method: str) -> Pending:
        """Begin to load a method's kernels."""
        first, self._warming = self._warming is None, encode(_warm_task, (method,))
        call = self._task.remote(None, self._warming)
        if first:
            threading.Thread(target=self._keep_warm, args=[call], daemon=True).start()
        return call

    def run(self, is_cut: Callable[[], bool], *args: Any) -> Pending:
        """Run `final_task(*args)` to its end, unless it is cut first."""
        with self._lock:
            call = self._task.remote(*args)
            while not ray.wait([call], timeout=TICK_SECONDS)[0]:
                if is_cut():
                    ray.cancel(call, force=True)
                    raise OutOfTime
        return call

    def _keep_warm(self, first: Pending) -> None:
        ray.wait([first])
        while True:
            time.sleep(_NUDGE_SECONDS)
            with self._lock:
                ray.wait([self._task.remote(None, self._warming)])


class RayShards(Shards):
    """The shards, as the coordinator's actor sees them. The actors take shards in turn."""

    def __init__(self, actors: Sequence[Any], count: int, tasks: Tasks, own_modules: Any) -> None:
        self.count, self._tasks, self._modules = count, tasks, own_modules
        self.turn, self.cut_turn = 0, -1
        self._calls = [actor.call.remote for actor in actors]

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return self._calls[shard % len(self._calls)](self.turn, shard, encode(function, args))

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        with losses():
            replies = ray.get(list(pending))
        return [decode(reply) for reply in replies]

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        calls = list(pending)
        if not calls or not ray.wait(calls, timeout=timeout, fetch_local=False)[0]:
            return []
        done = set(ray.wait(calls, num_returns=len(calls), timeout=0, fetch_local=False)[0])
        return [k for k, call in enumerate(calls) if call in done]

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        message = encode(function, args)
        call = self._tasks.run(lambda: self.turn <= self.cut_turn, self._modules, message, *parts)
        return self.get([call])[0]


@ray.remote(num_cpus=0, **_ACTOR)
class CoordinatorActor:
    """Holds the `Coordinator`, on the driver's node."""

    def __init__(self) -> None:
        self._coordinator: Any = None
        self._tasks = Tasks()
        self._shards = RayShards([], 0, self._tasks, None)

    def warm(self, method: str) -> Reply:
        """Load a method's kernels, here and for the final task, whose compile time is returned."""

        def warm_both() -> float:
            task = self._tasks.warm(method)
            kernels.prepare(method)
            return self._shards.get([task])[0]

        return _reply_to_driver(warm_both)

    def start(self, turn: int, actors: Sequence[Any], own_modules: Any, message: bytes) -> Reply:
        """Take up a job. `own_modules` is a list of one `Bundle`, or of a reference to it."""

        def take_up() -> None:
            count, outline, settings = pickle.loads(message)
            (bundle,) = own_modules
            modules.install(ray.get(bundle) if isinstance(bundle, ray.ObjectRef) else bundle)
            self._shards = RayShards(actors, count, self._tasks, bundle)
            self._shards.turn = turn
            self._shards.each(len)  # Connecting takes milliseconds, which no step should pay for.
            self._coordinator = Coordinator(self._shards, outline, settings)

        return _reply_to_driver(take_up)

    def call(self, turn: int, message: bytes) -> Reply:
        """Run `function(coordinator, *args)`."""

        def run() -> Any:
            function, args = pickle.loads(message)
            self._shards.turn = turn
            return function(self._coordinator, *args)

        return _reply_to_driver(run)

    @ray.method(concurrency_group=_SIDE)
    def record(self) -> Reply:
        """The record as it is at this moment."""
        return _reply_to_driver(lambda: replace(self._coordinator.run.record))

    @ray.method(concurrency_group=_SIDE)
    def status(self) -> Status:
        """Shows that the actor runs, and where."""
        return _status()

    @ray.method(concurrency_group=_SIDE)
    def hurry(self) -> None:
        """Tell the method that its time is up."""
        if self._coordinator is not None:
            self._coordinator.hurry()

    @ray.method(concurrency_group=_SIDE)
    def cut(self, turn: int) -> None:
        """Make the tasks of this turn raise `OutOfTime`."""
        self._shards.cut_turn = turn
