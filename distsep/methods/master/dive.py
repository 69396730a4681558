"""Diving: fix discrete agents to their heaviest atoms, a few at a time, while the rest adapt.

After each level the free agents are asked again, so the pool gains just the atoms that fit around
those that are fixed. A level after which the rows cannot be met is taken back.
"""

import numpy as np

from distsep.arrays import Flags, Ints
from distsep.methods.master.state import changed
from distsep.methods.master.work import Solved, Work
from distsep.recovery.pool import Box, Columns

_STRIDE = 0.25
_BULK = 1.0
_RETREATS = 6
_ROUNDS, _ROUNDS_IF_VIOLATED = 3, 25  # of questions after one level
_SHRINK = 0.1  # Once the dive has run long, each level fixes this share of the free agents too.
_FREE_LEVELS = 20
_WHOLE = 1 - 1e-9


def begin(work: Work) -> None:
    """Start from the best mixture, with every agent free."""
    state = work.state
    state.fixed_at = np.zeros(work.run.outline.agents, np.int64)
    state.banned = np.zeros(len(state.owner), bool)
    state.level, state.stride, state.retreats, state.phase = 0, _STRIDE, _RETREATS, "dive"


def descend(work: Work) -> bool:
    """Go down one level, or back up one. Returns False when the dive is over."""
    state = work.state
    columns, solved = _adapt(work)
    work.run.observe("dive", solved.cost, solved.usage)
    if not solved.feasible and state.level and state.retreats:
        _retreat(work)
        return True
    heaviest = columns.largest(state.weight)
    free = ~work.dealer.roster.convex & (state.fixed_at == 0)
    mixed = free & (state.weight[heaviest] < _WHOLE)
    if mixed.any():
        _fix(work, columns, solved, free, mixed)
        return True
    work.offer(columns, state.weight)
    return False


def _adapt(work: Work) -> tuple[Columns, Solved]:
    """Solve for the free agents, and ask them for better atoms while that is worth it."""
    run, state = work.run, work.state
    free, box = np.flatnonzero(state.fixed_at == 0), work.wide_box()
    for rounds in range(_ROUNDS_IF_VIOLATED + 1):
        columns = work.columns()
        allowed = np.flatnonzero((state.fixed_at[state.owner] == 0) | (state.weight == 1))
        solved = work.solve(columns, box, allowed)
        enough = solved.feasible and (solved.cost <= run.target or rounds >= _ROUNDS)
        if enough or not len(free) or rounds == _ROUNDS_IF_VIOLATED or run.seconds_left <= 0:
            break
        if not _offers_more(work, columns, free, box, solved):
            return work.columns(), solved
    return columns, solved


def _offers_more(work: Work, columns: Columns, free: Ints, box: Box, solved: Solved) -> bool:
    """Ask the free agents. Returns whether an answer would improve the LP."""
    known, noise = columns.least(columns.priced(solved.prices))[free], work.noise(columns)
    # The LP's own prices are extreme. Atoms from nearer the best ones are cheaper, so try those.
    for share in (0.3, 1.0):
        prices = work.run.rows.project(box.centre + share * (solved.prices - box.centre))
        answers = work.ask(free, 1.0, prices)
        value = answers.cost + answers.usage(len(prices)) @ solved.prices
        if (value < known - 1e3 * noise - 1e-9 * np.abs(known)).any():
            return True
    return False


def _fix(work: Work, columns: Columns, solved: Solved, free: Flags, mixed: Flags) -> None:
    state = work.state
    jitter = work.rng().uniform(0.6 if state.attempts > 2 else 0.999, 1.0, len(state.weight))
    score = state.weight * jitter * np.where(state.banned, 1e-9, 1.0)
    atom = columns.largest(score)
    candidates = np.flatnonzero(mixed)
    count = max(1, int(state.stride * len(candidates)))
    # As in packing, large atoms go first: small ones can then fill the gaps that they leave.
    size = abs(columns.usage[atom[candidates]]) @ (1 / work.run.record.unit)
    urgency = score[atom[candidates]] * (size / max(size.max(), 1e-300) + 0.01) ** _BULK
    chosen = candidates[np.argsort(-urgency, kind="stable")[:count]]
    if state.level >= _FREE_LEVELS:
        regret = changed(columns.regret(solved.prices), atom, np.inf)
        pure = np.flatnonzero(free & ~mixed)
        surest = np.argsort(-columns.least(regret)[pure], kind="stable")
        chosen = np.append(chosen, pure[surest[: int(_SHRINK * len(pure))]])
    state.level += 1
    state.fixed_at = changed(state.fixed_at, chosen, state.level)
    cleared = np.where(state.fixed_at[state.owner] == state.level, 0.0, state.weight)
    state.weight = changed(cleared, atom[chosen], 1.0)


def _retreat(work: Work) -> None:
    state = work.state
    last = state.fixed_at == state.level
    state.banned = state.banned | (last[state.owner] & (state.weight == 1))
    state.fixed_at = np.where(last, 0, state.fixed_at)
    state.level, state.stride, state.retreats = (
        state.level - 1,
        state.stride / 2,
        state.retreats - 1,
    )
