"""From a scenario to its outcome: a plan and its certificate, or why there is none."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.core.termination import relative_gap
from distsep.models.charging.baselines import earliest_deadline, on_arrival
from distsep.models.charging.model import Model
from distsep.models.charging.overload import Overload
from distsep.models.charging.peak_search import with_best_peak
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.remedy import FollowUp, Remedy, find_remedy
from distsep.models.charging.scenario import Scenario

_LEAST_TOLERANCE = 1e-7

# A problem on the very edge of feasibility can take long, and the next one tried will not be.
_CALLS_EACH, _CALLS_ANYWAY = 150, 300_000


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
    model: Model, solve: Callable[..., Result], follow_up: Callable[..., Result | None], tol: float
) -> Outcome:
    """Solve the model. If the limits are too low, find out where, and which ones would work.

    Both solvers take a problem, a tolerance and a budget of oracle calls. `solve` is the run that
    the user asked for, with its progress and checkpoints. `follow_up` gives None once time is up.
    """
    own_tol = tol * _share_of_bill(model)
    first = solve(model.problem, own_tol, _first_budget(model))
    further: list[Result] = []

    def counted(problem: Problem, tol: float) -> Result | None:
        result = follow_up(problem, tol, _CALLS_EACH * len(problem) + _CALLS_ANYWAY)
        further.extend([] if result is None else [replace(result, _parts=[])])
        return result

    best = model, first
    if first.status != "infeasible":
        best = with_best_peak(model, first, counted, own_tol)
    outcome = _in_money(*best, tol)
    if not outcome.result.feasible:
        return outcome if any(model.aim.penalty) else _explained(outcome, counted)
    if first.status == "optimal" and outcome.result.status != "optimal" and any(model.aim.penalty):
        # The gap met the tolerance only thanks to the penalty, which is no part of the bill.
        share = abs(outcome.result.cost) / max(abs(first.cost), 1e-12)
        again = counted(model.problem, max(0.9 * tol * share, _LEAST_TOLERANCE))
        if again is not None and again.feasible and again.gap < first.gap:
            outcome = _in_money(model, again, tol)
    return replace(outcome, result=_with_work(outcome.result, first, further))


def _first_budget(model: Model) -> int | None:
    """Under a demand charge, the search over the peak takes over from a run that drags on."""
    return (
        _CALLS_EACH // 3 * len(model.problem) + _CALLS_ANYWAY // 3
        if model.scenario.options.demand_charge
        else None
    )


def _share_of_bill(model: Model) -> float:
    """A low guess at the bill's share of the objective, since the tolerance is the bill's."""
    if not any(model.aim.penalty):
        return 1.0
    rule = earliest_deadline(model.scenario)
    bill, penalty = abs(rule.cost), model.aim.penalty.of(model.scenario.fleet, rule.amounts)
    return max(0.7 * bill / (bill + penalty), 0.01) if penalty > 0 else 1.0


def _with_work(result: Result, first: Result, further: list[Result]) -> Result:
    """The result, with the first run's history and the work of all runs."""
    runs = [first, *further]
    return replace(
        result,
        seconds={name: sum(run.seconds[name] for run in runs) for name in first.seconds},
        oracle_calls=sum(run.oracle_calls for run in runs),
        interrupted=any(run.interrupted for run in runs),
        backend=first.backend,
        steps=first.steps,
    )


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
    """With limits that work, and the plainest proof that the given ones do not."""
    model, result = outcome.model, outcome.result
    remedy, narrow = find_remedy(model, result, follow_up)
    if not narrow and result.proof is None:
        return replace(outcome, remedy=remedy)
    overload = (
        Overload(model, result.proof) if result.proof and not narrow else Overload.of(model, narrow)
    )
    message = "No plan can meet the rows at fault together."
    result = replace(result, status="infeasible", message=message, proof=overload.proof)
    return Outcome(model, result, overload=overload, remedy=remedy)
