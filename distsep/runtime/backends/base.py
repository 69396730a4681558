"""What the driver needs from a backend."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distsep.agents.native import NativeAgents
from distsep.core.answers import Mixture
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.methods import choose_method
from distsep.runtime.coordinator import Coordinator
from distsep.shard.build import shard_of
from distsep.shard.outline import Outline
from distsep.shard.recall import remind
from distsep.shard.run import Record
from distsep.shard.shard import Shard
from distsep.shard.shards import Shards

Arrays = dict[str, np.ndarray]

#: Gives a shard's snapshot by its number. It may fetch them one by one, as they are asked for.
Snapshots = Callable[[int], Arrays]

#: Called again and again during a wait. It ends the wait by raising.
Tick = Callable[[], None]

TICK_SECONDS = 0.05


class Lost(Exception):
    """A process or a node of the run died. `Backend.load` replaces it."""


@dataclass(frozen=True)
class Job:
    """A run to carry out."""

    problem: Problem
    outline: Outline
    settings: Settings
    shards: int

    @property
    def compiled(self) -> bool:
        """Whether no oracle runs Python."""
        return all(isinstance(group, NativeAgents) for group in self.problem.groups)

    @property
    def method(self) -> str:
        """The name of the method that runs."""
        return choose_method(self.outline, self.settings)[0]


class Seat:
    """The coordinator's place, on a thread or in an actor."""

    def __init__(self, shards: Shards, outline: Outline, settings: Settings) -> None:
        self.shards, self.outline, self.settings = shards, outline, settings
        self.coordinator: Coordinator | None = None

    def begin(self, saved: dict[str, Any] | None) -> Record:
        """Set up the method, afresh or from a snapshot, and return its record."""
        self.coordinator = Coordinator(self.shards, self.outline, self.settings)
        if saved is not None:
            self.coordinator.restore(saved)
        return replace(self.coordinator.run.record)

    def coordinate(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(coordinator, *args)`."""
        return function(self.coordinator, *args)

    def host(self, function: Callable[..., Any], *args: Any) -> Any:
        """`function(shards, outline, *args)`."""
        return function(self.shards, self.outline, *args)

    def hurry(self) -> None:
        """Tell the coordinator that its time is up."""
        if self.coordinator is not None:
            self.coordinator.hurry()


class Backend(ABC):
    """One job's shards and coordinator. Every call that waits may raise `Lost`."""

    name: str

    #: Whether its processes can die while the driver lives.
    mortal: bool

    @abstractmethod
    def load(self, saved: Snapshots | None, tick: Tick) -> None:
        """Build the shards, afresh or from snapshots, and a new `Seat`."""

    @abstractmethod
    def call(self, tick: Tick, function: Callable[..., Any], *args: Any) -> Any:
        """Run `function(seat, *args)`, as a new turn."""

    @abstractmethod
    def hurry(self) -> None:
        """Tell the method that its time is up."""

    @abstractmethod
    def cut_oracles(self) -> None:
        """Make the Python oracles of this turn raise `OutOfTime`."""

    @abstractmethod
    def cut_tasks(self) -> None:
        """Make the tasks of this turn raise `OutOfTime`."""

    @abstractmethod
    def plan(self, version: int, tick: Tick) -> list[Mixture]:
        """The parts of a plan that the shards hold, even while they are at work."""

    @abstractmethod
    def snapshots(self, tick: Tick) -> Snapshots:
        """Each shard's snapshot. If the backend is mortal they outlive it, else the next call."""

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
        """A backend for the job, not yet loaded."""

    def check_address(self, address: str) -> None:  # noqa: B027
        """Refuse a run that names another cluster than this."""


def build_shard(problem: Problem, index: int, count: int, seed: int, saved: Arrays | None) -> Shard:
    """One shard of a job, afresh or from a snapshot."""
    shard = shard_of(problem, index, count, seed)
    if saved is not None:
        shard.restore(saved)
    elif problem._warm_plan is not None:
        remind(shard, problem._warm_plan)
    return shard
