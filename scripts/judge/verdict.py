"""Holds distsep's claim against the case's own arrays and the reference."""

import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import distsep
from scripts.judge import handover
from scripts.judge.cases import Case
from scripts.judge.handover import Claim
from scripts.judge.reference import Reference, Unsettled

FAULTS = (
    "broken row",
    "misstated cost",
    "false bound",
    "false optimal",
    "false infeasible",
    "false blame",
    "traceback",
)
Fault = tuple[str, str]  # its kind, and the facts

# Agents that HiGHS or Clarabel answers for are exact only to those solvers' tolerances.
_BY_SOLVER = {"milp", "cvxpy", "matrix"}


@dataclass
class Verdict:
    """How one case ended."""

    seed: int
    case: str
    traits: set[str]
    status: str = "error"
    faults: list[Fault] = field(default_factory=list)
    feasible: bool | None = None  # None if the reference could not tell
    unsettled: str = ""  # why the reference could not check a claim
    seconds: float = 0.0  # of distsep, by the clock
    own_seconds: float = 0.0  # of the checks, in CPU time
    again: bool = False  # whether this is a second run, with more time
    claim: Claim | None = None

    @property
    def missed(self) -> bool:
        """Whether a feasible problem ended without a plan."""
        return self.status == "no_solution" and bool(self.feasible)


def judge(case: Case, **options: Any) -> Verdict:
    """Solve a case with these options, and check all that the result claims."""
    verdict, began = Verdict(case.seed, str(case), case.traits), time.monotonic()
    try:
        verdict.claim = claim = handover.solve(case, **options)
    except Exception as error:
        kind = "false blame" if isinstance(error, distsep.OracleError) else "traceback"
        verdict.faults.append((kind, traceback.format_exc()))
        return verdict
    verdict.status, verdict.seconds = claim.status, time.monotonic() - began
    began, reference = time.process_time(), Reference(case)
    try:
        verdict.feasible = claim.plan is not None or reference.feasible
        verdict.faults.extend(faults_of(case, claim, reference))
    except Unsettled as reason:
        verdict.unsettled = str(reason)
    verdict.own_seconds = time.process_time() - began
    return verdict


def faults_of(case: Case, claim: Claim, reference: Reference) -> Iterator[Fault]:
    """All that is untrue in a claim."""
    if claim.status not in ("optimal", "feasible", "infeasible", "no_solution"):
        yield "traceback", f"the run ended as {claim.status!r}"
    if claim.status == "infeasible" and reference.feasible:
        yield "false infeasible", "the reference has a plan"
    if claim.plan is not None:
        yield from _plan_faults(case, claim, claim.plan)
    if claim.status != "infeasible":
        yield from _bound_faults(case, claim, reference)


def _accuracy(case: Case) -> float:
    return 1e-6 if any(group.form in _BY_SOLVER for group in case.groups) else 1e-8


def _plan_faults(case: Case, claim: Claim, plan: list[np.ndarray]) -> Iterator[Fault]:
    accuracy, costs, used = _accuracy(case), [], []
    for number, (group, x) in enumerate(zip(case.groups, plan, strict=True)):
        if x.shape != group.cost.shape:
            yield "broken row", f"group {number} has decisions of shape {x.shape}"
            return
        # A value just outside its bounds must not earn a share of a penalty.
        legal = np.where(group.integer, np.round(x), x).clip(group.lower, group.upper)
        level = np.einsum("nkd,nd->nk", group.own, x)
        off = np.hstack([np.abs(x - legal), group.own_lower - level, level - group.own_upper])
        if not off.max() <= 10 * accuracy:
            yield "broken row", f"an agent of group {number} leaves its domain by {off.max():.3g}"
        costs.append(group.costs(legal))
        used.append(group.used(x))
    cost, size = np.concatenate(costs).sum(), np.abs(np.concatenate(costs)).sum()
    usage = np.vstack(used).sum(axis=0)

    largest = np.max([np.abs(group.usage).max(axis=(0, 1)) for group in case.groups], axis=0)
    capacity = np.where(np.isfinite(case.capacity), case.capacity, usage)
    scale = np.maximum(np.abs(capacity), 1 + largest / 10)
    excess = np.maximum(case.row_lower - usage, usage - case.row_upper) / scale
    if not excess.max() <= accuracy:
        yield "broken row", f"row {excess.argmax()} is off by {excess.max():.3g} of its scale"
    stated = usage if claim.usage is None else claim.usage
    if not (np.abs(stated - usage) <= accuracy * (scale + np.abs(usage))).all():
        yield "broken row", f"the usage is {usage}, but is stated as {stated}"
    if not abs(claim.cost - cost) <= accuracy * (1 + size):
        yield "misstated cost", f"the plan costs {cost:.12g}, but is stated as {claim.cost:.12g}"
    if claim.status == "optimal":
        allowed = case.tol * max(abs(cost), abs(claim.bound)) + _declared(case, claim, plan)
        if not cost - claim.bound <= allowed + accuracy * (sum(map(len, plan)) + size) < np.inf:
            yield "false optimal", f"cost {cost:.12g}, bound {claim.bound:.12g}, tol {case.tol:g}"


def _declared(case: Case, claim: Claim, plan: list[np.ndarray]) -> float:
    """The most error that the inexact oracles can declare, which the absolute tolerance grants."""
    total = 0.0
    for group, x in zip(case.groups, plan, strict=True):
        if group.error and group.form == "milp":  # Its error is a share of the priced cost.
            priced = np.abs(group.costs(x)) + np.abs(group.used(x)) @ np.abs(claim.prices)
            total += group.error * priced.sum()
        elif group.error:
            total += group.error * group.own_upper.sum()
    return total


def _bound_faults(case: Case, claim: Claim, reference: Reference) -> Iterator[Fault]:
    model = reference.model

    def beats_bound(x: np.ndarray) -> bool:
        size = np.abs((model.cost + model.penalty) * x).sum()
        # A point that passes a row by mere rounding may still gain much, if the price is 1e16.
        usage = (model.matrix @ x)[: len(case.capacity)]
        excess = np.maximum(case.row_lower - usage, usage - case.row_upper).clip(0, 1e-15)
        gain = 0.0 if claim.prices is None else np.abs(claim.prices) @ excess
        return not claim.bound <= model.value(x) + gain + max(_accuracy(case), 1e-7) * (1 + size)

    if claim.bound == -np.inf:
        return
    plans = {"witness": model.witness} if model.holds(model.witness, 1e-13) else {}
    if claim.plan is not None and [x.shape for x in claim.plan] == model.shapes:
        own = np.concatenate([x.ravel() for x in claim.plan]).clip(model.lower, model.upper)
        plans |= {"run's own plan": own} if model.holds(own, 1e-12) else {}
    # A bound below the relaxation's optimum is true, so most cases need no branching.
    if reference.relaxed is not None and beats_bound(reference.relaxed):
        plans |= {} if reference.best is None else {"reference's plan": reference.best}
    for name, x in reversed(plans.items()):
        if beats_bound(x):
            yield "false bound", f"it is {claim.bound:.12g}; the {name} costs {model.value(x):.12g}"
            return
