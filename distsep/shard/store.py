"""The one store of atoms: a linked list for each agent, over one pool of entries.

An atom without weight is *idle*: a candidate that the agent may go back to. A new atom may take an
idle one's place. Atoms lie in the pool in the order of their numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from distsep.agents.native import Reply
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel

#: The entries of `Store.filled`. If ANCHORED is set, each list ends in the agent's frugal answer.
ATOMS, ENTRIES, WANTED, ANCHORED = range(4)
NONE = -1

PER_ATOM = ("next", "weight", "cost", "begin", "used", "size")


class Store(NamedTuple):
    """n agents' atoms. Beyond `filled`, the arrays are untouched and take up no memory."""

    head: Indices  # (n,) each agent's first atom
    next: Indices  # (atoms,)
    weight: Floats  # (atoms,)
    cost: Floats  # (atoms,)
    begin: Ints  # (atoms,) its first entry
    used: Indices  # (atoms,) entries of usage
    size: Indices  # (atoms,) entries of usage and decision
    index: Indices  # type: ignore[assignment]  # (entries,)
    value: Floats  # (entries,)
    filled: Ints  # ATOMS and ENTRIES in use, the room WANTED by a kernel, and ANCHORED


def new_store(agents: int, atoms: int, entries: int) -> Store:
    """An empty store with this much room."""
    # NumPy asks for huge pages from 4 MB on, so two large blocks take far fewer page faults.
    wide, narrow = np.empty(3 * atoms + entries), np.empty(3 * atoms + entries, np.int32)
    weight, cost, begin, value = np.split(wide, np.arange(1, 4) * atoms)
    link, used, size, index = np.split(narrow, np.arange(1, 4) * atoms)
    lists = np.full(agents, NONE, np.int32), link, weight, cost, begin.view(np.int64)
    return Store(*lists, used, size, index, value, np.zeros(4, np.int64))


def store_of(mixture: Mixture) -> Store:
    """A full store whose atom k is the mixture's atom k, and whose agents are its runs."""
    runs, atoms = mixture.runs(), mixture.atoms
    link = np.arange(1, len(atoms) + 1, dtype=np.int32)
    link[runs[1:] - 1] = NONE
    out, filled = _as_reply(atoms), np.array([len(atoms), atoms.start[-1], 0, 0])
    used, size = (out.split - out.start[:-1]).astype(np.int32), np.diff(out.start).astype(np.int32)
    lists = runs[:-1].astype(np.int32), link, np.array(mixture.weight), out.cost, out.start[:-1]
    return Store(*lists, used, size, out.index, out.value, filled)


def compacted(store: Store, atoms: int, entries: int) -> Store:
    """The same lists without the dropped atoms, with room for at least so much more."""
    agents = len(store.head)
    had_atoms, had_entries = _count(store, np.arange(agents), True, True)
    # Where only some agents have atoms yet, expect the others' to be as large.
    expected = had_entries * max(1.0, agents / max(had_atoms, 1))
    new = new_store(agents, 2 * max(had_atoms, agents) + atoms + 8192, int(2 * expected) + entries)
    _copy(store, new)
    return new


def insert(store: Store, mixture: Mixture) -> None:
    """Give the mixture's agents its atoms and weights. Their others become idle.

    The store must have room.
    """
    owner, weight = _own(mixture.owner, np.int64), _own(mixture.weight, np.float64)
    _insert(store, owner, weight, _as_reply(mixture.atoms))


def export(store: Store, agents: Ints, idle: bool = False, decisions: bool = True) -> Mixture:
    """A copy of the listed agents' weighted atoms, or of their idle ones too."""
    agents = _own(agents, np.int64)
    count, entries = _count(store, agents, idle, decisions)
    owner, weight, out = np.empty(count, np.int64), np.empty(count), Reply.empty(count, entries)
    _export(store, agents, idle, decisions, owner, weight, out)
    return Mixture(owner, weight, Answers(out.cost, out.start, out.split, out.index, out.value))


def pack(store: Store, owners: Ints) -> Mixture:
    """Pack a store with one weighted atom for each agent, and return that plan without a copy.

    The plan shares the store's arrays, so the store may not change afterwards.
    """
    count = len(owners)
    owner = np.empty_like(owners)
    _pack(store, owners, owner)
    pool = store.index[: store.filled[ENTRIES]], store.value[: store.filled[ENTRIES]]
    split = store.begin[:count] + store.used[:count]
    atoms = Answers(store.cost[:count], store.begin[: count + 1], split, *pool)
    return Mixture(owner, store.weight[:count], atoms)


