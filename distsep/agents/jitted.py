"""Runs the `@numba.njit` function of a `FunctionAgents` inside the kernels.

The loop around it calls it by address, and so depends only on the types that it takes and returns.
That loop is cached on disk, and the user's function is compiled no more than once.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

from distsep.agents import pointers
from distsep.agents.custom import complaint
from distsep.agents.native import FULL, Native, Reply, question, reply, stopped
from distsep.agents.packing import ANY_WIDTH, LAST_ROW, append_dense
from distsep.agents.pointers import unpack
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, compiled, inlined

_FIRST_WIDTH = 8  # The room grows when it is too small.
_WRONG = -2  # in the place of an entry's number: the usage has another shape than the rows
_PRICES = types.float64[::1]
_REAL = types.Integer, types.Float, types.Boolean


class _Link(NamedTuple):
    """A function compiled for one type of item, and the loop around it."""

    result: Any  # of compiling the function
    body: Any


_links: WeakKeyDictionary[Any, dict[np.dtype, _Link | str]] = WeakKeyDictionary()


def obstacle(function: Any, item: np.dtype) -> str:
    """Compile the function in. Returns why that cannot be done, or else an empty text."""
    link = _linked(function, item)
    return link if isinstance(link, str) else ""


def native(
    function: Any, items: np.ndarray, fallback: Callable[[int, float, Floats], Answers]
) -> Native:
    """The oracle of a function that has no `obstacle`."""
    link = _linked(function, np.dtype((items.dtype, items.shape[1:])))
    assert isinstance(link, _Link), link
    fixed = [np.array(pointers.address_in(link.result)), items]
    item = np.zeros((1, *items.shape[1:]), items.dtype)
    return pointers.Guarded.of(link.body, (ANY_WIDTH, _FIRST_WIDTH), fixed, [item], fallback)


def fill_costs(
    function: Any, items: np.ndarray, decisions: Floats, sizes: Ints, costs: Floats
) -> None:
    """Set `costs[k] = function(items[k], decisions[k, :sizes[k]])`, as far as that goes well."""
    with suppress(ValueError):
        result = _resolved(function, (_element(numba.typeof(items)), _PRICES))
        if isinstance(result.signature.return_type, _REAL) and not pointers.runs_threads(result):
            arguments = items, np.ascontiguousarray(decisions), sizes, costs
            _cost_loop(result.signature)(pointers.address_in(result), *arguments)


@global_compiler_lock
def _linked(function: Any, item: np.dtype) -> _Link | str:
    links = _links.setdefault(function, {})
    known = links.get(item)
    # `recompile`, by which a user brings in new values of globals, replaces the results.
    stale = isinstance(known, _Link) and all(
        known.result is not r for r in function.overloads.values()
    )
    if known is None or stale:
        try:
            links[item] = _link(function, item)
        except (ValueError, NotImplementedError, numba.core.errors.NumbaError) as error:
            links[item] = str(error) if type(error) is ValueError else complaint(error)
    return links[item]


def _link(function: Any, item: np.dtype) -> _Link:
    items = pointers.type_of(np.empty(0, item), writable=True)
    shared = _element(items), types.float64, _PRICES.copy(readonly=True)
    try:
        result, copies = _resolved(function, shared), False
    except ValueError:  # It changes its prices, or a signature of its own lets it.
        result, copies = _resolved(function, (*shared[:2], _PRICES)), True
        if not function._can_compile:
            with suppress(ValueError):
                copies = not _resolved(numba.njit(function.py_func), shared)
    if pointers.runs_threads(result):
        raise ValueError("it has a parallel loop, which two shards cannot enter at once")
    _check_returned(result.signature.return_type)
    return _Link(result, _body(items, result.signature, copies))


def _element(items: Any) -> Any:
    return items.dtype if items.ndim == 1 else items.copy(ndim=items.ndim - 1)


@global_compiler_lock
def _resolved(function: Any, args: tuple[Any, ...]) -> Any:
    """Numba's compile result for these arguments. Raises ValueError with the reason if none."""
    if function.targetoptions.get("forceobj"):
        raise ValueError("it is compiled in object mode")
    try:
        signature = function.typingctx.resolve_function_type(numba.typeof(function), args, {})
    except Exception as error:
        raise ValueError(f"Numba cannot compile it: {complaint(error)}") from error
    if signature is None:
        raise ValueError(f"none of its signatures takes ({', '.join(map(str, args))})")
    return function.overloads[signature.args]


