"""Agents that each choose among listed options."""

import copy
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.agents.cost_step import common_step
from distsep.agents.native import Native, NativeAgents, Reply, column, question, reply
from distsep.core.agents import Block, digest
from distsep.core.arrays import Floats, Ints, gather_runs, inlined, offsets
from distsep.core.errors import InputError

_FIRST, _LEAST, _MOST, _REACH, _COST, _START, _ROW, _AMOUNT, _VALUE, _ORDER, _PLACE = range(11)


class OptionAgents(NativeAgents):
    """Agents that each take some of their options. There is an entry for each of k options.

    An agent's decision is the share of each of its options, in the order given.

    Args:
        agent: (k,) the number of the option's agent, from 0.
        cost: (k,) what the option costs.
        usage: (k, m), dense or SciPy sparse: what the option uses of each row.
        least: The fewest options that an agent takes: one number, or one for each agent.
        most: The most that it takes. It takes each option at most once.
        convex: Whether an agent may take shares of its options.
    """

    def __init__(
        self,
        agent: ArrayLike,
        cost: ArrayLike,
        usage: Any,
        *,
        least: ArrayLike = 1,
        most: ArrayLike = 1,
        convex: bool = False,
    ) -> None:
        owner = _owners(agent)
        self.cost, matrix = _costs(cost, len(owner)), _usage(usage, len(owner))
        if (owner[1:] < owner[:-1]).any():
            order = np.argsort(owner, kind="stable")
            self.cost, matrix = self.cost[order], matrix[order]
        listed = [np.size(limit) for limit in (least, most) if np.ndim(limit)]
        counts = np.bincount(owner, minlength=max(listed, default=0))
        self.convex, self.rows, self.first = bool(convex), matrix.shape[1], offsets(counts)
        self.least, self.most = _limits(least, most, counts, self.convex)
        self.start, self.amount = matrix.indptr.astype(np.int64), matrix.data
        self.row = matrix.indices.astype(np.int32, copy=False)
        # (N,) at least how much any one option of the agent uses, over all rows.
        sizes = abs(matrix) @ np.ones(self.rows)
        self.reach = np.zeros(len(counts))
        self.reach[counts > 0] = np.maximum.reduceat(sizes, self.first[:-1][counts > 0])

    def __len__(self) -> int:
        return len(self.least)

    def take(self, agents: Ints) -> Self:
        part, agents = copy.copy(self), np.asarray(agents, np.int64)
        begin, end = self.first[agents], self.first[agents + 1]
        part.first, entry = offsets(end - begin), self.start[begin]
        entries = offsets(self.start[end] - entry)
        part.cost = gather_runs(self.cost, begin, part.first)
        shift = np.repeat(entries[:-1] - entry, end - begin)
        part.start = np.append(gather_runs(self.start, begin, part.first) + shift, entries[-1])
        part.row, part.amount = (gather_runs(a, entry, entries) for a in (self.row, self.amount))
        part.least, part.most, part.reach = (a[agents] for a in (self.least, self.most, self.reach))
        return part

    def native(self) -> Native:
        longest = int(np.diff(self.first).max(initial=0))
        used = np.diff(self.start[self.first])
        taken = np.ceil(self.most).astype(np.int64)
        widest = np.minimum(used, taken * int(np.diff(self.start).max(initial=0))) + taken + 1
        scratch = np.zeros(longest), np.zeros(longest, np.int64), np.full(self.rows, -1, np.int64)
        agents = self.first, self.least, self.most, self.reach
        options = self.cost, self.start, self.row, self.amount
        arrays = [*agents, *options, *scratch]
        return Native(_answer, arrays, int(widest.max(initial=1)), self._other_rows)

    def _other_rows(self, agent: int, weight: float, prices: Floats) -> NoReturn:
        raise InputError(
            f"the usage of OptionAgents has {self.rows} columns, "
            f"but the problem has {len(prices)} rows"
        )

    def block(self, agent: int) -> Block | None:
        begin, end = self.first[agent : agent + 2]
        if not (count := end - begin):
            return None
        start, ones = self.start[begin : end + 1], np.ones(count)
        entries = self.amount[start[0] : start[-1]], self.row[start[0] : start[-1]]
        usage = sparse.csc_array((*entries, start - start[0]), (self.rows, count))
        total = sparse.csr_array((ones, np.arange(count), [0, count]), (1, count))
        limits = self.least[[agent]], self.most[[agent]], np.zeros(count), ones
        return Block(self.cost[begin:end], usage, total, *limits, np.full(count, not self.convex))

    def cost_step(self) -> float:
        # Most costs have no step, and the first few show that.
        return 0.0 if self.convex or not common_step(self.cost[:100]) else common_step(self.cost)

    def fingerprint(self) -> dict[str, str]:
        return {
            "options": digest(self.first, self.least, self.most),
            "costs": digest(self.cost),
            "usage": digest(self.start, self.row, self.amount),
        }


