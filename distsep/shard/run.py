"""What every method works with: the shards, the problem's outline, and the best found so far."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Floats
from distsep.core.errors import OracleError
from distsep.core.settings import Settings
from distsep.core.termination import (
    FEASIBILITY,
    Status,
    gap_floor,
    is_dust,
    proves_infeasible,
    relative_gap,
    relative_violation,
    row_scales,
    status_of,
)
from distsep.shard.outline import Outline
from distsep.shard.shard import Metered, metered, plan_sizes
from distsep.shard.shards import Pending, Shards
from distsep.shard.sweep import Sweep, sweep

T = TypeVar("T")

_ROUNDING = 2e-15  # of the priced usage


@dataclass
class Record:
    """What a run has found and spent. Costs are minimised. Arrays are replaced, never changed."""

    prices: Floats  # (m,) those that prove `lower_bound`
    usage: Floats  # (m,) of the best plan
    unit: Floats  # (m,) what one agent typically uses of each row
    ray: Floats  # (m,) the weights that prove infeasibility; zeros if there are none
    least_usage: float = 0.0  # of ray . usage
    cost_unit: float = 0.0  # what it typically costs an agent to change its usage by a unit

    lower_bound: float = -math.inf
    bound_source: str = "dual"
    error: float = 0.0  # that inexact oracles took off it
    floor: float = 0.0  # the least that the gap is measured against; see `gap_floor`
    cost: float = math.nan  # of the best plan: the cheapest feasible, else the least violating
    violation: float = math.inf
    size: float = 0.0  # the sum of the sizes of its agents' costs
    anchored: bool = False  # whether the shards hold frugal answers that fit together
    plan_version: int = 0  # the best plan's key in `Shard.plans`; 0 if there is no plan
    mixed_agents: int = 0
    mixed_cost: float = math.nan  # of the method's current mixtures
    mixed_violation: float = math.inf
    mixed_usage: Floats = field(default_factory=lambda: np.zeros(0))  # (m,) once observed

    stage: str = "start"
    passes: int = 0
    rounds: int = 0
    stopped: str = ""  # why the method cannot or need not go on
    solvers: list[str] = field(default_factory=list)  # what has run, in words

    oracle_calls: int = 0
    oracle_seconds: float = 0.0  # the shards' mean
    shard_seconds: float = 0.0  # the shards' mean, the oracle's time included
    task_seconds: float = 0.0

    @classmethod
    def empty(cls, rows: int) -> Self:
        return cls(np.zeros(rows), np.zeros(rows), np.ones(rows), np.zeros(rows))

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound, self.floor) if self.feasible else math.inf

    def status(self, tol: float) -> Status:
        return status_of(self.violation, self.gap, tol, bool(self.ray.any()))


class Run:
    """Sends numbered, metered rounds to the shards, and keeps the best bound and plan."""

    def __init__(self, shards: Shards, outline: Outline, settings: Settings) -> None:
        self.shards, self.outline, self.settings = shards, outline, settings
        self.rows = outline.rows
        self.record = Record.empty(len(outline.rows))
        self.deadline = math.inf  # by `time.monotonic`

    @property
    def scale(self) -> Floats:
        """(m,) what each row's violation is measured against."""
        return row_scales(self.rows, self.record.unit)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def solved(self) -> bool:
        """Whether the tolerance is met, or the problem is proven infeasible."""
        return self.record.status(self.settings.tol) in ("optimal", "infeasible")

    @property
    def target(self) -> float:
        """A feasible plan that costs no more than this meets the tolerance."""
        bound, tol = self.record.lower_bound, 0.999 * self.settings.tol
        if not math.isfinite(bound):
            return -math.inf
        return bound + max(tol * max(abs(bound), self.record.floor), self._within_step())

    @property
    def allowed(self) -> float:
        """The gap that the tolerance allows, as a cost."""
        bound = self.record.lower_bound
        return max(
            self.target - bound if math.isfinite(bound) else 0.0, 1e-9 * self.record.cost_unit
        )

    @property
    def call_work(self) -> int:
        """About how long an oracle call takes, in the unit of work of `tuning`."""
        outline = self.outline
        quick = "compiled" if outline.compiled else "batched" if outline.batched else "python"
        return tuning.CALL_WORK["slow" if outline.slow else quick]

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        """Start `function(shard, *args)` on one shard, as a round of its own."""
        self.record.rounds += 1
        call = self.record.rounds, self.seconds_left, function, *args
        return self.shards.submit(shard, metered, *call)

    def collect(self, pending: Sequence[Pending]) -> list[Any]:
        """Wait for submitted calls, count what they took, and return their values."""
        return self._count(self.shards.get(pending))

    def each(self, function: Callable[..., T], *args: Any) -> list[T]:
        """Run `function(shard, *args)` on every shard at once."""
        return self.collect(self.start_each(function, *args))

    def start_each(self, function: Callable[..., Any], *args: Any) -> list[Pending]:
        """Start `function(shard, *args)` on every shard."""
        return [self.submit(shard, function, *args) for shard in range(self.shards.count)]

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        """Run `function(values of submitted calls, *args)` away from the coordinator."""
        value, meters, seconds = self.shards.task(_final_task, parts, function, *args)
        self._count(meters)
        self.record.task_seconds += seconds
        return value

    def sweep(self, weight: float, prices: Floats, drift: float = math.inf) -> Sweep:
        """Ask every agent at these prices, and add up the answers."""
        return Sweep.join(self.each(sweep, weight, prices, drift))

    def dual_value(self, prices: Floats, answers: Sweep) -> float:
        """d(p) from a sweep at weight 1, less its errors and what rounding may have added."""
        capacity = self.rows.capacity
        rounding = _ROUNDING * float(np.abs(prices) @ (np.abs(answers.usage) + np.abs(capacity)))
        return answers.cost - answers.error - rounding + float(prices @ (answers.usage - capacity))

    def bound(self, prices: Floats, answers: Sweep) -> float:
        """`dual_value`, which is recorded if it is the best."""
        value = self.dual_value(prices, answers)
        self.raise_bound(value, prices, error=answers.error)
        return value

    def raise_bound(
        self, value: float, prices: Floats, source: str = "dual", error: float = 0.0
    ) -> None:
        """Record a proven lower bound, if it is the best."""
        record = self.record
        if value > record.lower_bound:
            record.lower_bound, record.prices, record.bound_source = value, prices.copy(), source
            record.error = error
            self._check_certificate()

    def note(self, solver: str) -> None:
        """Say in the result that this has run."""
        if solver not in self.record.solvers:
            self.record.solvers = [*self.record.solvers, solver]

    def try_proof(self, ray: Floats) -> bool:
        """Sweep at weight 0 along a direction of prices. Records it if it proves infeasibility."""
        if not ray.any():
            return False
        answers = self.sweep(0.0, ray)
        least = float(ray @ answers.usage) - answers.error
        if proven := proves_infeasible(self.rows, ray, least, self.scale):
            self.record.ray, self.record.least_usage = ray.copy(), least
        return proven

    def observe(self, stage: str, cost: float, usage: Floats) -> None:
        """Note the totals of the method's current mixtures, for progress and history."""
        record = self.record
        record.stage, record.mixed_cost, record.mixed_usage = stage, cost, usage.copy()
        record.mixed_violation = relative_violation(self.rows, usage, self.scale)

    def holds(self, usage: Floats) -> bool:
        """Whether this usage meets the rows."""
        return relative_violation(self.rows, usage, self.scale) <= FEASIBILITY

    def improves(self, cost: float, usage: Floats) -> bool:
        """Whether a plan with these totals is better than the best so far."""
        violation = relative_violation(self.rows, usage, self.scale)
        if self.record.feasible:
            return violation <= FEASIBILITY and cost < self.record.cost
        return violation < self.record.violation

    def new_version(self) -> int:
        """A key for `Shard.plans` that no earlier plan has."""
        self.record.rounds += 1
        return self.record.rounds

    def accept(self, version: int, parts: Sequence[Floats]) -> None:
        """Make a plan the best one, if it is. `parts` are what `hold_plan` gave on each shard."""
        totals = np.sum(parts, axis=0)
        usage, cost, size = totals[:-2], float(totals[-2]), float(totals[-1])
        if self.holds(usage):
            self._check_units(version, usage)
        if self.improves(cost, usage):
            record = self.record
            record.plan_version, record.cost, record.usage, record.size = version, cost, usage, size
            record.violation = relative_violation(self.rows, usage, self.scale)
            self._check_certificate()

    def _check_units(self, version: int, usage: Floats) -> None:
        """A row's tolerance may follow its unit, which a giant option or another row can have set.
        So where a plan passes a capacity by more than its own usage explains, the unit falls."""
        excess, capacity = np.abs(self.rows.excess(usage)), np.abs(self.rows.capacity)
        if (excess > FEASIBILITY * capacity).any():
            sizes = np.array(self.each(plan_sizes, version))
            size, largest = sizes[:, 0].sum(axis=0), sizes[:, 1].max(axis=0)
            # Solvers leave traces in unused rows, small beside the plan, and the row's answers.
            size += 1e-3 * np.minimum(size.mean(), largest)
            wrong = (excess > FEASIBILITY * np.maximum(capacity, size)) & ~is_dust(size, largest)
            self.record.unit = np.where(wrong, np.minimum(self.record.unit, size), self.record.unit)

    def _count(self, meters: Sequence[Metered]) -> list[Any]:
        for meter in meters:
            self.record.oracle_calls += meter.calls
            self.record.oracle_seconds += meter.oracle_seconds / self.shards.count
            self.record.shard_seconds += meter.seconds / self.shards.count
        return [meter.value for meter in meters]

    def _within_step(self) -> float:
        """The step of the costs, less what rounding may have added to the bound."""
        if not self.outline.cost_step:
            return 0.0
        size = abs(self.record.lower_bound) + float(np.abs(self.record.prices) @ self.scale)
        return 0.999 * self.outline.cost_step - 1e-6 * size

    def _check_certificate(self) -> None:
        record, settings = self.record, self.settings
        scale = self.outline.agents * record.cost_unit
        record.floor = gap_floor(settings.tol, settings.abs_tol, record.size, record.error, scale)
        if record.feasible and 0 < record.cost - record.lower_bound <= self._within_step():
            record.lower_bound = record.cost  # Any cheaper plan would cost less than the bound.
        if not record.feasible or record.lower_bound <= record.cost:
            return
        # Rounding may put the bound a little above the cost; more than that is a wrong oracle.
        size = record.size + float(np.abs(record.prices) @ self.scale)
        if record.lower_bound - record.cost > 1e-6 * size + 1e-12 * scale:
            raise OracleError(
                "a feasible plan beats the proven bound, so some oracle does not return its "
                "minimum; distsep.check_agents can find it"
            )
        record.lower_bound = record.cost


def _final_task(
    parts: Sequence[Metered], function: Callable[..., T], *args: Any
) -> tuple[T, list[Metered], float]:
    began = time.perf_counter()
    value = function([part.value for part in parts], *args)
    return value, [part._replace(value=None) for part in parts], time.perf_counter() - began
