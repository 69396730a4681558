"""The exact Carathéodory reduction: equal cost and usage, with at most m + 1 mixed agents.

Each mixed agent has a key atom. Its other atoms give columns, their differences from the key, in
cost and usage. The columns that are kept are independent, so there are at most m + 1. A column that
depends on them gives a direction in which no total changes, and weight moves along it until an
atom has none. The Gauss-Jordan matrix of the kept columns is updated, so an atom costs O(m^2).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Ints, compiled, inlined

_FREE = -1
_INDEPENDENT = 1e-9  # Less than this outside the kept columns' span is rounding.
_EXACT = 1e-10  # What the totals may lose, as a share of the mixed agents' absolute sums.


class _Atoms(NamedTuple):
    start: Ints
    index: Ints  # type: ignore[assignment]
    value: Floats
    agent: Ints  # of each atom
    runs: Ints  # each agent's atoms


class _Basis(NamedTuple):
    matrix: Floats  # (r, r); row j is the unit vector j in terms of the kept columns
    holder: Ints  # (r,) the atom at each place, or _FREE
    place: Ints  # (atoms,) the inverse of `holder`
    key: Ints  # (agents,)
    image: Floats  # (r,) the column in hand, in terms of the kept ones
    change: Floats  # (agents,) scratch: how each key's weight follows the direction


def reduce_exact(mixture: Mixture, rows: int) -> Mixture:
    """The same agents, cost and usage on fewer atoms. Atoms without weight are dropped."""
    weight = np.maximum(mixture.weight, 0.0)
    runs = mixture.runs()
    if not len(weight):
        return mixture
    counts = np.add.reduceat((weight > 0).astype(np.int64), runs[:-1])
    chosen = np.flatnonzero(np.repeat(counts > 1, np.diff(runs)) & (weight > 0))
    if len(chosen):
        mixed = mixture.take(chosen)
        points = varying_points(mixed, rows)
        if points.shape[1]:
            weight[chosen] = _reduced_weights(points, mixed)
        else:
            weight[chosen] = np.diff(mixed.owner, prepend=-1) != 0
    return mixture.reweighted(weight)


def varying_points(mixed: Mixture, rows: int) -> sparse.csr_array:
    """Each atom's usage and cost less its agent's first atom's, in the rows that vary, scaled."""
    usage, runs = mixed.atoms.usage(rows), mixed.runs()
    points = sparse.hstack([usage, sparse.csr_array(mixed.atoms.cost[:, None])], format="csr")
    points = points - points[np.repeat(runs[:-1], np.diff(runs))]
    varying = np.flatnonzero(np.bincount(points.indices))
    place = np.zeros(rows + 1, np.int64)
    place[varying] = np.arange(len(varying))
    index = place[points.indices]
    size = np.zeros(len(varying))
    np.maximum.at(size, index, np.abs(points.data))
    entries = points.data / size[index], index, points.indptr
    return sparse.csr_array(entries, shape=(len(mixed.owner), len(varying)))


def _reduced_weights(points: sparse.csr_array, mixed: Mixture) -> Floats:
    runs = mixed.runs()
    agent = np.repeat(np.arange(len(runs) - 1), np.diff(runs))
    start, index = points.indptr.astype(np.int64), points.indices.astype(np.int64)
    atoms = _Atoms(start, index, points.data, agent, runs)
    size = points.shape[1]
    allowed = _EXACT * np.maximum(abs(points).T @ mixed.weight, 1.0)
    # Updates gather rounding errors. If they show, start again and rebuild the matrix more often.
    for pivots in (16 * size + 64, size, 1):
        weight = np.array(mixed.weight)
        _eliminate(atoms, weight, size, pivots)
        weight /= np.add.reduceat(weight, runs[:-1])[agent]
        if (np.abs(points.T @ (weight - mixed.weight)) <= allowed).all():
            return weight
    return mixed.weight


