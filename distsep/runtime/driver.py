"""`solve`: wires a problem, a method and a backend."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from distsep.agents.native import NativeAgents
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.core.errors import DistsepError, InputError
from distsep.core.names import agent_index
from distsep.core.problem import Problem
from distsep.core.result import Progress, Proof, Result
from distsep.core.settings import Settings
from distsep.core.termination import FEASIBILITY
from distsep.runtime.backends import connect
from distsep.runtime.backends.base import Job, Lost, Seat
from distsep.runtime.backends.threads import usable_cores
from distsep.runtime.checkpoints import Checkpoints, State
from distsep.runtime.identity import identity_of
from distsep.runtime.stops import Stop
from distsep.runtime.supervisor import Supervisor
from distsep.runtime.warm import agent_keys, warm_start
from distsep.shard.outline import Outline

# With fewer agents in a shard, a round costs more than another core saves.
_COMPILED_PER_THREAD = 25_000
_COMPILED_PER_PROCESS = 50_000
_PYTHON_PER_PROCESS = 1_000


def solve(
    problem: Problem, *, progress: Callable[[Progress], None] | None = None, **options: Any
) -> Result:
    """Find a feasible plan, and prove how far from optimal it is.

    `progress` is called after each step. Ctrl-C and SIGTERM end the run with the best plan and
    bound so far. `docs/api.md` lists the options.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function, not {progress!r}")
    return solve_until(problem, Settings.of(options), Stop(), progress)


def solve_until(
    problem: Problem,
    settings: Settings,
    stop: Stop,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """`solve`, for a caller that may stop the run from another thread."""
    began = time.monotonic()
    checkpoints, state = _resumed(problem, settings)
    if not state.steps:
        problem = copy.copy(problem)
        prices, problem._warm_plan = warm_start(settings.warm_start, problem)
        state = replace(state, warm_prices=prices)
    expected = state.shard_count or shard_count(problem, settings, usable_cores())
    with stop.on_signals(), connect(settings.ray, expected) as site:
        if not state.shard_count:
            state = replace(state, shard_count=shard_count(problem, settings, site.cores()))
            if checkpoints:
                checkpoints.begin(state)
        job = _job(problem, settings, state)
        with closing(site.open(job)) as backend:
            supervisor = Supervisor(backend, job, state, stop, checkpoints, progress)
            supervisor.run()
    return _result(job, supervisor, backend.name, began, stop.signalled < math.inf)


@contextmanager
def seated(problem: Problem, settings: Settings) -> Iterator[Callable[..., Any]]:
    """Build the shards, and yield a way to run `function(shards, outline, *args)` beside them.

    The function runs where the coordinator lives. Lost processes are not replaced.
    """
    with connect(settings.ray) as site:
        job = _job(problem, settings, State(shard_count(problem, settings, site.cores())))
        with closing(site.open(job)) as backend:
            try:
                backend.load(None, _wait)
                yield partial(backend.call, _wait, Seat.host)
            except Lost as loss:
                raise DistsepError(f"a process of the cluster was lost: {loss}") from None


def at_coordinator(
    problem: Problem, settings: Settings, function: Callable[..., Any], *args: Any
) -> Any:
    """`seated`, for one call."""
    with seated(problem, settings) as call:
        return call(function, *args)


def shard_count(problem: Problem, settings: Settings, cores: int) -> int:
    """As asked, or as many as pay off. Python oracles hold the GIL, so threads do not help them."""
    if settings.shards is not None:
        return int(settings.shards)
    if any(group.slow for group in problem.groups):
        least = 1
    elif all(isinstance(group, NativeAgents) for group in problem.groups):
        least = _COMPILED_PER_PROCESS if settings.ray else _COMPILED_PER_THREAD
    else:
        least = _PYTHON_PER_PROCESS if settings.ray else len(problem)
    return max(1, min(cores, len(problem) // least))


def _wait() -> None:
    """A tick that lets a call take as long as it does."""


def _resumed(problem: Problem, settings: Settings) -> tuple[Checkpoints | None, State]:
    """The checkpoint to go on from. A new run has no shard count yet."""
    checkpoints = None
    if settings.checkpoint is not None:
        checkpoints = Checkpoints(settings.checkpoint, identity_of(problem, settings))
        if settings.resume and (state := checkpoints.resume()):
            if settings.shards not in (None, state.shard_count):
                raise InputError(
                    f"cannot resume from {settings.checkpoint}: the number of shards was "
                    f"{state.shard_count}, and is now {settings.shards}"
                )
            return checkpoints, state
    return checkpoints, State(0)


def _job(problem: Problem, settings: Settings, state: State) -> Job:
    # An earlier result may be large, and the coordinator needs no more than its prices.
    settings = replace(settings, warm_start=None)
    return Job(problem, Outline.of(problem, state.warm_prices), settings, state.shard_count)


def _result(job: Job, run: Supervisor, backend: str, began: float, interrupted: bool) -> Result:
    problem, record, reason = job.problem, run.best, run.reason
    if record.feasible and not _holds_in_its_own_units(problem, record.usage, run.parts):
        record = replace(record, violation=math.inf)
        reason = "some answers use a row many orders of magnitude more than others"
    status = record.status(job.settings.tol)
    proof = Proof(record.ray, record.least_usage, float(record.ray @ problem.rows.capacity))
    violation = float(np.abs(problem.rows.excess(record.usage)).max())
    return Result(
        status=status,
        message=_message(status, reason),
        interrupted=interrupted,
        cost=problem.sign * record.cost,
        bound=problem.sign * record.lower_bound,
        gap=record.gap,
        max_violation=violation if run.parts else math.nan,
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
        method=job.method,
        backend=backend,
        shards=job.shards,
        restarts=run.restarts,
        seed=int(job.settings.seed),
        seconds={"startup": run.ready - began, "solve": run.ended - run.ready},
        steps=run.steps,
        solvers=list(getattr(record, "solvers", ())),
        _parts=run.parts,
        _keys=agent_keys(problem) if run.parts else None,
        _senses=problem.rows.senses,
        _agent_index=agent_index(problem.groups, problem.first),
    )


def _holds_in_its_own_units(problem: Problem, usage: Floats, parts: Sequence[Mixture]) -> bool:
    """The rows' units come from any answers, even absurd ones. The plan's own usage decides."""
    rows = problem.rows
    excess = np.abs(rows.excess(usage))
    if (excess <= FEASIBILITY * np.abs(rows.capacity)).all():
        return True
    # An interior point solver leaves dust in a row that nobody uses, so all rows lend a size.
    size = sum(abs(part.atoms.usage(len(rows))).sum(axis=0) for part in parts)
    scale = np.maximum(np.abs(rows.capacity), size + 1e-3 * np.mean(size))
    return bool((excess <= FEASIBILITY * scale).all())


def _message(status: str, reason: str) -> str:
    return {
        "optimal": "The plan is feasible, and its gap is within the tolerance.",
        "feasible": f"The plan is feasible, but {reason} before its gap met the tolerance.",
        "infeasible": "No plan can meet the rows at fault together.",
        "no_solution": f"No feasible plan was found, nor a proof that there is none: {reason}.",
    }[status]
