"""Diving: fix discrete agents to their heaviest atoms, a few at a time, while the rest adapt.

After each level the free agents are asked again, so the pool gains just the atoms that fit around
those that are fixed. A level after which the rows cannot be met is taken back.
"""

import numpy as np
from scipy import sparse

from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.termination import FEASIBILITY
from distsep.methods.master.state import changed
from distsep.methods.master.work import Solved, Work
from distsep.recovery.pool import Box, Columns

_STRIDE = 0.25  # the share of the mixed agents that one level fixes
_RETREATS = 8
_ROUNDS, _ROUNDS_IF_VIOLATED = 2, 12  # of questions after one level
_FREE_LEVELS, _SHRINK = 20, 0.1  # After so many, each level fixes this share of the others too.
_WHOLE = 1 - 1e-9


def begin(work: Work) -> None:
    """Start from the best mixture, with every agent free."""
    state = work.state
    state.fixed_at = np.zeros(work.run.outline.agents, np.int64)
    state.banned = np.zeros(len(state.owner), bool)
    state.level, state.stride, state.retreats, state.phase = 0, _STRIDE, _RETREATS, "dive"


def descend(work: Work) -> bool:
    """Go down one level, or back up. Returns False when the dive is over."""
    state, record = work.state, work.run.record
    solved, columns = _adapt(work), work.columns()
    work.run.observe("dive", solved.cost, solved.usage)
    if not solved.feasible and state.level and state.retreats:
        _retreat(work)
        return True
    free = ~work.dealer.roster.convex & (state.fixed_at == 0)
    mixed = free & (state.weight[columns.largest(state.weight)] < _WHOLE)
    hopeless = record.feasible and (not solved.feasible or solved.cost >= record.cost)
    if mixed.any() and not hopeless:
        _fix(work, solved, free, mixed)
        return True
    work.offer(columns, state.weight)
    return False


def _adapt(work: Work) -> Solved:
    """Solve for the free agents, and ask them for better atoms while that is worth it."""
    run, state, box = work.run, work.state, work.wide_box()
    free = np.flatnonzero(state.fixed_at == 0)
    rounds = 0
    while True:
        allowed = _allowed(work)
        solved = work.solve(work.columns(), box, allowed)
        most = _ROUNDS if solved.feasible or not state.retreats else _ROUNDS_IF_VIOLATED
        good = solved.feasible and solved.cost <= run.target
        if good or rounds >= most or not len(free) or run.seconds_left <= 0:
            return solved
        if not _offer_more(work, allowed, free, box, solved.prices):
            return solved
        rounds += 1


def _allowed(work: Work) -> Ints:
    """The fixed atoms, and those of free agents that fit beside them. No agent is left without."""
    state, columns = work.state, work.columns()
    fits = ~_overflows(work, columns.usage).sum(axis=1).astype(bool)
    fits |= work.dealer.roster.convex[state.owner]
    fits |= ~np.logical_or.reduceat(fits, columns.first)[state.owner]
    return np.flatnonzero(np.where(state.fixed_at[state.owner] > 0, state.weight == 1, fits))


def _overflows(work: Work, usage: sparse.csr_array) -> sparse.csr_array:
    """(n, m) where an atom takes more than the fixed ones leave, of a row that nobody refills."""
    state, rows, pool = work.state, work.run.rows, work.columns().usage
    left = rows.capacity - pool.T @ (state.weight * (state.fixed_at[state.owner] > 0))
    takers, givers = (
        np.bincount(pool.indices, sign * pool.data > 0, len(rows)) for sign in (1, -1)
    )
    margin = FEASIBILITY * work.run.scale
    most = np.where((rows.high > 0) & (givers == 0), left + margin, np.inf)
    least = np.where((rows.low < 0) & (takers == 0), left - margin, -np.inf)
    beyond = (usage.data > most[usage.indices]) | (usage.data < least[usage.indices])
    return sparse.csr_array((beyond.astype(float), usage.indices, usage.indptr), usage.shape)


def _offer_more(work: Work, allowed: Ints, free: Ints, box: Box, duals: Floats) -> bool:
    """Ask the free agents. Returns whether an answer that fits would improve the LP."""
    rows, columns = work.run.rows, work.columns().take(allowed)
    known = columns.least(columns.priced(duals))
    known = known - 1e-9 * np.abs(known) - work.noise(work.columns())
    # The LP's own prices are extreme. Atoms from nearer the best ones are cheaper, so try those.
    for share in (0.3, 1.0):
        agents, prices = free, rows.project(box.centre + share * (duals - box.centre))
        for _ in range(3):
            answers = work.ask(agents, 1.0, prices)
            usage = answers.usage(len(rows))
            better, beyond = answers.cost + usage @ duals < known[agents], _overflows(work, usage)
            misfit = (beyond.sum(axis=1) > 0) & ~work.dealer.roster.convex[agents]
            if (better & ~misfit).any():
                return True
            if not (better & misfit).any():
                break
            push = np.sign(beyond.multiply(usage)[np.flatnonzero(better & misfit)].sum(axis=0))
            prices = np.where(push > 0, box.high, np.where(push < 0, box.low, prices))
            agents = agents[better & misfit]
    return False


def _fix(work: Work, solved: Solved, free: Flags, mixed: Flags) -> None:
    state, columns = work.state, work.columns()
    jitter = work.rng().uniform(0.7, 1.0, len(state.weight))
    score = state.weight * jitter * np.where(state.banned, 1e-9, 1.0)
    atom, candidates = columns.largest(score), np.flatnonzero(mixed)
    # As in packing, large atoms go first: small ones can then fill the gaps that they leave.
    size = abs(columns.usage[atom[candidates]]) @ (1 / work.run.record.unit)
    urgency = score[atom[candidates]] * (size + 0.01 * size.max() + 1e-9)
    order = candidates[np.argsort(-urgency, kind="stable")]
    chosen = _compatible(work, columns, order[: max(1, int(state.stride * len(order)))], atom)
    if state.level >= _FREE_LEVELS:
        regret = changed(columns.regret(solved.prices), atom, np.inf)
        pure = np.flatnonzero(free & ~mixed)
        surest = np.argsort(-columns.least(regret)[pure], kind="stable")
        chosen = np.append(chosen, pure[surest[: int(_SHRINK * len(pure))]])
    state.level += 1
    state.fixed_at = changed(state.fixed_at, chosen, state.level)
    cleared = np.where(state.fixed_at[state.owner] == state.level, 0.0, state.weight)
    state.weight = changed(cleared, atom[chosen], 1.0)


def _compatible(work: Work, columns: Columns, agents: Ints, atom: Ints) -> Ints:
    """The first of these agents, up to where their atoms no longer fit together."""
    totals = sparse.csr_array(np.tri(len(agents))) @ columns.usage[atom[agents]]
    clashes = np.flatnonzero(_overflows(work, totals).sum(axis=1))
    return agents[: max(clashes[0], 1)] if len(clashes) else agents


def _retreat(work: Work) -> None:
    """Take back one level, and the more the more often that did not help."""
    state = work.state
    last = state.fixed_at == state.level
    state.banned = state.banned | (last[state.owner] & (state.weight == 1))
    state.level = max(state.level - 2 ** ((_RETREATS - state.retreats) // 2), 0)
    state.fixed_at = np.where(state.fixed_at > state.level, 0, state.fixed_at)
    state.stride, state.retreats = state.stride / 2, state.retreats - 1