def _check_returned(kind: Any) -> None:
    if not (isinstance(kind, types.BaseTuple) and 2 <= len(kind) <= 4):
        raise ValueError(f"it returns {kind}, not (cost, usage) or (cost, usage, decision)")
    cost, usage, decision, error = (*kind.types, types.none, types.none)[:4]
    fits = {
        "cost": isinstance(cost, _REAL),
        "usage": _is_dense(usage) or _is_pair(usage) or _is_dict(usage),
        "decision": decision == types.none or _is_dense(decision),
        "error": error == types.none or isinstance(error, _REAL),
    }
    for (name, fit), field in zip(fits.items(), kind, strict=False):
        if not fit:
            raise ValueError(f"its {name} has the type {field}")


def _is_dense(kind: Any, element: Any = _REAL) -> bool:
    if isinstance(kind, types.Array | types.List | types.ListType):
        return isinstance(kind.dtype, element)
    parts = kind if isinstance(kind, types.BaseTuple) else [kind]
    return all(isinstance(part, element) for part in parts)


def _is_pair(kind: Any) -> bool:
    if not (isinstance(kind, types.BaseTuple) and len(kind) == 2) or isinstance(kind[0], _REAL):
        return False
    return _is_dense(kind[0], types.Integer) and _is_dense(kind[1])


def _is_dict(kind: Any) -> bool:
    keyed = isinstance(kind, types.DictType) and isinstance(kind.key_type, types.Integer)
    return keyed and isinstance(kind.value_type, _REAL)


@cache
def _body(items: Any, signature: Any, copies: bool) -> Any:
    """The loop over the agents. It stops at one that fails, whose cost thus stays NaN."""
    call_user, own = pointers.caller(signature, 3), types.Tuple([types.int64, items, items])

    def ask_each(data: int, call: int, weight: float) -> int:
        (agents, prices), out = question(call), reply(call)
        address, items, item = unpack(data, own)
        for k in range(len(agents)):
            # The function gets a copy of its item, so it may write into that.
            _copy(item.ctypes.data, items.ctypes.data, agents[k], item.nbytes)
            asked = item[0], weight, prices.copy() if copies else prices
            returned, answer = call_user(address, asked)
            if not returned or stopped(call):
                break
            end = out.split[k] = _append_usage(out, out.start[k], answer[1], len(prices))
            if end >= 0:
                end = _append_decision(out, end, answer)
            if end < 0:
                return FULL if end == FULL else 0
            out.start[k + 1], out.cost[k], out.error[k] = end, answer[0], _error(answer)
        return 0

    body = compiled(pointers.named(ask_each, str(items), str(signature), copies))
    body.compile(pointers.BODY)
    return body


@cache
def _cost_loop(signature: Any) -> Any:
    call_user = pointers.caller(signature, 2)

    def cost_each(address: int, items: Any, decisions: Floats, sizes: Ints, costs: Floats) -> None:
        for k in range(len(items)):
            returned, cost = call_user(address, (items[k], decisions[k, : sizes[k]]))
            if not returned:
                break
            costs[k] = cost

    return compiled(pointers.named(cost_each, str(signature)))


