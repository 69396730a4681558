"""The plan of a finished run, which lies on its shards until it is fetched or written."""

import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from distsep.agents.parts import PartPlan
from distsep.core.answers import Answers, Mixture
from distsep.core.place import Place, place_of
from distsep.core.result import Result
from distsep.core.result_file import Location, PieceFiles, Pieces, new_tag, write_piece
from distsep.runtime.backends.base import Backend, Tick
from distsep.runtime.loading import Census
from distsep.runtime.transfer import local_folder, shards_write
from distsep.shard.build import WHOLE, Holding, Share, Source
from distsep.shard.shard import plan_part

T = TypeVar("T")


class HeldPlan(Pieces):
    """A plan on living shards: a piece for each part, and for each shard's share of a group."""

    def __init__(self, backend: Backend, tick: Tick, census: Census, version: int) -> None:
        self.backend, self.tick, self.version = backend, tick, version  # 0 if there is no plan
        shares = [(each, shard) for shard, own in enumerate(census.shares) for each in own]
        self._held = sorted(
            (each.source, shard) for each, shard in shares if each.agents and version
        )
        spans = [census.spans[source] for source, _ in self._held]
        super().__init__(np.array(spans, np.int64).reshape(-1, 2))

    def fetch(self, piece: int) -> Mixture:
        source, shard = self._held[piece]
        return self.backend.each(self.tick, _fetch, self.version, source, only=shard)[0]

    def save(self, place: Place, tag: str) -> None:
        if self._held:
            place = self.diverted.get(place.address, place)
            shards_write(self.backend, self.tick, place, _save, self.version, tag, self._held)

    def kept(self) -> Sequence[Mixture]:
        """The plan in a form that outlives the run: other processes leave it in temporary files."""
        if not self._held:
            return []
        if not self.backend.remote:
            return self
        folder, tag = tempfile.TemporaryDirectory(prefix="distsep-plan-"), new_tag()
        self.save(Place(folder.name), tag)
        return PieceFiles(self.spans, Place(folder.name), tag, folder)


def fetch_plan(backend: Backend, tick: Tick, version: int) -> list[Mixture]:
    """Bring a whole plan to the driver."""
    parts = backend.each(tick, _whole_part, version) if version else []
    return [part for part in parts if part is not None]


def holds_plan(backend: Backend, tick: Tick, version: int) -> bool:
    """Whether the shards have this plan."""
    return bool(version) and all(backend.each(tick, _holds, version))


def write_parts(
    result: Result, folder: Location | None, write: Callable[[PartPlan, Path | None], T]
) -> list[T]:
    """Run `write(plan of a part, local folder)` where each part lives, inside `solve_then`.

    The files that it writes end in `folder`. Its values are returned in the order of the parts.
    """
    if not isinstance(plan := result._parts, HeldPlan):
        return []
    if folder is None:
        written = plan.backend.each(plan.tick, _write, None, plan.version, write)
    else:
        place = plan.diverted.get(place_of(folder).address, place_of(folder))
        written = shards_write(plan.backend, plan.tick, place, _write, plan.version, write)
    by_source = {source: value for own in written for source, value in own.items()}
    return [by_source[source] for source in sorted(by_source)]


def _whole_part(holding: Holding, version: int) -> Mixture | None:
    return plan_part(holding.shard, version)


def _holds(holding: Holding, version: int) -> bool:
    return plan_part(holding.shard, version) is not None or not len(holding.shard)


def _piece(holding: Holding, version: int, share: Share) -> Mixture:
    """A share's part of the plan, in the order of the problem."""
    plan = plan_part(holding.shard, version)
    assert plan is not None
    numbers, own = share.numbers, share.begin + np.arange(len(share.numbers))
    if not np.array_equal(plan.owner[share.begin : own[-1] + 1], numbers):  # Mostly it is in order.
        own = np.flatnonzero((plan.owner >= numbers.min()) & (plan.owner <= numbers.max()))
    return plan.take(own[np.argsort(plan.owner[own])])


def _fetch(holding: Holding, version: int, source: Source) -> Mixture:
    return _piece(holding, version, next(s for s in holding.shares if s.source == source))


def _save(
    holding: Holding, place: Place, version: int, tag: str, held: list[tuple[Source, int]]
) -> None:
    for piece, (source, shard) in enumerate(held):
        if shard == holding.index:
            write_piece(place, tag, piece, _fetch(holding, version, source))


def _write(
    holding: Holding, place: Place | None, version: int, write: Callable[[PartPlan, Path | None], T]
) -> dict[Source, T]:
    values = {}
    for share in holding.shares:
        if share.source[1] == WHOLE:
            continue
        atoms = Answers.join([]) if version else None
        if version and len(share.numbers):
            atoms = _piece(holding, version, share).atoms
            atoms = replace(atoms, cost=holding.sign * atoms.cost)
        plan = PartPlan(share.part, share.source[1], share.first, share.keep, atoms)
        with nullcontext() if place is None else local_folder(place) as folder:
            values[share.source] = write(plan, folder)
    return values
