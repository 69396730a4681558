"""The core as a MILP. An agent that has no model of its own chooses among its atoms."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core.agents import Block
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Ints
from distsep.recovery.aim import Aim
from distsep.recovery.milp.goal import Goal, Recovered
from distsep.recovery.milp.search import recover_with_blocks
from distsep.shard.shard import Shard
from distsep.shard.watch import abandoned

_RANGE = 1e6  # of the numbers in one row, up to which HiGHS's proofs are trusted


def branch(core: Shard, relaxed: Mixture, aim: Aim) -> Recovered:
    """Search near the `relaxed` mixture, and near the core's plan. The core gets what is found.

    A bound, or that there is no plan, is shown only if every agent has a model of its own.
    """
    with core.trial(relaxed):
        core.replace(relaxed)
        pool = core.mixture(idle=True)
    own = []
    for part in core.oracle.parts:
        for k in range(len(part)):
            own.append(part.block(k))
            if aim.seconds_left < 0:
                return Recovered(None)
    listed, runs = np.array([block is None for block in own]), pool.runs()
    usage, convex = pool.atoms.usage(len(core.rows)), core.oracle.convex()
    cost = core.oracle.sign * pool.atoms.cost
    blocks = [
        block or _choice(cost[runs[k] : runs[k + 1]], usage[runs[k] : runs[k + 1]], convex[k])
        for k, block in enumerate(own)
    ]
    mixture = replace(pool, atoms=_as_choices(pool, listed, runs, usage))
    plan = replace(mixture, weight=core.mixture(idle=True).weight) if aim.holds(core) else None
    goal = Goal(
        prices=aim.prices,
        scale=aim.scale,
        sign=core.oracle.sign,
        lower_bound=aim.lower_bound,
        target=aim.target,
        seconds=aim.seconds_left,
        effort=aim.effort,
        incumbent=plan,
        seed=core.key[0],
        stop=abandoned,
    )
    found = recover_with_blocks(blocks, core.rows, mixture, goal)
    if found.plan is not None:
        core.replace(found.plan.take(np.flatnonzero(~listed)))
        chosen = found.plan.atoms.take(np.flatnonzero(listed)).decisions().tocoo()
        weight = np.zeros(len(pool.owner))
        weight[runs[:-1][listed][chosen.row] + chosen.col] = chosen.data
        core.replace(pool.reweighted(weight))
    return found if not listed.any() and _is_tame(blocks, len(core.rows), aim) else Recovered(None)


def _is_tame(blocks: list[Block], rows: int, aim: Aim) -> bool:
    """Beside a huge number, the others are lost in HiGHS's tolerances, and it proves nothing."""
    usage = [block.usage.tocoo() for block in blocks]
    row = np.concatenate([each.row for each in usage])
    size = np.abs(np.concatenate([each.data for each in usage]))
    largest = np.zeros(rows)
    np.maximum.at(largest, row, size)
    own = (np.abs(block.matrix.data[block.matrix.data != 0]) for block in blocks)
    return (
        max(np.abs(block.cost).max() for block in blocks) <= 0.1 * _RANGE * aim.cost_unit
        and bool(((size == 0) | (largest[row] <= _RANGE * size)).all())
        and all(each.max() <= _RANGE * each.min() for each in own if len(each))
    )


def _choice(cost: np.ndarray, usage: sparse.csr_array, convex: bool) -> Block:
    count, ones = len(cost), np.ones(len(cost))
    once = sparse.csr_array((ones, np.arange(count), [0, count]))
    return Block(
        cost, usage.T, once, ones[:1], ones[:1], 0 * ones, ones, np.full(count, not convex)
    )


def _as_choices(pool: Mixture, listed: Flags, runs: Ints, usage: sparse.csr_array) -> Answers:
    """The atoms. The decision of one of a `listed` agent is a 1 at its place among them."""
    which, others = (np.flatnonzero(listed[pool.owner] == side) for side in (True, False))
    owner, count = pool.owner[which], len(which)
    entries = np.ones(count), which - runs[owner], np.arange(count + 1)
    places = sparse.csr_array(entries, (count, np.diff(runs).max()))
    choices = Answers.of_sparse(pool.atoms.cost[which], usage[which], places, np.diff(runs)[owner])
    return Answers.join([choices, pool.atoms.take(others)]).take(
        np.argsort(np.append(which, others))
    )
