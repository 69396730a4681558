"""Solves one row of whole variables exactly, by a table or by a search.

Each variable starts at the bound where it weighs least, and is then moved in whole steps.
"""

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.layout import Plan, holds, plan_of, sort_tail
from distsep.agents.native import column
from distsep.core.arrays import Floats, Ints, inlined

_MOST_STEPS = 3_000_000  # A search that goes on for longer is left to HiGHS.


def by_table(data: int, model: int, weight: float) -> int:
    """Dynamic programming over the weights, which are whole. The row may have two limits."""
    plan = plan_of(data, model)
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    items, marks = column(data, at.PLACES, np.int64), column(data, at.MARKS, np.int8)
    base = _lightest(plan, point)
    need, useful, count = max(plan.row_lower[0] - base, 0.0), 0.0, 0
    for e in range(len(plan.value)):
        j, size = plan.column[e], abs(plan.value[e])
        if need > 0 or objective[j] * plan.value[e] < 0:
            # Lots of 1, 2, 4, ... steps and a rest add up to any number of steps.
            left, lot = np.int64(plan.upper[j] - plan.lower[j]), 1
            useful += left * size
            while left > 0:
                items[2 * count], items[2 * count + 1] = e, min(lot, left)
                count, left, lot = count + 1, left - lot, 2 * lot
    width = np.int64(min(plan.row_upper[0] - base, useful)) + 1
    if need >= width:
        return at.UNSOLVED
    work = column(data, at.WORK, np.float64)
    best, before = work[:width], work[width : 2 * width]  # the most gain at exactly each weight
    for w in range(width):
        best[w] = 0.0 if w == 0 else -np.inf
    for k in range(count):
        e, lot = items[2 * k], items[2 * k + 1]
        shift = min(lot * np.int64(abs(plan.value[e])), width)
        gain = -lot * objective[plan.column[e]] * np.sign(plan.value[e])
        for w in range(width - shift):
            before[w] = best[w] + gain
        target, better = best[shift:], marks[k * width + shift :]
        for w in range(width - shift):
            better[w] = before[w] > target[w]
            target[w] = before[w] if before[w] > target[w] else target[w]
    end = int(need)
    for w in range(end, width):
        end = w if best[w] > best[end] else end
    if best[end] == -np.inf:
        return at.UNSOLVED
    error = 0.0
    for k in range(count - 1, -1, -1):
        e, lot = items[2 * k], items[2 * k + 1]
        shift = lot * np.int64(abs(plan.value[e]))
        if end >= shift and marks[k * width + end]:
            point[plan.column[e]] += lot * np.sign(plan.value[e])
            error += at.ROUNDING * count * abs(lot * objective[plan.column[e]])
            end -= shift
    column(data, at.NOTES, np.float64)[at.ERROR] = error
    return at.SOLVED


def by_search(data: int, model: int, weight: float) -> int:
    """Depth-first branch and bound, for any weights under an upper limit."""
    plan = plan_of(data, model)
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    work, order = column(data, at.WORK, np.float64), column(data, at.PLACES, np.int64)
    room, count = plan.row_upper[0] - _lightest(plan, point), 0
    for e in range(len(plan.value)):
        if objective[plan.column[e]] * plan.value[e] < 0:
            work[count], order[count] = objective[plan.column[e]] / plan.value[e], e
            count += 1
    sort_tail(work, order, np.int64(0), np.int64(0), np.int64(count))
    chosen = work[count : 2 * count]
    room += 1e-14 * (abs(room) + abs(plan.row_upper[0]))  # 0.1 + 0.2 fits into 0.3.
    best = _search(plan, objective, order[:count], room, chosen, work[2 * count :])
    for k in range(count):
        point[plan.column[order[k]]] += chosen[k] * np.sign(plan.value[order[k]])
    column(data, at.NOTES, np.float64)[at.ERROR] = 2 * at.ROUNDING * count * best
    return at.SOLVED if best >= 0 and holds(plan, point) else at.UNSOLVED


@inlined
def _lightest(plan: Plan, point: Floats) -> float:
    total = 0.0
    for e in range(len(plan.value)):
        j = plan.column[e]
        point[j] = plan.lower[j] if plan.value[e] > 0 else plan.upper[j]
        total += plan.value[e] * point[j]
    return total


@inlined
def _search(
    plan: Plan, objective: Floats, order: Ints, room: float, chosen: Floats, work: Floats
) -> float:
    """The most gain from items that are sorted by gain for each weight, or -1 if it gave up."""
    n = len(order)
    size, gain, most, taken = work[:n], work[n:], work[2 * n :], work[3 * n :]
    left, gained = work[4 * n :], work[5 * n + 1 :]  # before each item
    for k in range(n):
        j = plan.column[order[k]]
        size[k], gain[k] = abs(plan.value[order[k]]), abs(objective[j])
        most[k], chosen[k] = plan.upper[j] - plan.lower[j], 0.0
    left[0], gained[0] = max(room, 0.0), 0.0
    best, level, steps, lowered = 0.0, 0, 0, False
    while steps < _MOST_STEPS:
        bound, free, k = gained[level], left[level], level
        while k < n and free > 0:
            amount = min(most[k], free / size[k])
            bound, free = bound + amount * gain[k], free - most[k] * size[k]
            k += 1
        steps += k - level + 1
        if bound <= best * (1 + at.ROUNDING * n):
            # Still fewer of the item that was just lowered would have no better bound.
            level -= 2 if lowered else 1
            while level >= 0 and taken[level] == 0:
                level -= 1
            if level < 0:
                return best
            taken[level], lowered = taken[level] - 1, True
        elif level == n:
            best, lowered = gained[n], False
            for k in range(n):
                chosen[k] = taken[k]
            continue
        else:
            taken[level], lowered = min(most[level], np.floor(left[level] / size[level])), False
        left[level + 1] = max(left[level] - taken[level] * size[level], 0.0)
        gained[level + 1] = gained[level] + taken[level] * gain[level]
        level += 1
    return -1.0
