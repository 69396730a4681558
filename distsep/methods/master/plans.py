"""From the best mixture to a plan for discrete agents. The heavy parts run as the final task."""

import math
from collections.abc import Sequence

import numpy as np

from distsep.core.agents import Block
from distsep.core.answers import Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.problem import Rows
from distsep.methods.master import remote
from distsep.methods.master.state import changed
from distsep.methods.master.work import Work
from distsep.recovery.blocks import Goal, Recovered, recover_with_blocks
from distsep.recovery.final_point import paper_point
from distsep.recovery.pool import Columns, Search, best_choice
from distsep.recovery.recover import recover
from distsep.recovery.reduction import reduce
from distsep.shard.watch import abandoned

CORE, _NODES = 300, 100  # A MILP's atoms beyond one for each agent, and its nodes, at effort 0.
_VARIATIONS = 12  # price vectors that one attempt tries


def relax(work: Work) -> None:
    """Solve for the best mixture that meets the rows, reduce it, and offer it rounded."""
    run, state, columns = work.run, work.state, work.columns()
    solved = work.solve(columns, work.wide_box())
    run.observe("recovery", solved.cost, solved.usage)
    mixture = state.mixture(state.weight).reweighted(state.weight)
    if run.settings.final_point != "feasible":
        work.dealer.at_home(remote.load, mixture)
        paper_point(run)
        return
    reduced = run.task(_reduced, [], mixture, len(run.rows), run.settings.reduction)
    run.record.mixed_agents = reduced.mixed_agents()
    work.adopt(reduced)
    work.offer(work.columns(), state.weight)


def repair(work: Work, effort: int) -> None:
    """Round the mixture, and let agents move one or two at a time, as the two stages do."""
    run, state = work.run, work.state
    work.dealer.at_home(remote.load, state.mixture(state.weight).reweighted(state.weight))
    before = run.record.plan_version
    recover(run, state.centre, effort)
    if run.record.plan_version != before:
        work.fetch_plan()


def choose(work: Work, effort: int, seconds: float) -> None:
    """Branch over the atoms of least regret, for the cheapest plan that they can make."""
    run, state, columns = work.run, work.state, work.columns()
    record, discrete = run.record, ~work.dealer.roster.convex
    core = _core(work, columns, CORE * 2**effort)
    start = (state.planned if state.planned.any() else work.rounded(columns, state.weight))[core]
    margin = 0.1 * run.settings.tol * abs(record.lower_bound)
    seed = run.settings.seed + state.attempts
    search = Search(_NODES * 2**effort, seconds, run.target, margin, seed)
    arguments = columns.take(core), run.rows, work.unit, discrete, start, search
    if (found := run.task(_chosen, [], *arguments)) is not None:
        weight = changed(np.zeros(len(state.owner)), core, found)
        if not discrete.all():
            # The MILP holds the rows less exactly than the LP, and saw only some of the atoms.
            state.weight = weight
            allowed = np.flatnonzero(~discrete[state.owner] | (weight > 0))
            work.solve(columns, work.wide_box(), allowed)
            weight = state.weight
        work.offer(columns, weight)


def vary(work: Work) -> None:
    """Ask at prices near the best ones, for atoms that are nearly as good and fit otherwise."""
    run, state, rng = work.run, work.state, work.rng()
    count, columns = len(run.rows), work.columns()
    agents = _contested(work, columns, 200 + 2 * count)
    push = np.sign(run.rows.excess(run.record.usage))
    size = np.abs(state.centre) + 0.3 * work.price_unit
    for spread in np.geomspace(0.01, 3.0, _VARIATIONS):
        change = spread * size * (rng.normal(size=count) + push)
        if run.seconds_left > 0:
            work.ask(agents, 1.0, run.rows.project(state.centre + change))
        if run.seconds_left > 0 and not run.record.feasible:
            work.ask(agents, 0.0, run.rows.project(rng.normal(size=count) / run.record.unit))


def combine(work: Work, effort: int, seconds: float) -> None:
    """Solve for the variables on which the atoms of MILP blocks disagree."""
    run, state = work.run, work.state
    record, mixture = run.record, state.mixture(state.weight)
    goal = Goal(
        prices=state.centre,
        sign=run.outline.sign,
        lower_bound=record.lower_bound,
        target=run.target,
        seconds=seconds,
        effort=effort,
        incumbent=mixture.reweighted(state.planned) if record.feasible else None,
        seed=run.settings.seed,
        stop=abandoned,
        scale=run.scale,
    )
    found = run.task(_combined, run.start_each(remote.blocks_of), run.rows, mixture, goal)
    if found.plan is not None:
        work.offer_plan(found.plan)
    if found.bound is not None:
        # It holds only to HiGHS's tolerances, so a plan in hand has the last word.
        bound = min(found.bound, record.cost) if record.feasible else found.bound
        run.raise_bound(bound, record.prices, "branching")
    if found.impossible and not record.feasible:
        state.exhausted = "mixtures can meet the rows, but branching shows that no plan does"
    elif found.exhausted and record.feasible:
        state.exhausted = "the search for a better plan ran out"


def _core(work: Work, columns: Columns, size: int) -> Ints:
    """The atoms in use, and the `size` others of least regret that could be in a better plan."""
    state, record = work.state, work.run.record
    regret = columns.regret(state.centre)
    in_use = (state.weight > 0) | (state.planned > 0)
    room = record.cost - columns.dual_value(work.run.rows, state.centre)
    useful = regret <= (room if record.feasible else math.inf)
    others = np.flatnonzero(~in_use & (useful | work.dealer.roster.convex[state.owner]))
    order = np.lexsort((-state.used[others], regret[others]))
    return np.flatnonzero(changed(in_use, others[order[:size]], True))


def _contested(work: Work, columns: Columns, size: int) -> Ints:
    """The agents that are nearest to changing their answers."""
    regret = columns.regret(work.state.centre)
    second = columns.least(changed(regret, columns.largest(-regret), np.inf))
    return np.sort(np.argsort(second, kind="stable")[:size])


def _reduced(_: Sequence[None], mixture: Mixture, rows: int, kind: str) -> Mixture:
    return reduce(mixture, rows, kind)


def _chosen(
    _: Sequence[None],
    columns: Columns,
    rows: Rows,
    unit: Floats,
    discrete: Flags,
    start: Floats,
    search: Search,
) -> Floats | None:
    """The cheapest plan that meets the rows, or failing that, the one that comes nearest."""
    found = best_choice(columns, rows, unit, discrete, start, search)
    if found is None:
        return best_choice(columns, rows, unit, discrete, start, search, elastic=True)
    return found


def _combined(
    parts: Sequence[tuple[Ints, list[Block | None]]], rows: Rows, mixture: Mixture, goal: Goal
) -> Recovered:
    listed = [block for _, blocks in parts for block in blocks]
    order = np.argsort(np.concatenate([owners for owners, _ in parts]))
    blocks = [block for k in order if (block := listed[k]) is not None]
    if len(blocks) < len(listed):
        return Recovered(None)
    return recover_with_blocks(blocks, rows, mixture, goal)
