"""A shard's process on Ray."""

import pickle
from collections.abc import Sequence
from functools import partial
from typing import Any

import ray

from distsep import __version__
from distsep.core.errors import DistsepError, OutOfTime
from distsep.runtime.backends import kernels, lines, shipping
from distsep.runtime.backends.base import Arrays
from distsep.runtime.backends.messages import (
    ACTOR,
    ROUNDS,
    SIDE,
    Reply,
    Status,
    reply_of,
    reply_to_driver,
    status,
)
from distsep.shard.build import Holding
from distsep.shard.watch import Watch


@ray.remote(**ACTOR)
class ShardActor:
    """Owns a shard; or several, where a private cluster has fewer cores than shards."""

    def __init__(self) -> None:
        self._holdings: dict[int, Holding] = {}
        self._watch, self._first_turn = Watch(), 0
        self._line: Any = None

    def call(self, turn: int, shard: int, message: bytes) -> bytes:
        """Run `function(shard, *args)` for the coordinator."""
        return reply_of(self._call, turn, shard, message)

    @ray.method(concurrency_group=SIDE)
    def dial(self, node: str, address: str) -> bool:
        """Open a line to the coordinator, if that is on this node."""
        same = node == ray.get_runtime_context().get_node_id()
        self._line = lines.dial(address) if same else None
        return self._line is not None

    @ray.method(concurrency_group=ROUNDS)
    def serve(self) -> None:
        """Take the coordinator's calls from that line."""
        line, self._line = self._line, None
        if line is not None:
            lines.serve(line, partial(reply_of, self._call))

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

        return reply_to_driver(take_up)

    def unload(self, turn: int) -> None:
        """Drop the shards. Calls of earlier turns are refused from now on."""
        self._watch.close()
        self._holdings, self._watch, self._first_turn = {}, Watch(), turn

    def warm(self, method: str) -> Reply:
        """Load a method's kernels."""
        return reply_to_driver(kernels.prepare, method)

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
        return reply_to_driver(self._holdings[shard].shard.restore, snapshot)

    @ray.method(concurrency_group=SIDE)
    def each(self, turn: int, shards: Sequence[int], message: bytes) -> Reply:
        """Run `function(holding, *args)` for the driver, on each of these shards."""

        def run() -> list[Any]:
            function, args = pickle.loads(message)
            return [self._watch.run(turn, function, self._holdings[k], *args) for k in shards]

        return reply_to_driver(run)

    @ray.method(concurrency_group=SIDE)
    def status(self) -> Status:
        """Shows that the actor runs, and where."""
        return status()

    @ray.method(concurrency_group=SIDE)
    def cut(self, turn: int) -> None:
        """Make the Python oracles of this turn raise `OutOfTime`."""
        self._watch.cut(turn)

    def _call(self, turn: int, shard: int, message: bytes) -> Any:
        if turn < self._first_turn:  # A dead coordinator's calls may arrive after the restart.
            raise OutOfTime
        function, args = pickle.loads(message)
        return self._watch.run(turn, function, self._holdings[shard].shard, *args)
