"""`solve`: wires a problem, a method and a backend."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from distsep.agents.native import NativeAgents
from distsep.backends.threads import ThreadShards, usable_cores
from distsep.coordinator import Coordinator
from distsep.methods import choose_method
from distsep.problem import Problem
from distsep.result import Progress, Proof, Result
from distsep.run import Outline, Record
from distsep.settings import Settings
from distsep.shard.shard import plan_part
from distsep.termination import relative_gap

_AGENTS_PER_SHARD = 25_000  # With fewer, a round costs more than a second core saves.


def solve(
    problem: Problem, *, progress: Callable[[Progress], None] | None = None, **options: Any
) -> Result:
    """Find a feasible plan, and prove how far from optimal it is.

    `progress` is called after each step. `docs/api.md` lists the options.
    """
    settings, outline = Settings.of(options), Outline.of(problem)
    began = time.perf_counter()
    shards = ThreadShards(problem, settings.shards or default_shards(problem), settings.seed)
    try:
        coordinator = Coordinator(shards, outline, settings)
        ready, steps, reason = time.perf_counter(), [], ""
        deadline = ready + (settings.time_limit or math.inf)
        while not reason:
            record = coordinator.step(deadline - time.perf_counter())
            if reason := _reason_to_stop(record, settings, deadline):
                record = coordinator.finish()
            steps.append(_progress(record, problem.sign, time.perf_counter() - ready))
            if progress:
                progress(steps[-1])
        seconds = {"startup": ready - began, "solve": time.perf_counter() - ready}
        parts = [part for part in shards.each(plan_part, record.plan_version) if part is not None]
    finally:
        shards.close()
    status = record.status(settings.tol)
    proof = Proof(record.ray, record.least_usage, float(record.ray @ problem.rows.capacity))
    return Result(
        status=status,
        message=_message(status, reason),
        cost=problem.sign * record.cost,
        bound=problem.sign * record.lower_bound,
        gap=record.gap,
        max_violation=float(np.abs(problem.rows.excess(record.usage)).max()) if parts else math.nan,
        prices=record.prices,
        usage=record.usage,
        capacity=problem.rows.capacity,
        row_names=problem.row_names,
        proof=proof if status == "infeasible" else None,
        maximize=problem.maximize,
        agents=len(problem),
        oracle_calls=record.oracle_calls,
        mixed_agents=record.mixed_agents,
        bound_source=record.bound_source,
        method=choose_method(outline, settings)[0],
        backend="threads",
        shards=shards.count,
        seed=settings.seed,
        seconds=seconds,
        steps=steps,
        _parts=parts,
    )


def default_shards(problem: Problem) -> int:
    """As many shards as pay off. Python oracles hold the GIL, so threads do not help them."""
    if any(group.slow for group in problem.groups):
        return min(usable_cores(), len(problem))
    if all(isinstance(group, NativeAgents) for group in problem.groups):
        return max(1, min(usable_cores(), len(problem) // _AGENTS_PER_SHARD))
    return 1


def _reason_to_stop(record: Record, settings: Settings, deadline: float) -> str:
    if record.status(settings.tol) in ("optimal", "infeasible"):
        return "solved"
    if record.stopped:
        return record.stopped
    if time.perf_counter() >= deadline:
        return "the time limit passed"
    if record.oracle_calls >= (settings.max_calls or math.inf):
        return "the budget of oracle calls is spent"
    return ""


def _message(status: str, reason: str) -> str:
    return {
        "optimal": "The plan is feasible, and its gap is within the tolerance.",
        "feasible": f"The plan is feasible, but {reason} before its gap met the tolerance.",
        "infeasible": "No plan can meet the rows at fault together.",
        "no_solution": f"No feasible plan was found, nor a proof that there is none: {reason}.",
    }[status]


def _progress(record: Record, sign: float, seconds: float) -> Progress:
    planned = record.feasible or math.isnan(record.mixed_cost)
    cost = record.cost if planned else record.mixed_cost
    return Progress(
        passes=record.passes,
        stage=record.stage,
        seconds=seconds,
        oracle_calls=record.oracle_calls,
        lower_bound=sign * record.lower_bound,
        cost=sign * cost,
        gap=relative_gap(cost, record.lower_bound),
        violation=record.violation if planned else record.mixed_violation,
    )
