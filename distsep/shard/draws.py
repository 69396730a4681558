"""The single-agent steps of Algorithms 2 and 3, and the sweep that joins the averages.

Figures are per agent, as in the paper. A kernel that finds the tally full returns False, and goes
on from its cursor, with the answer that it had, when there is room.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.native import Reply, reply
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.shard.oracle import Caller, ask_one, ask_run, part_of
from distsep.shard.pinned import pin, unpin
from distsep.shard.shard import Shard, own
from distsep.shard.sweep import Sweep
from distsep.shard.tally import (
    BEGIN,
    MASS,
    USED,
    Tally,
    count_in,
    fits,
    line_up,
    make_room,
    move,
    tally_of,
)

_NEXT, _ANSWERED = range(2)


class Draws(NamedTuple):
    """Agents to visit in turn."""

    agent: Ints  # numbered as in its shard
    step: Floats  # alpha_t or rho_k
    sharing: int = 1  # how many shards start from the same point, whose ends will be averaged
    home: Ints | None = None  # each agent's place in `shards`, if they are not all this shard's
    shards: list[Shard] | None = None


def ascend(shard: Shard, draws: Draws, point: Floats) -> Floats:
    """Algorithm 2's loop. `point` (2, m) is the prices, and the sum of all that agents saw."""
    rows, point = shard.rows, own(point)
    limits = rows.capacity / shard.total, rows.low, rows.high
    _visit(shard, draws, _ascend, float(draws.sharing), *limits, *point)
    return point


def descend(shard: Shard, draws: Draws, residual: Floats, search: bool) -> Floats:
    """Algorithm 3's loop. `residual` is (z - b, beta - d), and the new one is returned.

    A shard counts its moves `sharing` times, so that the mean of the shards' residuals is true.
    """
    low, high = np.append(shard.rows.low, 0.0), np.append(shard.rows.high, np.inf)
    residual = own(residual)
    merit = residual, np.clip(residual, low, high), low, high
    _visit(shard, draws, _descend, bool(search), draws.sharing / shard.total, *merit)
    return residual


def average_in(
    shard: Shard, prices: Floats, keep: bool = True, mass: float = 1.0, agents: range | None = None
) -> tuple[Sweep, Floats]:
    """Ask these agents, or all. Returns the answers' sums, and the averages' totals with them in.

    Each answer counts `mass` times. Without `keep`, the averages stay as they were.
    """
    answers, averages, error = np.zeros(len(prices) + 1), np.zeros(len(prices) + 1), np.zeros(1)
    first, end = (0, len(shard)) if agents is None else (agents.start, agents.stop)
    cursor = np.array([first, 0], np.int64)
    args = cursor, end, own(prices), float(mass), keep, answers, averages, error
    while not shard.oracle.run(_average_in, tally_of(shard), *args):
        make_room(shard)
    return Sweep(float(answers[-1]), answers[:-1], float(error[0])), averages


def _visit(shard: Shard, draws: Draws, function: Callable[..., bool], *args: Any) -> None:
    shards = draws.shards or [shard]
    home = np.zeros(len(draws.agent), np.int64) if draws.home is None else draws.home
    cursor, meter = np.zeros(2, np.int64), shard.oracle.caller.meter
    args = home, np.array(draws.agent, np.int64), cursor, own(draws.step), *args
    while True:
        desks = [(each.oracle.caller._replace(meter=meter), tally_of(each)) for each in shards]
        work = partial(function, pin(desks), desks[0], *args)
        for each in shards:  # Each oracle raises its own failure.
            work = partial(each.oracle.run, lambda _, inner: inner(), work)
        if work():
            return
        make_room(shards[home[cursor[_NEXT]]])


@inlined
def _last_reply(caller: Caller, agent: int) -> Reply:
    return reply(np.int64(caller.call[part_of(caller, agent)].ctypes.data))  # type: ignore[arg-type]


@inlined
def _answer(caller: Caller, agent: int, weight: float, prices: Floats, cursor: Ints) -> Reply:
    if cursor[_ANSWERED]:
        return _last_reply(caller, agent)
    cursor[_ANSWERED] = 1
    return ask_one(caller, agent, weight, prices)