def _floats(values: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"OptionAgents: {name} must be numbers: {error}") from None


def _owners(agent: ArrayLike) -> Ints:
    given = np.asarray(agent)
    owner = given if given.dtype.kind in "iu" else _floats(given, "agent")
    if owner.ndim != 1:
        raise InputError(f"OptionAgents: agent needs one number an option, not shape {owner.shape}")
    if len(wrong := np.flatnonzero(~((owner >= 0) & (owner < 2**31) & (owner == owner.round())))):
        k = wrong[0]
        raise InputError(
            f"OptionAgents: option {k} has the agent {owner[k]}, but agents are numbered 0, 1, ..."
        )
    return owner.astype(np.int64, copy=False)


def _costs(cost: ArrayLike, count: int) -> Floats:
    costs = _floats(cost, "cost")
    if costs.shape != (count,):
        raise InputError(f"OptionAgents: {count} options, but cost has shape {costs.shape}")
    if len(wrong := np.flatnonzero(~np.isfinite(costs))):
        raise InputError(f"OptionAgents: the cost of option {wrong[0]} is {costs[wrong[0]]}")
    return costs


def _usage(usage: Any, count: int) -> sparse.csr_array:
    given = usage if sparse.issparse(usage) else _floats(usage, "usage")
    if len(given.shape) != 2 or given.shape[0] != count:
        raise InputError(
            f"OptionAgents: usage has shape {given.shape}, but needs a line for each of the "
            f"{count} options and a column for each row"
        )
    matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if len(wrong := np.flatnonzero(~np.isfinite(matrix.data))):
        option = np.searchsorted(matrix.indptr, wrong[0], side="right") - 1
        raise InputError(f"OptionAgents: the usage of option {option} is {matrix.data[wrong[0]]}")
    return matrix


def _limits(least: Any, most: Any, counts: Ints, convex: bool) -> tuple[Floats, Floats]:
    low, high = _floats(least, "least"), _floats(most, "most")
    for name, limit in (("least", low), ("most", high)):
        if limit.shape not in ((), counts.shape) or not (limit >= 0).all():
            raise InputError(
                f"OptionAgents: {name} must be a number of at least 0, or one for each of the "
                f"{len(counts)} agents"
            )
    low, high = (low, high) if convex else (np.ceil(low), np.floor(high))
    low, high = low + np.zeros(len(counts)), np.minimum(high, counts).astype(np.float64)
    if len(wrong := np.flatnonzero(low > high)):
        k = wrong[0]
        cause = f"has {counts[k]}" if counts[k] < low[k] else f"may take at most {high[k]:g}"
        raise InputError(f"OptionAgents: agent {k} must take {low[k]:g} options, but {cause}")
    return low, high


@inlined
def _priced(data: int, option: int, weight: float, prices: Floats) -> float:
    start, row = column(data, _START, np.int64), column(data, _ROW, np.int32)
    amount, at = column(data, _AMOUNT, np.float64), np.uint64(option)
    value = weight * column(data, _COST, np.float64)[at]
    e, end = np.uint64(start[at]), np.uint64(start[at + np.uint64(1)])
    while e < end:  # A range would be unrolled, which is slower for the usual one or two entries.
        value += prices[np.uint32(row[e])] * amount[e]
        e += np.uint64(1)
    return value


