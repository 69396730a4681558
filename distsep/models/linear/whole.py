"""HiGHS on a whole model, with its plan checked and its bound proven in the model's own units."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import highspy
import numpy as np

from distsep.core.errors import InputError
from distsep.models.linear.program import Program
from distsep.models.linear.units import (
    Units,
    coarser_units,
    dual_bound,
    finer_units,
    first_units,
    smallest,
)

if TYPE_CHECKING:
    from distsep.core.arrays import Floats

_Status: TypeAlias = highspy.HighsModelStatus

TIME_LIMIT = "the time limit passed"
NODE_LIMIT = "HiGHS reached its limit of nodes or iterations"

_LIMITS = {
    _Status.kTimeLimit: TIME_LIMIT,
    _Status.kSolutionLimit: NODE_LIMIT,
    _Status.kIterationLimit: NODE_LIMIT,
}
_TIGHT = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
}
_INTERIOR = {"solver": "ipm"}
_HOPELESS = (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_ATTEMPTS = 4
_REPORT_SECONDS = 0.05


@dataclass(frozen=True)
class Task:
    """A model, and how far to solve it."""

    program: Program
    tol: float = 1e-4
    abs_tol: float | None = None
    seconds: float = math.inf
    start: Floats | None = None  # a plan to improve on
    options: dict[str, Any] = field(default_factory=dict)  # of HiGHS, by its own names

    def allowance(self, plan: Floats) -> float:
        """The absolute gap that is small enough. Near 0, the smallest cost gives the scale."""
        if self.abs_tol is not None:
            return self.abs_tol
        program = self.program
        rounding = 1e-9 * float(np.abs(program.cost * plan).sum())
        reach = np.minimum(program.upper - program.lower, 1.0)
        return max(rounding, min(self.tol, 1e-7) * smallest(program.cost * reach))

    def closes(self, loss: float, bound: float, allowance: float) -> bool:
        """Whether a loss is near enough to a bound."""
        relative = max(self.tol, 1e-9) * max(abs(loss), abs(bound))
        return loss - bound <= max(relative, allowance) < math.inf


@dataclass(frozen=True)
class Finding:
    """What HiGHS has found so far. Bounds and duals are those of the model's loss."""

    plan: Floats | None = None  # snapped, and still to be checked by whoever reports it
    bound: float = -math.inf
    nodes: int = 0
    final: bool = False
    verdict: str = ""  # "infeasible" or "unbounded"
    reason: str = ""  # why it ended short of the tolerance
    duals: Floats | None = None  # of the LP or the relaxation; if infeasible, a ray


def solve_whole(
    task: Task,
    report: Callable[[Finding], None] | None = None,
    offered: Callable[[], Floats | None] | None = None,
) -> Finding:
    """Solve in this thread. `report` hears of progress, and `offered` may supply a better plan."""
    return _Search(task, report, offered).run()


def is_option(name: str) -> bool:
    """Whether HiGHS has an option of this name."""
    solver = highspy.Highs()
    _configure(solver, {})
    return bool(solver.getOptionType(name)[0] == highspy.HighsStatus.kOk)


def check_options(options: dict[str, Any]) -> None:
    """Refuse a value that HiGHS would."""
    _configure(highspy.Highs(), options)


