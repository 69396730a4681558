"""Proofs that limits are too low, in a form that an operator can check by hand.

The solver proves it with a weight for each row. Here those become plain sets of slots, in which
the vehicles must draw more than a limit allows, however they use the rest of their stays.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.result import Proof
from distsep.models.charging.limits import Limits
from distsep.models.charging.model import Model
from distsep.models.charging.on_off import NO_ROW
from distsep.shard.build import shard_of
from distsep.shard.shard import Shard
from distsep.shard.sweep import sweep

_MARGIN = 1e-9  # of the need, so that rounding proves nothing
_WIDEST_STEPS = 4
_MOST_POLISHES = 50
_SHARES = (0.97, 0.9, 0.75, 0.5, 0.25, 0.1, 0.02, 1e-9)  # of a limit's largest weight


class Bottleneck(NamedTuple):
    """Cells of one limit, in which every plan draws an amount of at least `need`."""

    cells: Ints
    need: float

    def least_level(self, limits: Limits, under: Floats) -> float:
        """The least x for which a limit of `under + x` (cells,) leaves room for the need."""
        left, length = (under - limits.base)[self.cells], limits.length[self.cells]
        least = float((self.need - left @ length) / length.sum())
        if step := float(limits.step[limits.owner[self.cells[0]]]):
            # A cell's room grows only where its limit passes a multiple of the step.
            whole = np.floor((left + least) / step + 1e-9) * step
            if (missing := int(np.ceil((self.need - whole.sum()) / step - 1e-6))) > 0:
                least = float(np.sort(whole + step - left)[min(missing, len(left)) - 1])
        return least


def bottlenecks(model: Model, weights: Floats, under: Floats) -> dict[int, Bottleneck]:
    """For each limit, the set near its heaviest rows that needs the most above `under` (cells,)."""
    limits, found = model.scenario.limits, {}
    weight = model.per_cell(np.where(model.drawing, np.maximum(weights, 0), 0.0)) / limits.length
    weight /= np.maximum(limits.most(weight), 1e-300)[limits.owner]
    for level in np.unique(limits.level[limits.owner[weight > 0]]).tolist():
        search = _Search(model, level, under - limits.base)
        for chosen in _level_sets(weight * search.allowed):
            search.consider(chosen)
        if model.scenario.fleet.batteries is None:
            search.polish()
        cells = np.flatnonzero(search.best)
        for own in np.split(cells, np.flatnonzero(np.diff(limits.owner[cells])) + 1):
            if len(own):
                limit = int(limits.owner[own[0]])
                found[limit] = Bottleneck(own, float(search.need[limit]))
    return found


class _Search:
    """The best set so far of each limit of one level. They share no vehicle, so go together."""

    def __init__(self, model: Model, level: int, left: Floats) -> None:
        self.model, self.left, self.limits = model, left, model.scenario.limits
        self.allowed = model.per_cell(model.drawing.astype(np.float64)) > 0
        self.allowed &= self.limits.level[self.limits.owner] == level
        self.best = np.zeros(len(left), bool)
        self.need, self.above = (
            np.zeros(len(self.limits.names)),
            np.full(len(self.limits.names), -np.inf),
        )
        fleet = model.scenario.fleet
        shift = self.limits.shifts[:, level - 1] if level else np.zeros(len(fleet), np.int32)
        own = np.flatnonzero((shift != NO_ROW) & (fleet.stop > fleet.first))
        self.first, self.stop = fleet.first[own] + shift[own], fleet.stop[own] + shift[own]
        self.power, self.drawn = fleet.power[own], fleet.drawn[own]

    @cached_property
    def shard(self) -> Shard:
        return shard_of(self.model.problem, 0, 1, 0)

    def consider(self, chosen: Flags) -> bool:
        """Keep each limit's part of the set if it needs more above the limit, slot for slot."""
        owner, length = self.limits.owner, self.limits.length[chosen]
        size, room = (
            self._per_limit(owner[chosen], x) for x in (length, length * self.left[chosen])
        )
        need = self._need(chosen)
        above = (need - room) / np.maximum(size, 1e-300)
        better = (size > 0) & (above > self.above)
        self.need[better], self.above[better] = need[better], above[better]
        self.best = np.where(better[owner], chosen, self.best)
        return bool(better.any())

    def polish(self) -> None:
        """Add all cells that would each raise the mean need, drop all that lower it, and repeat.

        The need is supermodular in the set, so cells that help one by one help together.
        """
        for _ in range(_MOST_POLISHES):
            grown = self.consider(self.best | self.allowed & (self._gain(adding=True) > 0))
            if not (self.consider(self.best & (self._gain(adding=False) > 0)) or grown):
                return

    def _gain(self, adding: bool) -> Floats:
        """(cells,) what each cell adds to the need, less the room that it has at the best level."""
        forced, size = self._forced(self.best), len(self.left) + 1
        # With uneven slots this is an estimate, which `consider` checks.
        own = np.clip(forced / self.limits.length.mean() + adding * self.power, 0, self.power)
        change = np.bincount(self.first, own, size) - np.bincount(self.stop, own, size)
        above = np.where(np.isfinite(self.above), self.above, np.inf)
        return np.cumsum(change[:-1]) - self.left - above[self.limits.owner]

    def _forced(self, chosen: Flags) -> Floats:
        """What each vehicle cannot draw outside the set; negative if it has room to spare."""
        outside = np.append(0.0, np.cumsum(self.limits.length * ~chosen))
        return self.drawn - self.power * (outside[self.stop] - outside[self.first])

    def _need(self, chosen: Flags) -> Floats:
        """(G,) the least that any plan draws in each limit's part of the set."""
        model, owner = self.model, self.limits.owner
        if model.scenario.fleet.batteries is None:
            short = any(model.aim.penalty)
            return self._per_limit(
                owner[self.first], np.maximum(self._forced(chosen), 0) * (not short)
            )
        ray = (chosen * self.limits.length)[model.cells] * model.drawing
        return self._per_limit(owner[model.cells], ray * sweep(self.shard, 0.0, ray).usage)

    def _per_limit(self, owner: Ints, values: Floats | None) -> Floats:
        return np.bincount(owner, values, len(self.need)).astype(np.float64)


