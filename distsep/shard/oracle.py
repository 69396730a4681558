"""One way for kernels to ask any agents: compiled ones directly, Python ones by a callback."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from distsep.agents import native
from distsep.agents.native import Native, Reply, compile_oracle, invoke, reply, table_of
from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel, offsets
from distsep.core.errors import OracleError
from distsep.shard.watch import hosted, turns, watched

T = TypeVar("T")

CALLS, TICKS = range(2)

# The most agents in one call of a compiled oracle, whose reply should stay in the cache.
NATIVE_BATCH = 256


class Caller(NamedTuple):
    """The kernels' handle on an `Oracle`. A part is one group's share of the agents."""

    function: Ints  # (parts,) address of the oracle
    data: Ints  # (parts,) address of its data table
    call: Ints  # (parts, 11, 2) its call table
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
    status = invoke(caller.function[part], caller.data[part], call, weight * caller.sign)
    if status != 0 and invoke(table[native.RESCUE, 0], status, call, weight * caller.sign) != 0:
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
        self._natives: list[Native | None] = [
            part.native() if part.compiled else None  # type: ignore[attr-defined]
            for part in parts
        ]
        self._stoppable = [k for k, each in enumerate(self._natives) if each and each.stoppable]
        self._turns = native.NO_STOP
        #: The entries of a compiled oracle's answer, as a guide for sizes. Some may have more.
        self.width = max((each.width for each in self._natives if each), default=0)
        room = Reply.empty(NATIVE_BATCH, NATIVE_BATCH * self.width)
        self._replies = [room] * len(parts)  # what each part's call table points at
        most = [NATIVE_BATCH if p.compiled else 1 if p.slow else p.most_asked for p in parts]
        asked = np.zeros(max([Agents.most_asked, *most]), np.int64)
        table = table_of([asked, asked, *room, self._turns, asked])
        self.caller = Caller(
            function=np.zeros(len(parts), np.int64),
            data=np.zeros(len(parts), np.int64),
            call=np.tile(table, (len(parts), 1, 1)),
            first=offsets(np.array([len(part) for part in parts], np.int64)),
            most=np.array(most, np.int64),
            asked=asked,
            meter=np.zeros(2, np.int64),
            sign=float(sign),
        )
        for k, each in enumerate(self._natives):
            self._connect(k, each)

    def __len__(self) -> int:
        return int(self.caller.first[-1])

    @property
    def calls(self) -> int:
        """How many single-agent answers were asked for so far."""
        return int(self.caller.meter[CALLS])

    def run(self, function: Callable[..., T], *args: Any) -> T:
        """Run the kernel `function(caller, *args)`, and raise what an oracle raised in it."""
        if self._stoppable:
            self._turns = native.NO_STOP if (watch := turns()) is None else watch
            self.caller.call[self._stoppable, native.STOP, 0] = self._turns.ctypes.data
        if all(self._natives):
            return self._run(function, args)
        return hosted(self._run, function, args)

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        """The listed agents' answers, from Python."""
        began = ticks()
        first, most = self.caller.first, self.caller.most
        part = np.searchsorted(first, agents, side="right") - 1
        replies = []
        for k in np.flatnonzero(np.bincount(part)).tolist():
            own, compiled = agents[part == k] - first[k], self._natives[k]
            answer: Callable[..., Answers] = (compiled or self.parts[k]).answer
            if compiled is None or compiled.stoppable:
                answer = partial(watched, answer)
            size = len(self.caller.asked) if compiled else most[k]
            for at in range(0, len(own), size):
                batch = own[at : at + size]
                replies.append(answer(batch, weight * self.sign, prices))
                self._checked(k, len(batch), replies[-1], np.empty_like(self.caller.call[k]))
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

    def _run(self, function: Callable[..., T], args: tuple[Any, ...]) -> T:
        try:
            return function(self.caller, *args)
        except RuntimeError:
            failure, self._failure = self._failure, None
            if failure is None:
                raise
        raise failure

    def _connect(self, k: int, compiled: Native | None) -> None:
        table = self.caller.call[k]
        if compiled is None:
            self.caller.function[k] = self._callback(Oracle._ask_python, k)
            table[native.RESCUE, 0] = native.address_of(_GIVE_UP)
            return
        data = table_of(compiled.arrays)
        self._alive.append(data)
        self.caller.function[k] = compile_oracle(compiled.function).address
        self.caller.data[k] = data.ctypes.data
        table[native.RESCUE, 0] = self._callback(Oracle._rescue, k)
        # Errors and radii of its own, which another kind of oracle may leave unset.
        self._give_room(k, error=np.zeros(NATIVE_BATCH), radius=np.zeros(NATIVE_BATCH))

    def _give_room(self, k: int, **arrays: Any) -> Reply:
        self._replies[k] = self._replies[k]._replace(**arrays)
        self.caller.call[k, native.COST : native.STOP] = table_of(self._replies[k])
        return self._replies[k]

    def _callback(self, handler: Callable[..., None], k: int) -> int:
        """The address at which kernels can call one of the two methods below, for part k."""
        table, asked = self.caller.call[k], self.caller.asked
        oracle = weakref.proxy(self)  # A cycle would keep the agents' data until a collection.

        def callback(status: int, call: int, weight: float) -> int:
            try:
                (_, count), prices = table[: native.COST].tolist()
                handler(oracle, k, status, asked[:count].copy(), weight, native.floats_at(*prices))
            except BaseException as failure:  # It cannot pass through the kernel; `run` raises it.
                oracle._failure = failure
                return 1
            return 0

        self._alive.append(native.ORACLE(callback))
        return native.address_of(self._alive[-1])

    def _ask_python(self, k: int, _: int, agents: Ints, weight: float, prices: Floats) -> None:
        out = watched(self.parts[k].answer, agents, weight, prices)
        self._replies[k] = self._checked(k, len(agents), out, self.caller.call[k])

    def _rescue(self, k: int, status: int, agents: Ints, weight: float, prices: Floats) -> None:
        """Complete the reply of a compiled oracle that wanted more room, or left an agent."""
        compiled, room, done = self._natives[k], self._replies[k], max(status - 1, 0)
        assert compiled is not None
        answers = watched(compiled.answer, agents[done:], weight, prices, status != native.FULL)
        rest = self._checked(k, len(agents) - done, answers, np.empty_like(self.caller.call[k]))
        begin, count = room.start[done], len(agents)
        end = begin + rest.start[-1]
        if status == native.FULL or end > len(room.index):
            size = 2 * max(end, len(room.index))
            room = self._give_room(
                k, index=np.resize(room.index, size), value=np.resize(room.value, size)
            )
        room.cost[done:count], room.error[done:count] = rest.cost, rest.error
        room.radius[done:count] = 0.0
        room.start[done : count + 1] = begin + rest.start
        room.split[done:count] = begin + rest.split
        room.index[begin:end] = rest.index[: end - begin]
        room.value[begin:end] = rest.value[: end - begin]

    def _checked(self, k: int, count: int, out: Answers, table: Ints) -> Reply:
        """Answers from Python as a reply, at which the call table is pointed."""
        kind = type(self.parts[k]).__name__
        if len(out) != count:
            raise OracleError(f"{kind} gave {len(out)} answers for {count} agents")
        zeros = np.zeros(count)
        fields = Reply(
            np.array(out.cost, np.float64),
            zeros if out.error is None else np.ascontiguousarray(out.error, np.float64),
            zeros,
            np.ascontiguousarray(out.start, np.int64),
            np.ascontiguousarray(out.split, np.int64),
            np.ascontiguousarray(out.index, np.int32),
            np.ascontiguousarray(out.value, np.float64),
        )
        # Kernels do not check bounds, so a row out of range would corrupt memory.
        if (entry := _point(table, self.rows, *fields)) >= 0:
            row = out.index[entry]
            raise OracleError(f"{kind} used row {row}, but the problem has {self.rows} rows")
        return fields


