"""The search among the atoms that the core's discrete agents already have."""

import numpy as np

from distsep.core import tuning
from distsep.core.arrays import Flags, Ints, gather_runs, offsets
from distsep.recovery import merit as at
from distsep.recovery.aim import Aim
from distsep.recovery.repair import Search
from distsep.recovery.wander import Pool, wander
from distsep.shard.shard import Shard
from distsep.shard.store import store_of


class PoolSearch(Search):
    """Agents move among the atoms that they have. That is quick, whatever their oracles."""

    def __init__(self, core: Shard, movable: Ints, aim: Aim) -> None:
        super().__init__(core, movable, aim)
        self._atoms = atoms = core.mixture(movable, idle=True)
        self._store, usage = store_of(atoms), atoms.atoms.usage(len(core.rows))
        by_row, runs = usage.tocsc(), atoms.runs()
        self._pool = Pool(
            runs=runs,
            held=np.flatnonzero(atoms.weight),
            owner=np.searchsorted(movable, atoms.owner),
            priced=atoms.atoms.cost + usage @ aim.prices,
            prices=aim.prices,
            first=by_row.indptr.astype(np.int64),
            users=by_row.indices.astype(np.int64),
        )
        self._choosers = np.flatnonzero(np.diff(runs) > 1)
        self._partners = max(
            tuning.PARTNERS * len(atoms.owner) // max(usage.nnz, len(atoms.owner)), 4
        )
        work = min(tuning.ANNEAL_WORK, tuning.ANNEAL_WORK_FOR_AN_ATOM * len(atoms.owner) + 1e5)
        self._budget = work * tuning.ANNEAL_GROWTH**aim.effort

    def run(self, rounds: int) -> None:
        """Repair the core's plan, and polish it; from effort 1 on, anneal it too."""
        # In sparse rows an excess may have to visit each one before it finds room.
        self.balance(rounds, len(self.table) * (self.density < tuning.DENSITY))
        self.polish(rounds)
        self._keep()
        if self.aim.effort and not self.done:
            self._anneal()
            self.spent = 0.0
            self.polish(rounds)
            self._keep()

    def move(self, focus: Flags | None) -> None:
        self._wander(
            self._choosers if focus is None else self._users(np.flatnonzero(focus)), 0.0, 0
        )

    def trade(self, rows: Ints) -> None:
        if not self.tally[at.STRICT] and len(rows):
            users = self.core.rng.permutation(self._users(rows))
            self._wander(
                users[: 1 + len(self._choosers) * 4 // self._partners], 0.0, self._partners
            )

    def _users(self, rows: Ints) -> Ints:
        pool = self._pool
        start = offsets(pool.first[rows + 1] - pool.first[rows])
        atoms = gather_runs(pool.users, pool.first[rows], start)
        return np.flatnonzero(np.bincount(pool.owner[atoms]))

    def _anneal(self) -> None:
        """Cool down, while the slopes slowly open out in rows that are violated or wasteful."""
        aim, rows, seconds = self.aim, self.core.rows, self.aim.seconds_left
        self.tally[at.STRICT] = self.spent = progress = 0.0
        worth = np.abs(aim.prices) * aim.unit
        gap = self.tally[at.COST] - aim.lower_bound if self.feasible else np.inf
        hot = tuning.HOT * min(gap / max(int(np.count_nonzero(worth)), 1), self.worth)
        steep, mild = np.full((2, len(worth)), hot)
        while progress < 1 and not self.done:
            sides = rows.low < 0, rows.high > 0
            self.set_slopes(*(np.where(side, steep, np.minimum(worth, mild)) for side in sides))
            self.table[:, at.JUMP] *= tuning.JUMP
            self._wander(self._choosers, hot * tuning.COOLING**progress, self._partners)
            if self.feasible and self.tally[at.COST] < self.core.totals[-1]:
                self._keep()
            # Under a time limit, the clock may be what ends it.
            clock = 1.1 * (1 - aim.seconds_left / seconds) if seconds < np.inf else 0.0
            before, progress = progress, max(self.spent, clock)
            rate, violated = min(tuning.OPENING * (progress - before), 0.1), self.violated()
            waste = np.abs(aim.prices * self.excess) * ~violated
            # Toward the end it is a plan that counts. Each one that is found eases the rows again.
            late = progress > tuning.LATE
            urge, ease = (tuning.URGE, 10 * self.feasible) if late else (1, tuning.EASING)
            steep *= np.where(violated, 1 + urge * rate, 1 - min(ease * rate, 0.5))
            mild *= np.where(waste > max(waste.mean(), hot), 1 + rate, 1 - rate * tuning.EASING)
            np.clip(steep, 0.1 * hot, tuning.STEEPEST * self.worth, out=steep)
            np.clip(mild, 0.1 * hot, 4 * np.median(steep) + hot, out=mild)

    def _wander(self, agents: Ints, temperature: float, partners: int) -> None:
        order = self.core.rng.permutation(agents)
        heat = temperature * self.core.rng.standard_exponential(len(order))
        work = wander(self._store, self.merit, self._pool, order, heat, partners)
        self.spent += (work + tuning.SWEEP_WORK) / self._budget

    def _keep(self) -> None:
        """Give the core the plan in hand, unless it has a better one."""
        held = self.aim.holds(self.core)
        if not held or (self.feasible and self.tally[at.COST] < self.core.totals[-1]):
            self.core.replace(self._atoms.reweighted(self._store.weight))
