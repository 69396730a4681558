"""The final task: Carathéodory on the gathered core, then a plan for it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsep.agents.native import NativeAgents
from distsep.core.agents import Agents
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints, offsets
from distsep.core.problem import Rows
from distsep.recovery.aim import Aim
from distsep.recovery.blend import blend
from distsep.recovery.core import CorePart
from distsep.recovery.reduction import reduce
from distsep.recovery.repair import Repair
from distsep.recovery.rounding import rounded
from distsep.recovery.squeeze import squeeze
from distsep.shard.oracle import Oracle
from distsep.shard.shard import Shard

_LEAST_SECONDS = 2.0  # A run that is out of time still wants a plan.
_SWEEPS = 40
_SMALL_LP, _LARGE_LP = 4_000, 200_000  # entries


@dataclass(frozen=True)
class Request:
    """What the coordinator tells the final task."""

    rows: Rows
    sign: float
    agents: int
    prices: Floats
    unit: Floats
    scale: Floats
    lower_bound: float
    target: float
    effort: int
    seconds: float
    reduction: str
    key: tuple[int, int]  # seeds the search


@dataclass(frozen=True)
class Found:
    """The core's plan for each shard, and the totals of all agents with it."""

    parts: list[Mixture | None]
    cost: float
    usage: Floats
    mixed_agents: int  # after the reduction
    calls: int


def plan_core(parts: Sequence[CorePart | None], request: Request) -> Found:
    """Reduce the core to at most m + 1 mixed agents, and search for a feasible plan near that."""
    given = [part for part in parts if part is not None]
    rows = len(request.rows)
    first = offsets(np.array([0 if part is None else len(part.agents) for part in parts]))
    mixture = Mixture.join(
        [replace(p.mixture, owner=p.mixture.owner + first[k]) for k, p in enumerate(parts) if p]
    )
    others = np.sum([part.others for part in given], axis=0)
    oracle = Oracle([group for part in given for group in part.groups], rows, request.sign)
    core = Shard(oracle, request.rows.less(others[:-1]), np.arange(first[-1]), request.key)
    convex = oracle.convex()[mixture.owner]
    reduced = reduce(mixture.take(np.flatnonzero(~convex)), rows, request.reduction)
    averaged = mixture.take(np.flatnonzero(convex))
    plan = _search(core, reduced, averaged, _aim(request, oracle, float(others[-1])))
    cost, usage = plan.totals(rows)
    pieces = [
        part and Mixture.pure(part.agents, plan.atoms.take(np.arange(first[k], first[k + 1])))
        for k, part in enumerate(parts)
    ]
    return Found(
        pieces, cost + others[-1], usage + others[:-1], reduced.mixed_agents(), oracle.calls
    )


def _aim(request: Request, oracle: Oracle, fixed_cost: float) -> Aim:
    bounded = math.isfinite(request.target)
    return Aim(
        prices=np.array(request.prices),
        unit=np.array(request.unit),
        scale=request.scale,
        target=request.target - fixed_cost,
        allowed=request.target - request.lower_bound if bounded else 0.0,
        effort=request.effort,
        calls=min(map(_calls, oracle.parts)) * 2**request.effort,
        deadline=time.monotonic() + max(request.seconds, _LEAST_SECONDS),
    )


def _calls(agents: Agents) -> int:
    """About as many single-agent calls as take a second or two."""
    if agents.slow:
        return 2_000
    return 2_000_000 if isinstance(agents, NativeAgents) else 15_000


def _search(core: Shard, discrete: Mixture, convex: Mixture, aim: Aim) -> Mixture:
    """Convex agents and discrete ones take turns. Either kind stands still for the other."""
    whole, blended = np.unique(discrete.owner), np.unique(convex.owner)
    core.replace(convex)
    if len(whole):
        core.replace(rounded(discrete, core.oracle))
    steps = _SWEEPS * (1 + aim.effort)
    if len(blended):
        _move_convex(core, blended, aim, steps)
    if len(whole) and not aim.met(core.rows, *core.mixture().totals(len(core.rows))):
        repair = Repair(core, whole, aim)
        repair.balance(steps)
        repair.polish(steps)
        if len(blended):
            _move_convex(core, blended, aim, steps)
    return core.mixture()


def _move_convex(core: Shard, agents: Ints, aim: Aim, steps: int) -> None:
    """Passes are quick at any size. An LP is exact, and its time grows steeply with its entries."""
    mixture = core.mixture(agents)
    entries = len(mixture.atoms.index)
    if entries > _SMALL_LP:
        squeeze(core, agents, aim, steps)
        mixture = core.mixture(agents)
    core.replace(rounded(mixture, core.oracle))
    holds = aim.holds(core.rows, core.mixture().totals(len(core.rows))[1])
    if entries <= _SMALL_LP * 4**aim.effort or (not holds and entries <= _LARGE_LP):
        blend(core, agents, mixture.take(np.flatnonzero(mixture.weight < 1)), aim, steps)
