"""From the shards' mixtures to a plan: reduce, retreat and refill, improve."""

import math

import numpy as np

from distsep.core import tuning
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.recovery.aim import Aim
from distsep.recovery.core import hold, pick_core
from distsep.recovery.final_task import Found, Request, plan_core
from distsep.recovery.retreat import allowances, loads
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.watch import let_go


def round_off(run: Run, prices: Floats, cores: list[Mixture | None] | None = None) -> None:
    """Make a plan on the shards, with no search: round the mixtures, and retreat if that can be.

    It is kept if it is the best so far. Every agent needs an atom.
    """
    record, limits = run.record, [None] * run.shards.count
    if record.anchored:
        worth = np.abs(prices) + 1e-3 * record.cost_unit / record.unit
        limits = [(own, worth) for own in allowances(run.rows, run.each(loads))]  # type: ignore[misc]
    _hold(run, list(zip(cores or [None] * len(limits), limits, strict=True)))


def recover(run: Run, prices: Floats, effort: int = 0, asking: bool = True) -> str:
    """Have the final task search for a plan, and keep it if it is the best so far.

    Every agent needs an atom. Unless the plan meets the tolerance, the mixtures keep their usage,
    so that a method can go on. Returns why more effort would be in vain, if that is known.
    """
    record, settings, rows = run.record, run.settings, run.rows
    record.stage = "recovery"
    run.note("the final task's search for a plan")
    size = max(
        tuning.CORE * tuning.CORE_GROWTH**effort, tuning.CORE_FOR_A_ROW * len(rows) << effort
    )
    calls = max(tuning.SEARCH_WORK // run.call_work, 2000) * 2**effort * asking
    reserve = tuning.RESERVE_SECONDS * (run.outline.agents + 20 * len(rows))
    scales = record.unit, run.scale, record.cost_unit
    aim = Aim(np.array(prices), *scales, record.lower_bound, run.target, effort, calls)
    key = settings.seed, record.rounds
    request = Request(rows, run.outline.sign, aim, settings.reduction, reserve, key)
    best = record.plan_version if effort and record.feasible and not run.outline.convex else 0
    spread = np.abs(prices) + aim.worth / record.unit
    parts = run.start_each(pick_core, size, prices, spread, settings.reduction, best)
    found = run.task(plan_core, parts, request)
    record.oracle_calls += found.calls
    cost, usage = float(found.totals[-1]), found.totals[:-1]
    feasible = run.holds(usage)
    before = record.plan_version
    if not feasible and record.anchored:
        round_off(run, prices, found.parts)
    # A mean's true cost may be below the mean cost, so with convex agents only the usage can tell.
    elif run.improves(cost if run.outline.discrete == run.outline.agents else -math.inf, usage):
        _hold(run, [(core, None, feasible and cost <= run.target) for core in found.parts])
    if record.plan_version != before:
        record.mixed_agents = found.mixed_agents
    return _learn(run, found) if found.agents == run.outline.agents else ""


def salvage(run: Run) -> None:
    """Make a plan from the atoms at hand, if every agent has one, without asking the oracles."""
    if all(run.each(_abandon_oracles)):
        recover(run, run.record.prices, asking=False)


def _hold(run: Run, arguments: list[tuple[object, ...]]) -> None:
    version, keep = run.new_version(), run.record.plan_version
    pending = [run.submit(k, hold, version, keep, *own) for k, own in enumerate(arguments)]
    run.accept(version, run.collect(pending))


def _learn(run: Run, found: Found) -> str:
    """Take in what branching on the whole problem has shown."""
    record, shown = run.record, found.branching
    if shown.bound is not None:
        run.note("HiGHS, branching on the whole model")
        # It holds only to HiGHS's tolerances, so a plan in hand has the last word.
        bound = min(shown.bound, record.cost) if record.feasible else shown.bound
        run.raise_bound(bound, record.prices, "branching")
    if shown.impossible and not record.feasible:
        return "mixtures can meet the rows, but branching shows that no plan does"
    return "the search for a better plan ran out" if shown.exhausted and record.feasible else ""


def _abandon_oracles(shard: Shard) -> bool:
    let_go()
    return shard.placed
