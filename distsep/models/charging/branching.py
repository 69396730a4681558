"""Closes the gap that whole chargers leave under a demand charge, by branching on the peak.

The dual bound lets the peak take any value, but a plan's peak moves in steps of the chargers'
common divisor. Where the demand charge is large, a fraction of one step is more than the tolerance.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from distsep.models.charging.model import Model, model_of
from distsep.models.charging.plan import Plan
from distsep.models.charging.remedy import FollowUp
from distsep.result import Result
from distsep.termination import relative_gap

_MOST_BRANCHINGS = 2
_MOST_STEPS = 10  # A gap that is worth more steps of the peak has another cause.


class _Branch(NamedTuple):
    """The plans whose peak lies from `low` to `high`."""

    bound: float
    low: float
    high: float
    peak: float | None  # of the best plan found in it


def with_whole_peak(
    model: Model, result: Result, solve: FollowUp, tol: float
) -> tuple[Model, Result]:
    """The best plan, with the model that it solves and the least bound of any branch."""
    scenario, first = model.scenario, result
    step = float(scenario.limits.step[0])
    step_cost = (scenario.options.demand_charge or 0.0) * step
    # On top of a base load, peaks take too many values for a few branches to settle.
    due_to_steps = (
        result.cost - result.bound < _MOST_STEPS * step_cost and not scenario.limits.base.any()
    )
    if result.status != "feasible" or not (step_cost and due_to_steps):
        return model, result
    branches = [_Branch(result.bound, 0.0, math.inf, _peak(model, result))]
    for _ in range(_MOST_BRANCHINGS):
        weakest = min(branches, key=lambda branch: branch.bound)
        if relative_gap(result.cost, weakest.bound) <= tol:
            break
        if not (ranges := _split(weakest, step, (result.cost - weakest.bound) / step_cost)):
            break
        branches.remove(weakest)
        for low, high in ranges:
            own = model_of(scenario, replace(model.aim, peak=(low, high)))
            found = solve(own.problem, None)
            if found is None or found.status != "infeasible":
                bound = weakest.bound if found is None else max(found.bound, weakest.bound)
                branches.append(_Branch(bound, low, high, _peak(own, found)))
            if found is not None and found.feasible and found.cost < result.cost:
                model, result = own, found
    bound = min([result.cost, *(branch.bound for branch in branches)])
    if result is first and bound <= first.bound:
        return model, first
    gap = relative_gap(result.cost, bound)
    result = replace(result, status=first.status, message=first.message)
    return model, replace(result, bound=bound, gap=gap, bound_source="branching")


def _peak(model: Model, result: Result | None) -> float | None:
    plan = Plan.of(model, result) if result and result.feasible else None
    return None if plan is None else plan.peak_kw


def _split(branch: _Branch, step: float, excess: float) -> list[tuple[float, float]]:
    """Ranges that hold all of the branch's peaks: the likeliest alone, those below, those above.

    Each step of `excess`, the gap as a number of steps, suggests a peak one step lower.
    """
    if branch.peak is None or branch.high < branch.low + step / 2:
        return []
    middle = min(max(branch.peak - step * math.floor(excess), branch.low), branch.high)
    ranges = (middle, middle), (branch.low, middle - step), (middle + step, branch.high)
    return [(low, max(low, high)) for low, high in ranges if high > low - step / 2]
