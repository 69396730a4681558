"""The best plan and bound that either solver has given, and the result that follows from them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.result import Progress, Proof, Result
from distsep.core.termination import FEASIBILITY, Status, relative_gap
from distsep.models.linear.layout import Layout
from distsep.models.linear.units import dual_bound
from distsep.models.linear.whole import Finding, Task

HIGHS, BLOCKS, EARLIER = "HiGHS", "the decomposition", "the warm start"


class Standing:
    """Losses and bounds are those of the model when it is minimised."""

    def __init__(
        self, task: Task, layout: Layout, began: float, progress: Callable[[Progress], None] | None
    ) -> None:
        self.task, self.layout, self.program = task, layout, task.program
        self._began, self._progress = began, progress
        self.plan: Floats | None = None  # checked against the model
        self.loss, self.planner = math.inf, ""
        self.promised = math.inf  # the loss of a plan that the decomposition has yet to give
        self.bounds: dict[str, float] = {}  # of each solver that has run
        self.highs = Finding()  # its last word
        self.blocks: Result | None = None
        self.steps: list[Progress] = []
        self._allowance = 0.0  # the absolute gap that is small enough for the plan

    @property
    def bound(self) -> tuple[float, str]:
        """The best bound and its solver. One that a checked plan refutes does not count."""
        most = self.loss + 1e-6 * abs(self.loss) + 1e-9 if self.plan is not None else math.inf
        claims = [(bound, name) for name, bound in self.bounds.items() if -math.inf < bound <= most]
        bound, name = max(claims, default=(-math.inf, ""))
        return min(bound, self.loss), name

    @property
    def status(self) -> Status:
        """The status, if the run ended now."""
        proven = self.blocks.status if self.blocks else ""
        if self.highs.verdict == "unbounded":
            return "unbounded"
        if self.plan is None:
            return "infeasible" if "infeasible" in (proven, self.highs.verdict) else "no_solution"
        return "optimal" if self.closes(self.loss) else "feasible"

    @property
    def settled(self) -> bool:
        """Whether nothing is left to wait for."""
        if self.status == "optimal" and self.planner == HIGHS and not self.highs.final:
            # HiGHS mends its plan, and finds prices, as it ends.
            assert self.plan is not None
            return self.bound[1] != HIGHS and self.program.holds(self.plan, exactly=True)
        return self.status not in ("feasible", "no_solution")

    def closes(self, loss: float) -> bool:
        """Whether a plan with this loss would be optimal."""
        return self.task.closes(loss, self.bound[0], self._allowance)

    def offer(self, point: Floats | None, planner: str, anyway: bool = False) -> bool:
        """Keep a point that meets the model, if it is the best so far. Says if it meets it."""
        if point is None or not self.program.holds(point := self.program.snapped(point)):
            return False
        if (loss := self.program.loss(point)) < self.loss or anyway:
            self.plan, self.loss, self.planner = point, loss, planner
            self._allowance = self.task.allowance(point)
        return True

    def hear_highs(self, finding: Finding) -> None:
        """Take in what HiGHS has found."""
        before = self.loss, self.bound
        # Its last plan has been mended, so it replaces a rougher one that seems a little cheaper.
        self.offer(finding.plan, HIGHS, anyway=finding.final and self.planner == HIGHS)
        self.bounds[HIGHS] = max(self.bounds.get(HIGHS, -math.inf), finding.bound)
        self.highs = replace(finding, plan=None, nodes=max(finding.nodes, self.highs.nodes))
        if (self.loss, self.bound) != before:
            calls = self.steps[-1].oracle_calls if self.steps else 0
            self._note(Progress(0, HIGHS, 0.0, calls, math.nan, math.nan, math.inf, math.nan))

    def hear_step(self, step: Progress) -> None:
        """Take in a step of the decomposition."""
        self.bounds[BLOCKS] = self.program.sign * step.lower_bound
        if step.violation <= FEASIBILITY:
            self.promised = self.program.sign * step.cost
        self._note(step)

    def hear_blocks(self, result: Result) -> None:
        """Take in the decomposition's result."""
        self.blocks, self.promised = result, math.inf
        self.bounds[BLOCKS] = max(
            self.bounds.get(BLOCKS, -math.inf), self.program.sign * result.bound
        )
        if result.feasible:
            self.offer(self.layout.values(result._parts), BLOCKS)

    def result(self, reason: str, seed: int) -> Result:
        """The result. `reason` says why the run ended, if it is not settled."""
        status, (bound, prover), sign = self.status, self.bound, self.program.sign
        result = self.blocks or self._empty(seed)
        if self.plan is not None and status != "unbounded":
            if self.planner != BLOCKS:
                plan, usage = self.layout.plan(self.plan)
                result = replace(result, usage=usage, _parts=[plan], _keys=None, mixed_agents=0)
            violation = float(self.program.excess(self.plan).max(initial=0.0))
            result = replace(result, cost=sign * self.loss, max_violation=violation, proof=None)
        elif status != result.status:
            result, bound = self._empty(seed), -math.inf if status == "unbounded" else bound
            result = replace(result, proof=self._proof() if status == "infeasible" else None)
        if self.highs.duals is not None and status != "infeasible" and prover != BLOCKS:
            result = replace(result, prices=self.layout.prices(self.highs.duals))
        if prover == HIGHS or self.highs.verdict:
            result = replace(result, bound_source="highs")
        elif prover == BLOCKS and self.blocks is None:
            result = replace(result, bound_source="dual")
        return replace(
            result,
            status=status,
            message=_message(status, reason, result.proof is not None),
            bound=sign * bound,
            gap=relative_gap(self.loss, bound, self._allowance / self.task.tol),
            steps=self.steps or result.steps,
        )

    def roles(self) -> list[str]:
        """Which solver found and proved what."""
        status, did = self.status, {name: list[str]() for name in self.bounds}
        if status in ("infeasible", "unbounded"):
            name = HIGHS if self.highs.verdict else BLOCKS
            did[name].append(f"proved that the model is {status}")
        else:
            did.setdefault(self.planner, []).append("found the plan")
            did.setdefault(self.bound[1], []).append("proved the bound")
        lines = (f"{name} {' and '.join(x) or 'ran too'}" for name, x in did.items() if name)
        return [line[0].upper() + line[1:] for line in lines]

    def _note(self, step: Progress) -> None:
        sign, bound, loss = self.program.sign, self.bound[0], min(self.loss, self.promised)
        step = replace(step, passes=len(self.steps) + 1, seconds=time.monotonic() - self._began)
        step = replace(step, lower_bound=sign * bound)
        if math.isfinite(loss):
            step = replace(step, cost=sign * loss, gap=relative_gap(loss, bound), violation=0.0)
        self.steps.append(step)
        if self._progress:
            self._progress(step)

    def _empty(self, seed: int) -> Result:
        shared = self.layout.shared
        return replace(
            Result._blank(shared.capacity, shared.names, shared.senses, self.layout.agents, seed),
            bound=-self.program.sign * math.inf,
            maximize=self.program.maximize,
            oracle_calls=self.steps[-1].oracle_calls if self.steps else 0,
        )

    def _proof(self) -> Proof | None:
        """The coupling rows that HiGHS's ray blames, if it does prove that no plan exists."""
        ray, layout, zeros = self.highs.duals, self.layout, np.zeros(len(self.program.cost))
        if ray is None or not len(layout.master):
            return None
        margin = dual_bound(self.program.tidied(), zeros, ray, self.program.snapped(zeros))
        weights = layout.prices(ray)
        if not (margin > 0 and weights.any()):
            return None
        capacity = float(weights @ layout.shared.capacity)
        return Proof(weights, capacity + margin, capacity)


def _message(status: Status, reason: str, blamed: bool) -> str:
    cause = f": {reason}" if reason else ""
    return {
        "optimal": "The plan is feasible, and its gap is within the tolerance.",
        "feasible": f"The plan is feasible, but {reason} before its gap met the tolerance.",
        "infeasible": "No plan can meet the rows at fault together."
        if blamed
        else f"No plan can meet the model's constraints{cause}.",
        "unbounded": "The model is unbounded: there are plans, and each has a better one.",
        "no_solution": f"No feasible plan was found, nor a proof that there is none{cause}.",
    }[status]
