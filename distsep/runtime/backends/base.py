"""What the driver needs from a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.shard.outline import Outline
from distsep.shard.run import Record
from distsep.shard.watch import Lane

T = TypeVar("T")

Arrays = dict[str, np.ndarray]

#: Called again and again during a wait. It ends the wait by raising.
Tick = Callable[[], None]

TICK_SECONDS = 0.025


class Lost(Exception):
    """A process or a node of the run died. `Backend.place` replaces it."""


class NoRoom(Exception):
    """A lost node's shards have nowhere to go."""


class Unusable(Exception):
    """Saved shards are gone or damaged."""


@dataclass(frozen=True)
class Job:
    """A run to carry out."""

    problem: Problem
    settings: Settings
    shards: int


class SavedShards(ABC):
    """Every shard's state between two steps."""

    @abstractmethod
    def restore(self, backend: "Backend", tick: Tick) -> None:
        """Put it back into shards that were just built. Raises `Unusable` if it cannot."""


class Snapshots(SavedShards):
    """Shards that are saved in the cluster's memory."""

    @abstractmethod
    def fetch(self, shard: int) -> Arrays:
        """Bring one shard's arrays to the driver."""


class Backend(ABC):
    """One job's shards and coordinator. Every call that waits may raise `Lost`.

    Work comes in turns: each call below is one, and `cut` ends the one that is under way.
    """

    name: str

    #: Whether the shards live in other processes, which can die while the driver lives.
    remote: bool = False

    #: Whether those were sent code of the user's, which may behave otherwise there.
    sent_code: bool = False

    def __init__(self, job: Job) -> None:
        self.job = job

    @property
    @abstractmethod
    def compile_seconds(self) -> float:
        """How long the job has waited for kernels to compile."""

    def place(self, tick: Tick) -> None:  # noqa: B027
        """Wait until every process runs. Dead ones are replaced."""

    @abstractmethod
    def reset(self, tick: Tick) -> None:
        """Give each shard a new, empty `Holding`."""

    @abstractmethod
    def each(
        self, tick: Tick, function: Callable[..., T], *args: Any, only: int | None = None
    ) -> list[T]:
        """Run `function(holding, *args)` for every shard, or for one, even while it is at work."""

    @abstractmethod
    def warm(self, tick: Tick, method: str) -> None:
        """Load a method's kernels in every process."""

    @abstractmethod
    def start(self, tick: Tick, outline: Outline) -> None:
        """Make a new `Coordinator` over the shards, which must be built."""

    @abstractmethod
    def call(self, tick: Tick, function: Callable[..., T], *args: Any) -> T:
        """Run `function(coordinator, *args)`."""

    @abstractmethod
    def record(self, tick: Tick) -> Record:
        """The coordinator's record, even while it is at work."""

    @abstractmethod
    def hurry(self) -> None:
        """Tell the method that its time is up."""

    @abstractmethod
    def cut(self) -> None:
        """Make the Python oracles and the tasks of this turn raise `OutOfTime`."""

    def snapshots(self, tick: Tick) -> Snapshots:
        """Save a remote backend's shards, so that they outlive their processes and any one node."""
        raise NotImplementedError

    def should_move(self) -> bool:
        """Whether shards that share a node's cores could now have their own, by `place`."""
        return False

    def kill(self) -> None:  # noqa: B027
        """End the processes of a remote backend, which no longer answer."""

    @abstractmethod
    def close(self) -> None:
        """Give everything back, without waiting for calls that are under way."""


class Site(ABC):
    """Cores on which jobs can run."""

    @abstractmethod
    def cores(self) -> int:
        """How many shards can work at once."""

    @abstractmethod
    def open(self, job: Job) -> Backend:
        """A backend for the job, whose shards are not yet built."""

    def check_address(self, address: str) -> None:  # noqa: B027
        """Refuse a run that names another cluster than this."""


def results(calls: Sequence["futures.Future[T]"], tick: Tick) -> list[T]:
    """Wait for calls on other threads. The first that fails ends the wait."""
    while True:
        done, pending = futures.wait(calls, TICK_SECONDS, futures.FIRST_EXCEPTION)
        values = [call.result() for call in calls if call in done]
        if not pending:
            return values
        tick()


def on_new_thread(function: Callable[..., T], *args: Any) -> "futures.Future[T]":
    """Start `function(*args)` on a thread that can be left behind."""
    lane = Lane("helper")
    call = lane.submit(function, *args)
    lane.close()
    return call
