"""A proof that the limits are too low, in a form that an operator can check by hand.

The solver proves it with a weight for each row. Here those become a plain set of slots, in which
the vehicles must draw more than the limits allow, however they use the rest of their stays.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from distsep.arrays import Flags, Floats, Ints
from distsep.models.charging.model import Model
from distsep.result import Proof
from distsep.shard.shard import Shard
from distsep.shard.sweep import sweep

_MARGIN = 1e-9  # of the need, so that rounding proves nothing
_WIDEST_STEPS = 4
_SHARES = (0.9, 0.5, 0.1, 1e-9)  # of the largest weight


@dataclass(frozen=True)
class Overload:
    """A proof for a model's rows."""

    model: Model
    proof: Proof

    @classmethod
    def plainest(cls, model: Model, proof: Proof, hints: Iterable[Floats] = ()) -> Self:
        """The most overloaded set of slots that the proof or the hints (cells,) point to.

        Where no set proves it, as can happen with losses or nested limits, the weights stay.
        """
        rows, shard = model.problem.rows, Shard.of(model.problem, 0, 1, 0)
        worst, tried = 0.0, set()
        for weights in (proof.weights, *(hint[model.cells] for hint in hints)):
            for chosen in _level_sets(np.where(rows.high > 0, weights, 0.0)):
                if (key := np.packbits(chosen).tobytes()) in tried:
                    continue
                tried.add(key)
                ray = chosen.astype(np.float64)
                need, room = float(ray @ sweep(shard, 0.0, ray).usage), float(ray @ rows.capacity)
                each = (need - room - _MARGIN * (abs(need) + abs(room))) / chosen.sum()
                if each > worst:
                    worst, proof = each, Proof(ray, need, room)
        return cls(model, proof)

    @property
    def weight(self) -> Floats:
        """(cells,) each cell's weight in the proof."""
        return self.model.per_cell(self.proof.weights)

    @property
    def cells(self) -> Ints:
        """The cells at fault."""
        return np.flatnonzero(self.weight)

    @property
    def plain(self) -> bool:
        """Whether the cells at fault all count alike."""
        return bool((self.weight[self.cells] == 1).all())

    @property
    def need_kwh(self) -> float:
        """The least that any plan draws in the cells at fault, weighted."""
        return self.proof.least_usage * self.model.scenario.grid.hours

    @property
    def room_kwh(self) -> float:
        """The most that their limits allow, weighted."""
        return self.proof.capacity * self.model.scenario.grid.hours

    def stretches(self) -> list[tuple[int, int, int]]:
        """The runs of slots at fault: the limit, the first slot, and the one after the last."""
        limits, cells = self.model.scenario.limits, self.cells
        owner, slot = limits.owner[cells], limits.slot[cells]
        breaks = np.flatnonzero((np.diff(slot) != 1) | (np.diff(owner) != 0)) + 1
        first, last = np.append(0, breaks), np.append(breaks, len(cells)) - 1
        columns = owner[first].tolist(), slot[first].tolist(), (slot[last] + 1).tolist()
        return list(zip(*columns, strict=True))

    def least_raise(self) -> tuple[int, float] | None:
        """The limit at fault, if there is just one, and by how many kW it must at least rise."""
        limits, cells = self.model.scenario.limits, self.cells
        owners = np.unique(limits.owner[cells])
        if len(owners) > 1 or (self.proof.weights < 0).any():
            return None
        limit, weight = int(owners[0]), self.weight[cells]
        need, left = self.proof.least_usage, (limits.kw - limits.base)[cells]
        least = float((need - weight @ left) / weight.sum())
        if step := float(limits.step[limit]):
            # A cell's room grows only where its limit passes a multiple of the step.
            whole = np.floor((left + least) / step + 1e-9) * step
            missing = need * (1 - _MARGIN) - float(weight @ whole)
            if missing > 0:
                to_next = whole + step - left
                order = np.argsort(to_next)
                enough = np.searchsorted(np.cumsum(weight[order]) * step, missing)
                least = float(to_next[order[min(int(enough), len(order) - 1)]])
        return limit, round(least, 9)


def _level_sets(weights: Floats) -> Iterator[Flags]:
    """The rows above some thresholds: at the widest steps of the weights, and at fixed shares."""
    levels = np.unique(np.append(weights[weights > 0], 0.0))
    if len(levels) > 1:
        widest = levels[1:][np.argsort(-np.diff(levels))[:_WIDEST_STEPS]]
        for threshold in (*widest, *(share * levels[-1] for share in _SHARES)):
            yield weights >= threshold