class _Search:
    def __init__(
        self,
        task: Task,
        report: Callable[[Finding], None] | None,
        offered: Callable[[], Floats | None] | None,
    ) -> None:
        self.began, self.whole = time.monotonic(), bool(task.program.integer.any())
        self.task, self.report, self.offered = task, report, offered
        self.program = task.program.tidied()
        self.best = Finding(plan=task.start)

    def run(self) -> Finding:
        units, options, basis = first_units(self.program), dict[str, Any](), None
        for attempt in range(1, _ATTEMPTS + 1):
            solver = self._loaded(self.program, units, self._seconds_left(), options)
            if basis is not None and basis.valid:
                solver.setBasis(basis)
            status = self._search(solver, units)
            if status in _HOPELESS and (verdict := self._verdict(status, units)):
                return verdict
            point = self._take(solver, units, status)
            if self._closed():
                return self._ended(units)
            if status in _LIMITS or not self._seconds_left():
                return self._ended(units, reason=_LIMITS.get(status, TIME_LIMIT))
            if point is None or status != _Status.kOptimal:
                units = coarser_units(self.program, units)
                options = options | ({"presolve": "off"} if self.whole or options else _INTERIOR)
            else:
                units, options = finer_units(self.program, point, attempt), _TIGHT
                basis = None if self.whole else solver.getBasis()
        words = solver.modelStatusToString(status)
        return self._ended(units, reason=f"HiGHS could not cope with the model's numbers ({words})")

    def _closed(self) -> bool:
        task, plan, bound = self.task, self.best.plan, self.best.bound
        return plan is not None and task.closes(
            self.program.loss(plan), bound, task.allowance(plan)
        )

    def _search(self, solver: highspy.Highs, units: Units) -> _Status:
        if self.whole and self.best.plan is not None:
            start = self.best.plan
            solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if self.whole and self.report is not None:
            self._listen(solver, units, self.report)
        return _run(solver)

    def _listen(self, solver: highspy.Highs, units: Units, say: Callable[[Finding], None]) -> None:
        said, when = -math.inf, 0.0

        def improved(event: Any) -> None:
            say(Finding(self.program.snapped(np.array(event.data_out.mip_solution))))

        def bounded(event: Any) -> None:
            nonlocal said, when
            state = event.data_out
            if said < state.mip_dual_bound < math.inf and time.monotonic() > when:
                said, when = state.mip_dual_bound, time.monotonic() + _REPORT_SECONDS
                say(Finding(None, units.search_bound(self.program, said), state.mip_node_count))

        def asked(event: Any) -> None:
            if self.offered and (plan := self.offered()) is not None:
                event.data_in.setSolution(plan)

        solver.cbMipImprovingSolution += improved
        solver.cbMipInterrupt += bounded
        solver.cbMipUserSolution += asked

    def _verdict(self, status: _Status, units: Units) -> Finding | None:
        """The last finding, if the model is infeasible or unbounded.

        HiGHS may only know that it is either, and among huge costs it may say so wrongly.
        """
        program, free = self.program, replace(units, cost=np.zeros(len(units.cost)))
        if status != _Status.kInfeasible:
            if self.whole or status != _Status.kUnbounded:
                status = _run(self._loaded(program, free, self._seconds_left()))
            if status in (_Status.kOptimal, _Status.kUnbounded) and self._has_way_down():
                return Finding(final=True, verdict="unbounded")
        if status != _Status.kInfeasible or self.best.plan is not None:
            return None
        solver = self._loaded(_relaxed(program), free, self._spare_seconds(), {"presolve": "off"})
        if (status := _run(solver)) == _Status.kOptimal and not self.whole:
            return None
        _, exists, ray = solver.getDualRay() if status == _Status.kInfeasible else (None, False, ())
        duals = np.array(ray) * units.row_scale if exists else None
        return Finding(final=True, verdict="infeasible", duals=duals)

    def _has_way_down(self) -> bool:
        """Whether there is a direction in which no limit is ever met, and the loss falls."""
        program = self.program
        cone = replace(
            _relaxed(program),
            offset=0.0,
            row_lower=np.where(np.isinf(program.row_lower), -np.inf, 0.0),
            row_upper=np.where(np.isinf(program.row_upper), np.inf, 0.0),
            lower=np.where(np.isinf(program.lower), -1.0, 0.0),
            upper=np.where(np.isinf(program.upper), 1.0, 0.0),
        )
        cone = replace(cone, cost=np.where(cone.lower < cone.upper, cone.cost, 0.0))
        way = solve_whole(Task(cone, seconds=self._seconds_left())).plan
        return way is not None and cone.loss(way) < -1e-9 * float(np.abs(cone.cost) @ np.abs(way))

    def _take(self, solver: highspy.Highs, units: Units, status: _Status) -> Floats | None:
        """Keep the run's plan and bound if they are better. Returns its point, feasible or not."""
        program, best, found = self.program, self.best, solver.getSolution()
        point = program.snapped(np.array(found.col_value)) if found.value_valid else None
        bound, duals, info = -math.inf, best.duals, solver.getInfo()
        if self.whole and (status == _Status.kOptimal or status in _LIMITS):
            bound = units.search_bound(program, info.mip_dual_bound)
        elif point is not None and found.dual_valid:
            duals = np.array(found.row_dual) * units.row_scale / units.scale
            bound = dual_bound(program, units.cost, duals, point) + units.offset
        plan, bound = point, max(bound, units.box_bound(program))
        if point is not None and not program.holds(point, exactly=True):
            mendable = self.whole or status == _Status.kOptimal
            plan = self._mended(solver, units, point) if mendable else None
        if plan is None or (best.plan is not None and program.loss(best.plan) < program.loss(plan)):
            plan = best.plan
        nodes = best.nodes + max(info.mip_node_count, 0)
        self.best = Finding(plan, max(bound, best.bound), nodes, duals=duals)
        return point

    def _mended(self, solver: highspy.Highs, units: Units, point: Floats) -> Floats | None:
        """Keep the whole variables, and solve for the others more exactly."""
        program = self.program
        lower, upper = (np.where(program.integer, point, x) for x in (program.lower, program.upper))
        fixed = replace(_relaxed(program), lower=lower, upper=upper)
        exact = self._loaded(fixed, units, self._spare_seconds(), _TIGHT)
        if not self.whole and (basis := solver.getBasis()).valid:
            exact.setBasis(basis)
        if _run(exact) == _Status.kOptimal:
            mended = program.snapped(np.array(exact.getSolution().col_value))
            if program.holds(mended):
                return mended
        return point if program.holds(point) else None

    def _ended(self, units: Units, reason: str = "") -> Finding:
        """The last finding. A MILP gets its relaxation's duals, if they come quickly."""
        found = replace(self.best, final=True, reason=reason)
        if self.whole and found.plan is not None and reason != TIME_LIMIT:
            solver = self._loaded(_relaxed(self.program), units, self._spare_seconds())
            if _run(solver) == _Status.kOptimal:
                duals = np.array(solver.getSolution().row_dual) * units.row_scale / units.scale
                return replace(found, duals=duals)
        return found

    def _seconds_left(self) -> float:
        return max(self.task.seconds - (time.monotonic() - self.began), 0.0)

    def _spare_seconds(self) -> float:
        """How long a step may take that HiGHS by itself would not make."""
        return min(0.1 + 0.15 * (time.monotonic() - self.began), 0.1 + self._seconds_left())

    def _loaded(
        self, program: Program, units: Units, seconds: float, options: dict[str, Any] | None = None
    ) -> highspy.Highs:
        solver, matrix = highspy.Highs(), program.matrix
        values = matrix.data * units.row_scale.repeat(np.diff(matrix.indptr))
        settings = {"output_flag": False, "mip_rel_gap": self.task.tol, "time_limit": seconds}
        if self.task.abs_tol is not None:
            settings["mip_abs_gap"] = self.task.abs_tol * units.scale
        if np.abs(values).min(initial=1.0) <= 1e-9:
            settings["small_matrix_value"] = 1e-12
        _configure(solver, settings | self.task.options | (options or {}))
        status = solver.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            units.offset * units.scale,
            units.cost * units.scale,
            program.lower,
            program.upper,
            program.row_lower * units.row_scale,
            program.row_upper * units.row_scale,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            values,
            program.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise InputError(
                "HiGHS refuses the model: a limit or a coefficient is out of its range"
            )
        return solver


def _relaxed(program: Program) -> Program:
    return replace(program, integer=np.zeros(len(program.cost), bool))


def _configure(solver: highspy.Highs, options: dict[str, Any]) -> None:
    solver.setOptionValue("output_flag", False)
    for name, value in options.items():
        if solver.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS refuses the option {name}={value!r}")


def _run(solver: highspy.Highs) -> _Status:
    if solver.run() == highspy.HighsStatus.kError and solver.getModelStatus() == _Status.kNotset:
        # HiGHS refuses another count of threads than the first solver on this thread had.
        solver.setOptionValue("threads", 0)
        solver.run()
    return solver.getModelStatus()
