"""Oracles that kernels call through a function pointer, with no Python in between.

An oracle is a C function `(data, call, weight) -> status`. `data` and `call` are tables of
(address, length) pairs: the group's own arrays, and the question and the room for the reply.
The kernels thus compile once, and know nothing of any model.

The status is 0 when all agents are answered. It is k + 1 when the first k are, and the next one is
left to Python (`Native.fallback`). It is `FULL` when the oracle wants more room.
"""

import ctypes
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Indices, Ints, inlined
from distsep.core.errors import OracleError
from distsep.core.kernel_cache import tracked

AGENTS, PRICES, COST, ERROR, RADIUS, START, SPLIT, INDEX, VALUE, STOP, RESCUE = range(11)

FULL = -1

ORACLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)

#: What the call's `STOP` entry points at where no stop can come: see `stopped`.
NO_STOP = np.array([1, 0], np.int64)

_LEAST_ROOM = 2**14


class Reply(NamedTuple):
    """Room for the answers of one call, which a compiled oracle writes in place.

    Write the answers in order, each by `use`, then `decide`, then `finish`.

    The arrays are laid out as `Answers`, and `start[0]` is 0. An oracle that writes them itself
    sets `error` and `radius` for every answer or, to leave them at 0, for none.
    """

    cost: Floats
    error: Floats
    radius: Floats
    start: Ints
    split: Ints
    index: Indices  # type: ignore[assignment]
    value: Floats

    def use(self, k: int, row: int, amount: float) -> None:
        """Answer k uses this amount of a row. Rows in ascending order are the quickest."""
        at = np.uint64(k)
        if at >= len(self.split) or self.split[at] < 0 or self.start[k + 1] != 0:
            raise IndexError("write the answers in order, each by use, then decide, then finish")
        end = np.uint64(self.split[at])
        if end >= len(self.index):
            raise IndexError("the answers have more entries than `width` allows")
        self.index[end], self.value[end] = row, amount
        self.split[at] = np.int64(end) + (amount != 0)

    def decide(self, k: int, position: int, value: float) -> None:
        """Set one entry of decision k. It ends at the highest position set; the rest is zero."""
        at = np.uint64(k)
        if at >= len(self.split) or self.split[at] < 0:
            raise IndexError("write the answers in order, each by use, then decide, then finish")
        end = np.uint64(max(self.split[at], self.start[k + 1]))
        if end >= len(self.index):
            raise IndexError("the answers have more entries than `width` allows")
        self.index[end], self.value[end] = position, value
        self.start[k + 1] = np.int64(end) + 1

    def finish(self, k: int, cost: float, radius: float = 0.0, error: float = 0.0) -> None:
        """End answer k. At this weight it stays best while no price moves by more than `radius`."""
        at = np.uint64(k)
        if at >= len(self.split) or self.split[at] < 0:
            raise IndexError("write the answers in order, each by use, then decide, then finish")
        self.cost[at], self.radius[at], self.error[at] = cost, radius, error
        end = self.start[k + 1] = max(self.split[at], self.start[k + 1])
        if k + 1 < len(self.split):
            self.split[k + 1] = end

    def answers(self, count: int) -> Answers:
        """A copy of the first answers."""
        end = self.start[count]
        fields = self.cost[:count], self.start[: count + 1], self.split[:count]
        entries = self.index[:end], self.value[:end], self.error[:count]
        return Answers(*[array.copy() for array in (*fields, *entries)])  # type: ignore[arg-type]

    @classmethod
    def empty(cls, count: int, entries: int) -> "Reply":
        """Room for `count` answers with `entries` entries in all."""
        return cls(
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count + 1, np.int64),
            np.zeros(count, np.int64),
            np.empty(entries, np.int32),
            np.empty(entries),
        )


def table_of(arrays: Sequence[np.ndarray]) -> Ints:
    """The (address, length) of each contiguous array. The caller keeps the arrays alive."""
    return np.array([(array.ctypes.data, array.size) for array in arrays], np.int64)


def floats_at(address: int, length: int) -> Floats:
    """A copy of the float array that a table entry points at."""
    return np.frombuffer(ctypes.string_at(int(address), 8 * int(length))).copy()


def address_of(callback: Any) -> int:
    """Where a ctypes callback can be called."""
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


