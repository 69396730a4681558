"""`CompiledAgents`: the form of oracle in which the built-in models are written."""

import inspect
from collections import namedtuple
from collections.abc import Callable, Mapping
from functools import cache, partial, wraps
from numbers import Integral
from typing import Any, NoReturn

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import infer_getattr, make_overload_method_template
from numba.extending import intrinsic, overload

from distsep.agents import native, pointers
from distsep.agents.batch import OracleAgents
from distsep.agents.custom import complaint
from distsep.agents.fingerprint import digest_of
from distsep.agents.native import NO_STOP, Native, NativeAgents, Reply, column, table_of
from distsep.agents.packing import flaw, settle
from distsep.agents.pointers import unpack
from distsep.core.arrays import Floats
from distsep.core.errors import InputError, OracleError


class CompiledAgents(OracleAgents, NativeAgents):
    """Agents whose oracle answers a batch at a time inside the kernels, and writes in place.

    Args:
        oracle: `oracle(data, agents, weight, prices, out)`, which Numba must be able to compile.
            For each k it writes the answer of agent `agents[k]` as answer k of `out`, a `Reply`.
            `data` is a named tuple of the arrays in the next three arguments.
        data: A dict of arrays or a DataFrame, with a row for each agent.
        width: The most entries that one answer writes, by `use` and `decide` together.
        shared: Arrays and numbers that are the same for all agents.
        scratch: Arrays to work in. Each shard has its own copies, and the oracle may write no
            others. Its answers must not depend on what an earlier call left there.
        convex: Whether every average of an agent's decisions is a decision that it may take.
        cost: `cost(data, decisions)` as for `BatchAgents`, if convex agents' costs are not linear.
        slow: Whether one agent's answer takes a millisecond or more.
    """

    #: Whether every write and every answer is checked. The built-in models' tests do that for
    #: them, which spares a first run some compiling, and lets their oracles be cached on disk.
    _guarded = True

    def __init__(
        self,
        oracle: Callable[..., None],
        data: Any,
        *,
        width: int,
        shared: Mapping[str, Any] | None = None,
        scratch: Mapping[str, Any] | None = None,
        convex: bool = False,
        cost: Callable[..., Any] | None = None,
        slow: bool = False,
    ) -> None:
        super().__init__(oracle, data, convex=convex, cost=cost, slow=slow)
        if not inspect.isfunction(getattr(oracle, "py_func", oracle)):
            raise InputError(f"CompiledAgents takes a function, not a {type(oracle).__name__}")
        if not isinstance(self._data, dict):
            raise InputError("the data of CompiledAgents must be a dict of arrays or a DataFrame")
        if not (isinstance(width, Integral) and 0 <= width < 2**31):
            raise InputError(f"width is the most entries that one answer has, not {width!r}")
        self._width: int = int(width)
        self._shared: dict[str, np.ndarray] = _arrays(shared)
        self._scratch: dict[str, np.ndarray] = _arrays(scratch)
        self._type()
        # Outside the kernels, a user's slow oracle is asked for one agent, and can be left behind.
        self.compiled = not (self.slow and self._guarded)

    def native(self) -> Native:
        fixed = [np.asarray(a, order="C") for a in (*self._data.values(), *self._shared.values())]
        scratch = list(self._scratch.values())
        if not self._guarded:
            arrays = [*fixed, *(array.copy() for array in scratch)]
            head = pointers.head_of(0, self._width, arrays)
            return Native(_bare(self._function, self._type()), [head, *arrays], self._width)
        try:
            body = _body(self._function, self._type(), digest_of(self._function))
        except Exception as error:
            reason = complaint(error)
            raise OracleError(f"{self._label()} cannot be compiled: {reason}") from error
        widths = self._width, self._width + 1  # `use` needs a place even for a zero.
        explain = partial(self._explain, body, fixed)
        return pointers.Guarded.of(body, widths, fixed, scratch, explain)

    def fingerprint(self) -> dict[str, str]:
        return super().fingerprint() | {"shared data": digest_of(self._shared)}

    def _type(self) -> Any:
        """Numba's type of the oracle's `data`."""
        fields = [*self._data.items(), *self._shared.items(), *self._scratch.items()]
        kinds = []
        for name, array in fields:
            try:
                if array.dtype.hasobject:
                    raise NotImplementedError
                kinds.append(pointers.type_of(array, writable=name in self._scratch))
            except (NotImplementedError, numba.core.errors.NumbaError):
                raise InputError(f"{name!r} must hold numbers, not {array.dtype}") from None
        try:
            return types.BaseTuple.from_types(kinds, _data_class(*(name for name, _ in fields)))
        except ValueError as error:
            raise InputError(
                f"the arrays' names must do as attributes of `data`: {error}"
            ) from None

    def _explain(
        self, body: Any, fixed: list[np.ndarray], agent: int, weight: float, prices: Floats
    ) -> NoReturn:
        """Ask alone an agent whose answer failed, this time from Python, to see what is wrong."""
        out, asked = Reply.empty(1, self._width + 1), (np.array([agent]), np.array(prices, float))
        out.cost[0] = np.nan
        arrays = [*fixed, *(array.copy() for array in self._scratch.values())]
        head = pointers.head_of(0, self._width, arrays)
        data, call = table_of([head]), table_of([*asked, *out, NO_STOP])
        try:
            body(data.ctypes.data, call.ctypes.data, float(weight))
        except Exception as error:
            what = f"raised {type(error).__name__} at weight {weight + 0.0:g}: {error}"
            raise self._fault(agent, what) from error
        if settle(out, 1, len(prices), self._width):
            what = "its answer is sound when it is asked alone, but not in a batch"
        elif np.isnan(out.cost[0]):
            what = "its answer was not finished, or its cost is nan"
        else:
            what = flaw(out, 0, len(prices), self._width)
        raise self._fault(agent, f"{what} at weight {weight + 0.0:g}")


