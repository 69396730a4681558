"""The search for the best prices: column generation within a trust region.

The pool gives an upper model of the dual function. Each round maximises it over a box around the
best prices so far, and asks the agents there. The box grows while the model is right, and shrinks
when it is wrong.
"""

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints
from distsep.core.termination import relative_gap
from distsep.methods.master import remote
from distsep.methods.master.state import changed
from distsep.methods.master.work import Solved, Work
from distsep.recovery.pool import Box, Columns

_FIRST_RADIUS, _SUSPECT_RADIUS, _RADII = 0.5, 1e4, (1e-9, 1e12)
_SHARE_OF_TOL = 0.2  # The rest of the tolerance is left for the step from mixtures to a plan.
_GOOD = 0.5  # A round that gains this share of what the LP predicted lets the box grow.
_GROW, _SHRINK = 1.3, 0.8  # the radii, after a good round and after one that gained nothing
_UP, _DOWN = 2.0, 0.7  # one row's radius, if its price should have moved further, or less far
_PATIENCE = 60  # rounds
_FULL_EVERY = 8  # rounds; the bound is at most this stale


def begin(work: Work) -> None:
    """Get each agent's cheapest atom. If the limits are slack, that is the plan."""
    run, state = work.run, work.state
    rows, warm = run.rows, run.outline.warm_prices
    state.unit = np.zeros(len(rows))
    state.centre = np.zeros(len(rows)) if warm is None else rows.project(warm)
    cheapest = work.ask(work.everyone, 1.0, state.centre)
    state.weight = changed(state.weight, work.columns().first, 1.0)
    work.offer(work.columns(), state.weight)
    run.observe("master", *work.totals(cheapest)[:2])
    if not run.solved:
        _set_out(work, cheapest)


def inherit(work: Work) -> None:
    """Go on from the prices, the mixtures and the plan that the two stages have left."""
    run, state = work.run, work.state
    state.unit, state.centre, state.inherited = run.record.unit, run.record.prices, True
    cheapest = work.ask(work.everyone, 1.0, state.centre)
    work.adopt(Mixture.join(run.each(remote.stored)))
    work.fetch_plan()
    _set_out(work, cheapest)


def _set_out(work: Work, cheapest: Answers) -> None:
    """Get an extreme atom of each agent. How it differs from the cheapest gives the scale."""
    run, state = work.run, work.state
    count, push = len(run.rows), np.sign(run.rows.excess(work.totals(cheapest).usage))
    away = push * work.rng().uniform(0.5, 1.0, count) / run.record.unit
    extreme = work.ask(work.everyone, 0.0, away) if away.any() else cheapest
    state.cost_unit = _cost_unit(cheapest, extreme, run.record.unit)
    state.radius = np.full(count, _FIRST_RADIUS * (0.1 if state.centre.any() else 1.0))
    state.quiet = np.zeros(run.outline.agents, np.int64)
    state.basic_slacks = np.arange(3 * count) >= 2 * count
    state.suspect_radius, state.swept, state.phase = _SUSPECT_RADIUS, True, "prices"


def improve(work: Work) -> bool:
    """Do one round. Returns False, with nothing done, if the prices are good enough for now."""
    run, state = work.run, work.state
    state.prune(10 * run.outline.agents + 40 * min(len(run.rows), 500) + 500)
    columns = work.columns()
    value = columns.dual_value(run.rows, state.centre)
    wanted = max(_wanted_gain(work, value), work.noise(columns))
    solved, gain = _promising(work, columns, value, wanted)
    run.observe("master", solved.cost, solved.usage)
    if solved.feasible and solved.cost < state.relaxed_cost:
        state.relaxed_cost = solved.cost
        work.offer(columns, state.weight)
        columns = work.columns()
    if run.solved:
        return True
    dearest = -float(columns.least(-columns.cost).sum())
    # A bound above the cost of the dearest atoms, or a huge box, suggests that nothing is feasible.
    suspect = value > dearest + wanted or state.radius.max() >= state.suspect_radius
    if suspect and not solved.feasible and not run.record.feasible:
        state.phase = "proof"
    elif gain > wanted:
        _try(work, columns, solved.prices, gain)
    elif not state.swept:
        _consult(work, columns, work.everyone, state.centre)
        state.swept = True
    else:
        return False
    state.pricings += 1
    return True


