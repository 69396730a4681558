"""`solve`: wires a problem, a method and a backend."""

import copy
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from distsep.agents.parts import Parts
from distsep.core.answers import Mixture
from distsep.core.errors import DistsepError, InputError
from distsep.core.names import agent_index
from distsep.core.problem import Problem
from distsep.core.result import Proof, Result
from distsep.core.settings import Settings
from distsep.methods import choose_method
from distsep.runtime import loading
from distsep.runtime.backends import connect
from distsep.runtime.backends.base import Backend, Job, Lost
from distsep.runtime.backends.threads import usable_cores
from distsep.runtime.checkpoints import Checkpoints, State
from distsep.runtime.coordinator import Coordinator
from distsep.runtime.identity import identity_of
from distsep.runtime.plans import HeldPlan, fetch_plan
from distsep.runtime.progress import Listener, shown
from distsep.runtime.stops import Stop
from distsep.runtime.supervisor import Supervisor
from distsep.runtime.warm import agent_keys, warm_start
from distsep.shard.build import Holding

T = TypeVar("T")

# With fewer agents in a shard, a round costs more than another core saves.
_COMPILED_PER_THREAD = 25_000
_COMPILED_PER_PROCESS = 50_000
_PYTHON_PER_PROCESS = 1_000


def solve(problem: Problem, *, progress: bool | Listener | None = None, **options: Any) -> Result:
    """Find a feasible plan, and prove how far from optimal it is.

    `progress` is True to show each step, or a function that is called after each. Ctrl-C and
    SIGTERM end the run with the best plan and bound so far. `docs/api.md` lists the options.
    """
    return solve_then(problem, _with_own_plan, progress=progress, **options)


