"""Calls a user's compiled code by its address, so that no cached kernel has that code in it.

The caller is an oracle like any other, `guarded`. It runs a *body*, which is compiled for the
user's types, and checks what that wrote. An exception in the body becomes the oracle's status.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distsep.agents.native import FULL, Native, Reply, column, question, reply, stopped
from distsep.agents.packing import settle
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints

#: (data, call, weight) -> 0 or FULL
BODY = types.int64(types.int64, types.int64, types.float64)

# The oracle's first array: the body's address, an answer's width, and the other arrays' layout.
_BODY, WIDTH, _LAYOUT = range(3)

_SOURCES = "compiled.py", "jitted.py", "native.py", "packing.py", "pointers.py"


def caller(signature: Any, given: int) -> Any:
    """`call(address, *args) -> (returned, result)`, for Numba functions of this signature.

    It takes the first `given` arguments; the others are defaults. If the function raises,
    `returned` is false and the result is void.
    """
    pair = types.Tuple([types.boolean, signature.return_type])

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        types_, convention = (signature.return_type, signature.args), context.call_conv
        function = builder.inttoptr(args[0], convention.get_function_type(*types_).as_pointer())
        values = cgutils.unpack_tuple(builder, args[1], given)
        values += [context.get_dummy_value()] * (len(signature.args) - given)
        status, result = convention.call_function(builder, function, *types_, values)
        return context.make_tuple(builder, pair, [status.is_ok, result])

    @intrinsic
    def call(context: Any, address: Any, args: Any) -> Any:
        return pair(types.int64, types.Tuple(signature.args[:given])), generate

    return call


def address_in(result: Any) -> int:
    """Where `caller` finds the function of one of Numba's compile results."""
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def runs_threads(result: Any) -> bool:
    """Whether the function has a parallel loop. Numba aborts if two shards enter one at once."""
    return bool(result.reload_init or getattr(result.library, "_reload_init", None))


def named(function: Callable[..., Any], *key: Any) -> Any:
    """Name a closure for the disk cache, after a key that says all that it closes over."""
    digest = hashlib.sha256(repr(key).encode() + _own_sources()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{digest}"
    return function


@cache
def _own_sources() -> bytes:
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in _SOURCES)


def type_of(array: np.ndarray, writable: bool) -> Any:
    """The type in which `unpack` gives an array: a number, if it has no axis."""
    element = numba.from_dtype(array.dtype)
    return types.Array(element, array.ndim, "C", not writable) if array.ndim else element


def head_of(address: int, width: int, arrays: Sequence[np.ndarray]) -> Ints:
    """An oracle's first array, by which `unpack` finds these contiguous ones."""
    layout = [word for array in arrays for word in (array.ctypes.data, *array.shape)]
    return np.array([address, width, *layout], np.int64)


class Guarded(Native):
    """A user's body as an oracle. It unpacks the arrays `fixed`, then copies of `scratch`."""

    fresh_arrays: Callable[[], list[np.ndarray]]

    @classmethod
    def of(
        cls,
        body: Any,
        widths: tuple[int, int],
        fixed: Sequence[np.ndarray],
        scratch: Sequence[np.ndarray],
        fallback: Callable[[int, float, Floats], Answers],
    ) -> "Guarded":
        """`widths` are the most entries that an answer may have, and the room that it gets."""

        def fresh_arrays() -> list[np.ndarray]:
            arrays = [*fixed, *(array.copy() for array in scratch)]
            return [head_of(address_in(body.overloads[BODY.args]), widths[0], arrays), *arrays]

        oracle = cls(guarded, fresh_arrays(), widths[1], fallback, stoppable=True)
        oracle.fresh_arrays = fresh_arrays
        return oracle

    def call(self, agents: Ints, weight: float, prices: Floats) -> tuple[int, Reply]:
        # A call from Python may be left behind at a stop, so it shares no scratch with the kernels.
        return Native(guarded, self.fresh_arrays(), self.width).call(agents, weight, prices)


@intrinsic
def _unpack(context: Any, head: Any, kinds: Any) -> Any:
    kind = kinds.instance_type

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words, at, values = context.make_array(head)(context, builder, args[0]).data, _LAYOUT, []
        for field in kind:
            count = 1 + getattr(field, "ndim", 0)
            places = [cgutils.gep_inbounds(builder, words, at + k) for k in range(count)]
            values.append(_value(context, builder, field, *map(builder.load, places)))
            at += count
        return context.make_tuple(builder, kind, values)

    return kind(head, kinds), generate


def _value(context: Any, builder: Any, kind: Any, address: Any, *shape: Any) -> Any:
    element = context.get_data_type(kind.dtype if shape else kind)
    data = builder.inttoptr(address, element.as_pointer())
    if not shape:
        return context.unpack_value(builder, kind, data)
    strides = [size := context.get_constant(types.intp, context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    layout = {"shape": list(shape), "strides": strides, "itemsize": size}
    context.populate_array(array, data=data, meminfo=None, **layout)
    return array._getvalue()


@numba.njit(inline="always")
def unpack(data: int, kind: Any) -> Any:
    """The arrays of `head_of`, as a tuple of this type."""
    return _unpack(column(data, 0, np.int64), kind)


_call_body = caller(BODY, 3)


@numba.njit(inline="always")
def clear(out: Any, count: int) -> None:
    """Mark the answers as not yet written, as `Reply`'s methods and `settle` expect."""
    for k in range(count):
        out.cost[k], out.error[k], out.radius[k] = np.nan, 0.0, 0.0
        out.split[k], out.start[k + 1] = -1, 0
    out.start[0] = out.split[0] = 0


def guarded(data: int, call: int, weight: float) -> int:
    """Run the body. The first agent whose answer is missing or flawed is left to Python."""
    head, (agents, prices), out = column(data, 0, np.int64), question(call), reply(call)
    if len(agents) == 0:
        return 0
    if stopped(call):
        return 1
    clear(out, len(agents))
    returned, status = _call_body(head[_BODY], (data, call, weight))
    if returned and status == FULL:
        return FULL
    sound = settle(out, len(agents), len(prices), head[WIDTH])
    return 0 if returned and sound == len(agents) else min(sound + 1, len(agents))
