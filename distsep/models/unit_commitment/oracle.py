"""A thermal unit's cheapest schedule at given prices, exactly, by dynamic programming.

A run is a stretch of hours on. Each run that may still be going carries its least cost so far as
a convex function of the present output. A run that another beats at every output is dropped, so
few are alive at once. Reserve that earns anything is best at min(cap, p(t-1) + ramp up) - p(t),
which is one term in each of the two outputs, so the functions keep a single argument.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsep.agents.native import Reply
from distsep.core.arrays import Floats, Ints, inlined, kernel, offsets
from distsep.models.unit_commitment import curves
from distsep.models.unit_commitment.curves import POINT, Curve
from distsep.models.unit_commitment.system import ON, PIECES, RESERVE, START, STOP, Unit

_POWERS = ("minimum", "span", "start_span", "stop_span", "ramp_up", "ramp_down", "was_at")
_COUNTS = ("least_up", "least_down", "must_run", "was_on", "was_off_for", "held")
_PLACES = ("first_point", "points", "first_category", "categories")
_UNIT = np.dtype([(name, "f8") for name in _POWERS] + [(name, "i8") for name in _COUNTS + _PLACES])
_CATEGORY = np.dtype([("lag", "i8"), ("cost", "f8")])

#: `ready` is the first hour in which the run may be off. Its function starts at `slots[slot]`.
_RUN = np.dtype([(name, "i8") for name in ("began", "ready", "slot", "points")] + [("least", "f8")])

#: `stop_value` is the least value up to a run that ends just before this hour, and `began` that
#: run's first hour. `stopped` is the best stop before a start in this hour. `start_cost` is for a
#: start after this many hours off. The rest is the schedule found.
_HOUR = np.dtype(
    [(name, "i8") for name in ("began", "stopped", "on", "category")]
    + [(name, "f8") for name in ("stop_value", "start_cost", "best_before", "p", "reserve")]
)

#: For a run's first hour or a stop: it came before the horizon.
_BEFORE = -1


def pack(units: Sequence[Unit]) -> tuple[NDArray[Any], ...]:
    """The units, their cost curves and their start-up categories, as arrays of records."""
    table = np.zeros(len(units), _UNIT)
    for name in _POWERS + _COUNTS:
        table[name] = [getattr(unit, name) for unit in units]
    table["points"] = [len(unit.knots) for unit in units]
    table["categories"] = [len(unit.lags) for unit in units]
    table["first_point"] = offsets(table["points"])[:-1]
    table["first_category"] = offsets(table["categories"])[:-1]
    points: list[tuple[float, float, float]] = []
    categories: list[tuple[int, float]] = []
    for unit in units:
        costs = np.cumsum([unit.idle_cost, *(unit.slopes * np.diff(unit.knots))])
        points += zip(unit.knots, costs, [*unit.slopes, 0.0], strict=True)
        categories += zip(unit.lags, unit.start_costs, strict=True)
    return table, np.array(points, POINT), np.array(categories, _CATEGORY)


def sizes(units: NDArray[Any], hours: int) -> tuple[int, dict[str, NDArray[Any]]]:
    """The width of an answer of these packed units, and the oracle's scratch arrays."""
    points, categories = (int(units[name].max(initial=0)) for name in ("points", "categories"))
    room = (hours + 1) * (points + 2)  # An hour adds at most that many points to a function.
    lengths = {"hourly": points, "between": room, "ending": room, "slots": room * (hours + 1)}
    scratch = {"hours": np.zeros(hours + 1, _HOUR), "runs": np.zeros(hours + 1, _RUN)}
    scratch |= {name: np.zeros(length, POINT) for name, length in lengths.items()}
    return hours * (2 + PIECES + points + categories) + 1, scratch


class _Task(NamedTuple):
    """One unit's question, and room to work in."""

    units: NDArray[Any]  # from this unit on: Numba cannot return a record in a tuple
    curve: Curve
    categories: NDArray[Any]
    weight: float
    prices: Floats
    hours: NDArray[Any]  # one more than the horizon
    runs: NDArray[Any]
    hourly: Curve  # the priced cost of the hour at hand
    between: Curve
    ending: Curve
    slots: Curve


@inlined
def _task(data: Any, agent: int, weight: float, prices: Floats) -> _Task:
    unit = data.units[agent]
    return _Task(
        data.units[agent:],
        data.points[unit.first_point : unit.first_point + unit.points],
        data.categories[unit.first_category : unit.first_category + unit.categories],
        weight,
        prices,
        data.hours,
        data.runs,
        data.hourly,
        data.between,
        data.ending,
        data.slots,
    )


