"""Powers that no run of the solver made, as the decisions of a model's agents."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, offsets
from distsep.core.result import Result
from distsep.models.charging.model import Model
from distsep.models.charging.on_off import NO_ROW
from distsep.models.charging.peaks import PeakAgents
from distsep.models.charging.plan import Plan
from distsep.models.charging.tariff import MeterAgents


def with_plan(model: Model, result: Result, plan: Plan) -> Result:
    """The result with this plan in the place of its own. Its cost is the plan's objective."""
    rows = model.problem.rows
    atoms = [_vehicles(model, plan)]
    load = atoms[0].usage(len(rows)).sum(axis=0)
    for group in model.problem.groups[1:]:
        if isinstance(group, PeakAgents):
            atoms.append(group.at_level(plan.peak_kw))
        elif isinstance(group, MeterAgents):
            atoms.append(group.filling(rows.capacity - load))
    every = Answers.join(atoms)
    usage = every.usage(len(rows)).sum(axis=0)
    return replace(
        result,
        cost=plan.cost + model.aim.penalty.of(plan.scenario.fleet, plan.amounts),
        usage=usage,
        max_violation=float(np.abs(rows.excess(usage)).max()),
        _parts=[Mixture.pure(np.arange(len(every)), every)],
    )


def _vehicles(model: Model, plan: Plan) -> Answers:
    """The atoms that the vehicles' oracles would write for the plan's powers."""
    fleet, wiring, powers = model.scenario.fleet, model.wiring, plan.powers.tocoo()
    owner, slot, kw, count = powers.row, powers.col, powers.data, len(fleet)
    shifts = wiring.shifts[owner]
    entry, level = np.nonzero(shifts != NO_ROW)
    row = wiring.row_of[shifts[entry, level] + slot[entry]]
    entry, row = entry[row >= 0], row[row >= 0]
    usage = sparse.csr_array((kw[entry], (owner[entry], row)), shape=(count, wiring.rows))
    cost = plan.powers @ model.scenario.slot_cost
    if model.by_usage:
        return Answers.of(cost, usage)
    stay, flagged = fleet.stop - fleet.first, bool(fleet.low.any()) and not fleet.on_off
    penalty, place = model.aim.penalty.each(fleet, plan.amounts), slot - fleet.first[owner]
    parts: list[tuple[np.ndarray, np.ndarray, Floats]] = [(owner, place, kw / fleet.power[owner])]
    parts += [(owner, place + stay[owner], np.ones(len(kw)))] * flagged
    parts.append((np.arange(count), stay * (1 + flagged), penalty))
    decider, position, value = (np.concatenate(x) for x in zip(*parts, strict=True))
    # A stable sort by vehicle puts its usage first, and keeps its decision in order.
    used = np.diff(usage.indptr)
    holder = np.append(np.repeat(np.arange(count), used), decider)
    order, start = np.argsort(holder, kind="stable"), offsets(np.bincount(holder))
    index = np.append(usage.indices, position).astype(np.int32)[order]
    return Answers(
        cost + penalty, start, start[:-1] + used, index, np.append(usage.data, value)[order]
    )
