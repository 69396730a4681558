"""The loop that every method follows: step until solved or stopped, then finish."""

from abc import ABC, abstractmethod
from typing import Any

from distsep.shard.run import Run


class Method(ABC):
    """One algorithm, written against `Run`. It knows nothing of backends or models."""

    #: A flat dataclass of numbers, strings and arrays. With the record and the shards' snapshots it
    #: is all that a checkpoint holds, so a step may depend on nothing else that changes.
    state: Any

    def __init__(self, run: Run) -> None:
        """Set up `state`, without calling the shards."""
        self.run = run

    @abstractmethod
    def step(self) -> None:
        """Do about one pass's work. Set `run.record.stopped` if more steps would be of no use."""

    @abstractmethod
    def finish(self) -> None:
        """The run stops unsolved: make the best plan of the current state, in a short time."""

    def measure(self) -> None:  # noqa: B027
        """Record the bound and the mixtures that stopping now would give, if steps do not.

        It may call oracles, but changes nothing that a later step depends on.
        """