@inlined
def _horizon(task: _Task) -> int:
    return len(task.hours) - 1


@inlined
def _category(task: _Task, hours_off: int) -> int:
    s = len(task.categories) - 1
    while task.categories[s].lag > hours_off:
        s -= 1
    return s


@inlined
def _cap(unit: Any, starting: bool, stopping: bool) -> float:
    """The most p + reserve in an hour."""
    cap = unit.start_span if starting else unit.span
    return min(cap, unit.stop_span) if stopping else cap


@inlined
def _price_hour(task: _Task, t: int) -> float:
    """Set `hourly` for hour t. Returns the price of reserve, or 0 if it is best to hold none."""
    energy, reserve = task.prices[t], min(task.prices[_horizon(task) + t], 0.0)
    for k in range(len(task.curve)):
        point = task.curve[k]
        value = (
            task.weight * point.y + energy * (task.units[0].minimum + point.x) - reserve * point.x
        )
        curves.put(task.hourly, k, point.x, value, task.weight * point.slope + energy - reserve)
    return reserve


@kernel
def _advance(
    task: _Task, f: Curve, n: int, price: float, cap: float, stopping: bool, out: Curve
) -> tuple[int, float]:
    """Carry a run's function through the priced hour, into `out`, which may be `f`.

    Returns the number of points (0 if the run cannot go on), and the best output of the hour
    before if ramping allows it.
    """
    unit = task.units[0]
    n = curves.add_headroom(f, n, price, unit.ramp_up, cap, task.between)
    before = curves.widen(task.between, n, unit.ramp_down, unit.ramp_up)
    top = min(cap, unit.ramp_down) if stopping else cap
    return curves.add(task.between, n + 1, task.hourly, unit.points, top, out), before


@inlined
def _start_value(task: _Task, t: int) -> float:
    """The least value up to and including a start in hour t."""
    unit, hours, best = task.units[0], task.hours, np.inf
    if not unit.was_on and t >= unit.held and (t == 0 or not unit.must_run):
        best = task.weight * task.categories[_category(task, unit.was_off_for + t)].cost
        hours[t].stopped = _BEFORE
    for stop in range(t - unit.least_down + 1):
        value = hours[stop].stop_value + hours[t - stop].start_cost
        if value < best:
            best, hours[t].stopped = value, stop
    return best


@inlined
def _open(task: _Task, alive: int, began: int, ready: int, p: float, value: float) -> int:
    """Add a run. The runs past the living ones hold the free slots."""
    run = task.runs[alive]
    run.began, run.points = began, 1
    run.ready = _horizon(task) if task.units[0].must_run else min(ready, _horizon(task))
    curves.put(task.slots[run.slot :], 0, p, value, 0.0)
    return alive + 1


@kernel
def _prune(task: _Task, alive: int, t: int) -> int:
    """Drop the runs that end in hour t, or that another beats. Returns how many stay."""
    runs = task.runs
    for j in range(alive - 1, -1, -1):
        run, i = runs[j], 0
        beaten = run.points == 0
        while i < alive and not beaten:
            other = runs[i]
            if i != j and other.least <= run.least and other.ready <= max(run.ready, t + 2):
                f, g = task.slots[other.slot :], task.slots[run.slot :]
                beaten = curves.lies_below(f, other.points, g, run.points)
            i += 1
        if beaten:
            alive -= 1
            freed = run.slot
            runs[j] = runs[alive]
            runs[alive].slot = freed
    return alive


@inlined
def _least(f: Curve, n: int) -> float:
    return f[curves.lowest(f, n)].y if n else np.inf


@kernel
def _search(task: _Task) -> None:
    """Fill in each hour's `stop_value`, `began` and `stopped`."""
    unit, hours, horizon, alive = task.units[0], task.hours, _horizon(task), 0
    for t in range(horizon + 1):
        hours[t].stop_value, task.runs[t].slot = np.inf, t * len(task.between)
        hours[t].start_cost = task.weight * task.categories[_category(task, t)].cost
    if unit.was_on:
        alive = _open(task, alive, _BEFORE, unit.held, unit.was_at, 0.0)
        if task.runs[0].ready == 0:
            hours[0].stop_value, hours[0].began = 0.0, _BEFORE
    for t in range(horizon):
        value = _start_value(task, t)
        if value < np.inf:
            alive = _open(task, alive, t, t + unit.least_up, 0.0, value)
        price, after = _price_hour(task, t), hours[t + 1]
        for k in range(alive):
            run = task.runs[k]
            f, starting = task.slots[run.slot :], run.began == t
            if run.ready <= t + 1:
                stopping = t + 1 < horizon
                cap = _cap(unit, starting, stopping)
                n = _advance(task, f, run.points, price, cap, stopping, task.ending)[0]
                value = _least(task.ending, n)
                if value < after.stop_value:
                    after.stop_value, after.began = value, run.began
            cap = _cap(unit, starting, False)
            run.points = _advance(task, f, run.points, price, cap, False, f)[0]
            run.least = _least(f, run.points)
        alive = _prune(task, alive, t)


