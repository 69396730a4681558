"""One way for kernels to ask any agents: compiled ones directly, Python ones by a callback."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from distsep.agents import native
from distsep.agents.native import NativeAgents, Reply, compile_oracle, invoke, reply, table_of
from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, inlined, kernel, offsets
from distsep.core.errors import OracleError
from distsep.shard.watch import watched

T = TypeVar("T")

CALLS, TICKS = range(2)

# The most agents in one call. A compiled oracle's reply should stay in the processor's cache,
# Python's overhead should be spread widely, and a slow oracle should notice a stop.
NATIVE_BATCH, _PYTHON_BATCH, _SLOW_BATCH = 256, 4096, 1


class Caller(NamedTuple):
    """The kernels' handle on an `Oracle`. A part is one group's share of the agents."""

    function: Ints  # (parts,) address of the oracle
    data: Ints  # (parts,) address of its data table
    call: Ints  # (parts, 9, 2) its call table
    first: Ints  # (parts + 1,) the number of its first agent
    most: Ints  # (parts,) the largest batch
    asked: Ints  # the agents of the next call, numbered within their part
    meter: Ints  # CALLS made and TICKS spent, so far
    sign: float


@intrinsic
def _ticks(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(builder.module.declare_intrinsic("llvm.readcyclecounter", (), kind), [])

    return types.int64(), generate


@kernel
def ticks() -> int:
    """The processor's counter, in which `Caller.meter` times the oracle."""
    return _ticks()


@inlined
def part_of(caller: Caller, agent: int) -> int:
    """The part that holds an agent."""
    low, high = 0, len(caller.function)
    while high - low > 1:
        middle = (low + high) // 2
        if caller.first[middle] <= agent:
            low = middle
        else:
            high = middle
    return low


@inlined
def ask(caller: Caller, part: int, count: int, weight: float, prices: Floats) -> Reply:
    """Ask the agents `caller.asked[:count]` of one part. The reply lasts until the next call."""
    table = caller.call[part]
    table[native.AGENTS, 1] = count
    table[native.PRICES, 0] = prices.ctypes.data
    table[native.PRICES, 1] = len(prices)
    call: Any = np.int64(table.ctypes.data)
    began = _ticks()
    if invoke(caller.function[part], caller.data[part], call, weight * caller.sign) != 0:
        raise RuntimeError("an oracle failed")
    caller.meter[TICKS] += _ticks() - began
    caller.meter[CALLS] += count
    out = reply(call)
    if caller.sign < 0:
        for k in range(count):
            out.cost[k] = -out.cost[k]
    return out


@inlined
def ask_one(caller: Caller, agent: int, weight: float, prices: Floats) -> Reply:
    """Ask one agent, by its number among all parts."""
    part = part_of(caller, agent)
    caller.asked[0] = agent - caller.first[part]
    return ask(caller, part, 1, weight, prices)


@inlined
def ask_run(
    caller: Caller, part: int, first: int, count: int, weight: float, prices: Floats
) -> Reply:
    """Ask `count` agents of one part in a row, from the one numbered `first` among all parts."""
    for k in range(count):
        caller.asked[k] = first + k - caller.first[part]
    return ask(caller, part, count, weight, prices)


@inlined
def add_usage(out: Reply, k: int, usage: Floats) -> None:
    """Add answer k's usage to a sum."""
    for e in range(np.uint64(out.start[k]), np.uint64(out.split[k])):
        usage[np.uint32(out.index[e])] += out.value[e]


@inlined
def add_answers(out: Reply, count: int, usage: Floats) -> float:
    """Add the usage of a whole reply to a sum. Returns its cost."""
    cost, decided = 0.0, 0
    for k in range(count):
        cost += out.cost[k]
        decided += out.start[k + 1] - out.split[k]
    if decided:
        for k in range(count):
            add_usage(out, k, usage)
    else:  # One loop over all entries spares a mispredicted branch for each agent.
        for e in range(np.uint64(out.start[count])):
            usage[np.uint32(out.index[e])] += out.value[e]
    return cost


@inlined
def priced(out: Reply, k: int, prices: Floats) -> float:
    """prices . usage of answer k."""
    total = 0.0
    for e in range(np.uint64(out.start[k]), np.uint64(out.split[k])):
        total += prices[np.uint32(out.index[e])] * out.value[e]
    return total


