"""From a scenario to its outcome: a plan and its certificate, or why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsep.arrays import Floats
from distsep.models.charging.baselines import earliest_deadline, on_arrival
from distsep.models.charging.model import Model, model_of
from distsep.models.charging.overload import Overload
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.remedy import FollowUp, Remedy, lowest_peaks, remedy_for
from distsep.models.charging.scenario import Scenario
from distsep.problem import Problem
from distsep.result import Result
from distsep.termination import relative_gap

_LEAST_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Outcome:
    """`result` is stated in money: its cost is the plan's bill, with no penalty in it."""

    model: Model
    result: Result
    plan: Plan | None = None
    overload: Overload | None = None
    remedy: Remedy | None = None

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    @cached_property
    def shadow_price(self) -> Floats:
        """(cells,) what one more kWh of room would save."""
        return self.model.per_cell(self.result.prices) / self.scenario.grid.hours

    @cached_property
    def baselines(self) -> dict[str, Totals]:
        """What simple rules would do, by their names in `summary.json`."""
        rules = {"on_arrival": on_arrival, "earliest_deadline": earliest_deadline}
        return {name: rule(self.scenario) for name, rule in rules.items()}


def plan_charging(
    model: Model, solve: Callable[[Problem], Result], follow_up: FollowUp, tol: float
) -> Outcome:
    """Solve the model. If the limits are too low, find out where, and which ones would work."""
    result = solve(model.problem)
    if result.status == "infeasible":
        return _explained(Outcome(model, result), follow_up)
    outcome = _in_money(model, result, tol)
    if not result.feasible and not model.scenario.options.allow_shortfall:
        return _explained(outcome, follow_up)
    if result.status == "optimal" and outcome.result.status != "optimal" and any(model.aim.penalty):
        # The gap met the tolerance only thanks to the penalty, which is no part of the bill.
        tighter = max(0.9 * tol * abs(outcome.result.cost / result.cost), _LEAST_TOLERANCE)
        again = follow_up(model.problem, tighter)
        if again is not None and again.feasible and again.gap < result.gap:
            return _in_money(model, _after(result, again), tol)
    return outcome


def _after(first: Result, second: Result) -> Result:
    """The second result, as the outcome of the work of both."""
    seconds = {name: time + second.seconds[name] for name, time in first.seconds.items()}
    calls = first.oracle_calls + second.oracle_calls
    return replace(second, seconds=seconds, oracle_calls=calls, backend=first.backend)


def _in_money(model: Model, result: Result, tol: float) -> Outcome:
    """Restate the cost as the bill of the plan's own powers, and the bound and status with it.

    Less the plan's penalty, the bound holds for the bill of each plan that has no more shortfall.
    """
    plan = Plan.of(model, result)
    if plan is None:
        return Outcome(model, result)
    cost, bound = plan.cost, result.bound - model.aim.penalty.of(plan.scenario.fleet, plan.amounts)
    if not result.feasible:
        return Outcome(model, replace(result, cost=cost, bound=bound), plan)
    rounding = 1e-12 * (abs(result.cost) + float(np.abs(result.prices * result.capacity).sum()))
    bound = cost if bound >= cost - rounding else bound
    gap = relative_gap(cost, bound)
    stated = replace(result, cost=cost, bound=bound, gap=gap)
    if gap <= tol and result.status != "optimal":
        message = "The plan is feasible, and its gap is within the tolerance."
        stated = replace(stated, status="optimal", message=message)
    elif gap > tol and result.status == "optimal":
        stated = replace(stated, status="feasible", message=_why_wider(model))
    return Outcome(model, stated, plan)


def _why_wider(model: Model) -> str:
    if any(model.aim.penalty):
        return (
            "The plan is feasible. Its gap meets the tolerance only with the shortfall priced in."
        )
    return (
        "The plan is feasible. Its gap is above the tolerance because the bound lets a charger "
        "burn energy in losses within one slot, which pays at negative prices."
    )


def _explained(outcome: Outcome, follow_up: FollowUp) -> Outcome:
    model, result = outcome.model, outcome.result
    witness, prices = lowest_peaks(model.scenario, follow_up)
    least = None
    if result.proof is not None:
        overload = Overload.plainest(model, result.proof, [prices])
        outcome = Outcome(model, replace(result, proof=overload.proof), overload=overload)
        least = overload.least_raise()
    return replace(outcome, remedy=remedy_for(model.scenario, witness, least, follow_up))


def outcome_of(scenario: Scenario, solve: Callable[..., Result], tol: float = 1e-4) -> Outcome:
    """`plan_charging` with one solver for every problem, and no limit on time."""
    return plan_charging(
        model_of(scenario),
        lambda problem: solve(problem, tol=tol),
        lambda problem, own: solve(problem, tol=own or tol),
        tol,
    )
