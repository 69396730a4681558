"""A primal simplex method on a dense tableau, for small LPs. It proves each answer.

The variables are a block's d columns and then the activities of its k rows, each in its own unit.
The tableau gives the k basic ones as sums of the d others. Every answer starts from the basis that
is best at the block's own cost, so it depends on no earlier question. Only that basis is kept.
"""

from typing import Any, NamedTuple

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.layout import Plan, holds, plan_of, reals, wholes
from distsep.agents.native import column
from distsep.core.arrays import Floats, Ints, inlined

_NEAR_ZERO, _AT_LOWER, _AT_UPPER, _BASIC = range(4)

# Each is a share of the terms from which a number was summed, below which it counts as 0.
_ENTRY, _VALUE, _PRICE = 1e-11, 1e-12, 1e-12


class _State(NamedTuple):
    tableau: Floats  # (k * d,) by rows
    basic: Ints  # (k,) the variable of each row
    other: Ints  # (d,) the variable of each column
    value: Floats  # (d + k,) and so on for each variable
    lower: Floats
    upper: Floats
    cost: Floats
    slack: Floats  # how far it may pass a bound
    reduced: Floats  # (d,) and so on for each column
    terms: Floats  # the sizes that went into its reduced cost
    length: Floats  # its edge's squared length


def solve(data: int, model: int, weight: float) -> int:
    plan, unit = plan_of(data, model), reals(data, model, at.PLAN_SCALE)
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    work, places = column(data, at.WORK, np.float64), column(data, at.PLACES, np.int64)
    d, n = len(plan.lower), len(unit)
    state = _State(
        work[8 * n :],
        places[d:n],
        places[:d],
        work[:n],
        work[n:],
        work[2 * n :],
        work[3 * n :],
        work[4 * n :],
        work[5 * n :],
        work[6 * n :],
        work[7 * n :],
    )
    basis = column(data, at.BASES, np.int8)[column(data, at.BASIS_AT, np.int64)[model] :]
    sign = np.int64(np.copysign(1.0, weight))  # basis[n] is the sign of the cost that it is for.
    while True:
        known = basis[n] == sign
        cost = objective if known else reals(data, model, at.COST)
        for v in range(n):
            state.cost[v] = cost[v] * unit[v] * (1 if known else sign) if v < d else 0.0
            if not known:
                basis[v] = _NEAR_ZERO if v < d else _BASIC
        solved = _load(plan, unit, basis, state) and _optimise(state)
        if known:
            break
        _keep(state, basis)
        basis[n] = sign
    if not solved:
        return at.UNSOLVED
    error = _prove(plan, unit, objective, state, point)
    column(data, at.NOTES, np.float64)[at.ERROR] = error
    integer = wholes(data, model, at.INTEGER)
    for j in range(d):
        if integer[j] and point[j] != np.floor(point[j]):
            return at.UNSOLVED
    return at.SOLVED if error < np.inf and holds(plan, point) else at.UNSOLVED


@inlined
def _load(plan: Plan, unit: Floats, basis: Any, state: _State) -> bool:
    """Make the tableau of a stored basis."""
    d, k, tableau = len(state.other), len(state.basic), state.tableau
    for cell in range(k * d):
        tableau[cell] = 0.0
    for v in range(d + k):
        low = (plan.lower[v] if v < d else plan.row_lower[v - d]) / unit[v]
        high = (plan.upper[v] if v < d else plan.row_upper[v - d]) / unit[v]
        inside = high if basis[v] == _AT_UPPER else min(max(0.0, low), high)
        state.lower[v], state.upper[v] = low, high
        state.value[v] = low if basis[v] == _AT_LOWER else inside
    for i in range(k):
        state.basic[i], inverse = d + i, 1 / unit[d + i]
        for e in range(plan.start[i], plan.start[i + 1]):
            tableau[i * d + plan.column[e]] = plan.value[e] * unit[plan.column[e]] * inverse
    for q in range(d):
        state.other[q] = q
    for q in range(d):
        if basis[q] == _BASIC:
            p, largest = k, 0.0
            for i in range(k):
                if basis[state.basic[i]] != _BASIC and abs(tableau[i * d + q]) > largest:
                    p, largest = i, abs(tableau[i * d + q])
            if p == k:
                return False
            _pivot(state, p, q)
    return True