class Oracle:
    """The oracles of several groups, whose agents are numbered through them in order.

    Its costs are to be minimised: `sign` is -1 for a maximised problem.
    """

    def __init__(self, parts: Sequence[Agents], rows: int, sign: float) -> None:
        self.parts, self.rows, self.sign = list(parts), rows, sign
        self._failure: BaseException | None = None
        self._alive: list[Any] = []  # everything that the tables point at
        self._reply: Reply | None = None
        natives = [part.native() if isinstance(part, NativeAgents) else None for part in parts]
        self._answerers = [each or part for each, part in zip(natives, parts, strict=True)]
        self.width = max((each.width for each in natives if each), default=0)
        room = Reply.empty(NATIVE_BATCH, NATIVE_BATCH * self.width)
        asked = np.zeros(_PYTHON_BATCH, np.int64)
        self.caller = Caller(
            function=np.zeros(len(parts), np.int64),
            data=np.zeros(len(parts), np.int64),
            call=np.tile(table_of([asked, asked, *room]), (len(parts), 1, 1)),
            first=offsets(np.array([len(part) for part in parts], np.int64)),
            most=np.array([_SLOW_BATCH if p.slow else _PYTHON_BATCH for p in parts], np.int64),
            asked=asked,
            meter=np.zeros(2, np.int64),
            sign=float(sign),
        )
        for k, each in enumerate(natives):
            self._connect(k, each)
        self._alive.append(room)

    def __len__(self) -> int:
        return int(self.caller.first[-1])

    @property
    def calls(self) -> int:
        """How many single-agent answers were asked for so far."""
        return int(self.caller.meter[CALLS])

    def run(self, function: Callable[..., T], *args: Any) -> T:
        """Run the kernel `function(caller, *args)`, and raise what an oracle raised in it."""
        try:
            return function(self.caller, *args)
        except RuntimeError:
            failure, self._failure = self._failure, None
            if failure is None:
                raise
        raise failure

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """The listed agents' answers, from Python."""
        began = ticks()
        first = self.caller.first
        part = np.searchsorted(first, agents, side="right") - 1
        replies = []
        for k in np.unique(part):
            own = agents[part == k] - first[k]
            for at in range(0, len(own), self.caller.most[k]):
                batch = own[at : at + self.caller.most[k]]
                replies.append(self._checked(k, batch, weight * self.sign, prices))
        out = Answers.join(replies)
        out = Answers(out.cost * self.sign, out.start, out.split, out.index, out.value, out.error)
        if (np.diff(part) < 0).any():
            out = out.take(np.argsort(np.argsort(part, kind="stable")))
        self.caller.meter[:] += len(agents), ticks() - began
        return out

    def convex(self) -> np.ndarray:
        """(n,) whether each agent's domain is convex."""
        flags = np.array([part.convex for part in self.parts], bool)
        return np.repeat(flags, np.diff(self.caller.first))

    def _connect(self, k: int, compiled: native.Native | None) -> None:
        if compiled is None:
            callback = native.ORACLE(partial(self._call_python, k))
            self.caller.function[k] = native.address_of(callback)
            self._alive.append(callback)
            return
        data = table_of(compiled.arrays)
        self.caller.function[k] = compile_oracle(compiled.function).address
        self.caller.data[k] = data.ctypes.data
        self.caller.most[k] = NATIVE_BATCH
        # A reply of its own for errors and radii, which another kind of oracle may leave unset.
        extras = np.zeros((2, NATIVE_BATCH))
        self.caller.call[k, [native.ERROR, native.RADIUS]] = table_of(list(extras))
        self._alive += [compiled, data, extras]

    def _checked(self, k: int, agents: Ints, weight: float, prices: Floats) -> Answers:
        answerer = self._answerers[k]
        if isinstance(answerer, Agents):
            out = watched(answerer.answer, agents, weight, prices)
        else:
            out = answerer.answer(agents, weight, prices)
        kind = type(self.parts[k]).__name__
        if len(out) != len(agents):
            raise OracleError(f"{kind} gave {len(out)} answers for {len(agents)} agents")
        # Kernels do not check bounds, so a row out of range would corrupt memory.
        if (row := _stray_row(out.start, out.split, out.index, self.rows)) is not None:
            raise OracleError(f"{kind} used row {row}, but the problem has {self.rows} rows")
        return out

    def _call_python(self, k: int, data: int, call: int, weight: float) -> int:
        table = self.caller.call[k]
        try:
            agents = self.caller.asked[: table[native.AGENTS, 1]].copy()
            out = self._checked(k, agents, weight, native.floats_at(*table[native.PRICES]))
            zeros = np.zeros(len(agents))
            self._reply = Reply(
                np.array(out.cost, np.float64),
                zeros if out.error is None else np.ascontiguousarray(out.error, np.float64),
                zeros,
                np.ascontiguousarray(out.start, np.int64),
                np.ascontiguousarray(out.split, np.int64),
                np.ascontiguousarray(out.index, np.int32),
                np.ascontiguousarray(out.value, np.float64),
            )
            table[native.COST :] = table_of(self._reply)
        except BaseException as failure:  # It cannot pass through the kernel; `run` raises it.
            self._failure = failure
            return 1
        return 0


@kernel
def _stray_row(start: Ints, split: Ints, index: Any, rows: int) -> int | None:
    for k in range(len(split)):
        for e in range(start[k], split[k]):
            if not 0 <= index[e] < rows:
                return index[e]
    return None
