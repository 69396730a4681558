"""The paper's rules for the final point: average the mixed agents' atoms, or sample one each.

Neither repairs a violation. `Run.accept` measures the point, so its status tells the truth.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.core.settings import Settings
from distsep.recovery.reduction import reduce
from distsep.recovery.rounding import averaged
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shard import Shard, hold_plan
from distsep.shard.store import mixed_agents


def check_final_point(outline: Outline, settings: Settings) -> None:
    """Refuse to average decisions where the average may be no decision at all."""
    if settings.final_point == "average" and not outline.convex:
        raise InputError(
            "the final point 'average' needs agents with convex domains; for these agents, use "
            "'sample' or 'feasible'"
        )


def paper_point(run: Run) -> None:
    """Reduce the atoms in the shards' stores, and offer the point that `final_point` names."""
    kind, rule = run.settings.reduction, run.settings.final_point
    reduced = None
    if kind != "none":
        reduced = run.task(_reduce_all, run.start_each(_reduce_own, kind), len(run.rows), kind)
    version = run.new_version()
    parts = run.each(_hold_point, reduced, rule, version, run.record.plan_version)
    totals, mixed = zip(*parts, strict=True)
    run.record.mixed_agents = sum(mixed)
    run.accept(version, totals)


def sampled(mixture: Mixture, rng: np.random.Generator) -> Mixture:
    """One atom of each agent, drawn with its weight as its probability."""
    with np.errstate(divide="ignore"):
        clock = rng.exponential(size=len(mixture.weight)) / mixture.weight
    first = np.lexsort((clock, _positions(mixture)))[mixture.runs()[:-1]]
    return Mixture.pure(mixture.owner[first], mixture.atoms.take(first))


def _positions(mixture: Mixture) -> Ints:
    runs = mixture.runs()
    return np.repeat(np.arange(len(runs) - 1), np.diff(runs))


def _reduce_own(shard: Shard, kind: str) -> Mixture:
    """Reduce within the shard. Returns the agents still mixed, numbered as in the problem."""
    shard.replace(reduce(shard.mixture(mixed_agents(shard.store)), len(shard.rows), kind))
    mixed = shard.mixture(mixed_agents(shard.store))
    return replace(mixed, owner=shard.owners[mixed.owner])


def _reduce_all(parts: Sequence[Mixture], rows: int, kind: str) -> Mixture:
    return reduce(Mixture.join(parts), rows, kind)


def _hold_point(
    shard: Shard, reduced: Mixture | None, rule: str, version: int, keep: int
) -> tuple[Floats, int]:
    """Make this shard's part of the point. Returns its totals, and how many agents were mixed."""
    if reduced is not None:
        _take_back(shard, reduced)
    mixed = mixed_agents(shard.store)
    point = shard.mixture(np.setdiff1d(np.arange(len(shard)), mixed, assume_unique=True))
    if len(mixed):
        mixture = shard.mixture(mixed)
        rest = averaged(mixture, shard.oracle) if rule == "average" else sampled(mixture, shard.rng)
        point = Mixture.join([point, rest])
    point = Mixture.pure(shard.owners[point.owner], point.atoms)
    return hold_plan(shard, version, keep, point), len(mixed)


def _take_back(shard: Shard, reduced: Mixture) -> None:
    """Give the shard's mixed agents their atoms from the final reduction."""
    mixed = mixed_agents(shard.store)
    mixed = mixed[np.argsort(shard.owners[mixed])]
    own = reduced.take(np.flatnonzero(np.isin(reduced.owner, shard.owners[mixed])))
    shard.replace(replace(own, owner=mixed[np.searchsorted(shard.owners[mixed], own.owner)]))