@kernel
def _ascend(
    desks: Ints,
    like: tuple[Caller, Tally],
    home: Ints,
    agents: Ints,
    cursor: Ints,
    steps: Floats,
    sharing: float,
    capacity: Floats,
    low: Floats,
    high: Floats,
    prices: Floats,
    seen: Floats,
) -> bool:
    for t in range(cursor[_NEXT], len(agents)):
        caller, tally = unpin(np.int64(desks[home[t]].ctypes.data), like)
        agent, step = agents[t], steps[t]
        out = _answer(caller, agent, 1.0, prices, cursor)
        if not fits(tally, agent, 1, out):
            return False
        count_in(tally, agent, out, 0, 1.0)
        for j in range(len(prices)):
            seen[j] += sharing * prices[j]  # The mean over the shards is then the sum.
            prices[j] -= step * capacity[j]
        for e in range(out.start[0], out.split[0]):
            prices[out.index[e]] += step * out.value[e]
        for j in range(len(prices)):
            prices[j] = min(max(prices[j], low[j]), high[j])
        cursor[_NEXT], cursor[_ANSWERED] = t + 1, 0
    return True


@kernel
def _descend(
    desks: Ints,
    like: tuple[Caller, Tally],
    home: Ints,
    agents: Ints,
    cursor: Ints,
    steps: Floats,
    search: bool,
    share: float,
    residual: Floats,
    gradient: Floats,
    low: Floats,
    high: Floats,
) -> bool:
    for k in range(cursor[_NEXT], len(agents)):
        caller, tally = unpin(np.int64(desks[home[k]].ctypes.data), like)
        agent = agents[k]
        out = _answer(caller, agent, gradient[-1], gradient[:-1], cursor)
        if not fits(tally, agent, 1, out):
            return False
        line_up(tally, agent, out, 0)
        begin = tally.agent[agent, BEGIN]
        rows = tally.row[begin : begin + tally.agent[agent, USED]]
        step = _searched_step(rows, tally.change, share, gradient) if search else steps[k]
        if step > 0:
            for at, j in enumerate(rows):
                residual[j] += step * share * tally.change[at]
                gradient[j] = min(max(residual[j], low[j]), high[j])
            move(tally, agent, out, 0, step)
        cursor[_NEXT], cursor[_ANSWERED] = k + 1, 0
    return True


@inlined
def _searched_step(rows: Indices, change: Floats, share: float, gradient: Floats) -> float:
    """The step in [0, 1] that minimises the quadratic bound on F, which is 1-smooth.

    The authors' code takes this step. Minimising F itself goes further, and measured worse.
    """
    slope = curvature = 0.0
    for at, j in enumerate(rows):
        slope += change[at] * gradient[j]
        curvature += change[at] * change[at]
    return min(-slope / (share * curvature), 1.0) if slope < 0 else 0.0


@kernel
def _average_in(
    caller: Caller,
    tally: Tally,
    cursor: Ints,
    end: int,
    prices: Floats,
    mass: float,
    keep: bool,
    answers: Floats,
    averages: Floats,
    error: Floats,
) -> bool:
    while cursor[_NEXT] < end:
        first = cursor[_NEXT]
        part = part_of(caller, first)
        count = min(caller.most[part], caller.first[part + 1] - first, end - first)
        if cursor[_ANSWERED]:
            out = _last_reply(caller, first)
        else:
            out = ask_run(caller, part, first, count, 1.0, prices)
        cursor[_ANSWERED] = 1
        if keep and not fits(tally, first, count, out):
            return False
        for k in range(count):
            agent = first + k
            step, begin = mass / (tally.past[agent, MASS] + mass), tally.agent[agent, BEGIN]
            for e in range(begin, begin + tally.agent[agent, USED]):
                averages[tally.row[e]] += (1.0 - step) * tally.mean[e]
            for e in range(out.start[k], out.split[k]):
                answers[out.index[e]] += out.value[e]
                averages[out.index[e]] += step * out.value[e]
            answers[-1] += out.cost[k]
            averages[-1] += step * out.cost[k]
            error[0] += out.error[k]
            if keep:
                count_in(tally, agent, out, k, mass)
        cursor[_NEXT], cursor[_ANSWERED] = first + count, 0
    return True
