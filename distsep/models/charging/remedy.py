"""Limits that work, for a scenario whose own are too low."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from distsep.arrays import Floats
from distsep.models.charging.baselines import on_arrival
from distsep.models.charging.limits import Limits
from distsep.models.charging.model import Aim, model_of
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.scenario import Scenario
from distsep.problem import Problem
from distsep.result import Result

#: Solves a further problem, to a given tolerance or the user's. None if no time is left.
FollowUp = Callable[[Problem, float | None], Result | None]

_TOLERANCE = 1e-3
_DIGITS = 4
_MARGINS = (0.0, 0.005, 0.02, 0.1)  # A limit with no slack at all can be too hard to plan for.


@dataclass(frozen=True)
class Remedy:
    """With each limit higher by its `extra` (G,), a plan exists, and was found."""

    extra: Floats
    plan: Totals


def lowest_peaks(scenario: Scenario, solve: FollowUp) -> tuple[Totals, list[Floats]]:
    """A plan that passes the limits as little as it can, and the prices (cells,) of its peaks.

    If no time is left to solve, that is charging on arrival, and there are no prices.
    """
    limits = scenario.limits
    raising = np.flatnonzero(limits.most(scenario.plugged_kw - limits.room) > 0)
    best: Totals = on_arrival(scenario)
    model = model_of(scenario, Aim(bill=False, raising=tuple(raising.tolist())))
    result = solve(model.problem, max(_TOLERANCE, _coarseness(scenario, best)))
    if result is None:
        return best, []
    plan = Plan.of(model, result)
    if plan is not None and _needed(plan).sum() < _needed(best).sum():
        best = plan
    return best, [model.per_cell(result.prices)]


def remedy_for(
    scenario: Scenario, witness: Totals, least: tuple[int, float] | None, solve: FollowUp
) -> Remedy:
    """The lowest limits near the witness's peaks for which the user's command finds a plan.

    `least` is a limit and how far it is proven that it must rise.
    """
    for extra in _trials(scenario, _needed(witness), least):
        model = model_of(replace(scenario, limits=scenario.limits.raised(extra)))
        result = solve(model.problem, None)
        if result is None:
            break
        if result.feasible and (plan := Plan.of(model, result)) is not None:
            return Remedy(extra, plan)
    return Remedy(_rounded(scenario.limits, _needed(witness), 0.0), witness)


def _needed(plan: Totals) -> Floats:
    """(G,) by how much each limit must rise to allow the plan."""
    limits = plan.scenario.limits
    over = limits.most(plan.load + limits.base - limits.kw)
    return np.where(over > 1e-9 * np.maximum(limits.most(np.abs(plan.load)), 1), over, 0.0)


def _coarseness(scenario: Scenario, plan: Totals) -> float:
    """The gap that whole chargers may leave between the lowest peak and its bound."""
    busy = plan.load[: scenario.limits.slots]
    typical = max(float(busy[busy > 0].mean()) if busy.any() else 0.0, 1e-9)
    return min(float(scenario.fleet.low.max()) / typical / 4, 0.02)


def _trials(
    scenario: Scenario, needed: Floats, least: tuple[int, float] | None
) -> Iterator[Floats]:
    limits = scenario.limits
    tried: list[Floats] = []
    extras = [_rounded(limits, needed, margin) for margin in _MARGINS]
    # With equal powers the relaxation has whole solutions, so the proven least is likely to work.
    if least is not None and limits.step[least[0]] == scenario.fleet.power.max():
        lowest = needed.copy()
        lowest[least[0]] = least[1]
        extras.insert(0, _rounded(limits, lowest, 0.0))
    for extra in extras:
        if extra.any() and not any((extra <= earlier).all() for earlier in tried):
            tried.append(extra)
            yield extra


def _rounded(limits: Limits, extra: Floats, margin: float) -> Floats:
    """The raises with a margin, rounded up so that the raised limits are easy to type."""
    rising = extra > 0
    lowest = limits.lowest[rising]
    raised = (lowest + extra[rising]) * (1 + margin)
    unit = np.minimum(10.0 ** (np.floor(np.log10(np.abs(raised) + 1e-3)) + 1 - _DIGITS), 0.1)
    rounded = np.zeros(len(extra))
    rounded[rising] = np.round(np.ceil(raised / unit - 1e-6) * unit - lowest, 9)
    return rounded