def solve_then(
    problem: Problem,
    use: Callable[[Result], T],
    *,
    progress: bool | Listener | None = None,
    **options: Any,
) -> T:
    """Solve, and return `use(result)`, which runs while a plan in parts is still on its shards.

    If a process is lost meanwhile, the run goes back to its last snapshot and calls `use` again.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not a {type(problem).__name__}")
    return _solve(problem, Settings.of(options), Stop(), progress, use)


def solve_until(
    problem: Problem, settings: Settings, stop: Stop, progress: bool | Listener | None = None
) -> Result:
    """`solve`, for a caller that may end the run through `stop`."""
    return _solve(problem, settings, stop, progress, _with_own_plan)


def _solve(
    problem: Problem,
    settings: Settings,
    stop: Stop,
    progress: bool | Listener | None,
    use: Callable[[Result], T],
) -> T:
    began = time.monotonic()
    stop.limit(settings.time_limit, began)
    for name in settings.ignored():
        flag = "--no-line-search" if name == "line_search" else f"--{name.replace('_', '-')}"
        logging.getLogger("distsep").warning(
            f"the method {settings.method} ignores the option {name} ({flag})"
        )
    with ExitStack() as stack, ExitStack() as display:
        listen = display.enter_context(shown(progress, settings))
        checkpoints, state = _resumed(problem, settings)
        if not state.steps:
            problem = copy.copy(problem)
            prices, problem._warm_plan = warm_start(settings.warm_start, problem)
            state = replace(state, warm_prices=prices)
        stack.enter_context(stop.on_signals())
        with stop.paused():
            expected = state.shard_count or shard_count(problem, settings, usable_cores())
            site = stack.enter_context(connect(settings.ray, expected))
        if not state.shard_count:
            state = replace(state, shard_count=shard_count(problem, settings, site.cores()))
            if checkpoints:
                checkpoints.begin(state)
        backend = stack.enter_context(closing(site.open(_job(problem, settings, state))))
        run, loss = Supervisor(backend, state, stop, checkpoints, listen), None
        while True:
            run.run(loss)
            display.close()
            stop.over = True
            try:
                value = use(_result(backend, run, began, stop.signalled < math.inf))
                break
            except Lost as error:
                loss, stop.over = error, False
        if checkpoints and run.finished and stop.signalled == math.inf:
            checkpoints.mark_finished()
        return value


def map_parts(function: Callable[[Any], T], parts: Iterable[Any], settings: Settings) -> list[T]:
    """`function(part)` for each part, computed on the cores that a run would have."""
    with _opened(Problem(Parts(function, parts), [0.0]), settings) as backend:
        backend.reset(_wait)
        values = {k: x for own in backend.each(_wait, _apply) for k, x in own.items()}
    return [values[k] for k in range(len(values))]


@contextmanager
def seated(problem: Problem, settings: Settings) -> Iterator[Callable[..., Any]]:
    """Build the shards, and yield a way to run `function(shards, outline, *args)` beside them.

    The function runs where the coordinator lives. Lost processes are not replaced.
    """
    with _opened(problem, settings) as backend:
        census = loading.deal(backend, _wait, None)
        backend.warm(_wait, choose_method(census.outline, settings)[0])
        loading.build(backend, _wait, census, fresh=True)
        backend.start(_wait, census.outline)
        yield partial(backend.call, _wait, _with_shards)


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
    if problem.in_parts:
        return min(cores, problem.in_parts)
    if any(group.slow for group in problem.groups):
        least = 1
    elif all(group.compiled for group in problem.groups):
        least = _COMPILED_PER_PROCESS if settings.ray else _COMPILED_PER_THREAD
    else:
        least = _PYTHON_PER_PROCESS if settings.ray else len(problem)
    return max(1, min(cores, len(problem) // least))


@contextmanager
def _opened(problem: Problem, settings: Settings) -> Iterator[Backend]:
    with connect(settings.ray) as site:
        job = _job(problem, settings, State(shard_count(problem, settings, site.cores())))
        with closing(site.open(job)) as backend:
            try:
                backend.place(_wait)
                yield backend
            except Lost as loss:
                raise DistsepError(f"a process of the cluster was lost: {loss}") from None


def _with_shards(coordinator: Coordinator, function: Callable[..., T], *args: Any) -> T:
    return function(coordinator.run.shards, coordinator.run.outline, *args)


def _apply(holding: Holding) -> dict[int, Any]:
    return {k: parts.call(k) for parts, (_, k) in holding.own_parts()}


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
    return Job(problem, replace(settings, warm_start=None), state.shard_count)


def _with_own_plan(result: Result) -> Result:
    held = result._parts
    return replace(result, _parts=held.kept()) if isinstance(held, HeldPlan) else result


def _result(backend: Backend, run: Supervisor, began: float, interrupted: bool) -> Result:
    job, record = backend.job, run.record
    problem, parts = job.problem, _plan(backend, run)
    status = record.status(job.settings.tol)
    proof = Proof(record.ray, record.least_usage, float(record.ray @ problem.rows.capacity))
    violation = float(np.abs(problem.rows.excess(record.usage)).max())
    return Result(
        status=status,
        message=_message(status, run.reason),
        interrupted=interrupted,
        cost=problem.sign * record.cost,
        bound=problem.sign * record.lower_bound,
        gap=record.gap,
        max_violation=violation if parts else math.nan,
        prices=record.prices,
        usage=record.usage,
        capacity=problem.rows.capacity,
        row_names=problem.row_names,
        proof=proof if status == "infeasible" else None,
        maximize=problem.maximize,
        agents=_agents(problem, run),
        oracle_calls=record.oracle_calls,
        mixed_agents=record.mixed_agents,
        bound_source=record.bound_source,
        method=run.method,
        backend=backend.name,
        shards=job.shards,
        restarts=run.restarts,
        seed=int(job.settings.seed),
        seconds={"startup": run.ready - began, "solve": run.ended - run.ready},
        steps=run.steps,
        solvers=record.solvers,
        _parts=parts,
        _keys=agent_keys(problem) if parts else None,
        _senses=problem.rows.senses,
        _agent_index=None if problem.in_parts else agent_index(problem.groups, problem.first),
    )


def _plan(backend: Backend, run: Supervisor) -> Sequence[Mixture]:
    """A problem that the driver holds gets its plan back. One in parts leaves it on the shards."""
    version = run.record.plan_version
    if not backend.job.problem.in_parts:
        return fetch_plan(backend, _wait, version)
    if run.census is None or not (version or run.finished):
        return []
    return HeldPlan(backend, _wait, run.census, version)


def _agents(problem: Problem, run: Supervisor) -> int:
    """The number of agents; 0 if the run was stopped before its parts were made."""
    if run.census is not None:
        return run.census.outline.agents
    return 0 if problem.in_parts else len(problem)


def _message(status: str, reason: str) -> str:
    return {
        "optimal": "The plan is feasible, and its gap is within the tolerance.",
        "feasible": f"The plan is feasible, but {reason} before its gap met the tolerance.",
        "infeasible": "No plan can meet the rows at fault together.",
        "no_solution": f"No feasible plan was found, nor a proof that there is none: {reason}.",
    }[status]