@inlined
def _keep(state: _State, basis: Any) -> None:
    for v in state.basic:
        basis[v] = _BASIC
    for v in state.other:
        inside = _AT_UPPER if state.value[v] == state.upper[v] else _NEAR_ZERO
        basis[v] = _AT_LOWER if state.value[v] == state.lower[v] else inside


@inlined
def _pivot(state: _State, p: int, q: int) -> None:
    d = len(state.other)
    pivot = state.tableau[p * d :]
    inverse = 1 / pivot[q]
    pivot[q] = -1.0
    for j in range(d):
        pivot[j] *= -inverse
    for i in range(len(state.basic)):
        factor = state.tableau[i * d + q]
        if i != p and factor != 0:
            row = state.tableau[i * d :]
            row[q] = 0.0
            for j in range(d):
                new = row[j] + factor * pivot[j]
                row[j] = new if abs(new) > _ENTRY * abs(row[j]) else 0.0
    state.basic[p], state.other[q] = state.other[q], state.basic[p]


@inlined
def _optimise(state: _State) -> bool:
    """Reach a feasible basis by lessening the sum of violations, and then an optimal one."""
    d, k = len(state.other), len(state.basic)
    recompute, priced, feasible = True, False, False
    for _ in range(100 + 20 * (d + k)):
        if recompute:
            _set_basics(state)
        if not (priced and feasible):
            feasible = _price(state)
        q, steepest = d, 0.0
        for j in range(d):
            v, reduced = state.other[j], state.reduced[j]
            free = (
                state.value[v] < state.upper[v] if reduced < 0 else state.value[v] > state.lower[v]
            )
            if free and abs(reduced) > _PRICE * state.terms[j]:
                slope = abs(reduced) / np.sqrt(state.length[j])
                if slope > steepest:
                    q, steepest = j, slope
        if q == d and recompute:
            return feasible
        recompute, priced = q == d, False
        if q < d:
            p = _move(state, q)
            if p < 0:
                return False
            priced = p == k
            if p < k:
                _pivot(state, p, q)
    return False


@inlined
def _set_basics(state: _State) -> None:
    d = len(state.other)
    for v in state.basic:
        state.value[v] = state.slack[v] = 0.0
    for j in range(d):
        value = state.value[state.other[j]]
        state.slack[state.other[j]] = _VALUE * abs(value)
        if value != 0:
            for i in range(len(state.basic)):
                v, term = np.uint64(state.basic[i]), state.tableau[np.uint64(i * d + j)] * value
                state.value[v] += term
                state.slack[v] += _VALUE * abs(term)


@inlined
def _violation(state: _State, v: int) -> float:
    """1 if a variable lies above its bounds, -1 if below, and otherwise 0."""
    if state.value[v] > state.upper[v] + state.slack[v]:
        return 1.0
    return -1.0 if state.value[v] < state.lower[v] - state.slack[v] else 0.0


@inlined
def _price(state: _State) -> bool:
    """Compute the reduced costs anew, so that no huge cost leaves its rounding behind in them."""
    d, feasible = len(state.other), True
    for v in state.basic:
        feasible &= _violation(state, v) == 0
    reduced, terms, length = state.reduced, state.terms, state.length
    for j in range(d):
        reduced[j] = state.cost[state.other[j]] if feasible else 0.0
        terms[j], length[j] = abs(reduced[j]), 1.0
    for i in range(len(state.basic)):
        row, v = state.tableau[i * d :], state.basic[i]
        cost = state.cost[v] if feasible else _violation(state, v)
        for j in range(d):
            length[j] += row[j] * row[j]
        if cost != 0:
            for j in range(d):
                reduced[j] += cost * row[j]
                terms[j] += abs(cost * row[j])
    return feasible