@intrinsic
def invoke(context: Any, function: Any, data: Any, call: Any, weight: Any) -> Any:
    """Call the oracle at the address `function`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word, word, ir.DoubleType()])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.int64(types.int64, types.int64, types.int64, types.float64), generate


@intrinsic
def column(context: Any, table: Any, k: Any, dtype: Any) -> Any:
    """Array k of the table at this address, flat. `dtype` may be a record type."""
    element = dtype.dtype if isinstance(dtype, types.DType) else dtype.instance_type
    kind = types.Array(element, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        pairs = builder.inttoptr(args[0], word.as_pointer())
        at = builder.add(args[1], args[1])
        address = builder.load(builder.gep(pairs, [at]))
        length = builder.load(builder.gep(pairs, [builder.add(at, word(1))]))
        array = context.make_array(kind)(context, builder)
        size = word(context.get_abi_sizeof(context.get_data_type(element)))
        data = builder.inttoptr(address, array.data.type)
        layout = {"shape": [length], "strides": [size], "itemsize": size}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return kind(types.int64, types.int64, dtype), generate


@inlined
def question(call: int) -> tuple[Ints, Floats]:
    """The agents that are asked, and the prices."""
    return column(call, AGENTS, np.int64), column(call, PRICES, np.float64)


@inlined
def reply(call: int) -> Reply:
    """Where the answers go."""
    return Reply(
        column(call, COST, np.float64),
        column(call, ERROR, np.float64),
        column(call, RADIUS, np.float64),
        column(call, START, np.int64),
        column(call, SPLIT, np.int64),
        column(call, INDEX, np.int32),
        column(call, VALUE, np.float64),
    )


@inlined
def stopped(call: int) -> bool:
    """Whether the run's stop is due. A stoppable oracle then leaves its next agent to Python."""
    turns = column(call, STOP, np.int64)
    return turns[0] <= turns[1]


@cache
def compile_oracle(function: Callable[[int, int, float], int]) -> Any:
    """Compile a plain module-level function as an oracle, or load it from the disk cache."""
    signature = types.int64(types.int64, types.int64, types.float64)
    options = {"error_model": "numpy", "_nrt": False}
    oracle = CFunc(function, (signature.args, signature.return_type), {}, options)
    tracked(oracle, function).compile()
    return oracle


class Native(NamedTuple):
    """A compiled oracle with its data."""

    function: Callable[[int, int, float], int]  # plain Python; allocates nothing; returns a status
    arrays: Sequence[np.ndarray]  # contiguous; `column(data, k, dtype)` reads number k
    width: int  # the most entries that one answer can have; a guess if the oracle returns FULL

    #: `fallback(agent, weight, prices)` answers an agent that the oracle left to Python, or raises
    #: an error that names it. An oracle that has one sets the error and radius of all its answers.
    fallback: Callable[[int, float, Floats], Answers] | None = None

    #: Whether it runs a user's code, which may be too slow for a stop to wait for.
    stoppable: bool = False

    def call(self, agents: Ints, weight: float, prices: Floats) -> tuple[int, Reply]:
        """Call the oracle from Python, with as much room as it wants: its status and its reply."""
        asked = np.ascontiguousarray(agents, np.int64), np.ascontiguousarray(prices, np.float64)
        oracle, data = ORACLE(compile_oracle(self.function).address), table_of(self.arrays)
        room = max(len(agents) * self.width, _LEAST_ROOM)
        while True:
            out = Reply.empty(len(agents), room)
            call = table_of([*asked, *out, NO_STOP])
            if (status := oracle(data.ctypes.data, call.ctypes.data, weight)) != FULL:
                return status, out
            room *= 4

    def answer(self, agents: Ints, weight: float, prices: Floats, left: bool = False) -> Answers:
        """The agents' answers. `left` says that the oracle has left the first one to Python."""
        parts = []
        while len(agents):
            if not left:
                status, out = self.call(agents, weight, prices)
                parts.append(out.answers(status - 1 if status else len(agents)))
            elif self.fallback is None:
                raise OracleError(f"the compiled oracle of {self.function.__module__} failed")
            else:
                parts.append(self.fallback(int(agents[0]), weight, prices))
            agents, left = agents[len(parts[-1]) :], not left
        return Answers.join(parts)


class NativeAgents(Agents):
    """Agents whose oracle is compiled."""

    compiled = True

    @abstractmethod
    def native(self) -> Native:
        """The oracle. Scratch arrays must be new each time, since callers may run on threads."""

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        return self.native().answer(agents, weight, prices)
