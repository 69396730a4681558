"""A shard's atoms: a linked list for each agent, over one pool of entries.

An atom whose weight falls to 0 stays in its list, and its room is used again for the agent's next
atom. So an agent that swaps one atom for another of the same size allocates nothing.
Atoms lie in the pool in the order of their numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distsep.agents.native import Reply
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Indices, Ints, compiled, inlined, kernel

ATOMS, ENTRIES, WANTED = range(3)
NONE = -1


class Store(NamedTuple):
    """n agents' atoms. Beyond `filled`, the arrays are untouched and take up no memory."""

    head: Indices  # (n,) each agent's first atom
    next: Indices  # (atoms,)
    weight: Floats  # (atoms,)
    cost: Floats  # (atoms,)
    begin: Ints  # (atoms,) its first entry
    used: Indices  # (atoms,) entries of usage
    size: Indices  # (atoms,) entries of usage and decision
    room: Indices  # (atoms,) entries set aside for it
    index: Indices  # type: ignore[assignment]  # (entries,)
    value: Floats  # (entries,)
    filled: Ints  # ATOMS and ENTRIES in use, and the entries WANTED by a kernel that found no room


def new_store(agents: int, atoms: int, entries: int) -> Store:
    """An empty store with this much room."""
    # NumPy asks for huge pages from 4 MB on, so two large blocks take far fewer page faults.
    wide, narrow = np.empty(3 * atoms + entries), np.empty(4 * atoms + entries, np.int32)
    weight, cost, begin, value = np.split(wide, np.arange(1, 4) * atoms)
    link, used, size, room, index = np.split(narrow, np.arange(1, 5) * atoms)
    lists = np.full(agents, NONE, np.int32), link, weight, cost, begin.view(np.int64)
    return Store(*lists, used, size, room, index, value, np.zeros(3, np.int64))


def insert(store: Store, mixture: Mixture) -> None:
    """Give the mixture's agents its atoms in place of their own. The store must have room."""
    atoms = mixture.atoms
    # Arrays from Ray are read-only, which Numba would compile for anew.
    given = mixture.owner, mixture.weight, atoms.cost, atoms.start, atoms.split
    arrays: list[Any] = [
        np.require(a, None, ["C", "W"]) for a in (*given, atoms.index, atoms.value)
    ]
    owner, weight, cost, *rest = arrays
    _insert(store, owner, weight, Reply(cost, cost, cost, *rest))


def export(store: Store, agents: Ints) -> Mixture:
    """A copy of the listed agents' atoms that have weight."""
    owner, weight, *atoms = _export(store, agents)
    return Mixture(owner, weight, Answers(*atoms))


def pack(store: Store, owners: Ints) -> Mixture:
    """Pack a store with one weighted atom for each agent, and return that plan without a copy.

    The plan shares the store's arrays, so the store may not change afterwards.
    """
    count = len(owners)
    owner, split = np.empty(count, np.int64), np.empty(count, np.int64)
    _pack(store, owners, owner, split)
    pool = store.index[: store.filled[ENTRIES]], store.value[: store.filled[ENTRIES]]
    atoms = Answers(store.cost[:count], store.begin[: count + 1], split, *pool)
    return Mixture(owner, store.weight[:count], atoms)


@inlined
def has_room(store: Store, atoms: int, entries: int) -> bool:
    """Whether so much more fits. If not, the kernel returns, and `Shard.grow` makes room."""
    store.filled[WANTED] = entries
    fits = store.filled[ATOMS] + atoms < len(store.next)
    return fits and store.filled[ENTRIES] + entries <= len(store.index)


@inlined
def span(store: Store, atom: int) -> range:
    """The entries of an atom's usage. Unsigned, so that indexing need not allow for negatives."""
    begin = np.uint64(store.begin[atom])
    return range(begin, begin + np.uint64(store.used[atom]))


@inlined
def value_at(store: Store, atom: int, prices: Floats) -> float:
    """cost + prices . usage of a stored atom."""
    total = 0.0
    for e in span(store, atom):
        total += prices[np.uint32(store.index[e])] * store.value[e]
    return store.cost[atom] + total


@inlined
def differ(store: Store, source: int, target: int, dense: Floats, rows: Indices, by: Floats) -> int:
    """List the rows in which `target` differs from `source`, and by how much. Returns how many.

    `dense` (m,) is scratch, all zero before and after.
    """
    count = 0
    for e in span(store, target):
        dense[np.uint32(store.index[e])] = store.value[e]
    for e in span(store, source):
        dense[np.uint32(store.index[e])] -= store.value[e]
    for atom in (source, target):
        for e in span(store, atom):
            j = np.uint32(store.index[e])
            if dense[j] != 0:
                rows[count], by[count] = j, dense[j]
                dense[j] = 0.0
                count += 1
    return count


@inlined
def sole_atom(store: Store, agent: int) -> int:
    """The atom that has all of the agent's weight, or NONE."""
    atom, found = store.head[agent], NONE
    while atom != NONE:
        if store.weight[atom] > 0:
            if found != NONE:
                return NONE
            found = atom
        atom = store.next[atom]
    return found


@inlined
def is_answer(store: Store, atom: int, out: Reply, k: int) -> bool:
    """Whether a stored atom has the cost and usage of answer k."""
    if store.cost[atom] != out.cost[k] or store.used[atom] != out.split[k] - out.start[k]:
        return False
    own, other = np.uint64(store.begin[atom]), np.uint64(out.start[k])
    for e in range(np.uint64(store.used[atom])):
        if store.index[own + e] != out.index[other + e]:
            return False
        if store.value[own + e] != out.value[other + e]:
            return False
    return True