@inlined
def _ahead(state: _State, v: int, rate: float) -> float:
    """The next bound that a basic variable meets, if it moves at this rate."""
    outside = _violation(state, v)
    if outside * rate > 0:
        return np.inf * rate
    return state.upper[v] if outside > 0 or (outside == 0 and rate > 0) else state.lower[v]


@inlined
def _move(state: _State, q: int) -> int:
    """Move column q's variable until a bound is met, by Harris's ratio test.

    Returns the row whose variable met it, k if that was its own, or -1 if there is none.
    """
    d, k, entering = len(state.other), len(state.basic), state.other[q]
    way = -1.0 if state.reduced[q] > 0 else 1.0
    bound = state.upper[entering] if way > 0 else state.lower[entering]
    step = reach = abs(bound - state.value[entering])
    for i in range(k):
        rate, v = way * state.tableau[i * d + q], state.basic[i]
        if rate != 0:
            room = (_ahead(state, v, rate) - state.value[v]) / rate
            reach = min(reach, max(room + state.slack[v] / abs(rate), 0.0))
    if reach == np.inf:
        return -1
    p, leaving, largest = k, entering, 0.0 if reach < step else np.inf
    for i in range(k):
        rate, v = way * state.tableau[i * d + q], state.basic[i]
        if abs(rate) > largest:
            ahead = _ahead(state, v, rate)
            room = (ahead - state.value[v]) / rate
            if room <= reach:
                p, leaving, largest, bound, step = i, v, abs(rate), ahead, max(room, 0.0)
    for i in range(k + 1):
        v = state.basic[i] if i < k else entering
        change = way * step * (state.tableau[i * d + q] if i < k else 1.0)
        state.value[v] += change
        state.slack[v] += _VALUE * abs(change)
    state.value[leaving] = bound
    return p


@inlined
def _prove(plan: Plan, unit: Floats, objective: Floats, state: _State, point: Floats) -> float:
    """Write the point, and return its distance from the bound that the rows' duals prove.

    Beyond the duals this takes nothing from the tableau: it works on the block's own numbers.
    """
    d, reduced, terms, largest = len(state.other), state.cost, state.terms, 0.0
    for j in range(d):
        value, slack = state.value[j], state.slack[j]
        if value <= state.lower[j] + slack:
            value = state.lower[j]
        elif value >= state.upper[j] - slack:
            value = state.upper[j]
        elif abs(value) <= slack:
            value = 0.0
        point[j], reduced[j], terms[j] = value * unit[j], objective[j], abs(objective[j])
        largest = max(largest, abs(value))
    error = 0.0
    for q in range(d):
        i, dual = state.other[q] - d, state.reduced[q] / unit[state.other[q]]
        if i < 0 or dual == 0:
            continue
        side, activity = plan.row_lower[i] if dual > 0 else plan.row_upper[i], 0.0
        if abs(side) < np.inf:
            for e in range(plan.start[i], plan.start[i + 1]):
                j = plan.column[e]
                activity += plan.value[e] * point[j]
                reduced[j] -= dual * plan.value[e]
                terms[j] += abs(dual * plan.value[e])
            error += abs(dual * (activity - side))
    for j in range(d):
        # A reduced cost that is mere rounding counts for a wide move, but not for an endless one.
        noise, far = at.ROUNDING * terms[j], np.inf
        if abs(reduced[j]) <= 10 * _PRICE * terms[j]:
            far = 10 * largest * unit[j]
        if reduced[j] + noise > 0:
            error += (reduced[j] + noise) * min(point[j] - plan.lower[j], far)
        if noise - reduced[j] > 0:
            error += (noise - reduced[j]) * min(plan.upper[j] - point[j], far)
    return error
