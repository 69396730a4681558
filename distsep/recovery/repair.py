"""Repair: from one atom for each discrete agent to a plan that meets every row, and a cheaper one.

The merit's slopes start close to the prices, so that only moves of almost no reduced cost are
made. They open out, row by row, for as long as a row is violated or wastes priced capacity.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from distsep.core import tuning
from distsep.core.answers import Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.termination import FEASIBILITY
from distsep.recovery import merit as at
from distsep.recovery.aim import Aim
from distsep.recovery.convex import leeway
from distsep.recovery.exchange import STAY, Offers, Tries, exchange
from distsep.recovery.merit import Merit
from distsep.recovery.respond import respond
from distsep.shard.shard import Shard

_SIZE_CLASSES = 16  # Agents of one class share the prices for entering rows.


class Search(ABC):
    """A search over the agents `movable` of the core, each of which has one atom."""

    def __init__(self, core: Shard, movable: Ints, aim: Aim) -> None:
        self.core, self.movable, self.aim, self.worth = core, movable, aim, aim.worth
        rows, count = core.rows, len(core.rows)
        self.table = table = np.zeros((count, 7))
        table[:, at.EXCESS] = core.totals[:-1] - rows.capacity
        self._leeway = leeway(core, aim)
        under, over = 0.1 * FEASIBILITY * aim.scale + self._leeway
        table[:, at.FLOOR] = np.where(rows.low < 0, -under, -np.inf)
        table[:, at.CEILING] = np.where(rows.high > 0, over, np.inf)
        plan = core.mixture(movable)
        self.size, direction = _sizes(plan, len(core), aim.unit)
        self.density = np.mean(plan.atoms.split - plan.atoms.start[:-1]) / count
        table[:, at.UNIT] = direction * aim.unit
        self.excess, self.tally = table[:, at.EXCESS], np.zeros(6)
        self.tally[[at.COST, at.TARGET]] = core.totals[-1], aim.target
        self.tally[[at.LEAST_GAIN, at.VIOLATED]] = 1e-10 * self.worth, self.violated().sum()
        scratch = np.zeros(count), np.zeros(count + 1, np.int32), np.zeros(count + 1)
        self.merit = Merit(table, self.tally, *scratch)
        self.spent = 0.0  # the share of its budget

    @property
    def feasible(self) -> bool:
        return not self.tally[at.VIOLATED]

    @property
    def done(self) -> bool:
        cheap = self.feasible and self.tally[at.COST] <= self.aim.target
        return cheap or self.spent > 2 - self.feasible or self.aim.seconds_left < 0

    @abstractmethod
    def run(self, rounds: int) -> None:
        """Repair the core's plan, and polish it."""

    @abstractmethod
    def move(self, focus: Flags | None) -> None:
        """Let single agents move where that lowers the merit: all, or those of these rows."""

    @abstractmethod
    def trade(self, rows: Ints) -> None:
        """Let agents of these rows move together."""

    def balance(self, rounds: int, more: int = 0) -> None:
        """Remove the excess, and slack in which a whole agent would fit.

        It takes four sweeps for each round, and so many `more`. If it has more, it ends as soon as
        some row resists even the steepest charge.
        """
        aim, excess, top = self.aim, self.excess, tuning.STEEPEST * self.worth
        off = np.abs(excess / aim.unit)[self.violated() | (aim.prices != 0)].sum()
        first = np.clip(0.02 * aim.allowed / (off + 1), 1e-7 * self.worth, 0.01 * self.worth)
        below, above = np.full((2, len(excess)), first)
        smallest = self.size[self.movable].min() * aim.unit * (1 - 1e-9)
        self.tally[at.STRICT], dense = 0, self.density >= tuning.DENSITY
        for sweep in range(4 * rounds + more):
            self.set_slopes(below, above)
            violated = self.violated()
            slope = np.where(excess > 0, self.table[:, at.OVER], self.table[:, at.UNDER])
            idle = ~violated & (np.abs(excess) >= smallest) & (slope != 0) & (3 * sweep < rounds)
            stuck = more and np.maximum(above, below)[violated].max(initial=0) >= top
            if self.done or stuck or not (violated | idle).any():
                return
            self.move(violated | idle)
            if sweep % 2 and sweep > 4:
                self.trade(np.flatnonzero(self.violated()))
            still = self.violated() | (idle & (np.abs(excess) >= smallest))
            for side, where in ((above, still & (excess > 0)), (below, still & (excess < 0))):
                side[where] = np.minimum(2 * side[where], top)
                if where.any() and dense:  # Or an excess would visit all tight rows, one a sweep.
                    np.maximum(side, tuning.FOLLOW * side[where].min(), out=side)

    def polish(self, rounds: int) -> None:
        """Lower the cost by moves that keep every row. Slack is given up to cheap moves first."""
        if self._leeway.any():
            return  # The convex agents have to move first.
        aim, rows, fruitless = self.aim, self.core.rows, 0
        self.tally[at.STRICT] = 1
        steep = 1e3 * (self.worth + np.abs(aim.prices * aim.unit).max())
        for turn in range(rounds):
            if self.done or not self.feasible or fruitless > 2 + 4 * aim.effort:
                return
            before = self.tally[at.COST]
            eased = min(2.0 ** (turn - 3), 1.0) * np.abs(aim.prices) * aim.unit
            self.set_slopes(
                *(np.where(side, steep, eased) for side in (rows.low < 0, rows.high > 0))
            )
            self.move(None)
            waste = np.abs(aim.prices * self.excess)
            worst = np.flatnonzero(waste > 0.3 * waste.sum() / max(np.count_nonzero(waste), 1))
            if not self.done:
                self.trade(worst[np.argsort(-np.abs(aim.prices * aim.unit)[worst])])
            gained, needed = before - self.tally[at.COST], self.tally[at.COST] - aim.target
            fruitless += turn >= 4 and gained <= min(0.01 * needed, aim.allowed)

    def violated(self) -> Flags:
        """(m,) which rows are."""
        return (self.excess < self.table[:, at.FLOOR]) | (self.excess > self.table[:, at.CEILING])

    def set_slopes(self, below: Floats, above: Floats) -> None:
        """Set the slopes this far from the prices, in cost for each unit."""
        aim, rows = self.aim, self.core.rows
        self.table[:, at.UNDER] = rows.project(aim.prices - below / aim.unit)
        self.table[:, at.OVER] = rows.project(aim.prices + above / aim.unit)
        self.table[:, at.JUMP] = 0.5 * np.maximum(above * (rows.high > 0), below * (rows.low < 0))