@kernel
def _dispatch(task: _Task, began: int, stop: int) -> None:
    """Set the best outputs and reserves of one run."""
    unit, hours, horizon, f, n = task.units[0], task.hours, _horizon(task), task.ending, 1
    first, before = max(began, 0), unit.was_at if began == _BEFORE else 0.0
    curves.put(f, 0, before, 0.0, 0.0)
    for t in range(first, stop):
        stopping = t + 1 == stop < horizon
        cap = hours[t].reserve = _cap(unit, t == began, stopping)
        n, hours[t].best_before = _advance(task, f, n, _price_hour(task, t), cap, stopping, f)
    p = f[curves.lowest(f, n)].x
    for t in range(stop - 1, first - 1, -1):
        hour = hours[t]
        earlier = max(min(max(hour.best_before, p - unit.ramp_up), p + unit.ramp_down), 0.0)
        room = min(hour.reserve, (earlier if t > first else before) + unit.ramp_up) - p
        hour.on, hour.p = 1, p
        hour.reserve = max(room, 0.0) if task.prices[horizon + t] <= 0 else 0.0
        p = earlier


@kernel
def _trace(task: _Task) -> bool:
    """Follow the best stops back, and set the schedule. Returns whether there is one."""
    unit, hours = task.units[0], task.hours
    stop, best = _BEFORE, np.inf if unit.was_on or unit.must_run else 0.0
    for t in range(len(hours)):
        hour = hours[t]
        hour.on, hour.p, hour.reserve, hour.category = 0, 0.0, 0.0, -1
        if hour.stop_value < best:
            stop, best = t, hour.stop_value
    while stop != _BEFORE:
        began = hours[stop].began
        _dispatch(task, began, stop)
        if began == _BEFORE:
            break
        stop = hours[began].stopped
        hours_off = began + unit.was_off_for if stop == _BEFORE else began - stop
        hours[began].category = _category(task, hours_off)
    return best < np.inf


@inlined
def _variable(task: _Task, run: int, t: int) -> float:
    """An entry of the decision vector."""
    hour, pieces = task.hours[t], len(task.curve) - 1
    if run == ON:
        return float(hour.on)
    if run == START:
        return 1.0 * (hour.category >= 0)
    if run == STOP:
        return 1.0 * (hour.on < (task.hours[t - 1].on if t else task.units[0].was_on))
    if run == RESERVE:
        return hour.reserve
    k = run - PIECES
    if k < pieces:
        return max(min(hour.p, task.curve[k + 1].x) - task.curve[k].x, 0.0)
    return 1.0 * (hour.category == k - pieces)


@inlined
def _append(out: Reply, end: int, index: int, value: float) -> int:
    out.index[end], out.value[end] = index, value
    return end + (value != 0)


@kernel
def _write(task: _Task, out: Reply, k: int) -> None:
    """Store the schedule as answer k."""
    horizon, end, cost, pieces = _horizon(task), out.start[k], 0.0, len(task.curve) - 1
    for t in range(horizon):
        hour = task.hours[t]
        end = _append(out, end, t, hour.on * task.units[0].minimum + hour.p)
        cost += hour.on * task.curve[0].y
        for piece in range(pieces):
            cost += task.curve[piece].slope * _variable(task, PIECES + piece, t)
        if hour.category >= 0:
            cost += task.categories[hour.category].cost
    for t in range(horizon):
        end = _append(out, end, horizon + t, task.hours[t].reserve)
    out.cost[k], out.split[k] = cost, end
    size = horizon * (PIECES + pieces + len(task.categories) - 1)
    for run in range(size // horizon):
        for t in range(horizon):
            end = _append(out, end, run * horizon + t, _variable(task, run, t))
    if end == out.split[k] or out.index[end - 1] != size - 1:
        end += 1  # The last entry gives the size, so it is kept even at zero.
    out.start[k + 1] = end


def answer(data: Any, agents: Ints, weight: float, prices: Floats, out: Reply) -> None:
    """The oracle of packed units. The rows are each hour's demand, then each hour's reserve."""
    for k in range(len(agents)):
        task = _task(data, agents[k], weight, prices)
        _search(task)
        possible = _trace(task)
        _write(task, out, k)
        if not possible:
            out.cost[k] = np.inf
