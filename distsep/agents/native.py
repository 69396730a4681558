"""Oracles that kernels call through a function pointer, with no Python in between.

An oracle is a C function `(data, call, weight) -> status`. `data` and `call` are tables of
(address, length) pairs: the group's own arrays, and the question and the room for the reply.
The kernels thus compile once, and know nothing of any model.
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
from distsep.core.kernel_cache import tracked

AGENTS, PRICES, COST, ERROR, RADIUS, START, SPLIT, INDEX, VALUE = range(9)

ORACLE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)


class Reply(NamedTuple):
    """Room for answers, laid out as `Answers`. `start[0]` is 0.

    An oracle may set `radius[k]`: answer k stays optimal while no price moves further than that.
    It sets `error` and `radius` for every answer or, to leave them at 0, for none.
    """

    cost: Floats
    error: Floats
    radius: Floats
    start: Ints
    split: Ints
    index: Indices  # type: ignore[assignment]
    value: Floats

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


@cache
def compile_oracle(function: Callable[[int, int, float], int]) -> Any:
    """Compile a plain module-level function as an oracle, or load it from the disk cache."""
    signature = types.int64(types.int64, types.int64, types.float64)
    options = {"error_model": "numpy", "_nrt": False}
    oracle = CFunc(function, (signature.args, signature.return_type), {}, options)
    oracle.enable_caching()
    tracked(oracle, function).compile()
    return oracle


class Native(NamedTuple):
    """A compiled oracle with its data."""

    function: Callable[[int, int, float], int]  # plain Python; allocates nothing; returns 0
    arrays: Sequence[np.ndarray]  # contiguous; `column(data, k, dtype)` reads number k
    width: int  # the most entries that one answer can have

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """Call the oracle from Python."""
        asked = np.ascontiguousarray(agents, np.int64), np.ascontiguousarray(prices, np.float64)
        out = Reply.empty(len(agents), len(agents) * self.width)
        data, call = table_of(self.arrays), table_of([*asked, *out])
        ORACLE(compile_oracle(self.function).address)(data.ctypes.data, call.ctypes.data, weight)
        end = out.start[-1]
        index, value = out.index[:end].copy(), out.value[:end].copy()
        return Answers(out.cost, out.start, out.split, index, value, out.error)


class NativeAgents(Agents):
    """Agents whose oracle is compiled."""

    @abstractmethod
    def native(self) -> Native:
        """The oracle. Scratch arrays must be new each time, since callers may run on threads."""

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        return self.native().answer(agents, weight, prices)
