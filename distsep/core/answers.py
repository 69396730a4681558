"""Oracle answers (atoms), stored sparsely, and weighted mixtures of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from distsep.core.arrays import Floats, Indices, Ints, deferred, gather_runs, kernel, offsets


@dataclass(frozen=True)
class Answers:
    """n atoms, as runs of (index, value) entries.

    Atom k's usage is the entries `start[k]:split[k]`, whose indices are rows, each at most once.
    Its decision is the entries `split[k]:start[k + 1]`, whose indices are ascending positions in
    the decision vector. The last position is stored even when it is zero, which gives the size
    (so it is -1 for an empty vector).
    An atom without decision entries decides its usage and nothing else.
    """

    cost: Floats  # (n,)
    start: Ints  # (n + 1,)
    split: Ints  # (n,)
    index: Indices
    value: Floats
    error: Floats | None = None  # (n,) how far from its minimum an inexact oracle may have stopped

    def __len__(self) -> int:
        return len(self.cost)

    @classmethod
    def of(cls, cost: Any, usage: Any, decisions: Any = None, error: Any = None) -> Self:
        """Pack `usage` (n, m), dense or SciPy sparse, and `decisions`, (n, d) or n vectors."""
        cost = np.array(cost, np.float64)
        count = len(cost)
        if sparse.issparse(usage):
            matrix = sparse.csr_array(usage, copy=True)
            matrix.sum_duplicates()
            used, rows, amounts = np.diff(matrix.indptr), matrix.indices, matrix.data
        else:
            usage = np.asarray(usage, np.float64)
            owner, rows = np.nonzero(usage)
            used, amounts = np.bincount(owner, minlength=count), usage[owner, rows]
        atoms = cls._packed(cost, (used, rows, amounts), _decision_entries(decisions, count))
        return atoms if error is None else replace(atoms, error=np.array(error, float))

    @classmethod
    def of_sparse(
        cls, cost: Floats, usage: sparse.csr_array, decisions: sparse.csr_array, sizes: Ints
    ) -> Self:
        """Pack `usage` (n, m) and `decisions` (n, d), whose true lengths are `sizes` (n,)."""
        decisions.sort_indices()
        counts, ends = np.diff(decisions.indptr), decisions.indptr[1:]
        last = np.where(counts > 0, np.append(decisions.indices, 0)[ends - 1], -1)
        short = last < sizes - 1
        positions = np.insert(decisions.indices, ends[short], sizes[short] - 1)
        decided = counts + short, positions, np.insert(decisions.data, ends[short], 0.0)
        return cls._packed(cost, (np.diff(usage.indptr), usage.indices, usage.data), decided)

    @classmethod
    def _packed(cls, cost: Floats, usage: tuple[Any, ...], decisions: tuple[Any, ...]) -> Self:
        """Both parts come as each atom's count of entries, and the entries' indices and values."""
        (used, rows, amounts), (decided, positions, choices) = usage, decisions
        start = offsets(used + decided)
        split = start[:-1] + used
        is_usage = np.arange(start[-1]) < np.repeat(split, used + decided)
        index, value = np.empty(start[-1], np.int32), np.empty(start[-1])
        index[is_usage], value[is_usage] = rows, amounts
        index[~is_usage], value[~is_usage] = positions, choices
        return cls(cost, start, split, index, value)

    @classmethod
    def join(cls, parts: Sequence["Answers"]) -> "Answers":
        """The atoms of all parts, one part after another."""
        if len(parts) == 1:
            return parts[0]
        if not parts:
            return cls.of([], np.zeros((0, 0)))
        base = offsets(np.array([part.start[-1] for part in parts]))
        errors = [np.zeros(len(part)) if part.error is None else part.error for part in parts]
        return cls(
            np.concatenate([part.cost for part in parts]),
            np.concatenate([*(p.start[:-1] + base[k] for k, p in enumerate(parts)), base[-1:]]),
            np.concatenate([part.split + base[k] for k, part in enumerate(parts)]),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.value for part in parts]),
            None if all(part.error is None for part in parts) else np.concatenate(errors),
        )

    def take(self, which: Ints) -> "Answers":
        """The chosen atoms, in that order."""
        begin = self.start[which]
        start = offsets(self.start[which + 1] - begin)
        return Answers(
            self.cost[which],
            start,
            start[:-1] + self.split[which] - begin,
            gather_runs(self.index, begin, start),
            gather_runs(self.value, begin, start),
            None if self.error is None else self.error[which],
        )

    def usage(self, rows: int) -> sparse.csr_array:
        """Each atom's usage, (n, rows)."""
        return self._matrix(self.start[:-1].copy(), self.split, rows)

    def sizes(self) -> Ints:
        """The length of each atom's decision vector; 0 where the usage is the decision."""
        sizes = np.zeros(len(self), np.int64)
        decided = self.start[1:] > self.split
        sizes[decided] = self.index[self.start[1:][decided] - 1] + 1
        return sizes

    def decisions(self) -> sparse.csr_array:
        """Each atom's decision vector, padded with zeros to the longest, (n, d)."""
        return self._matrix(self.split, self.start[1:], int(self.sizes().max(initial=0)))

    def decision(self, k: int, rows: int) -> Floats:
        """Atom k's decision as a dense vector."""
        begin, end = self.split[k], self.start[k + 1]
        size = self.index[end - 1] + 1 if end > begin else rows
        if end == begin:
            begin = self.start[k]
        vector = np.zeros(size)
        if size:
            vector[self.index[begin:end]] = self.value[begin:end]
        return vector

    def _matrix(self, begin: Ints, end: Ints, width: int) -> sparse.csr_array:
        start = offsets(end - begin)
        entries = gather_runs(self.value, begin, start), gather_runs(self.index, begin, start)
        return sparse.csr_array((*entries, start), shape=(len(self), width))