class OracleSearch(Search):
    """Each agent is asked at prices of its own. That suits agents with too many choices to list."""

    def run(self, rounds: int) -> None:
        self._calls, self._offers = self.core.oracle.calls, Offers.empty()
        # A batch oracle takes about as long for one agent as for a hundred.
        batched = any(not (part.compiled or part.slow) for part in self.core.oracle.parts)
        self._most_calls = (
            min(self.aim.calls, tuning.SINGLE_CALLS * 2**self.aim.effort)
            if batched
            else self.aim.calls
        )
        try:
            self.balance(rounds)
            self.polish(rounds)
        finally:
            self.core.recount()

    def move(self, focus: Flags | None) -> None:
        order = self.core.rng.permutation(self.movable)
        # Each change of size prices every row anew, so blocks of the order are sorted by size.
        block = np.arange(len(order)) // (2 * len(self.table))
        order = order[np.lexsort((self.size[order], block))]
        lacking = self.excess * self.table[:, at.UNIT] < 0  # These need agents that are elsewhere.
        rows = np.zeros(0, bool) if focus is None or lacking[focus].any() else focus
        self._ask(respond, order, self.size, rows, np.zeros(len(self.table)))

    def trade(self, rows: Ints) -> None:
        if not len(rows) or np.ptp(self.size[self.movable]) <= 1e-9:
            return  # Agents of one size gain nothing by trading places.
        aim, rng = self.aim, self.core.rng
        force = 4 * (self.worth + np.abs(aim.prices * aim.unit).max()) / aim.unit
        used = self.core.mixture(self.movable).atoms.usage(len(force)).tocsc()
        users = used.indptr.astype(np.int64), self.movable[used.indices]
        for some in np.array_split(rows, min(4, len(rows))):
            noise = rng.normal(0, self.worth * 10 ** rng.uniform(-3.5, -2), len(force))
            # Raised prices send an agent to the cheapest of the rows that it is torn between.
            prices = aim.prices * (1 + 10 ** rng.uniform(-2.5, -1)) + noise / aim.unit
            prices = self.core.rows.project(prices + STAY * force * np.sign(self.table[:, at.UNIT]))
            starts = rng.integers(0, len(self.movable), len(some))
            if not self.done:
                self._ask(
                    exchange,
                    Tries(some, starts, *users, prices, force, prices.copy()),
                    self._offers,
                )

    def _ask(self, kernel: Callable[..., bool], *args: Any) -> None:
        self.tally[at.AT] = 0
        self.core.run(kernel, self.merit, *args)
        self.spent = (self.core.oracle.calls - self._calls) / self._most_calls


def _sizes(plan: Mixture, agents: int, unit: Floats) -> tuple[Floats, Floats]:
    """Each agent's largest use of a row, in units, and the sign that each row's usage has."""
    usage = plan.atoms.usage(len(unit))
    largest, some = np.zeros(agents), np.flatnonzero(np.diff(usage.indptr))
    if len(some):
        sizes = np.abs(usage.data) / unit[usage.indices]
        largest[plan.owner[some]] = np.maximum.reduceat(sizes, usage.indptr[some])
    ranked = np.sort(largest[largest > 0]) if largest.any() else np.ones(1)
    largest[largest == 0] = ranked[len(ranked) // 2]
    if np.count_nonzero(np.diff(ranked)) >= _SIZE_CLASSES:
        classes = ranked[np.arange(1, _SIZE_CLASSES + 1) * (len(ranked) - 1) // _SIZE_CLASSES]
        largest = classes[np.searchsorted(classes, largest)]
    total = np.bincount(usage.indices, np.sign(usage.data), len(unit))
    return largest, np.where(total < 0, -1.0, 1.0)
