"""From a scenario to its outcome: a plan and its certificate, or why there is none."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.core.result import Result
from distsep.core.termination import relative_gap
from distsep.models.charging.baselines import earliest_deadline, on_arrival
from distsep.models.charging.model import Aim, Model, model_of
from distsep.models.charging.overload import Overload
from distsep.models.charging.peak_search import with_best_peak
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.remedy import Remedy, find_remedy
from distsep.models.charging.restated import with_plan
from distsep.models.charging.scenario import Scenario
from distsep.models.charging.solves import CALLS_ANYWAY, CALLS_EACH, MOST_ENTRIES, OPTIMAL, Solves
from distsep.models.charging.steady import changed, earlier_powers, steadied
from distsep.tables.source import is_parquet

_LEAST_TOLERANCE = 1e-7

#: The slots of all stays, up to which HiGHS goes first, and up to which it follows.
_SMALL_ENTRIES, _MOST_ENTRIES = 40_000, MOST_ENTRIES


@dataclass(frozen=True)
class Outcome:
    """`result` is stated in money: its cost is the plan's bill, with no penalty in it."""

    model: Model
    result: Result
    plan: Plan | None = None
    overload: Overload | None = None
    remedy: Remedy | None = None
    replanned: tuple[int, int] | None = None  # the vehicles with an earlier plan, and those changed

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    @cached_property
    def shadow_price(self) -> Floats:
        """(cells,) what one more kWh of room would save."""
        hours = self.scenario.grid.hours * self.scenario.limits.length
        return self.model.per_cell(self.result.prices) / hours

    @cached_property
    def baselines(self) -> dict[str, Totals]:
        """What simple rules would do, by their names in `summary.json`."""
        rules = {"on_arrival": on_arrival, "earliest_deadline": earliest_deadline}
        return {name: rule(self.scenario) for name, rule in rules.items()}


def plan_charging(model: Model, solves: Solves, earlier: pd.DataFrame | None = None) -> Outcome:
    """Solve the model. If the limits are too low, find out where, and which ones would work.

    `earlier` is the schedule that vehicles keep where a change saves nothing.
    """
    tol = solves.settings.tol
    solved, result = _best_plan(model, solves, tol * _share_of_bill(model))
    outcome = _in_money(solved, result, tol)
    if not result.feasible or outcome.plan is None:
        return outcome if any(model.aim.penalty) else _explained(outcome, solves)
    if result.status == "optimal" and outcome.result.status != "optimal" and any(model.aim.penalty):
        # The gap met the tolerance only thanks to the penalty, which is no part of the bill.
        share = abs(outcome.result.cost) / max(abs(result.cost), 1e-12)
        finer = max(0.9 * tol * share, _LEAST_TOLERANCE)
        if result.method == "highs":
            again = _by_highs(model, solves, finer)
        else:
            again = solves.further(model.problem, finer, "Refining the cost beside the shortfall.")
        if again is not None and again.feasible and again.gap < result.gap:
            solved, result, outcome = model, again, _in_money(model, again, tol)
    if _may_serve_all(outcome, result):
        strict = model_of(model.scenario, Aim())
        again = solves.further(strict.problem, tol, "Looking for a plan without the shortfall.")
        if again is not None and (full := _in_money(strict, again, tol)).result.status == "optimal":
            solved, result, outcome = strict, again, full
    if earlier is not None and outcome.plan is not None:
        powers = earlier_powers(model.scenario, earlier)
        if (plan := steadied(solved, result, outcome.plan, powers, solves)) is not outcome.plan:
            outcome = _in_money(solved, with_plan(solved, result, plan), tol)
        counts = int((np.diff(powers.indptr) > 0).sum()), int(changed(plan, powers).sum())
        outcome = replace(outcome, replanned=counts)
    return replace(outcome, result=solves.with_work(outcome.result))


def _may_serve_all(outcome: Outcome, result: Result) -> bool:
    """Whether a shortfall is so small that the gap may be its only cause.

    Delivering that energy would save at least half of its penalty, and no more than the gap.
    """
    plan, penalty = outcome.plan, outcome.model.aim.penalty
    if plan is None or result.status != "optimal" or penalty.per_wanted:
        return False
    paid = penalty.of(plan.scenario.fleet, plan.amounts)
    return 1e-7 * penalty.per_drawn < paid <= 2 * (result.cost - result.bound)