def _arrays(given: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
    return {name: np.asarray(array) for name, array in (given or {}).items()}


@cache
def _data_class(*names: str) -> type:
    return namedtuple("Data", names)


def _unpacking(oracle: Any, kind: Any) -> Callable[[int, int, float], int]:
    """The oracle as a function of the tables that the kernels pass."""

    def answer(data: int, call: int, weight: float) -> int:
        agents, prices = (
            column(call, native.AGENTS, np.int64),
            column(call, native.PRICES, np.float64),
        )
        count = len(agents)
        entries = count * (column(data, 0, np.int64)[pointers.WIDTH] + 1)
        out = Reply(
            _cut(column(call, native.COST, np.float64), count),
            _cut(column(call, native.ERROR, np.float64), count),
            _cut(column(call, native.RADIUS, np.float64), count),
            _cut(column(call, native.START, np.int64), count + 1),
            _cut(column(call, native.SPLIT, np.int64), count),
            _cut(column(call, native.INDEX, np.int32), entries),
            _cut(column(call, native.VALUE, np.float64), entries),
        )
        oracle(unpack(data, kind), _read_only(agents), weight, _read_only(prices), out)
        return 0

    return answer


@global_compiler_lock
@cache
def _body(oracle: Any, kind: Any, digest: str) -> Any:
    """A user's oracle with its bounds checked. Its globals go into it, and into its digest."""
    options = {"fastmath": getattr(oracle, "targetoptions", {}).get("fastmath", False)}
    options |= {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    function = getattr(oracle, "py_func", oracle)
    checked = numba.njit(function, boundscheck=True, error_model="numpy", **options)
    body = numba.njit(pointers.BODY, nogil=True)(_unpacking(checked, kind))
    if pointers.runs_threads(body.overloads[pointers.BODY.args]):
        raise ValueError("it has a parallel loop, which two shards cannot enter at once")
    return body


@cache
def _bare(oracle: Callable[..., None], kind: Any) -> Callable[[int, int, float], int]:
    """A built-in oracle, which is cached under its own module's sources."""
    function = _unpacking(numba.njit(oracle, inline="always"), kind)
    function.__module__ = oracle.__module__
    return pointers.named(function, oracle.__qualname__, kind.fields, str(kind.types))


@intrinsic
def _cut(context: Any, array: Any, length: Any) -> Any:
    """`array[:length]`, which compiles far sooner this way."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cut = context.make_array(array)(context, builder, args[0])
        cut.nitems = builder.select(
            builder.icmp_signed("<", args[1], cut.nitems), args[1], cut.nitems
        )
        cut.shape = cgutils.pack_array(builder, [cut.nitems])
        return cut._getvalue()

    return array(array, types.int64), generate


@intrinsic
def _read_only(context: Any, array: Any) -> Any:
    """The same array, which Numba does not own."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, args: args[0]


def _compile_method(method: Callable[..., None]) -> None:
    """As Numba's `overload_method`, which would hide any named tuple's field of that name."""
    options = {"strict": False, "jit_options": {"_nrt": False, "forceinline": True}}

    @wraps(method)  # Numba reads its parameters.
    def choose(self: Any, *args: Any, **keywords: Any) -> Any:
        return method

    template = make_overload_method_template(
        types.NamedTuple, method.__name__, choose, inline="never", **options
    )

    class OnlyForReply(template):  # type: ignore[misc, valid-type]
        def _resolve(self, kind: Any, name: str) -> Any:
            return super()._resolve(kind, name) if kind.instance_class is Reply else None

    infer_getattr(OnlyForReply)
    overload(choose, **options)(choose)


for _method in (Reply.use, Reply.decide, Reply.finish):
    _compile_method(_method)