def _cost_unit(cheapest: Answers, extreme: Answers, unit: Floats) -> float:
    moved = abs(extreme.usage(len(unit)) - cheapest.usage(len(unit))) @ (1 / unit)
    paid, size = np.abs(extreme.cost - cheapest.cost), np.abs(cheapest.cost)
    if (telling := (moved > 1e-9) & (paid > 1e-9 * size)).any():
        return float(np.median(paid[telling] / moved[telling]))
    return float(size.mean() or paid.mean() or 1.0)


def _wanted_gain(work: Work, value: float) -> float:
    """A rise in the bound that is smaller than this is not worth a round."""
    record, tol = work.run.record, work.run.settings.tol
    # The longer the prices take, the less is asked of them, so that a plan is sought in good time.
    share = _SHARE_OF_TOL * (1 if work.state.attempts else 2 ** (work.state.pricings // _PATIENCE))
    wanted = min(share * tol, 0.1) * abs(value)
    if record.feasible and relative_gap(record.cost, work.state.relaxed_cost) < tol:
        # The plan may be within the tolerance already, and only the bound is left to show it.
        short = record.cost - tol * abs(record.cost) - record.lower_bound
        return min(wanted, 0.1 * max(short, 0.0))
    return wanted


def _promising(work: Work, columns: Columns, value: float, wanted: float) -> tuple[Solved, float]:
    """The LP's solution and the gain that it predicts, in a box widened until there is one."""
    state, rows = work.state, work.run.rows
    while True:
        box = Box.around(state.centre, state.radius * work.price_unit, rows)
        solved = work.solve(columns, box)
        gain = columns.dual_value(rows, solved.prices) - value
        closed = solved.feasible and solved.cost - value <= wanted
        possible = solved.feasible or work.run.record.feasible
        widest = _RADII[1] if possible else min(state.suspect_radius, _RADII[1])
        if closed or gain > wanted or state.radius.max() >= widest:
            return solved, gain
        state.radius = 4 * state.radius


def _try(work: Work, columns: Columns, prices: Floats, gain: float) -> None:
    """Ask at the LP's prices, move the centre there if they are better, and adapt the box."""
    state, rows, agents = work.state, work.run.rows, _due(work)
    _consult(work, columns, agents, prices)
    columns = work.columns()
    ratio = (columns.dual_value(rows, prices) - columns.dual_value(rows, state.centre)) / gain
    step = (prices - state.centre) / work.price_unit
    slope = columns.usage[columns.largest(-columns.priced(prices))].sum(axis=0) - rows.capacity
    state.radius = _adapted(state.radius, step, slope, ratio)
    if ratio > 0:
        state.centre, state.swept = prices, len(agents) == len(state.quiet)


def _adapted(radius: Floats, step: Floats, slope: Floats, ratio: float) -> Floats:
    """Each row has a radius of its own, since one price may have to go much further than others."""
    at_edge = np.abs(step) > 0.99 * radius
    factor = np.where(slope * step < 0, _DOWN, np.where(at_edge & (slope * step > 0), _UP, 1.0))
    if ratio > _GOOD:
        factor = np.maximum(factor, 1.0) * np.where(at_edge, _GROW, 1.0)
    elif ratio < 0:
        factor = factor * _SHRINK
    return np.clip(radius * factor, *_RADII)


def _due(work: Work) -> Ints:
    """The agents to ask. A slow one whose last answers were all in the pool is asked less often."""
    state, everyone = work.state, work.everyone
    pause = 2 ** np.clip(state.quiet - 1, 0, 3)
    due = ~work.dealer.roster.roaming | ((state.pricings + everyone) % pause == 0)
    if state.pricings % _FULL_EVERY == 0 or not 0 < due.mean() < 0.8:
        return everyone
    return everyone[due]


def _consult(work: Work, columns: Columns, agents: Ints, prices: Floats) -> None:
    """Ask the agents, and note which of them had something to add."""
    state = work.state
    known, noise = columns.least(columns.priced(prices))[agents], work.noise(columns)
    answers = work.ask(agents, 1.0, prices)
    news = answers.cost + answers.usage(len(prices)) @ prices < known - noise
    state.quiet = changed(state.quiet, agents, np.where(news, 0, state.quiet[agents] + 1))
