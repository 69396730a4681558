"""The compiled oracle of all blocks. It prices a block, calls its shape's solver, and replies.

The solvers are called by address, so that each is compiled only for problems that need it.
A block that has no solver, or whose answer is not proven, is left to Python and thus to HiGHS.
"""

from typing import Any

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.layout import number, reals, wholes
from distsep.agents.native import Reply, column, invoke, question, reply
from distsep.core.arrays import Floats, inlined

# A solver's answer stands if its error is at most this share of its terms. Else HiGHS is asked.
_PROVEN = 1e-9


def answer_blocks(data: int, call: int, weight: float) -> int:
    agents, prices = question(call)
    out, solvers = reply(call), column(data, at.SOLVERS, np.int64)
    notes, point = column(data, at.NOTES, np.float64), column(data, at.POINT, np.float64)
    sign = np.copysign(1.0, weight)
    for k in range(len(agents)):
        model: Any = np.int64(column(data, at.MODEL_OF, np.int32)[agents[k]])
        cost, shape = reals(data, model, at.COST), number(data, model, at.SHAPE)
        objective, d = column(data, at.OBJECTIVE, np.float64)[: len(cost)], len(cost)
        fits = number(data, model, at.HEIGHT) == len(prices)
        if shape >= at.LP or not fits or number(data, model, at.SENSE) == -sign:
            return k + 1
        pull = _price(data, model, weight, prices, objective)
        # Identical blocks share a memo: the last objective, its point, its error and its sign.
        where = column(data, at.MEMO_AT, np.int64)[model : model + 2]
        memo = column(data, at.MEMOS, np.float64)[where[0] : where[1]]
        notes[at.ERROR] = notes[at.MARGIN] = 0.0
        if len(memo) and memo[2 * d + 1] == sign and _equal(objective, memo):
            _copy(memo[d : 2 * d], point)
            notes[at.ERROR] = memo[2 * d]
        else:
            margin = _best_bounds(data, model, d)
            if shape == at.BOX:
                notes[at.MARGIN] = margin
            elif invoke(solvers[shape], data, model, weight) != at.SOLVED:
                return k + 1
            if not _stands(objective, point, notes[at.ERROR], cost, weight):
                return k + 1
            if len(memo):
                _copy(objective, memo)
                _copy(point[:d], memo[d:])
                memo[2 * d], memo[2 * d + 1] = notes[at.ERROR], sign
        out.error[k] = notes[at.ERROR]
        out.radius[k] = notes[at.MARGIN] / pull if notes[at.MARGIN] > 0 else 0.0
        _write(data, model, cost, point, out, k)
    return 0


@inlined
def _price(data: int, model: int, weight: float, prices: Floats, objective: Floats) -> float:
    """Set the objective. Returns how far an entry of it can move when prices move by 1."""
    cost, value = reals(data, model, at.COST), reals(data, model, at.USAGE_VALUE)
    start, row = wholes(data, model, at.USAGE_START), wholes(data, model, at.USAGE_ROW)
    pull, e = 0.0, np.uint64(0)
    for j in range(len(cost)):
        total, size, end = weight * cost[j], 0.0, np.uint64(start[j + 1])
        while e < end:
            total += value[e] * prices[np.uint32(row[e])]
            size += abs(value[e])
            e += np.uint64(1)
        objective[j], pull = total, size if size > pull else pull
    return pull


@inlined
def _equal(values: Floats, others: Floats) -> bool:
    same = True
    for j in range(len(values)):
        same &= values[j] == others[j]
    return same


@inlined
def _copy(values: Floats, target: Floats) -> None:
    for j in range(len(values)):
        target[j] = values[j]


@inlined
def _best_bounds(data: int, model: int, d: int) -> float:
    """Put each variable at its best bound. For a box, returns the margin of that answer."""
    lower, upper = reals(data, model, at.PLAN_LOWER), reals(data, model, at.PLAN_UPPER)
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    for j in range(d, len(lower)):  # A plan may have variables of its own, which cost nothing.
        objective[j] = 0.0
    for j in range(len(lower)):
        low, high, cost = lower[j], upper[j], objective[j]
        resting = low if cost > 0 or low > 0 else 0.0
        point[j] = high if cost < 0 or high < resting else resting
    margin = np.inf
    if number(data, model, at.SHAPE) == at.BOX:
        for j in range(d):
            margin = min(margin, abs(objective[j])) if lower[j] < upper[j] else margin
    return margin


@inlined
def _stands(objective: Floats, point: Floats, error: float, cost: Floats, weight: float) -> bool:
    """Whether an answer is finite, and its error small beside its terms or the least own cost."""
    if error == 0:
        finite = True
        for j in range(len(cost)):
            finite &= abs(point[j]) < np.inf
        return finite
    terms, largest, least = 0.0, 0.0, np.inf
    for j in range(len(cost)):
        terms += abs(objective[j] * point[j])
        largest = max(largest, abs(objective[j]))
        least = min(least, abs(weight * cost[j])) if weight * cost[j] != 0 else least
    return terms < np.inf and error <= _PROVEN * (terms + min(least, largest))


@inlined
def _write(data: int, model: int, cost: Floats, point: Floats, out: Reply, k: int) -> None:
    start, row = wholes(data, model, at.USAGE_START), wholes(data, model, at.USAGE_ROW)
    value, used = reals(data, model, at.USAGE_VALUE), column(data, at.PLACES, np.uint64)
    count, one = np.uint64(0), np.uint64(1)
    for j in range(len(cost)):
        used[count] = j
        count += np.uint64(point[j] != 0)
    # A row is in this answer if its place in `seen` leads back to it, so `seen` is never cleared.
    seen, first = column(data, at.SEEN, np.uint64), np.uint64(out.start[k])
    end, total = first, 0.0
    for n in range(count):
        j = used[n]
        total += cost[j] * point[j]
        for e in range(np.uint32(start[j]), np.uint32(start[j + one])):
            place = seen[np.uint32(row[e])] + first
            if place < end and out.index[place] == row[e]:
                out.value[place] += value[e] * point[j]
            else:
                seen[np.uint32(row[e])] = end - first
                out.index[end], out.value[end] = row[e], value[e] * point[j]
                end += one
    out.cost[k], out.split[k], last = total, end, number(data, model, at.SHOWN) - 1
    for n in range(count):
        out.index[end], out.value[end] = used[n], point[used[n]]
        end += np.uint64(np.int64(used[n]) < last)
    out.index[end], out.value[end] = last, point[last]
    out.start[k + 1] = end + one