def atom_entries(store: Store) -> int:
    """How many entries of usage the agents' atoms have, the idle ones too."""
    return _count(store, np.arange(len(store.head)), True, False)[1]


def mixed_agents(store: Store) -> Ints:
    """The agents that have weight on more than one atom."""
    found = np.empty(len(store.head), np.int64)
    return found[: _find_mixed(store, found)].copy()


def _own(array: Any, kind: type) -> Any:
    """Arrays from Ray are read-only, and Numba would compile for those anew."""
    return np.require(array, kind, ["C", "W"])


def _as_reply(atoms: Answers) -> Reply:
    cost, entries = _own(atoms.cost, np.float64), _own(atoms.index, np.int32)
    places = _own(atoms.start, np.int64), _own(atoms.split, np.int64)
    return Reply(cost, cost, cost, *places, entries, _own(atoms.value, np.float64))


@inlined
def has_room(store: Store, atoms: int, entries: int) -> bool:
    """Whether so much more fits. If not, the kernel returns, and `Shard.run` makes room."""
    fits = store.filled[ATOMS] + atoms < len(store.next)
    fits &= store.filled[ENTRIES] + entries <= len(store.index)
    store.filled[WANTED] = 0 if fits else entries + atoms
    return fits


@inlined
def span(store: Store, atom: int) -> range:
    """The entries of an atom's usage. Unsigned, so that indexing need not allow for negatives."""
    begin = np.uint64(store.begin[atom])
    return range(begin, begin + np.uint64(store.used[atom]))


@inlined
def value_at(store: Store, atom: int, prices: Floats) -> float:
    """cost + prices . usage of a stored atom."""
    total, at = 0.0, np.uint64(atom)
    e = np.uint64(store.begin[at])
    end = e + np.uint64(store.used[at])
    while e < end:  # A range would be unrolled, which is slower for short atoms.
        total += prices[np.uint32(store.index[e])] * store.value[e]
        e += np.uint64(1)
    return store.cost[at] + total


@inlined
def add_usage_of(store: Store, atom: int, share: float, usage: Floats) -> None:
    """Add a share of an atom's usage to a sum."""
    for e in span(store, atom):
        usage[np.uint32(store.index[e])] += share * store.value[e]


@inlined
def differ(store: Store, source: int, target: int, dense: Floats, rows: Indices, by: Floats) -> int:
    """List the rows in which `target` differs from `source`, and by how much. Returns how many.

    `dense` (m,) is scratch, all zero before and after.
    """
    count = 0
    for e in span(store, target):
        dense[np.uint32(store.index[e])] = store.value[e]
    add_usage_of(store, source, -1.0, dense)
    for atom in (source, target):
        for e in span(store, atom):
            j = np.uint32(store.index[e])
            rows[count], by[count] = j, dense[j]
            count += dense[j] != 0
            dense[j] = 0.0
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
def find_answer(store: Store, first: int, out: Reply, k: int) -> int:
    """The atom that is answer k, in the list from `first` on, or NONE."""
    atom = first
    while atom != NONE and not is_answer(store, atom, out, k):
        atom = store.next[atom]
    return atom


@inlined
def add_atom(store: Store, agent: int, out: Reply, k: int, over: int) -> int:
    """Store answer k as an idle atom of the agent: in the place of `over`, or first if NONE."""
    source = out.start[k]
    atom, size = over, out.start[k + 1] - source
    if over == NONE or store.size[over] < size:
        atom = store.filled[ATOMS]
        store.begin[atom] = store.filled[ENTRIES]
        store.filled[ATOMS] += 1
        store.filled[ENTRIES] += size
        store.next[atom] = store.head[agent] if over == NONE else store.next[over]
        before = store.head[agent]
        if over == NONE or before == over:
            store.head[agent] = atom
        else:
            while store.next[before] != over:
                before = store.next[before]
            store.next[before] = atom
    store.weight[atom], store.cost[atom] = 0.0, out.cost[k]
    store.used[atom], store.size[atom] = out.split[k] - source, size
    target, origin = np.uint64(store.begin[atom]), np.uint64(source)
    for e in range(np.uint64(size)):
        store.index[target + e] = out.index[origin + e]
        store.value[target + e] = out.value[origin + e]
    return atom