def _decision_entries(decisions: Any, count: int) -> tuple[Ints, Ints, Floats]:
    """The number of entries of each decision, and their positions and values."""
    if decisions is None or count == 0:
        return np.zeros(count, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if isinstance(decisions, np.ndarray):
        flat = decisions.astype(np.float64).ravel()
        sizes = np.full(count, len(flat) // count)
    else:
        vectors = [np.asarray(vector, np.float64).ravel() for vector in decisions]
        flat, sizes = np.concatenate(vectors), np.array([len(vector) for vector in vectors])
    start = offsets(sizes)
    kept = flat != 0
    kept[start[1:][sizes > 0] - 1] = True
    where = np.flatnonzero(kept)
    owner = np.searchsorted(start, where, side="right") - 1
    return np.bincount(owner, minlength=count), where - start[owner], flat[where]


@dataclass(frozen=True)
class Mixture:
    """Weighted atoms of some agents. An agent's atoms are adjacent, and their weights add to 1.

    A plan is a mixture with one atom for each agent. Costs are to be minimised: those of a
    maximised problem are negated.
    """

    owner: Ints  # (n,) the agent of each atom
    weight: Floats  # (n,) zero for an atom that is only a candidate
    atoms: Answers

    @classmethod
    def pure(cls, owner: Ints, atoms: Answers) -> Self:
        """One atom for each agent."""
        return cls(owner, np.ones(len(owner)), atoms)

    @classmethod
    def join(cls, parts: Sequence["Mixture"]) -> Self:
        """The mixtures of different agents, together."""
        return cls(
            np.concatenate([part.owner for part in parts]),
            np.concatenate([part.weight for part in parts]),
            Answers.join([part.atoms for part in parts]),
        )

    def take(self, which: Ints) -> "Mixture":
        """The chosen atoms, with their owners and weights."""
        return Mixture(self.owner[which], self.weight[which], self.atoms.take(which))

    def reweighted(self, weight: Floats) -> "Mixture":
        """The same atoms at other weights, less those at weight zero."""
        return Mixture(self.owner, weight, self.atoms).take(np.flatnonzero(weight > 0))

    def runs(self) -> Ints:
        """Where each agent's atoms start, and where the last agent's end."""
        return np.append(np.flatnonzero(np.diff(self.owner, prepend=-1)), len(self.owner))

    def mixed_agents(self) -> int:
        """How many agents have weight on more than one atom."""
        return int((np.unique(self.owner[self.weight > 0], return_counts=True)[1] > 1).sum())

    def totals(self, rows: int) -> tuple[float, Floats]:
        """The weighted sums of cost and usage."""
        atoms, usage = self.atoms, np.zeros(rows)
        arrays = self.weight, atoms.cost, atoms.start, atoms.split, atoms.index, atoms.value
        return _add_up(usage, *[_read_only(array) for array in arrays]), usage


def _read_only(array: Any) -> Any:
    """Arrays from Ray are read-only. If all are, Numba compiles one version."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@deferred(kernel)
def _add_up(
    usage: Floats,
    weight: Floats,
    cost: Floats,
    start: Ints,
    split: Ints,
    index: Indices,
    value: Floats,
) -> float:
    total = lost = 0.0
    for k in range(len(weight)):
        term = weight[k] * cost[k] - lost  # Kahan's summation
        lost, total = (total + term) - total - term, total + term
        for e in range(np.uint64(start[k]), np.uint64(split[k])):
            usage[np.uint32(index[e])] += weight[k] * value[e]
    return total