def _best_plan(model: Model, solves: Solves, tol: float) -> tuple[Model, Result]:
    """The best result, with the model that it solves.

    A demand charge, a surplus and uneven slots tie many rows together, or add many, and prices then
    settle slowly. HiGHS solves such a case first if it is small, and otherwise last, if need be.
    """
    scenario = model.scenario
    tied = (
        scenario.options.demand_charge
        or len(scenario.kinks.slots)
        or scenario.grid.cuts is not None
    )
    size = scenario.entries if tied and not solves.decomposed else np.inf
    if size <= _SMALL_ENTRIES and (whole := _by_highs(model, solves, tol)) is not None:
        return model, whole
    solved, result = model, _first(model, solves, tol)
    if result.status == "infeasible":
        return solved, result
    solved, result = with_best_peak(model, result, solves, tol)
    if _SMALL_ENTRIES < size <= _MOST_ENTRIES and not solves.stopped and _gap(solved, result) > tol:
        whole = _by_highs(model, solves, tol)
        if whole is not None and (not result.feasible or whole.gap < _gap(solved, result)):
            return model, whole
    return solved, result


def _first(model: Model, solves: Solves, tol: float) -> Result:
    try:
        return solves.first(model.problem, tol, _first_budget(model))
    except InputError as error:
        source = Path(model.scenario.sessions.source)
        if "was FileVehicles" not in str(error) or not is_parquet(source):
            raise
    from distsep.models.charging.released import as_released

    problem = as_released(model.problem, model.scenario.sessions)
    return solves.first(problem, tol, _first_budget(model))


def _gap(model: Model, result: Result) -> float:
    """That of the plan's own objective, which a concave kink puts above the solver's."""
    if not result.feasible or (plan := Plan.of(model, result)) is None:
        return np.inf
    objective = plan.cost + model.aim.penalty.of(plan.scenario.fleet, plan.amounts)
    return relative_gap(objective, result.bound)


def _by_highs(model: Model, solves: Solves, tol: float) -> Result | None:
    """HiGHS's result, if it has a plan that keeps the limits when it is added up anew."""
    plan, result = solves.whole(model, tol, "Solving the whole model with HiGHS.")
    if plan is None or plan.slots_over:
        return None
    result = with_plan(model, result, plan)
    return replace(result, gap=relative_gap(result.cost, result.bound))


def _first_budget(model: Model) -> int | None:
    """Under a demand charge, the search over the peak takes over from a run that drags on."""
    return (
        CALLS_EACH // 3 * len(model.problem) + CALLS_ANYWAY // 3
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


def _in_money(model: Model, result: Result, tol: float) -> Outcome:
    """The outcome, whose cost is the bill of the plan's own powers."""
    if (plan := Plan.of(model, result)) is None:
        return Outcome(model, result)
    penalty = model.aim.penalty.of(plan.scenario.fleet, plan.amounts)
    return Outcome(model, billed(model, result, plan.cost, penalty, tol), plan)


def billed(model: Model, result: Result, cost: float, penalty: float, tol: float) -> Result:
    """Restate the cost as the plan's bill, and the bound and status with it.

    Less the plan's penalty, the bound holds for the bill of each plan that has no more shortfall.
    """
    bound = result.bound - penalty
    if not result.feasible:
        return replace(result, cost=cost, bound=bound)
    rounding = 1e-12 * (abs(result.cost) + float(np.abs(result.prices * result.capacity).sum()))
    bound = cost if bound >= cost - rounding else bound
    gap = relative_gap(cost, bound)
    stated = replace(result, cost=cost, bound=bound, gap=gap)
    if gap <= tol and result.status != "optimal":
        return replace(stated, status="optimal", message=OPTIMAL)
    if gap > tol and result.status == "optimal":
        return replace(stated, status="feasible", message=_why_wider(model))
    return stated


def _why_wider(model: Model) -> str:
    if any(model.aim.penalty):
        return (
            "The plan is feasible. Its gap meets the tolerance only with the shortfall priced in."
        )
    kinks, tariff = model.scenario.kinks, model.scenario.tariff
    if (tariff.sell > tariff.buy)[kinks.slots].any():
        return (
            "The plan is feasible. Its gap is above the tolerance because in some slots the "
            "surplus is dearer than the grid, and the bound lets the site buy before it is used up."
        )
    return (
        "The plan is feasible. Its gap is above the tolerance because the bound lets a charger "
        "burn energy in losses within one slot, which pays at negative prices."
    )


def _explained(outcome: Outcome, solves: Solves) -> Outcome:
    """With limits that work, and the plainest proof that the given ones do not."""
    model, result = outcome.model, outcome.result
    remedy, narrow = find_remedy(model, result, solves)
    if not narrow and result.proof is None:
        return replace(outcome, remedy=remedy)
    overload = (
        Overload(model, result.proof) if result.proof and not narrow else Overload.of(model, narrow)
    )
    message = "No plan can meet the rows at fault together."
    result = replace(result, status="infeasible", message=message, proof=overload.proof)
    return Outcome(model, result, overload=overload, remedy=remedy)