def too_narrow(model: Model, weights: Floats) -> dict[int, Bottleneck]:
    """The bottlenecks that, each by itself, prove that the model has no plan."""
    limits = model.scenario.limits
    found = bottlenecks(model, weights, limits.room + limits.base)
    room = limits.room * limits.length
    return {g: b for g, b in found.items() if _passes(b.need, float(room[b.cells].sum()))}


def _passes(need: float, room: float) -> bool:
    return need - room > _MARGIN * (abs(need) + abs(room))


def _level_sets(weights: Floats) -> Iterator[Flags]:
    """The rows above some thresholds: at the widest steps of the weights, and at fixed shares."""
    levels = np.unique(np.append(weights, 0.0))
    widest = 1 + np.argsort(-np.diff(levels))[:_WIDEST_STEPS]
    for place in np.unique([*widest, *np.searchsorted(levels, _SHARES)]):
        yield weights >= levels[place]


@dataclass(frozen=True)
class Overload:
    """A proof for a model's rows."""

    model: Model
    proof: Proof

    @classmethod
    def of(cls, model: Model, narrow: Iterable[Bottleneck]) -> Self:
        """The proof that these bottlenecks give together."""
        at_fault = np.zeros(len(model.scenario.limits.kw))
        need = 0.0
        for cells, own in narrow:
            at_fault[cells] = model.scenario.limits.length[cells]
            need += own
        rows = model.problem.rows
        weights = at_fault[model.cells] * model.drawing
        return cls(model, Proof(weights, need, float(weights @ rows.capacity)))

    @property
    def weight(self) -> Floats:
        """(cells,) the weight of each cell's energy in the proof."""
        return self.model.per_cell(self.proof.weights) / self.model.scenario.limits.length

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

    @property
    def least_kw(self) -> float | None:
        """If one limit is plainly at fault, the least that it must be where it is lowest."""
        limits, cells = self.model.scenario.limits, self.cells
        if not self.plain or limits.owner[cells[0]] != limits.owner[cells[-1]]:
            return None
        least = Bottleneck(cells, self.proof.least_usage).least_level(limits, limits.kw)
        return round(float(limits.lowest[limits.owner[cells[0]]]) + least, 9)

    def stretches(self) -> list[tuple[int, int, int]]:
        """The runs of slots at fault: the limit, the first slot, and the one after the last."""
        limits, cells = self.model.scenario.limits, self.cells
        owner, slot = limits.owner[cells], limits.slot[cells]
        breaks = np.flatnonzero((np.diff(slot) != 1) | (np.diff(owner) != 0)) + 1
        first, last = np.append(0, breaks), np.append(breaks, len(cells)) - 1
        columns = owner[first].tolist(), slot[first].tolist(), (slot[last] + 1).tolist()
        return list(zip(*columns, strict=True))
