"""The final task: Carathéodory on the gathered core, then a plan for it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distsep.core import tuning
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints, offsets
from distsep.core.errors import OutOfTime
from distsep.core.problem import Rows
from distsep.recovery.aim import Aim
from distsep.recovery.anneal import PoolSearch
from distsep.recovery.convex import move_convex
from distsep.recovery.core import CorePart
from distsep.recovery.milp.goal import Recovered
from distsep.recovery.milp.of_core import branch
from distsep.recovery.reduction import reduce
from distsep.recovery.repair import OracleSearch, Search
from distsep.recovery.rounding import heaviest
from distsep.shard.frank_wolfe import collect
from distsep.shard.oracle import Oracle
from distsep.shard.shard import Shard


class Request(NamedTuple):
    """What the coordinator tells the final task."""

    rows: Rows
    sign: float
    aim: Aim  # for all agents together
    reduction: str
    reserve: float  # seconds that the shards need to take the plan back
    key: tuple[int, int]  # seeds the searches


@dataclass(frozen=True)
class Found:
    """The core's new mixtures for each shard, and the totals of all agents with them."""

    parts: list[Mixture | None]  # discrete agents have one atom
    totals: Floats  # (m + 1,) usage and cost
    agents: int  # in the core
    mixed_agents: int  # after the reduction
    calls: int
    branching: Recovered  # what HiGHS showed of the core


def plan_core(parts: Sequence[CorePart | None], request: Request) -> Found:
    """Reduce the core to at most m + 1 mixed agents, and search for a feasible plan near that."""
    given = [part for part in parts if part is not None]
    first = offsets(np.array([0 if part is None else len(part.agents) for part in parts]))
    others, rows, aim = np.sum([p.others for p in given], axis=0), request.rows, request.aim
    aim = replace(
        aim,
        lower_bound=aim.lower_bound - others[-1],
        target=aim.target - others[-1],
        deadline=time.monotonic() + 0.9 * min(p.seconds_left for p in given) - request.reserve,
    )
    oracle = Oracle([group for part in given for group in part.groups], len(rows), request.sign)
    core = Shard(oracle, rows.less(others[:-1]), np.arange(first[-1]), request.key)
    core.deadline = aim.deadline
    shifted = (
        replace(p.mixture, owner=p.mixture.owner + first[k]) for k, p in enumerate(parts) if p
    )
    core.replace(Mixture.join(list(shifted)))
    discrete = np.flatnonzero(~oracle.convex())
    reduced = reduce(core.mixture(discrete), len(rows), request.reduction, aim.seconds_left / 3)
    core.replace(reduced)
    best = [part.best.atoms for part in given if part.best is not None]
    earlier = Mixture.pure(core.owners, Answers.join(best)) if len(best) == len(given) else None
    branching = Recovered(None)
    with suppress(OutOfTime):
        branching = _search(core, discrete, earlier, aim)
    pieces: list[Mixture | None] = []
    for k, part in enumerate(parts):
        own = core.mixture(np.arange(first[k], first[k + 1]))
        pieces.append(part and replace(own, owner=part.agents[own.owner - first[k]]))
    totals = core.recount() + others
    return Found(pieces, totals, len(core), reduced.mixed_agents(), oracle.calls, branching)


def _search(core: Shard, discrete: Ints, earlier: Mixture | None, aim: Aim) -> Recovered:
    """Round the discrete agents, then improve the plan by ever dearer means until it will do."""
    relaxed, convex = core.mixture(), np.flatnonzero(core.oracle.convex())
    core.replace(heaviest(core.mixture(discrete)))
    move_convex(core, convex, aim)
    if not len(discrete) or aim.ends(core):
        return Recovered(None)
    parts, equations = core.oracle.parts, core.rows.equalities.any()
    slow = any(part.slow for part in parts)
    quick = all(part.compiled for part in parts) and not slow
    modelled = all(part.block(0) is not None for part in parts if len(part))
    rounds, shown = tuning.SEARCH_ROUNDS * (1 + aim.effort), None
    if quick and modelled and len(core) <= tuning.FEW_AGENTS and aim.effort > 1:
        # Branching often settles so small a problem, so long annealing has to wait for it.
        _prefer(core, earlier, aim)
        shown = branch(core, relaxed, aim)
        closed = shown.bound is not None and core.totals[-1] - shown.bound <= aim.allowed
        if shown.impossible or (aim.holds(core) and (closed or aim.effort < tuning.MAX_EFFORT)):
            return shown
    # Each search comes with how often the core is first asked for more atoms. The first ones suit
    # these oracles. The last has to wait for more effort, or for the lack of a plan.
    varied = 0 if slow and modelled else tuning.VARIATIONS[aim.effort > 0]
    searches: list[tuple[type[Search], int]] = [(OracleSearch, 0), (PoolSearch, varied)]
    if quick and len(core.rows) > tuning.DENSE_ROWS:
        searches.insert(0, (PoolSearch, 0))  # It can go straight to the few agents of a row.
    if not quick:
        searches = [(PoolSearch, 0)] * (not aim.effort) + searches[::-1]
    # Single calls in Python take longer than the passes that may make them needless.
    dear = not (quick or aim.effort) and len(core) > tuning.FEW_AGENTS
    for turn, (kind, variations) in enumerate([] if slow and modelled and equations else searches):
        needless = aim.holds(core) and (slow or not aim.effort)
        waits = turn == len(searches) - 1 and (dear or needless)
        if not (waits or aim.ends(core)) and (aim.calls or kind is PoolSearch):
            _vary(core, aim, min(variations, aim.calls // len(core)))
            before = core.mixture() if aim.holds(core) else None
            try:
                kind(core, discrete, aim).run(rounds)
                move_convex(core, convex, aim)
            finally:
                _prefer(core, before, aim)
    _prefer(core, earlier, aim)
    needed = (equations or len(core) <= tuning.FEW_AGENTS) and not aim.holds(core)
    wanted = aim.effort > 0 or slow or bool(needed)
    if shown or not wanted or aim.ends(core) or len(core) > tuning.MILP_AGENTS:
        return shown or Recovered(None)
    return branch(core, relaxed, aim)


def _vary(core: Shard, aim: Aim, count: int) -> None:
    """Ask at prices near the best ones, for atoms that are nearly as good and fit otherwise."""
    rows, rng = core.rows, core.rng
    push = np.sign(rows.excess(core.totals[:-1]))
    size, idle = np.abs(aim.prices) + 0.3 * aim.worth / aim.unit, tuning.POOL_ATOMS
    for spread in np.geomspace(0.003, 3.0, count):
        change = spread * size * (rng.normal(size=len(rows)) + push)
        collect(core, 1.0, rows.project(aim.prices + change), aim.prices, idle)
    for more in range(count if push.any() and aim.effort else 0):
        away = rows.project((rng.normal(size=len(rows)) + push) / aim.unit)
        collect(core, 0.0, away, aim.prices, idle + 1 + more)


def _prefer(core: Shard, other: Mixture | None, aim: Aim) -> None:
    """Go over to another plan for the core, if it meets the rows and is better."""
    if other is not None:
        own, held, cost = core.mixture(), aim.holds(core), core.totals[-1]
        core.replace(other)
        if not aim.holds(core) or (held and cost <= core.totals[-1]):
            core.replace(own)
