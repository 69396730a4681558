"""From the shards' mixtures to a plan: reduce, round, repair, and hand the plan back."""

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.termination import FEASIBILITY, relative_violation
from distsep.recovery.core import adopt, pick_core
from distsep.recovery.final_task import Request, plan_core
from distsep.shard.run import Run

#: The agents that the final task may move at effort 0. Each further effort has four times as many.
CORE = 2000
MAX_EFFORT = 3

_AGENTS_FOR_A_ROW = 16


def recover(run: Run, prices: Floats, effort: int = 0) -> None:
    """Make a plan from the atoms in the shards' stores, and keep it if it is the best so far.

    Every agent needs an atom, and `Shard.totals` must be up to date. Unless the plan meets the
    tolerance, the mixtures keep their usage, so that a method can go on.
    """
    record, settings = run.record, run.settings
    record.stage = "recovery"
    size = max(CORE, _AGENTS_FOR_A_ROW * len(run.rows)) * 4**effort
    request = Request(
        rows=run.rows,
        sign=run.outline.sign,
        agents=run.outline.agents,
        prices=prices,
        unit=record.unit,
        scale=run.scale,
        lower_bound=record.lower_bound,
        target=run.target,
        effort=effort,
        seconds=run.seconds_left,
        reduction=settings.reduction,
        key=(settings.seed, record.rounds),
    )
    found = run.task(plan_core, run.start_each(pick_core, size, settings.reduction), request)
    record.oracle_calls += found.calls
    if not run.improves(found.cost, found.usage):
        return
    version, keep = run.new_version(), record.plan_version
    violation = relative_violation(run.rows, found.usage, run.scale)
    last = violation <= FEASIBILITY and found.cost <= run.target
    pending = [run.submit(k, adopt, version, keep, p, last) for k, p in enumerate(found.parts)]
    totals = np.sum(run.collect(pending), axis=0)
    record.mixed_agents = found.mixed_agents
    run.accept(version, float(totals[-1]), totals[:-1])