@inlined
def _one(data: int, agent: int, weight: float, prices: Floats, out: Reply, k: int) -> int:
    """Take the best option, or none. Returns the end of the answer's entries."""
    first = column(data, _FIRST, np.int64)
    best, second = -1, np.inf
    least = np.inf if column(data, _LEAST, np.float64)[agent] else 0.0
    for option in range(first[agent], first[agent + 1]):
        value = _priced(data, option, weight, prices)
        second = min(second, max(value, least))
        best = option if value < least else best
        least = min(value, least)
    end, reach = out.start[k], column(data, _REACH, np.float64)[agent]
    out.cost[k], out.split[k] = 0.0, end
    out.radius[k] = (second - least) / (2 * reach) if reach > 0 else np.inf
    if best < 0:
        return end
    start, row = column(data, _START, np.int64), column(data, _ROW, np.int32)
    for e in range(start[best], start[best + 1]):
        out.index[end], out.value[end] = row[e], column(data, _AMOUNT, np.float64)[e]
        end += 1
    out.cost[k], out.split[k] = column(data, _COST, np.float64)[best], end
    out.index[end], out.value[end] = best - first[agent], 1.0
    return end + 1


@inlined
def _sink(value: Floats, heap: Ints, at: int, size: int) -> None:
    sinking, child = heap[at], 2 * at + 1
    while child < size:
        if child + 1 < size and value[heap[child + 1]] < value[heap[child]]:
            child += 1
        if value[sinking] <= value[heap[child]]:
            break
        heap[(child - 1) // 2], heap[child] = heap[child], sinking
        child = 2 * child + 1


@inlined
def _several(data: int, agent: int, weight: float, prices: Floats, out: Reply, k: int) -> int:
    """Take those that pay, within the limits. Returns the end of the answer's entries."""
    begin, stop = column(data, _FIRST, np.int64)[agent], column(data, _FIRST, np.int64)[agent + 1]
    value, heap = column(data, _VALUE, np.float64), column(data, _ORDER, np.int64)
    count, paying = stop - begin, 0
    for n in range(count):
        value[n], heap[n] = _priced(data, begin + n, weight, prices), n
        paying += value[n] < 0
    least, most = column(data, _LEAST, np.float64)[agent], column(data, _MOST, np.float64)[agent]
    need, left = min(max(float(paying), least), most), count
    for at in range(count // 2 - 1, -1, -1):
        _sink(value, heap, at, count)
    while count - left < need:  # The best move to the heap's end, the first of them last.
        left -= 1
        heap[0], heap[left] = heap[left], heap[0]
        _sink(value, heap, 0, left)
    share = value
    for at in range(count):
        share[heap[at]] = min(max(need - (count - 1 - at), 0.0), 1.0)
    start, row = column(data, _START, np.int64), column(data, _ROW, np.int32)
    place, end, cost = column(data, _PLACE, np.int64), out.start[k], 0.0
    for n in range(count):
        if share[n] > 0:
            cost += share[n] * column(data, _COST, np.float64)[begin + n]
            for e in range(start[begin + n], start[begin + n + 1]):
                if place[row[e]] < 0:
                    place[row[e]], out.index[end], out.value[end] = end, row[e], 0.0
                    end += 1
                out.value[place[row[e]]] += share[n] * column(data, _AMOUNT, np.float64)[e]
    for e in range(out.start[k], end):
        place[out.index[e]] = -1
    out.cost[k], out.split[k], out.radius[k] = cost, end, 0.0
    for n in range(count):
        if share[n] > 0:
            out.index[end], out.value[end] = n, share[n]
            end += 1
    return end


def _answer(data: int, call: int, weight: float) -> int:
    (agents, prices), out = question(call), reply(call)
    first = column(data, _FIRST, np.int64)
    least, most = column(data, _LEAST, np.float64), column(data, _MOST, np.float64)
    if len(prices) != len(column(data, _PLACE, np.int64)):
        return 1
    for k in range(len(agents)):
        agent = agents[k]
        if most[agent] == 1 and (least[agent] == 0 or least[agent] == 1):
            end = _one(data, agent, weight, prices, out, k)
        else:
            end = _several(data, agent, weight, prices, out, k)
        last = first[agent + 1] - first[agent] - 1
        if end == out.split[k] or out.index[end - 1] != last:
            out.index[end], out.value[end] = last, 0.0
            end += 1
        out.start[k + 1] = end
    return 0
