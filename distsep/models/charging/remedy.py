"""Limits that work, for a scenario whose own are too low.

Each proof of infeasibility says how far some limits must at least rise. They are raised that far
and the problem is solved again, until there is a plan. This is Dinkelbach's method for the set of
slots with the highest forced load.
"""

from dataclasses import dataclass, replace

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.result import Result
from distsep.models.charging.baselines import on_arrival
from distsep.models.charging.limits import Limits
from distsep.models.charging.model import Model, model_of
from distsep.models.charging.overload import Bottleneck, too_narrow
from distsep.models.charging.plan import Plan, Totals
from distsep.models.charging.scenario import Scenario
from distsep.models.charging.solves import Solves

#: The share of slack in a limit that is offered. With none at all, it is hard to plan for.
SLACK = 3e-3

_TOLERANCE = 0.05  # of a trial, which only has to find some plan
_FEW_VEHICLES = 50
_MOST_TRIALS = 16
_MOST_HALVINGS, _CLOSE = 3, 0.02
_DIGITS = 4


@dataclass(frozen=True)
class Remedy:
    """With each limit higher by its `extra` (G,), this plan exists."""

    extra: Floats
    plan: Totals


def find_remedy(
    model: Model, result: Result, solves: Solves
) -> tuple[Remedy | None, list[Bottleneck]]:
    """Limits that work, and the bottlenecks that prove the model's own too low.

    `result` is the model's, and has no feasible plan. If the time ends with nothing known to be
    wrong with the limits, there is no remedy.
    """
    scenario, limits = model.scenario, model.scenario.limits
    witness: Totals = on_arrival(scenario)
    extra, margin, infeasible = np.zeros(len(limits.names)), SLACK, result.proof is not None
    proofs: dict[int, Bottleneck] = {}
    if solves.steered and not infeasible:
        # The user's method or budget may be at fault, and the limits not at all.
        purpose = "Trying the same limits with the default method."
        result = solves.further(model.problem, _TOLERANCE, purpose) or result
        if result.feasible and (plan := Plan.of(model, result)) is not None:
            return Remedy(extra, plan), []
    for _ in range(_MOST_TRIALS):
        narrow = too_narrow(model, result.prices if result.proof is None else result.proof.weights)
        proofs |= narrow
        attempt = Plan.of(model, result)
        if attempt and _needed(attempt, limits).sum() < _needed(witness, limits).sum():
            witness = attempt
        failed, wanted = extra, extra.copy()
        for g, bottleneck in narrow.items():
            wanted[g] = bottleneck.least_level(limits, limits.kw)
            wanted[g] += slack_for(scenario, g, limits.lowest[g] + wanted[g], SLACK)
        if not narrow:
            wanted += _guess(model, result, attempt, margin)
            margin *= 3
        extra = np.maximum(_rounded(limits, wanted), extra)
        model = model_of(replace(scenario, limits=limits.raised(extra)))
        if (found := solves.further(model.problem, _TOLERANCE, _trying(limits, extra))) is None:
            break
        result = found
        if result.feasible and (plan := Plan.of(model, result)) is not None:
            remedy = Remedy(extra, plan)
            remedy = remedy if narrow else _narrowed(scenario, failed, remedy, solves)
            return remedy, list(proofs.values())
    known = Remedy(_rounded(limits, _needed(witness, limits)), witness)
    return known if infeasible or proofs else None, list(proofs.values())


def _trying(limits: Limits, extra: Floats) -> str:
    rising = np.flatnonzero(extra)
    if len(rising) != 1:
        return f"Looking for limits that work: trying {len(rising)} higher ones."
    level = (limits.lowest + extra)[rising[0]]
    return f"Looking for a limit that works: trying {level:,.6g} kW."


def _narrowed(scenario: Scenario, failed: Floats, remedy: Remedy, solves: Solves) -> Remedy:
    """Bisect between raises that failed and a guess that worked."""
    limits = scenario.limits
    for _ in range(_MOST_HALVINGS):
        close = np.maximum(_CLOSE * np.abs(limits.lowest + remedy.extra), 1.5 * limits.step)
        if (remedy.extra - failed <= close).all():
            break
        middle = _rounded(limits, (failed + remedy.extra) / 2)
        model = model_of(replace(scenario, limits=limits.raised(middle)))
        if (result := solves.further(model.problem, _TOLERANCE, _trying(limits, middle))) is None:
            break
        if result.feasible and (plan := Plan.of(model, result)) is not None:
            remedy = Remedy(np.minimum(_rounded(limits, _needed(plan, limits)), middle), plan)
        else:
            failed = middle
    return remedy


def slack_for(scenario: Scenario, limit: int, level: float, share: float) -> float:
    """The kW to leave above a proven least level: at least this share of it, unless none is needed.

    With equal on/off powers the relaxation has whole solutions. Mixed ones leave up to a charger's
    power idle in each slot, and only for a few vehicles can a search do much better.
    """
    fleet, step = scenario.fleet, float(scenario.limits.step[limit])
    if abs(step - fleet.power.max()) < 1e-9:
        return 0.0
    lumpy = fleet.on_off and len(fleet) > _FEW_VEHICLES
    return max(share * abs(level), float(fleet.power.min()) - step if lumpy else 0.0)


def _guess(model: Model, result: Result, attempt: Plan | None, margin: float) -> Floats:
    """(G,) raises for the limits that seem at fault, where none is proven to be by itself."""
    limits, plugged = model.scenario.limits, model.scenario.plugged_kw
    binding = limits.most(plugged - limits.room) > 0
    size = np.where(binding, np.abs(limits.lowest), 0.0)
    guess = np.maximum(margin * (size + model.scenario.fleet.power.max()), limits.step) * binding
    if result.proof is not None:
        weight = model.per_cell(np.abs(result.proof.weights))
        evenly = (result.proof.least_usage - result.proof.capacity) / weight.sum()
        return np.maximum(guess, evenly) * (limits.most(weight) > 0)
    if attempt is None:
        return guess
    # The best attempt shows a raise that is enough, which is taken if it is not much more.
    enough = _needed(attempt, limits)
    return np.where(enough <= 10 * guess, enough, guess)


def _needed(plan: Totals, limits: Limits) -> Floats:
    """(G,) by how much each limit must rise to allow the plan."""
    over = limits.most(plan.load + limits.base - limits.kw)
    return np.where(over > 1e-9 * np.maximum(limits.most(np.abs(plan.load)), 1), over, 0.0)


def _rounded(limits: Limits, extra: Floats) -> Floats:
    """The raises, rounded up so that the raised limits are easy to type."""
    rising = extra > 0
    lowest = limits.lowest[rising]
    raised = lowest + extra[rising]
    unit = np.minimum(10.0 ** (np.floor(np.log10(np.abs(raised) + 1e-3)) + 1 - _DIGITS), 0.1)
    rounded = np.zeros(len(extra))
    rounded[rising] = np.round(np.ceil(raised / unit - 1e-6) * unit - lowest, 9)
    return rounded
