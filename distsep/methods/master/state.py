"""All that the master method remembers between steps. Arrays are replaced, never changed."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Indices, Ints
from distsep.recovery.pool import Columns, Vertex

_PER_ATOM = ("owner", "digest", "weight", "basic", "used", "planned", "banned")
_PACKED = ("cost", "start", "split", "index", "value")


def _floats() -> Floats:
    return np.zeros(0)


def _ints() -> Ints:
    return np.zeros(0, np.int64)


def _flags() -> Flags:
    return np.zeros(0, bool)


@dataclass
class Pool:
    """The k atoms that the agents have given so far, sorted by owner, each once."""

    owner: Ints = field(default_factory=_ints)
    digest: Ints = field(default_factory=_ints)  # of the owner, the cost and the usage
    weight: Floats = field(default_factory=_floats)  # in the last LP
    basic: Flags = field(default_factory=_flags)  # in the last LP
    used: Ints = field(default_factory=_ints)  # the last round in which it was an answer, or basic
    planned: Floats = field(default_factory=_floats)  # its weight in the best plan
    banned: Flags = field(default_factory=_flags)  # the dive in hand may not fix it

    cost: Floats = field(
        default_factory=_floats
    )  # This and the next four are the fields of `Answers`.
    start: Ints = field(default_factory=lambda: np.zeros(1, np.int64))
    split: Ints = field(default_factory=_ints)
    index: Indices = field(default_factory=lambda: np.zeros(0, np.int32))
    value: Floats = field(default_factory=_floats)

    rounds: int = 0  # of questions to the agents

    @property
    def atoms(self) -> Answers:
        return Answers(self.cost, self.start, self.split, self.index, self.value)

    def columns(self, rows: int) -> Columns:
        """The atoms as the LP and the MILP take them."""
        return Columns(self.owner, self.cost, self.atoms.usage(rows))

    def mixture(self, weight: Floats) -> Mixture:
        """All atoms, at these weights."""
        return Mixture(self.owner, weight, self.atoms)

    def add(self, owner: Ints, answers: Answers) -> Ints:
        """Keep those of the answers that are new. Returns each answer's place in the pool."""
        digest = _digests(owner, answers)
        distinct = np.sort(np.unique(digest, return_index=True)[1])
        new = distinct[~np.isin(digest[distinct], self.digest)]
        if len(new):
            given = {"owner": owner[new], "digest": digest[new]}
            for name in _PER_ATOM:
                old = getattr(self, name)
                setattr(self, name, np.append(old, given.get(name, np.zeros(len(new), old.dtype))))
            order = np.argsort(self.owner, kind="stable")
            self._arrange(Answers.join([self.atoms, answers.take(new)]), order)
        order = np.argsort(self.digest)
        places = order[np.searchsorted(self.digest, digest, sorter=order)]
        self.used = changed(self.used, places, self.rounds)
        return places

    def prune(self, most: int) -> None:
        """If there are over `most` atoms, drop a quarter: those that were idle for longest."""
        if len(self.owner) > most:
            needed = self.basic | (self.weight > 0) | (self.planned > 0)
            recent = np.argsort(-self.used, kind="stable")[: 3 * most // 4]
            self._arrange(self.atoms, np.flatnonzero(changed(needed, recent, True)))

    def _arrange(self, atoms: Answers, order: Ints) -> None:
        atoms = atoms.take(order)
        for name in _PER_ATOM:
            setattr(self, name, getattr(self, name)[order])
        for name in _PACKED:
            setattr(self, name, getattr(atoms, name))


@dataclass
class State(Pool):
    """The pool, the search for prices, and the search for a plan."""

    phase: str = "start"
    inherited: bool = False  # whether the two stages ran first

    unit: Floats = field(
        default_factory=_floats
    )  # (m,) a typical usage of each row; 0 until an atom uses it
    cost_unit: float = 1.0  # what a change of one such unit typically costs
    basic_slacks: Flags = field(default_factory=_flags)  # (3 m,) in the last LP

    centre: Floats = field(
        default_factory=_floats
    )  # (m,) the best prices so far, by the pool's dual value
    radius: Floats = field(default_factory=_floats)  # (m,) of the box around them, in cost units
    swept: bool = False  # whether every agent has answered at the centre
    quiet: Ints = field(default_factory=_ints)  # (N,) answers in a row that told nothing new
    pricings: int = 0  # rounds spent on the bound or on feasibility
    suspect_radius: float = 0.0  # a box this wide that still binds suggests infeasibility
    relaxed_cost: float = math.inf  # the least of any mixture that met the rows
    stalled: str = ""  # why the bound can rise no further
    proof_rounds: int = 0  # that were spent on sharpening a proof of infeasibility

    attempts: int = 0  # at a plan
    in_vain: int = 0  # searches of the pool in a row that found little
    exhausted: str = ""  # why no further attempt is worth making
    fixed_at: Ints = field(
        default_factory=_ints
    )  # (N,) the dive's level that fixed each agent, or 0
    level: int = 0  # of the dive
    stride: float = 0.0  # the share of the mixed agents that its next level fixes
    retreats: int = 0  # that it has left

    def vertex(self) -> Vertex:
        """Where the next LP starts."""
        return Vertex(self.weight, self.basic, self.basic_slacks, self.centre)

    def adopt(self, vertex: Vertex) -> None:
        """Remember an LP's solution."""
        self.weight, self.basic, self.basic_slacks = vertex[:3]
        self.used = np.where(self.basic, self.rounds, self.used)


def changed(array: NDArray[Any], where: Any, value: Any) -> NDArray[Any]:
    """A copy of the array with these entries set."""
    array = array.copy()
    array[where] = value
    return array


def _digests(owner: Ints, atoms: Answers) -> Ints:
    entries = _mixed(_mixed(atoms.index.astype(np.uint64)) ^ _bits(atoms.value))
    sums = np.append(np.uint64(0), np.cumsum(np.where(atoms.value == 0, np.uint64(0), entries)))
    usage = sums[atoms.split] - sums[atoms.start[:-1]]
    return _mixed(_mixed(_mixed(owner.astype(np.uint64)) ^ _bits(atoms.cost)) + usage).view(
        np.int64
    )


def _bits(values: Floats) -> NDArray[np.uint64]:
    return (values + 0.0).view(np.uint64)  # Adding zero turns -0.0 into 0.0.


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's scrambling: each bit of a word reaches all others."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))