@compiled
def _eliminate(atoms: _Atoms, weight: Floats, size: int, pivots: int) -> None:
    agents = len(atoms.runs) - 1
    basis = _Basis(
        np.eye(size),
        np.full(size, _FREE),
        np.full(len(weight), _FREE),
        np.full(agents, _FREE),
        np.zeros(size),
        np.zeros(agents),
    )
    waiting = list(range(agents))
    moves = 0
    while waiting:
        agent = waiting.pop()
        atom = _next_column(atoms, basis, weight, agent)
        if atom == _FREE:
            continue
        waiting.append(agent)
        place = _express(atoms, basis, atom)
        if place != _FREE:
            _pivot(basis, place, atom)
            continue
        emptied = _shift_weight(atoms, basis, weight, atom)
        loser = atoms.agent[emptied]
        if basis.key[loser] == emptied:
            _release(atoms, basis, loser)
            waiting.append(loser)
        elif basis.place[emptied] != _FREE:
            basis.holder[basis.place[emptied]] = _FREE
            basis.place[emptied] = _FREE
        moves += emptied != atom
        if moves >= pivots:
            moves = 0
            for place in range(size):
                if basis.holder[place] != _FREE:
                    waiting.append(atoms.agent[basis.holder[place]])
                    _release(atoms, basis, waiting[-1])
            for j in range(size):  # Assigning a whole array takes seconds to compile.
                for q in range(size):
                    basis.matrix[j, q] = j == q


@inlined
def _next_column(atoms: _Atoms, basis: _Basis, weight: Floats, agent: int) -> int:
    """An atom of the agent with weight, neither its key nor kept. The heaviest becomes the key."""
    begin, end = atoms.runs[agent], atoms.runs[agent + 1]
    if basis.key[agent] == _FREE:
        basis.key[agent] = begin
        for atom in range(begin, end):
            if weight[atom] > weight[basis.key[agent]]:
                basis.key[agent] = atom
    for atom in range(begin, end):
        if weight[atom] > 0 and atom != basis.key[agent] and basis.place[atom] == _FREE:
            return atom
    return _FREE


@inlined
def _express(atoms: _Atoms, basis: _Basis, atom: int) -> int:
    """Fill `image`. Returns a free place for the column if it is independent."""
    image = basis.image
    for q in range(len(image)):
        image[q] = 0.0
    for source, sign in ((atom, 1.0), (basis.key[atoms.agent[atom]], -1.0)):
        for e in range(atoms.start[source], atoms.start[source + 1]):
            row, amount = basis.matrix[atoms.index[e]], sign * atoms.value[e]
            for q in range(len(image)):
                image[q] += amount * row[q]
    place, outside, inside = _FREE, 0.0, 1.0
    for q in range(len(image)):
        if basis.holder[q] != _FREE:
            inside = max(inside, abs(image[q]))
        elif abs(image[q]) > outside:
            place, outside = q, abs(image[q])
    return place if outside > _INDEPENDENT * inside else _FREE


@inlined
def _pivot(basis: _Basis, place: int, atom: int) -> None:
    image = basis.image
    for j in range(len(image)):
        row = basis.matrix[j]
        factor = row[place] / image[place]
        if factor != 0:
            for q in range(len(image)):
                row[q] -= factor * image[q]
            row[place] = factor
    basis.holder[place], basis.place[atom] = atom, place


@inlined
def _shift_weight(atoms: _Atoms, basis: _Basis, weight: Floats, atom: int) -> int:
    """Move weight from the atom to the kept columns that equal it. Returns the atom emptied."""
    image, holder, change = basis.image, basis.holder, basis.change
    own = atoms.agent[atom]
    change[own] = 1.0
    for q in range(len(image)):
        if holder[q] != _FREE:
            change[atoms.agent[holder[q]]] -= image[q]
    step, emptied = weight[atom], atom
    for q in range(len(image)):
        if holder[q] != _FREE:
            agent = atoms.agent[holder[q]]
            if weight[holder[q]] < -step * image[q]:
                step, emptied = weight[holder[q]] / -image[q], holder[q]
            if weight[basis.key[agent]] < -step * change[agent]:
                step, emptied = weight[basis.key[agent]] / -change[agent], basis.key[agent]
    weight[atom] -= step
    for q in range(len(image) + 1):
        agent = own
        if q < len(image):
            if holder[q] == _FREE:
                continue
            agent = atoms.agent[holder[q]]
            weight[holder[q]] = max(weight[holder[q]] + step * image[q], 0.0)
        weight[basis.key[agent]] = max(weight[basis.key[agent]] + step * change[agent], 0.0)
        change[agent] = 0.0
    weight[emptied] = 0.0
    return emptied


@inlined
def _release(atoms: _Atoms, basis: _Basis, agent: int) -> None:
    """Give up the agent's key and places. It must then wait its turn again."""
    basis.key[agent] = _FREE
    for atom in range(atoms.runs[agent], atoms.runs[agent + 1]):
        if basis.place[atom] != _FREE:
            basis.holder[basis.place[atom]] = _FREE
            basis.place[atom] = _FREE