@intrinsic
def _copy(context: Any, target: Any, source: Any, k: Any, size: Any) -> Any:
    """Copy item k of `size` bytes from one address to another."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = args[0], builder.add(args[1], builder.mul(args[2], args[3]))
        bytes_ = [builder.inttoptr(place, cgutils.voidptr_t) for place in places]
        cgutils.raw_memcpy(builder, *bytes_, args[3], 1)

    return types.none(types.uint64, types.uint64, types.int64, types.int64), generate


@intrinsic
def _alike(context: Any, values: Any) -> Any:
    """A tuple of numbers of any types, as a tuple of one type."""
    whole = all(isinstance(kind, types.Integer) for kind in values)
    kind = types.UniTuple(types.int64 if whole else types.float64, len(values))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        each = zip(cgutils.unpack_tuple(builder, args[0]), values, strict=True)
        cast = [context.cast(builder, value, given, kind.dtype) for value, given in each]
        return context.make_tuple(builder, kind, cast)

    return kind(values), generate


@inlined
def _append_entry(out: Reply, end: int, row: Any, amount: float) -> int:
    out.index[end] = row if -LAST_ROW <= row <= LAST_ROW else LAST_ROW
    out.value[end] = amount
    return end + (amount != 0)


def _typed(choose: Callable[..., Any]) -> Any:
    """A compiled helper, whose code `choose` picks from the types of its arguments."""
    overload(choose, jit_options={"forceinline": True}, strict=False)(choose)
    return choose


@_typed
def _flat(values: Any) -> Any:
    """Any dense form, as something with a length and an index."""
    if isinstance(values, types.BaseTuple):
        return (lambda values: _alike(values)) if len(values) else lambda values: np.zeros(0)
    if isinstance(values, _REAL):
        return lambda values: (values,)
    if isinstance(values, types.Array) and values.ndim != 1:
        return lambda values: values.ravel()
    if isinstance(values, types.List | types.ListType):
        return lambda values: np.asarray(values)
    return lambda values: values


@_typed
def _append_usage(out: Reply, end: int, usage: Any, rows: int) -> Any:
    """Write the usage from entry `end` on. Returns the new end, or FULL or _WRONG."""

    def of_dict(out: Reply, end: int, usage: Any, rows: int) -> int:
        if end + len(usage) >= len(out.index):
            return FULL
        for row, amount in usage.items():
            end = _append_entry(out, end, np.int64(row), amount)
        return end

    def of_pair(out: Reply, end: int, usage: Any, rows: int) -> int:
        used, amounts = _flat(usage[0]), _flat(usage[1])
        if len(used) != len(amounts):
            return _WRONG
        if end + len(used) >= len(out.index):
            return FULL
        for e in range(len(used)):
            end = _append_entry(out, end, np.int64(used[e]), amounts[e])
        return end

    def of_dense(out: Reply, end: int, usage: Any, rows: int) -> int:
        amounts = _flat(usage)
        if len(amounts) != rows or (is_matrix and max(usage.shape) != rows):
            return _WRONG
        if end + rows >= len(out.index):
            return FULL
        return append_dense(out.index, out.value, end, amounts, 0, rows)

    is_matrix = isinstance(usage, types.Array) and usage.ndim > 1
    return of_dict if _is_dict(usage) else of_pair if _is_pair(usage) else of_dense


@_typed
def _append_decision(out: Reply, end: int, answer: Any) -> Any:
    """Write the answer's decision, if it has one. Returns the new end, or FULL."""

    def of_dense(out: Reply, end: int, answer: Any) -> int:
        values = _flat(answer[2])
        if end + len(values) >= len(out.index):
            return FULL
        end = append_dense(out.index, out.value, end, values, 0, len(values))
        return end + (len(values) > 0 and values[len(values) - 1] == 0)  # That gives the size.

    return of_dense if len(answer) > 2 and answer[2] != types.none else lambda out, end, answer: end


@_typed
def _error(answer: Any) -> Any:
    given = len(answer) > 3 and answer[3] != types.none
    return (lambda answer: answer[3]) if given else lambda answer: 0.0
