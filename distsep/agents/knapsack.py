"""Blocks that are a knapsack, solved exactly by dynamic programming, far sooner than by HiGHS."""

from dataclasses import dataclass

import numpy as np

from distsep.core.agents import Block
from distsep.core.arrays import Flags, Floats, Ints, compiled

_MOST_CELLS = 4_000_000  # Past this, the table takes about as long as HiGHS does.


@dataclass(frozen=True)
class Knapsack:
    """Whole variables under one inequality with whole coefficients.

    Each variable starts at the bound where it weighs least. An item moves it some steps from there.
    """

    base: Floats  # (d,)
    variable: Ints  # (items,)
    steps: Floats  # (items,) signed
    size: Ints  # (items,)
    room: int

    @classmethod
    def of(cls, block: Block) -> "Knapsack | None":
        """The block as a knapsack, if it is one and its table is small."""
        if block.matrix.shape[0] != 1 or not block.integer.all():
            return None
        row, low, high = block.matrix.toarray()[0], block.row_lower[0], block.row_upper[0]
        if high == np.inf:
            row, low, high = -row, -high, -low
        lower, upper = np.ceil(block.lower - 1e-9), np.floor(block.upper + 1e-9)
        base = np.where(row < 0, upper, lower)
        if low > -np.inf or (row != np.round(row)).any() or not np.isfinite([*base, high]).all():
            return None
        room = np.floor(high - row @ base + 1e-9)
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.minimum(upper - lower, np.where(row != 0, room // np.abs(row), np.inf))
        if room < 0 or reach.min() < 0 or max(reach.max(), room) > _MOST_CELLS:
            return None
        items = [(j, count) for j, most in enumerate(reach) for count in _powers(int(most))]
        if len(items) * (room + 1) > _MOST_CELLS:
            return None
        variable, count = np.array(items, np.int64).reshape(-1, 2).T
        size = count * np.abs(row[variable]).astype(np.int64)
        return cls(base, variable, np.where(row[variable] < 0, -1.0, 1.0) * count, size, int(room))

    def minimise(self, objective: Floats) -> tuple[Floats, float]:
        """The best point, and its error, which is 0."""
        taken = _pack(-objective[self.variable] * self.steps, self.size, self.room)
        return self.base + np.bincount(self.variable, self.steps * taken, len(self.base)), 0.0


def _powers(most: int) -> list[int]:
    """Few counts whose subsets add up to each number from 0 to `most`."""
    counts = [1 << k for k in range((most + 1).bit_length() - 1)]
    return [count for count in (*counts, most - sum(counts)) if count]


@compiled
def _pack(gain: Floats, size: Ints, room: int) -> Flags:
    worth = np.flatnonzero(gain > 0)
    room = min(room, size[worth].sum())
    best, before = np.zeros(room + 1), np.zeros(room + 1)
    better = np.zeros((len(worth), room + 1), np.bool_)
    for k, item in enumerate(worth):
        need, value = size[item], gain[item]
        before[:] = best
        target, marks = best[need:], better[k, need:]
        for left in range(len(target)):
            marks[left] = before[left] + value > target[left]
            target[left] = max(target[left], before[left] + value)
    taken = np.zeros(len(gain), np.bool_)
    for k in range(len(worth) - 1, -1, -1):
        if better[k, room]:
            taken[worth[k]] = True
            room -= size[worth[k]]
    return taken
