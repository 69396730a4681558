"""What a run learns first: the problem's scales, and whether the frugal answers make a plan."""

import math

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats
from distsep.recovery.core import hold
from distsep.shard.frank_wolfe import collect
from distsep.shard.probe import Scales, frugal_prices, probe, scales_of
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.store import ANCHORED


def measure_scales(run: Run) -> Scales:
    """The problem's scales, from a sample of its agents. The record keeps the units."""
    least = tuning.PROBED_IF_SLOW if run.outline.slow else tuning.PROBED
    probes = run.each(probe, math.ceil(least / run.shards.count))
    scales = scales_of(probes, run.rows, run.outline.agents)
    run.record.unit, run.record.cost_unit = scales.unit, scales.cost
    return scales


def try_frugal(run: Run) -> Floats:
    """Give every agent its most frugal answer if those fit together. Returns the usage then."""
    record, rows = run.record, run.rows
    prices = frugal_prices(rows, run.outline.agents)
    usage = np.sum([part.totals[:-1] for part in run.each(collect, 0.0, prices, prices, 0)], axis=0)
    if not run.holds(usage):
        run.each(Shard.clear)
        return np.zeros(len(rows))
    # Retreat cannot mend an equation, since it may be off to either side.
    record.anchored, version = not rows.equalities.any(), run.new_version()
    run.accept(version, run.each(_hold_frugal, version, record.plan_version, record.anchored))
    return usage


def _hold_frugal(shard: Shard, version: int, keep: int, anchored: bool) -> Floats:
    shard.store.filled[ANCHORED], shard.state["frugal usage"] = anchored, shard.totals[:-1]
    return hold(shard, version, keep, None)