_GIVE_UP = native.ORACLE(lambda status, call, weight: status)


@kernel
def _point(
    table: Ints,
    rows: int,
    cost: Floats,
    error: Floats,
    radius: Floats,
    start: Ints,
    split: Ints,
    index: Indices,
    value: Floats,
) -> int:
    """Point a call table at a reply. Returns an entry of usage whose row is none, or else -1."""
    table[native.COST, 0], table[native.COST, 1] = cost.ctypes.data, len(cost)
    table[native.ERROR, 0], table[native.ERROR, 1] = error.ctypes.data, len(error)
    table[native.RADIUS, 0], table[native.RADIUS, 1] = radius.ctypes.data, len(radius)
    table[native.START, 0], table[native.START, 1] = start.ctypes.data, len(start)
    table[native.SPLIT, 0], table[native.SPLIT, 1] = split.ctypes.data, len(split)
    table[native.INDEX, 0], table[native.INDEX, 1] = index.ctypes.data, len(index)
    table[native.VALUE, 0], table[native.VALUE, 1] = value.ctypes.data, len(value)
    beyond = 0
    for e in range(len(index)):  # Without a branch, it runs in vector registers.
        beyond += int(np.uint32(index[e]) >= rows)
    for k in range(len(split) if beyond else 0):  # Those may be positions in decisions.
        for e in range(start[k], split[k]):
            if np.uint32(index[e]) >= rows:
                return e
    return -1
