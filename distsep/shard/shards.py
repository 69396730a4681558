"""What methods need from a backend: to call a function on a shard, and to run a task."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from distsep.shard.shard import Shard

T = TypeVar("T")

#: A call that was sent: a future in-process, an object reference on Ray.
Pending = Any


class Shards(ABC):
    """The shards, as the coordinator sees them. Each runs its calls one by one, in order.

    Functions are module-level, and take the `Shard` first. Neither side may change an array that
    it sent or received: in-process it is shared, and on Ray it may be read-only.
    """

    count: int

    @abstractmethod
    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        """Start `function(shard, *args)` on one shard."""

    @abstractmethod
    def get(self, pending: Sequence[Pending]) -> list[Any]:
        """Wait for the calls, and return their results. Raises what a call raised."""

    @abstractmethod
    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        """Wait until a call is done or the time is up. Returns the positions of those done."""

    @abstractmethod
    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        """Run `function(results of parts, *args)` as a task. The coordinator never opens them."""

    def each(self, function: Callable[..., T], *args: Any) -> list[T]:
        """Run `function(shard, *args)` on every shard at once."""
        return self.get([self.submit(shard, function, *args) for shard in range(self.count)])

    def local(self) -> list[Shard] | None:
        """The shards themselves, if they live in this process. One call may then work on all."""
        return None
