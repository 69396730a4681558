"""Solves a storage chain exactly. One row of real variables is a chain of one step.

Row t shares one variable, the state, with row t + 1. Its other variables, and its slack, are its
inputs. With each row in suitable units, the state is the sum of all inputs so far, and the last
row brings it back to 0. The least cost of reaching a state is convex and piecewise linear: each
input is one piece, and the pieces are kept sorted by slope. To meet the state's lower bound the
cheapest pieces are taken for good, and to meet its upper bound the dearest are dropped.
"""

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.layout import Plan, holds, plan_of, sort_tail, wholes
from distsep.agents.native import column
from distsep.core.arrays import Floats, Indices, Ints, inlined

_DUST = 4e-15  # Amounts below this share of the largest one so far are taken for rounding.

# For each step: its row's factor, the state's coefficient, the cost of one more unit in all
# states from here on, and the size of dust.
_FACTOR, _STATE, _CARRY, _NOISE = range(4)
# For each piece: its length, how much of it is taken, and how much is still open.
_LENGTH, _TAKEN, _OPEN = range(3)


def solve(data: int, model: int, weight: float) -> int:
    plan, link = plan_of(data, model), wholes(data, model, at.PLAN_LINK)
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    work, count = column(data, at.WORK, np.float64), len(plan.value) + len(link)
    slopes, pieces, steps = work[:count], work[count : 4 * count], work[4 * count :]
    _set_units(plan, link, objective, steps)
    error = _trim(plan, link, objective, steps, pieces, slopes, column(data, at.PLACES, np.int64))
    error += _follow(plan, link, objective, steps, pieces, point)
    column(data, at.NOTES, np.float64)[at.ERROR] = error
    for cap in wholes(data, model, at.PLAN_CAPS):
        if point[cap >> 1] == (plan.upper[cap >> 1] if cap & 1 else plan.lower[cap >> 1]):
            return at.UNSOLVED
    return at.SOLVED if holds(plan, point) else at.UNSOLVED


@inlined
def _set_units(plan: Plan, link: Indices, objective: Floats, steps: Floats) -> None:
    """Scale the rows so that a state has opposite coefficients in its two rows."""
    before, state = -1, 0.0
    for t in range(len(link)):
        factor, own = 1.0, 0.0
        for e in range(np.uint32(plan.start[t]), np.uint32(plan.start[t + 1])):
            if plan.column[e] == before:
                factor = -state / plan.value[e]
            elif plan.column[e] == link[t]:
                own = plan.value[e]
        before, state = link[t], factor * own
        steps[4 * t + _FACTOR], steps[4 * t + _STATE] = factor, state
    carry = 0.0
    for t in range(len(link) - 1, -1, -1):
        carry = 0.0 if link[t] < 0 else carry + objective[link[t]] / steps[4 * t + _STATE]
        steps[4 * t + _CARRY] = carry


@inlined
def _limits(plan: Plan, j: int, coefficient: float) -> tuple[float, float]:
    """The range of a multiple of a variable. A missing variable is 0."""
    if j < 0:
        return 0.0, 0.0
    one, other = coefficient * plan.lower[j], coefficient * plan.upper[j]
    return min(one, other), max(one, other)


