"""Repair: from one atom for each agent to a plan that meets every row, and then a cheaper one.

The merit's slopes start close to the prices, so that only moves of almost no reduced cost are
made. They open out, row by row, for as long as a row is violated or wastes priced capacity.
"""

import time

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.termination import FEASIBILITY
from distsep.recovery import merit as at
from distsep.recovery.aim import Aim
from distsep.recovery.exchange import STAY, Offers, Tries, exchange
from distsep.recovery.merit import Merit
from distsep.recovery.respond import respond
from distsep.shard.shard import Shard

_SIZE_CLASSES = 16  # Agents of one class share the prices for entering rows.
_STEEPEST = 1e7  # of the price scale


class Repair:
    """A search over the agents `movable` of a shard, each of which has one atom."""

    def __init__(self, core: Shard, movable: Ints, aim: Aim) -> None:
        self.core, self.movable, self.aim = core, movable, aim
        self.calls = core.oracle.calls
        rows, count = core.rows, len(core.rows)
        plan = core.mixture(movable)
        cost, usage = core.mixture().totals(count)
        self.table = table = np.zeros((count, 7))
        table[:, at.EXCESS] = usage - rows.capacity
        margin = 0.1 * FEASIBILITY * aim.scale
        table[:, at.FLOOR] = np.where(rows.low < 0, -margin, -np.inf)
        table[:, at.CEILING] = np.where(rows.high > 0, margin, np.inf)
        self.size, direction = _sizes(plan, len(core), aim.unit)
        table[:, at.UNIT] = direction * aim.unit
        self.worth = aim.worth(plan)
        self.tally = tally = np.zeros(6)
        tally[[at.COST, at.TARGET, at.LEAST_GAIN]] = cost, aim.target, 1e-10 * self.worth
        tally[at.VIOLATED] = self._violated().sum()
        self.merit = Merit(
            table, tally, np.zeros(count), np.zeros(count, np.int32), np.zeros(count)
        )
        self.offers = Offers.empty()
        self.uneven = np.ptp(self.size[movable]) > 1e-9
        self.smallest = self.size[movable].min() * aim.unit * (1 - 1e-9)

    @property
    def feasible(self) -> bool:
        return not self.tally[at.VIOLATED]

    @property
    def done(self) -> bool:
        cheap = self.feasible and self.tally[at.COST] <= self.aim.target
        spent = self.core.oracle.calls - self.calls > self.aim.calls * (2 - self.feasible)
        return cheap or spent or time.monotonic() > self.aim.deadline

    def balance(self, sweeps: int) -> None:
        """Remove the excess, and slack in which a whole agent would fit."""
        aim, excess = self.aim, self.table[:, at.EXCESS]
        off = np.abs(excess / aim.unit)[self._violated() | (aim.prices != 0)].sum()
        first = np.clip(0.02 * aim.allowed / (off + 1), 1e-7 * self.worth, 0.01 * self.worth)
        below, above = np.full((2, len(excess)), first)
        self.tally[at.STRICT] = 0
        for sweep in range(4 * sweeps):
            self._set_slopes(below, above)
            violated = self._violated()
            slope = np.where(excess > 0, self.table[:, at.OVER], self.table[:, at.UNDER])
            idle = (
                ~violated & (np.abs(excess) >= self.smallest) & (slope != 0) & (3 * sweep < sweeps)
            )
            if self.done or not (violated | idle).any():
                return
            # Rows that lack usage need agents that are elsewhere now.
            lacking = excess * self.table[:, at.UNIT] < 0
            self._respond(None if ((violated | idle) & lacking).any() else violated | idle)
            if self.uneven and sweep % 2 and sweep > 4:
                self._exchange(np.flatnonzero(self._violated()))
            still = self._violated() | (idle & (np.abs(excess) >= self.smallest))
            for side, where in ((above, excess > 0), (below, excess < 0)):
                side[still & where] = np.minimum(2 * side[still & where], _STEEPEST * self.worth)

    def polish(self, rounds: int) -> None:
        """Lower the cost by moves that keep every row. Slack is given up to cheap moves first."""
        aim, excess = self.aim, self.table[:, at.EXCESS]
        self.tally[at.STRICT] = 1
        steep = np.full(len(excess), 1e3 * (self.worth + np.abs(aim.prices * aim.unit).max()))
        fruitless = 0
        for turn in range(rounds):
            if self.done or not self.feasible or fruitless > 2 + 4 * aim.effort:
                return
            before = self.tally[at.COST]
            eased = min(2.0 ** (turn - 3), 1.0) * np.abs(aim.prices) * aim.unit
            rows = self.core.rows
            self._set_slopes(
                np.where(rows.low < 0, steep, eased), np.where(rows.high > 0, steep, eased)
            )
            self._respond(None)
            if self.uneven and not self.done:
                waste = np.abs(aim.prices * excess)
                worst = np.flatnonzero(waste > 0.3 * waste.sum() / max(np.count_nonzero(waste), 1))
                self._exchange(worst[np.argsort(-np.abs(aim.prices * aim.unit)[worst])])
            gained = before - self.tally[at.COST]
            needed = self.tally[at.COST] - aim.target
            fruitless += turn >= 4 and gained <= min(0.01 * needed, aim.allowed)

    def _violated(self) -> Flags:
        excess = self.table[:, at.EXCESS]
        return (excess < self.table[:, at.FLOOR]) | (excess > self.table[:, at.CEILING])

    def _set_slopes(self, below: Floats, above: Floats) -> None:
        """Set the slopes this far from the prices, in cost for each unit."""
        aim, rows = self.aim, self.core.rows
        self.table[:, at.UNDER] = rows.project(aim.prices - below / aim.unit)
        self.table[:, at.OVER] = rows.project(aim.prices + above / aim.unit)
        self.table[:, at.JUMP] = 0.5 * np.maximum(above * (rows.high > 0), below * (rows.low < 0))

    def _respond(self, focus: Flags | None) -> None:
        order = self.core.rng.permutation(self.movable)
        # Each change of size prices every row anew, so blocks of the order are sorted by size.
        block = np.arange(len(order)) // (2 * len(self.table))
        order = order[np.lexsort((self.size[order], block))]
        self.tally[at.AT] = 0
        rows = np.zeros(0, bool) if focus is None else focus
        self.core.run_growing(
            respond, self.merit, order, self.size, rows, np.zeros(len(self.table))
        )

    def _exchange(self, rows: Ints) -> None:
        aim, rng = self.aim, self.core.rng
        force = 4 * (self.worth + np.abs(aim.prices * aim.unit).max()) / aim.unit
        for some in np.array_split(rows, min(4, len(rows))) if len(rows) else ():
            noise = rng.normal(0, self.worth * 10 ** rng.uniform(-3.5, -2), len(force))
            # Raised prices send an agent to the cheapest of the rows that it is torn between.
            prices = aim.prices * (1 + 10 ** rng.uniform(-2.5, -1)) + noise / aim.unit
            prices = self.core.rows.project(prices + STAY * force * np.sign(self.table[:, at.UNIT]))
            starts = rng.integers(0, len(self.movable), len(some))
            tries = Tries(some, starts, self.movable, prices, force, prices.copy())
            self.tally[at.AT] = 0
            if self.done:
                return
            self.core.run_growing(exchange, self.merit, tries, self.offers)


def _sizes(plan: Mixture, agents: int, unit: Floats) -> tuple[Floats, Floats]:
    """Each agent's largest use of a row, in units, and the sign that each row's usage has."""
    usage = plan.atoms.usage(len(unit))
    largest = np.zeros(agents)
    owner = np.repeat(plan.owner, np.diff(usage.indptr))
    np.maximum.at(largest, owner, np.abs(usage.data) / unit[usage.indices])
    known = largest[largest > 0]
    largest[largest == 0] = np.median(known) if len(known) else 1.0
    if len(np.unique(known)) > _SIZE_CLASSES:
        shares = np.linspace(0, 1, _SIZE_CLASSES + 1)[1:]
        classes = np.quantile(known, shares, method="higher")
        largest = classes[np.searchsorted(classes, largest)]
    total = np.bincount(usage.indices, np.sign(usage.data), len(unit))
    return largest, np.where(total < 0, -1.0, 1.0)
