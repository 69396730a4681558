"""Each agent's running average in the paper's methods, and the distinct atoms that make it up.

These methods never drop an atom, and an agent may gather hundreds. So a hash table finds a repeated
answer, and an atom's weight fades only when it is next looked at. One step then takes the same time
however long the run has been.

A point is m + 1 numbers: usage in rows 0 to m - 1, and cost in row m. It is the paper's (z, beta).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distsep.agents.native import Reply
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel
from distsep.shard.shard import Shard

BEGIN, USED, ROOM = range(3)
MASS, FADED = range(2)
ATOMS, ENTRIES, MEANS = range(3)

_FORGOTTEN = -60.0  # The logarithm of what a whole step leaves of the earlier weights.
_NEGLIGIBLE = 1e-18


class Tally(NamedTuple):
    """n agents' averages. The atoms are laid out as in `Answers`."""

    agent: Ints  # (n, 3) where its mean's entries BEGIN, how many are USED, and the ROOM for them
    past: Floats  # (n, 2) the MASS of the answers counted in, and the sum of log(1 - step), FADED
    row: Indices  # (means,)
    mean: Floats  # (means,) the sparse average point
    table: Ints  # (slots, 2) an atom's hash, or 0; and its owner * 2^32 + its number
    owner: Ints  # (atoms,)
    weight: Floats  # (atoms, 2) its weight when last seen, and its owner's FADED at that time
    cost: Floats  # (atoms,)
    start: Ints  # (atoms + 1,)
    split: Ints  # (atoms,)
    index: Indices  # type: ignore[assignment]  # (entries,)
    value: Floats  # (entries,)
    filled: Ints  # ATOMS, ENTRIES and MEANS in use
    wanted: Ints  # the same, with what `fits` was last asked about
    place: Ints  # (m + 1,) scratch: a row's position in the agent's mean, or -1
    change: Floats  # (m + 1,) scratch: the answer less the mean, by position


def tally_of(shard: Shard) -> Tally:
    """The shard's tally, which lives in its saved state."""
    if "tally.agent" not in shard.state:
        count, rows = len(shard), len(shard.rows) + 1
        shapes: dict[str, Any] = {"agent": (count, 3), "past": (count, 2), "weight": (0, 2)}
        shapes |= {
            "table": (1, 2),
            "start": 1,
            "filled": 3,
            "wanted": 3,
            "place": rows,
            "change": rows,
        }
        kinds = {Ints: np.int64, Indices: np.int32, Floats: np.float64}
        for name, kind in Tally.__annotations__.items():
            shard.state[f"tally.{name}"] = np.zeros(shapes.get(name, 0), kinds[kind])
        shard.state["tally.place"][:] = -1
    return Tally(*(shard.state[f"tally.{name}"] for name in Tally._fields))


def make_room(shard: Shard) -> None:
    """Enlarge the parts of the tally that `fits` found too small."""
    tally = tally_of(shard)
    pools = ("cost", "owner", "weight", "start", "split"), ("index", "value"), ("row", "mean")
    for names, wanted in zip(pools, tally.wanted, strict=True):
        had = len(getattr(tally, names[0]))
        if wanted > had:
            size = 1 << int(max(wanted, 2 * len(shard), 1024) - 1).bit_length()
            for name in names:
                old = getattr(tally, name)
                new = np.zeros((len(old) + size - had, *old.shape[1:]), old.dtype)
                new[: len(old)] = old
                shard.state[f"tally.{name}"] = new
    if (slots := 2 * len(shard.state["tally.cost"])) > len(tally.table):
        shard.state["tally.table"] = table = np.zeros((slots, 2), np.int64)
        _rehash(tally.table, table)


def tallied(shard: Shard) -> Mixture:
    """The averages as weighted atoms. Owners are numbered as in the shard."""
    tally = tally_of(shard)
    count = tally.filled[ATOMS]
    owner, (weight, stamp) = tally.owner[:count], tally.weight[:count].T
    weight = weight * np.exp(tally.past[owner, FADED] - stamp)
    weight /= np.bincount(owner, weight)[owner]
    atoms = Answers(tally.cost, tally.start, tally.split, tally.index, tally.value)
    kept = np.flatnonzero(weight > _NEGLIGIBLE)
    return Mixture(owner, weight, atoms).take(kept[np.argsort(owner[kept], kind="stable")])


@inlined
def fits(tally: Tally, first: int, count: int, out: Reply) -> bool:
    """Whether there is room for the answers of `count` agents from `first` on."""
    entries = means = out.start[count] - out.start[0]
    for agent in range(first, first + count):
        means += tally.agent[agent, USED] + 1
    wanted = tally.wanted
    wanted[ATOMS] = tally.filled[ATOMS] + count
    wanted[ENTRIES] = tally.filled[ENTRIES] + entries
    wanted[MEANS] = tally.filled[MEANS] + 2 * means
    if wanted[ATOMS] > len(tally.cost) or wanted[ENTRIES] > len(tally.index):
        return False
    return wanted[MEANS] <= len(tally.row)


