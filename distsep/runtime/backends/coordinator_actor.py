"""What runs in Ray's processes beside the driver: the coordinator and the final task."""

import math
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from multiprocessing import connection
from typing import Any, TypeVar

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distsep.core.errors import OutOfTime
from distsep.runtime.backends import kernels, lines, modules
from distsep.runtime.backends.base import TICK_SECONDS
from distsep.runtime.backends.messages import (
    ACTOR,
    SIDE,
    Reply,
    Status,
    decode,
    encode,
    losses,
    reply_of,
    reply_to_driver,
    status,
)
from distsep.runtime.coordinator import Coordinator
from distsep.shard.shards import Pending, Shards

T = TypeVar("T")

_NUDGE_SECONDS = 0.5
_BOTH_SECONDS = 0.001  # between looks at Ray's calls, while lines are waited for too


def on_this_node() -> NodeAffinitySchedulingStrategy:
    """Schedules next to the caller."""
    return NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)


# No core of its own: the shards hold them all, and wait while it runs.
@ray.remote(num_cpus=0, max_retries=3, enable_task_events=False)
def final_task(own_modules: modules.Bundle | None, message: bytes, *parts: bytes) -> bytes:
    """Run `function(values of parts, *args)`."""

    def run() -> Any:
        modules.install(own_modules)
        function, args = pickle.loads(message)
        return function([decode(part) for part in parts], *args)

    return reply_of(run)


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
        self._lines: list[lines.Line] = []
        node = ray.get_runtime_context().get_node_id()
        with lines.listening() as (address, accept), losses():
            for place, actor in enumerate(actors):
                if ray.get(actor.dial.remote(node, address)):
                    self._lines.append(accept())
                    self._calls[place] = self._lines[-1].send
                    actor.serve.remote()

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return self._calls[shard % len(self._calls)](self.turn, shard, encode(function, args))

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        references = [call for call in pending if not isinstance(call, lines.Call)]
        with losses():
            fetched = iter(ray.get(references) if references else ())
        replies = [c.wait() if isinstance(c, lines.Call) else next(fetched) for c in pending]
        return [decode(reply) for reply in replies]

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        direct = [call for call in pending if isinstance(call, lines.Call)]
        others = [call for call in pending if not isinstance(call, lines.Call)]
        end = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            done = {call for call in direct if call.done()}
            if others:
                now = {"timeout": 0, "fetch_local": False}
                done.update(ray.wait(others, num_returns=len(others), **now)[0])
            if done or not pending or (left := end - time.monotonic()) <= 0:
                return [k for k, call in enumerate(pending) if call in done]
            left = min(left, _BOTH_SECONDS if direct and others else 1.0)
            if direct:
                connection.wait({call.line.connection for call in direct}, left)
            else:
                ray.wait(others, timeout=left, fetch_local=False)

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        message = encode(function, args)
        parts = [part.wait() if isinstance(part, lines.Call) else part for part in parts]
        call = self._tasks.run(lambda: self.turn <= self.cut_turn, self._modules, message, *parts)
        return self.get([call])[0]

    def close(self) -> None:
        """Hang up the lines."""
        for line in self._lines:
            line.connection.close()


@ray.remote(num_cpus=0, **ACTOR)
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

        return reply_to_driver(warm_both)

    def start(self, turn: int, actors: Sequence[Any], own_modules: Any, message: bytes) -> Reply:
        """Take up a job. `own_modules` is a list of one `Bundle`, or of a reference to it."""

        def take_up() -> None:
            count, outline, settings = pickle.loads(message)
            (bundle,) = own_modules
            modules.install(ray.get(bundle) if isinstance(bundle, ray.ObjectRef) else bundle)
            self._shards.close()
            self._shards = RayShards(actors, count, self._tasks, bundle)
            self._shards.turn = turn
            self._shards.each(len)  # Connecting takes milliseconds, which no step should pay for.
            self._coordinator = Coordinator(self._shards, outline, settings)

        return reply_to_driver(take_up)

    def call(self, turn: int, message: bytes) -> Reply:
        """Run `function(coordinator, *args)`."""

        def run() -> Any:
            function, args = pickle.loads(message)
            self._shards.turn = turn
            return function(self._coordinator, *args)

        return reply_to_driver(run)

    @ray.method(concurrency_group=SIDE)
    def record(self) -> Reply:
        """The record as it is at this moment."""
        return reply_to_driver(lambda: replace(self._coordinator.run.record))

    @ray.method(concurrency_group=SIDE)
    def status(self) -> Status:
        """Shows that the actor runs, and where."""
        return status()

    @ray.method(concurrency_group=SIDE)
    def hurry(self) -> None:
        """Tell the method that its time is up."""
        if self._coordinator is not None:
            self._coordinator.hurry()

    @ray.method(concurrency_group=SIDE)
    def cut(self, turn: int) -> None:
        """Make the tasks of this turn raise `OutOfTime`."""
        self._shards.cut_turn = turn