@inlined
def offer_atom(store: Store, agent: int, out: Reply) -> int:
    """The agent's atom that is a reply's one answer. A new one takes an idle one's place."""
    atom = find_answer(store, store.head[agent], out, 0)
    if atom != NONE:
        return atom
    spare = store.head[agent]
    while spare != NONE and store.weight[spare] != 0:
        spare = store.next[spare]
    return add_atom(store, agent, out, 0, spare)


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
        store.size[atom] = out.start[k + 1] - out.start[k]
    store.filled[ATOMS], store.filled[ENTRIES] = atoms + count, base + out.start[count]


@inlined
def drop_if_idle(store: Store, agent: int, atom: int) -> None:
    """Drop an atom that was just put first in the agent's list, unless it has got weight."""
    if store.weight[atom] == 0:
        store.head[agent] = store.next[atom]
        store.filled[ATOMS], store.filled[ENTRIES] = atom, store.begin[atom]


@kernel
def add_up(store: Store, totals: Floats) -> None:
    """Add the weighted atoms' usage and cost to `totals` (m + 1,)."""
    for agent in range(len(store.head)):
        atom = store.head[agent]
        while atom != NONE:
            if store.weight[atom] > 0:
                add_usage_of(store, atom, store.weight[atom], totals)
                totals[-1] += store.weight[atom] * store.cost[atom]
            atom = store.next[atom]


@kernel
def _insert(store: Store, owner: Ints, weight: Floats, out: Reply) -> None:
    # Backwards, since lists grow at the head: an export then gives the atoms in the same order.
    earlier = NONE
    for k in range(len(owner) - 1, -1, -1):
        if k == len(owner) - 1 or owner[k] != owner[k + 1]:
            earlier = atom = store.head[owner[k]]
            while atom != NONE:
                store.weight[atom], atom = 0.0, store.next[atom]
        atom = find_answer(store, earlier, out, k)
        if atom == NONE:
            atom = add_atom(store, owner[k], out, k, NONE)
        store.weight[atom] += weight[k]


@kernel
def _pack(store: Store, owners: Ints, owner: Ints) -> None:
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
            store.begin[k], store.size[k] = end, size
            k, end = k + 1, end + np.uint64(size)
    store.filled[ATOMS], store.filled[ANCHORED] = k, 0
    store.filled[ENTRIES] = store.begin[k] = end


@kernel
def _count(store: Store, agents: Ints, idle: bool, decisions: bool) -> tuple[int, int]:
    count = entries = 0
    for agent in agents:
        atom = store.head[agent]
        while atom != NONE:
            if idle or store.weight[atom] > 0:
                count += 1
                entries += store.size[atom] if decisions else store.used[atom]
            atom = store.next[atom]
    return count, entries


@inlined
def _copy_entries(store: Store, atom: int, size: int, index: Indices, value: Floats) -> None:
    origin = np.uint64(store.begin[atom])
    for e in range(np.uint64(size)):
        index[e], value[e] = store.index[origin + e], store.value[origin + e]


@kernel
def _export(
    store: Store, agents: Ints, idle: bool, decisions: bool, owner: Ints, weight: Floats, out: Reply
) -> None:
    k = 0
    for agent in agents:
        atom = store.head[agent]
        while atom != NONE:
            if idle or store.weight[atom] > 0:
                at, size = out.start[k], store.size[atom] if decisions else store.used[atom]
                owner[k], weight[k], out.cost[k] = agent, store.weight[atom], store.cost[atom]
                out.split[k], out.start[k + 1] = at + store.used[atom], at + size
                _copy_entries(store, atom, size, out.index[at:], out.value[at:])
                k += 1
            atom = store.next[atom]


@kernel
def _copy(store: Store, new: Store) -> None:
    k = at = 0
    for agent in range(len(store.head)):
        atom = store.head[agent]
        new.head[agent] = NONE if atom == NONE else k
        while atom != NONE:
            new.weight[k], new.cost[k], new.begin[k] = store.weight[atom], store.cost[atom], at
            new.used[k], new.size[k] = store.used[atom], store.size[atom]
            _copy_entries(store, atom, store.size[atom], new.index[at:], new.value[at:])
            at, atom = at + store.size[atom], store.next[atom]
            new.next[k], k = NONE if atom == NONE else k + 1, k + 1
    new.filled[ATOMS], new.filled[ENTRIES], new.filled[ANCHORED] = k, at, store.filled[ANCHORED]


@kernel
def _find_mixed(store: Store, found: Ints) -> int:
    count = 0
    for agent in range(len(store.head)):
        if store.head[agent] != NONE and sole_atom(store, agent) == NONE:
            found[count] = agent
            count += 1
    return count
