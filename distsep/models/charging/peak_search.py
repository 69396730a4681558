"""Closes the gap under a demand charge by a search over the peak, a single number.

One problem with the peak as agents is the quickest way, but it can leave a gap: a plan's peak falls
only if all of its slots give way at once, and whole chargers move it in steps that the dual bound
does not see. With the peak fixed, the problem has a plain limit. Its prices bound the cost of the
energy at every other peak too (a Benders cut), and the next peak tried is where those bounds are
lowest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distsep.core.arrays import Floats, Ints
from distsep.core.result import Result
from distsep.core.termination import relative_gap
from distsep.models.charging.model import Model, least_peak, model_of
from distsep.models.charging.overload import bottlenecks
from distsep.models.charging.peaks import PeakAgents
from distsep.models.charging.plan import Plan
from distsep.models.charging.remedy import SLACK, slack_for
from distsep.models.charging.restated import with_plan
from distsep.models.charging.scenario import Scenario
from distsep.models.charging.solves import MOST_ENTRIES, Solves

_MOST_TRIALS = 20
_MANY_ROWS = 500
_INTERVALS, _ZOOMS = 128, 8


class _Cut(NamedTuple):
    """Under any overall limit, the vehicles' costs are at least `value - prices . room[slots]`."""

    value: float
    slots: Ints
    prices: Floats


class _Search:
    """What is known of the best peak."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.price = scenario, scenario.options.demand_charge or 0.0
        limits = scenario.limits
        self.most = np.minimum(limits.room, scenario.plugged_kw)[: limits.slots]
        self.least = least_peak(scenario)  # No plan has a lower peak.
        self.highest = max(float((self.most + limits.base[: limits.slots]).max()), self.least)
        self.cuts: list[_Cut] = []

    def learn(self, model: Model, result: Result) -> None:
        """Take a cut from the result's prices, and a least peak from its most crowded slots."""
        limits, rows = self.scenario.limits, model.problem.rows
        overall = (model.cells < limits.slots) & model.drawing
        weights = result.prices if result.proof is None else result.proof.weights
        found = bottlenecks(model, weights * overall, zero := np.zeros(len(limits.kw)))
        self.least = max([self.least, *(each.least_level(limits, zero) for each in found.values())])
        if result.bound_source == "dual" and np.isfinite(result.bound):
            priced = np.flatnonzero(overall & (result.prices > 0))
            value = result.bound + result.prices[priced] @ rows.capacity[priced]
            value -= _value_of_peak(model, result.prices)
            self.cuts.append(_Cut(float(value), model.cells[priced], result.prices[priced]))

    def lowest(self) -> tuple[float, float]:
        """A bound on the cost of every plan, and the peak at which the cuts give the least."""
        low, high = self.least, max(self.highest, self.least)
        for _ in range(_ZOOMS):
            edges = np.linspace(low, high, _INTERVALS + 1)
            energy = np.max([self._energy(cut, edges) for cut in self.cuts], axis=0)
            totals = energy + self.price * edges
            # Within an interval, the energy costs least at its top and the peak at its bottom.
            bounds = energy[1:] + self.price * edges[:-1]
            open_ = np.flatnonzero(bounds <= max(totals.min(), bounds.min()))
            low, high = edges[open_[0]], edges[open_[-1] + 1]
        return float(bounds.min()), float(edges[totals.argmin()])

    def _energy(self, cut: _Cut, peaks: Floats) -> Floats:
        limits = self.scenario.limits
        room = peaks[:, None] - limits.base[cut.slots]
        if step := limits.step[0]:
            room = np.floor(room / step + 1e-9) * step
        return cut.value - np.minimum(room, self.most[cut.slots]) @ cut.prices


def with_best_peak(
    model: Model, result: Result, solves: Solves, tol: float
) -> tuple[Model, Result]:
    """The best plan found, with the model that it solves and a bound for all peaks."""
    scenario, first = model.scenario, result
    if (
        not scenario.options.demand_charge
        or result.status == "optimal"
        or not np.isfinite(result.bound)
    ):
        return model, result
    search, cost = _Search(scenario), _cost(model, result)
    search.learn(model, result)
    bound, margin, safe = result.bound, SLACK, 0.0
    tried: list[float] = []
    while search.cuts:
        proven, peak = search.lowest()
        slack = slack_for(scenario, 0, search.least, tol / 4)
        bound, peak = max(bound, proven), max(peak, search.least + slack, safe)
        again = np.isclose(peak, tried, rtol=1e-7).any() or len(tried) == _MOST_TRIALS
        if relative_gap(cost, bound) <= tol or again:
            break
        tried.append(peak)
        fixed = model_of(scenario, replace(model.aim, peak=peak))
        # Where the slack alone costs more than the tolerance, more precision is of no use.
        enough = max(tol / 2, 0.2 * slack * search.price / max(abs(bound), 1e-9))
        purpose = f"Looking for the best peak: trying {peak:,.6g} kW."
        found = _by_lp(fixed, solves, purpose)
        if (found := found or solves.further(fixed.problem, min(enough, 0.01), purpose)) is None:
            break
        search.learn(fixed, found)
        if (own := _cost(fixed, found)) < cost:
            model, result, cost = fixed, found, own
        if not found.feasible and peak >= search.highest:
            break
        if not found.feasible and search.least <= peak:
            # Neither a plan nor a proof: keep away from this edge.
            safe, margin = peak + max(margin * peak, scenario.limits.step[0]), 3 * margin
    if not np.isfinite(cost) or (result is first and bound <= first.bound):
        return model, first
    message = "The plan is feasible, but the search over its peak left a gap above the tolerance."
    source = "branching" if bound > first.bound or result is not first else first.bound_source
    found = replace(result, status="feasible", message=message, cost=cost)
    return model, replace(found, bound=min(bound, cost), bound_source=source)


def _by_lp(model: Model, solves: Solves, purpose: str) -> Result | None:
    """The plan of the LP, where that is quicker than prices and has whole solutions.

    Equal on/off powers under a fixed peak are a flow in a network. Over a long horizon it has more
    rows than vehicles, and nearly falls apart into days.
    """
    scenario, fleet = model.scenario, model.scenario.fleet
    equal = fleet.on_off and fleet.power.min() == fleet.power.max()
    sparse = (
        len(model.problem.rows) > max(len(fleet), _MANY_ROWS) and scenario.entries <= MOST_ENTRIES
    )
    if not (equal and sparse) or len(scenario.kinks.slots) or solves.decomposed or solves.stopped:
        return None
    plan, result = solves.whole(model, 1e-9, purpose, relaxed=True)
    if plan is None or plan.slots_over or (plan.draws.kw != fleet.power[0]).any():
        return None
    solvers = ["HiGHS found the plan, at a fixed peak"]
    return replace(with_plan(model, result, plan), bound_source="dual", solvers=solvers)


def _cost(model: Model, result: Result) -> float:
    """The plan's whole bill and its penalty; inf if it is not feasible."""
    plan = Plan.of(model, result) if result.feasible else None
    return (
        np.inf
        if plan is None
        else plan.cost + model.aim.penalty.of(plan.scenario.fleet, plan.amounts)
    )


def _value_of_peak(model: Model, prices: Floats) -> float:
    """The peak's part of the dual value at these prices."""
    peak = model.problem.groups[-1]
    if not isinstance(peak, PeakAgents):
        return 0.0
    answer = peak.answer(np.zeros(1, np.int64), 1.0, prices)
    return len(peak) * float(answer.cost[0] + (answer.usage(len(prices)) @ prices)[0])
