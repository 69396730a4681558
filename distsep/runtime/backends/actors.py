"""What runs in Ray's worker processes: the shards' hosts, the coordinator, and the final task.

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
from typing import Any, TypeVar

import cloudpickle
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distsep.core.answers import Mixture
from distsep.core.errors import DistsepError, OutOfTime
from distsep.runtime.backends import shipping
from distsep.runtime.backends.base import TICK_SECONDS, Arrays, Lost, Seat, build_shard
from distsep.runtime.backends.kernels import prepare
from distsep.shard.shard import Shard, plan_part
from distsep.shard.shards import Pending, Shards
from distsep.shard.watch import Watch

T = TypeVar("T")

# Calls in this group overtake those at work, on a thread of their own.
_SIDE = "side"
_ACTOR: dict[str, Any] = {"concurrency_groups": {_SIDE: 1}, "enable_task_events": False}

_NUDGE_SECONDS = 0.5


def encode(function: Callable[..., Any], args: Sequence[Any]) -> bytes:
    """A call as a message."""
    return cloudpickle.dumps((function, args), protocol=5)


def decode(reply: bytes) -> Any:
    """The value in a reply. Raises what the call raised."""
    value, error = pickle.loads(reply)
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


def _reply(function: Callable[..., Any], *args: Any) -> bytes:
    try:
        return cloudpickle.dumps((function(*args), None), protocol=5)
    except BaseException as error:
        error.add_note(f"In a worker process of Ray:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, DistsepError(f"{type(error).__name__}: {error}")))
        return reply


@ray.remote(**_ACTOR)
class Host:
    """Owns a shard; or several, where there are more shards than cores."""

    def __init__(self) -> None:
        self._shards: dict[int, Shard] = {}
        self._watch, self._first_turn = Watch(), 0

    def load(
        self,
        turn: int,
        version: str,
        method: str,
        parcel: shipping.Parcel,
        keys: Sequence[tuple[int, int, int]],
        *saved: Arrays,
    ) -> bytes:
        """Build the shards with these (index, count, seed). Earlier turns' calls are refused."""

        def build() -> None:
            self.unload(turn)
            prepare(version, method)
            problem = _unpack(parcel)
            for key, arrays in zip(keys, saved or [None] * len(keys), strict=True):
                self._shards[key[0]] = build_shard(problem, *key, arrays)

        return _reply(build)

    def unload(self, turn: int) -> None:
        """Drop the shards."""
        self._watch.close()
        self._shards, self._watch, self._first_turn = {}, Watch(), turn

    def call(self, turn: int, shard: int, message: bytes) -> bytes:
        """Run `function(shard, *args)`."""
        return _reply(self._call, turn, shard, message)

    def snapshot(self, shard: int) -> Arrays:
        """A shard's state, by Ray's own serialisation, which copies large arrays only once."""
        return self._shards[shard].snapshot()

    @ray.method(concurrency_group=_SIDE)
    def plan(self, shard: int, version: int) -> Mixture | None:
        """A shard's part of a plan."""
        return plan_part(self._shards[shard], version)

    @ray.method(concurrency_group=_SIDE)
    def cut(self, turn: int) -> None:
        """Make the Python oracles of this turn raise `OutOfTime`."""
        self._watch.cut(turn)

    def _call(self, turn: int, shard: int, message: bytes) -> Any:
        if turn < self._first_turn:  # A dead coordinator's calls may arrive after the restart.
            raise OutOfTime
        function, args = pickle.loads(message)
        return self._watch.run(turn, function, self._shards[shard], *args)


def _unpack(parcel: shipping.Parcel) -> Any:
    try:
        return shipping.unpack(parcel)
    except ImportError as error:
        raise DistsepError(
            f"a node cannot load the agents: {error}. Install that package on every node."
        ) from None


# No core of its own: the shards hold them all, and wait while it runs.
@ray.remote(num_cpus=0, max_retries=3, enable_task_events=False)
def final_task(sources: shipping.Sources, message: bytes, *parts: bytes) -> bytes:
    """Run `function(values of parts, *args)`."""

    def run() -> Any:
        shipping.install(sources)
        function, args = pickle.loads(message)
        return function([decode(part) for part in parts], *args)

    return _reply(run)


def _warm_task(parts: Sequence[Any], version: str, method: str) -> None:
    prepare(version, method)


class Tasks:
    """Runs tasks beside the coordinator, in a process whose kernels are loaded.

    Ray ends a process that is idle for a second, and the next would take as long to start. So a
    thread keeps sending it the task that loads kernels, which returns at once after the first.
    """

    def __init__(self) -> None:
        self._task = final_task.options(scheduling_strategy=on_this_node())
        self._lock = threading.Lock()  # Two tasks at once would get two processes.
        self._warming: bytes | None = None

    def warm(self, version: str, method: str) -> Pending:
        """Begin to load a method's kernels."""
        first, self._warming = self._warming is None, encode(_warm_task, (version, method))
        call = self._task.remote({}, self._warming)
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
                ray.wait([self._task.remote({}, self._warming)])


class RayShards(Shards):
    """The shards, as the coordinator's actor sees them. Hosts take shards in turn."""

    def __init__(
        self, hosts: Sequence[Any], count: int, tasks: Tasks, sources: shipping.Sources
    ) -> None:
        self.count, self._tasks, self._sources = count, tasks, sources
        self.turn, self.cut_turn = 0, -1
        self._calls = [host.call.remote for host in hosts]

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
        call = self._tasks.run(lambda: self.turn <= self.cut_turn, self._sources, message, *parts)
        return self.get([call])[0]


@ray.remote(num_cpus=0, **_ACTOR)
class Chair:
    """The coordinator's actor."""

    def __init__(self) -> None:
        self._seat: Seat | None = None
        self._tasks = Tasks()

    def warm(self, version: str, method: str) -> bytes:
        """Load the kernels, here and in a process for the final task."""

        def warm_both() -> None:
            task = self._tasks.warm(version, method)
            prepare(version, method)
            with losses():
                decode(ray.get(task))

        return _reply(warm_both)

    def load(self, turn: int, hosts: Sequence[Any], count: int, message: bytes) -> bytes:
        """Take up a job. The message holds its outline, its settings and the user's modules."""
        outline, settings, sources = pickle.loads(message)
        shipping.install(sources)
        self._shards = RayShards(hosts, count, self._tasks, sources)
        self._shards.turn, self._seat = turn, Seat(self._shards, outline, settings)
        # Connecting to the hosts takes some milliseconds, which no step should pay for.
        return _reply(self._shards.each, len)

    def call(self, turn: int, message: bytes) -> bytes:
        """Run `function(seat, *args)`."""

        def run() -> Any:
            function, args = pickle.loads(message)
            self._shards.turn = turn
            return function(self._seat, *args)

        return _reply(run)

    @ray.method(concurrency_group=_SIDE)
    def hurry(self) -> None:
        """Tell the method that its time is up."""
        if self._seat is not None:
            self._seat.hurry()

    @ray.method(concurrency_group=_SIDE)
    def cut(self, turn: int) -> None:
        """Make the tasks of this turn raise `OutOfTime`."""
        self._shards.cut_turn = turn