@inlined
def _trim(
    plan: Plan,
    link: Indices,
    objective: Floats,
    steps: Floats,
    pieces: Floats,
    slopes: Floats,
    queue: Ints,
) -> float:
    """Find how much of each piece is taken. Piece e + t is entry e of row t; its slack follows.

    Returns what it may cost that some pieces are so short that they are lost in rounding.
    """
    error = lost = steepest = 0.0
    first = stop = 0
    least = most = size = 0.0  # The states that can be reached lie between the first two.
    before = -1
    for t in range(len(link)):
        factor, carry, new = steps[4 * t + _FACTOR], steps[4 * t + _CARRY], stop
        shortest, end = np.inf, np.int64(plan.start[t + 1])
        for e in range(np.int64(plan.start[t]), end + 1):
            if e == end:
                one, other = factor * plan.row_lower[t], factor * plan.row_upper[t]
                low, high, slope = min(one, other), max(one, other), carry
            elif plan.column[e] == before or plan.column[e] == link[t]:
                continue
            else:
                gain = -factor * plan.value[e]
                low, high = _limits(plan, plan.column[e], gain)
                slope = carry + objective[plan.column[e]] / gain
            piece = 3 * (e + t)
            pieces[piece + _LENGTH] = pieces[piece + _OPEN] = high - low
            pieces[piece + _TAKEN] = 0.0
            least, most = least + low, most + high
            size = max(size, max(max(-low, high), max(-least, most)))
            if high > low:
                slopes[stop], queue[stop] = slope, piece
                shortest, steepest = min(shortest, high - low), max(steepest, abs(slope))
                stop += 1
        dust = steps[4 * t + _NOISE] = _DUST * size
        lost += dust * (stop - new) if shortest <= dust else 0.0
        sort_tail(slopes, queue, np.int64(first), np.int64(new), np.int64(stop))
        low, high = _limits(plan, link[t], steps[4 * t + _STATE])
        lack, excess = low - least, most - high
        while lack > dust and first < stop:
            piece = queue[first]
            amount = min(lack, pieces[piece + _OPEN])
            pieces[piece + _TAKEN] += amount
            pieces[piece + _OPEN] -= amount
            lack -= amount
            first += pieces[piece + _OPEN] <= dust
        while excess > dust and first < stop:
            piece = queue[stop - 1]
            amount = min(excess, pieces[piece + _OPEN])
            pieces[piece + _OPEN] -= amount
            excess -= amount
            stop -= pieces[piece + _OPEN] <= dust
        least, most, before = max(least, low), min(most, high), link[t]
        if before < 0:  # Another chain may follow, in units of its own.
            error, first = error + 2 * lost * steepest, stop
            least = most = size = lost = steepest = 0.0
    return error


@inlined
def _follow(
    plan: Plan, link: Indices, objective: Floats, steps: Floats, pieces: Floats, point: Floats
) -> float:
    """Set the variables from the pieces. Returns what rounding may have cost."""
    before, state, error = -1, 0.0, 0.0
    for t in range(len(link)):
        factor, carry = steps[4 * t + _FACTOR], steps[4 * t + _CARRY]
        dust, end = steps[4 * t + _NOISE], np.int64(plan.start[t + 1])
        for e in range(np.int64(plan.start[t]), end):
            j = plan.column[e]
            if j == before or j == link[t]:
                continue
            gain, piece = -factor * plan.value[e], 3 * (e + t)
            taken, length = pieces[piece + _TAKEN], pieces[piece + _LENGTH]
            none, full = plan.lower[j], plan.upper[j]
            if gain < 0:
                none, full = full, none
            if taken <= dust:
                point[j] = none
            elif taken >= length - dust:
                point[j] = full
            else:
                point[j] = none + taken / gain if abs(none * gain + taken) > dust else 0.0
                error += abs(objective[j] / gain) * dust
            state += gain * point[j]
            error += 2 * at.ROUNDING * abs(carry) * length
        piece = 3 * (int(end) + t)
        state += min(factor * plan.row_lower[t], factor * plan.row_upper[t])
        state += pieces[piece + _TAKEN]
        error += 2 * at.ROUNDING * abs(carry) * pieces[piece + _LENGTH]
        before = link[t]
        if before < 0:
            state = 0.0
            continue
        unit = steps[4 * t + _STATE]
        value, near = state / unit, 8 * dust / abs(unit)
        if value <= plan.lower[before] + near:
            value = plan.lower[before]
        elif value >= plan.upper[before] - near:
            value = plan.upper[before]
        elif abs(value) <= near:
            value = 0.0
        else:
            error += abs(objective[before] / unit) * dust
        point[before], state = value, value * unit
    return error