@inlined
def add_atom(store: Store, agent: int, out: Reply, k: int, weight: float) -> int:
    """Store answer k for the agent, over an atom without weight if one has the room."""
    source = out.start[k]
    size = out.start[k + 1] - source
    spare = store.head[agent]
    while spare != NONE and (store.weight[spare] != 0 or store.room[spare] < size):
        spare = store.next[spare]
    if spare == NONE:
        spare = store.filled[ATOMS]
        store.next[spare], store.head[agent] = store.head[agent], spare
        store.begin[spare], store.room[spare] = store.filled[ENTRIES], size
        store.filled[ATOMS] += 1
        store.filled[ENTRIES] += size
    store.weight[spare], store.cost[spare] = weight, out.cost[k]
    store.used[spare], store.size[spare] = out.split[k] - source, size
    target, origin = np.uint64(store.begin[spare]), np.uint64(source)
    for e in range(np.uint64(size)):
        store.index[target + e] = out.index[origin + e]
        store.value[target + e] = out.value[origin + e]
    return spare


@inlined
def add_first_atoms(store: Store, first: int, out: Reply, count: int) -> None:
    """Store a whole reply, for agents in a row that have no atoms yet."""
    atoms, base = store.filled[ATOMS], store.filled[ENTRIES]
    index, value = store.index[base:], store.value[base:]
    for e in range(out.start[count]):
        index[e], value[e] = out.index[e], out.value[e]
    for k in range(count):
        atom = np.uint64(atoms + k)
        store.head[np.uint64(first + k)], store.next[atom] = atom, NONE
        store.weight[atom], store.cost[atom] = 1.0, out.cost[k]
        store.begin[atom], store.used[atom] = base + out.start[k], out.split[k] - out.start[k]
        store.size[atom] = store.room[atom] = out.start[k + 1] - out.start[k]
    store.filled[ATOMS], store.filled[ENTRIES] = atoms + count, base + out.start[count]


@inlined
def drop_unused(store: Store, agent: int) -> None:
    """Give back the room of the store's newest atom, if it is this agent's and has no weight."""
    atom = store.head[agent]
    if atom == store.filled[ATOMS] - 1 and store.weight[atom] == 0:
        store.head[agent] = store.next[atom]
        store.filled[ATOMS], store.filled[ENTRIES] = atom, store.begin[atom]


@inlined
def clear_weights(store: Store, agent: int) -> None:
    """Take all weight off an agent's atoms."""
    atom = store.head[agent]
    while atom != NONE:
        store.weight[atom] = 0.0
        atom = store.next[atom]


@kernel
def _insert(store: Store, owner: Ints, weight: Floats, out: Reply) -> None:
    # Backwards, since lists grow at the head: an export then gives the atoms in the same order.
    end = 0
    while end < len(owner):
        begin = end
        while end < len(owner) and owner[end] == owner[begin]:
            end += 1
        clear_weights(store, owner[begin])
        for k in range(end - 1, begin - 1, -1):
            if weight[k] > 0:
                add_atom(store, owner[k], out, k, weight[k])


@kernel
def _pack(store: Store, owners: Ints, owner: Ints, split: Ints) -> None:
    for agent in range(len(store.head)):
        atom = sole_atom(store, agent)
        store.next[atom] = agent  # No other list passes through this atom.
    k, end = 0, np.uint64(0)
    for atom in range(store.filled[ATOMS]):
        if store.weight[atom] > 0:
            agent, origin, size = store.next[atom], np.uint64(store.begin[atom]), store.size[atom]
            if origin != end:
                for e in range(np.uint64(size)):
                    store.index[end + e] = store.index[origin + e]
                    store.value[end + e] = store.value[origin + e]
            store.head[agent], store.next[k], owner[k] = k, NONE, owners[agent]
            store.weight[k], store.cost[k], store.used[k] = 1.0, store.cost[atom], store.used[atom]
            store.begin[k], store.size[k], store.room[k] = end, size, size
            split[k] = store.begin[k] + store.used[k]
            k, end = k + 1, end + np.uint64(size)
    store.filled[ATOMS] = k
    store.filled[ENTRIES] = store.begin[k] = end


@compiled
def _export(store: Store, agents: Ints) -> tuple[NDArray, ...]:
    count = entries = 0
    for agent in agents:
        atom = store.head[agent]
        while atom != NONE:
            if store.weight[atom] > 0:
                count += 1
                entries += store.size[atom]
            atom = store.next[atom]
    owner, weight, cost = np.empty(count, np.int64), np.empty(count), np.empty(count)
    start, split = np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    index, value = np.empty(entries, np.int32), np.empty(entries)
    k = 0
    for agent in agents:
        atom = store.head[agent]
        while atom != NONE:
            if store.weight[atom] > 0:
                owner[k], weight[k], cost[k] = agent, store.weight[atom], store.cost[atom]
                split[k], start[k + 1] = start[k] + store.used[atom], start[k] + store.size[atom]
                target, origin = np.uint64(start[k]), np.uint64(store.begin[atom])
                for e in range(np.uint64(store.size[atom])):
                    index[target + e] = store.index[origin + e]
                    value[target + e] = store.value[origin + e]
                k += 1
            atom = store.next[atom]
    return owner, weight, cost, start, split, index, value


@compiled
def mixed_agents(store: Store) -> Ints:
    """The agents that have weight on more than one atom."""
    found, count = np.empty(len(store.head), np.int64), 0
    for agent in range(len(store.head)):
        if store.head[agent] != NONE and sole_atom(store, agent) == NONE:
            found[count] = agent
            count += 1
    return found[:count].copy()