@inlined
def line_up(tally: Tally, agent: int, out: Reply, k: int) -> None:
    """Give the agent's mean an entry for each row of answer k, and set `change`."""
    place, change, last = tally.place, tally.change, len(tally.place) - 1
    begin, had = tally.agent[agent, BEGIN], tally.agent[agent, USED]
    for at in range(had):
        place[tally.row[begin + at]], change[at] = at, -tally.mean[begin + at]
    used = had + (place[last] < 0)
    for e in range(out.start[k], out.split[k]):
        used += place[out.index[e]] < 0
    if used > tally.agent[agent, ROOM]:
        moved, room = tally.filled[MEANS], min(2 * used, last + 1)
        for at in range(had):
            tally.row[moved + at] = tally.row[begin + at]
            tally.mean[moved + at] = tally.mean[begin + at]
        begin = moved
        tally.agent[agent, BEGIN], tally.agent[agent, ROOM] = moved, room
        tally.filled[MEANS] += room
    for e in range(out.start[k], out.split[k] + 1):
        row, amount = (out.index[e], out.value[e]) if e < out.split[k] else (last, out.cost[k])
        if place[row] < 0:
            place[row], change[had] = had, 0.0
            tally.row[begin + had], tally.mean[begin + had] = row, 0.0
            had += 1
        change[place[row]] += amount
    for at in range(used):
        place[tally.row[begin + at]] = -1
    tally.agent[agent, USED] = used


@inlined
def move(tally: Tally, agent: int, out: Reply, k: int, step: float) -> None:
    """Move the agent's average this share of the way to answer k, after `line_up`."""
    begin = tally.agent[agent, BEGIN]
    for at in range(tally.agent[agent, USED]):
        tally.mean[begin + at] += step * tally.change[at]
    faded = tally.past[agent, FADED] + max(math.log1p(-step), _FORGOTTEN)
    atom = _atom(tally, agent, out, k)
    left = tally.weight[atom, 0] * math.exp(faded - tally.weight[atom, 1])
    tally.weight[atom, 0], tally.weight[atom, 1] = left + step, faded
    tally.past[agent, FADED] = faded


@inlined
def count_in(tally: Tally, agent: int, out: Reply, k: int, mass: float) -> None:
    """Make answer k part of the average of the agent's answers, as if given `mass` times."""
    tally.past[agent, MASS] += mass
    line_up(tally, agent, out, k)
    move(tally, agent, out, k, mass / tally.past[agent, MASS])


@inlined
def _mix(state: np.uint64, word: np.uint64) -> np.uint64:
    state = (state ^ word) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ (state >> np.uint64(32))


@inlined
def _atom(tally: Tally, agent: int, out: Reply, k: int) -> int:
    """The number of the agent's atom that equals answer k. A new one is stored without weight."""
    state = _mix(_mix(np.uint64(1), np.uint64(agent)), np.float64(out.cost[k]).view(np.uint64))
    for e in range(out.start[k], out.start[k + 1]):
        state = _mix(_mix(state, np.uint64(out.index[e])), np.float64(out.value[e]).view(np.uint64))
    key, table = np.int64(_mix(state, np.uint64(0))) | 1, tally.table
    slot = _home(table, key)
    while table[slot, 0] != 0:
        if table[slot, 0] == key and table[slot, 1] >> 32 == agent:
            return table[slot, 1] & 0xFFFFFFFF
        slot = (slot + 1) & (len(table) - 1)
    atom, end = tally.filled[ATOMS], tally.filled[ENTRIES]
    table[slot, 0], table[slot, 1] = key, (agent << 32) | atom
    tally.owner[atom], tally.cost[atom] = agent, out.cost[k]
    tally.split[atom] = end + out.split[k] - out.start[k]
    for e in range(out.start[k], out.start[k + 1]):
        tally.index[end], tally.value[end] = out.index[e], out.value[e]
        end += 1
    tally.start[atom + 1] = tally.filled[ENTRIES] = end
    tally.filled[ATOMS] += 1
    return atom


@inlined
def _home(table: Ints, key: Any) -> int:
    return (key >> 1) & (len(table) - 1)


@kernel
def _rehash(old: Ints, new: Ints) -> None:
    for source in range(len(old)):
        if old[source, 0] != 0:
            slot = _home(new, old[source, 0])
            while new[slot, 0] != 0:
                slot = (slot + 1) & (len(new) - 1)
            new[slot, 0], new[slot, 1] = old[source, 0], old[source, 1]
