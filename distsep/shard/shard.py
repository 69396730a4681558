"""A shard: some of the agents, their atoms, and a random stream."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.core.archive import under
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import OutOfTime
from distsep.core.problem import Rows
from distsep.shard import store as stores
from distsep.shard.oracle import TICKS, Oracle, ticks
from distsep.shard.store import ANCHORED, ATOMS, ENTRIES, NONE, PER_ATOM, WANTED

#: Totals that shrink by this factor have lost too many digits, and are summed anew.
_CANCELLED = 1e3
_SLOW_BATCH = 16  # so that a slow oracle, even a compiled one, soon lets the clock be seen


class Metered(NamedTuple):
    """What a call on a shard returned, and what it took."""

    value: Any
    calls: int
    seconds: float
    oracle_seconds: float


class Shard:
    """Agents that one process owns. Methods act on it through module-level functions.

    Its agents are numbered from 0, group by group, and shuffled within each group. Any run of
    them is therefore a random sample, and a pass reads memory in order.
    """

    def __init__(self, oracle: Oracle, rows: Rows, owners: Ints, key: tuple[int, ...]) -> None:
        self.oracle = oracle
        self.rows = Rows(rows.capacity.copy(), rows.low.copy(), rows.high.copy())
        self.owners = owners  # (n,) each agent's number in the problem
        self.key = key  # (seed, shard), which with the round fixes the random stream
        self.total = len(owners)  # the agents of all shards
        self.round = 0
        self.deadline = math.inf  # of the call under way, by `time.monotonic`
        self._rng: np.random.Generator | None = None
        self._on_trial = False
        self.clear()
        self.state: dict[str, np.ndarray] = {}  # a method's own arrays; saved with the rest
        self.cache: dict[str, Any] = {}  # what can be built again; not saved
        self.plans: dict[int, Mixture] = {}  # by version; owners are numbered as in the problem

    def __len__(self) -> int:
        return len(self.owners)

    def clear(self) -> None:
        """Forget all atoms."""
        count = len(self)
        entries = (count + 256) * min(2 * self.oracle.width, 48)
        self.store = stores.new_store(count, 2 * count + 8192, entries)
        self._lent = False  # whether a plan shares the store's arrays
        self.totals = np.zeros(len(self.rows) + 1)  # the weighted atoms' usage, then their cost
        self.safe = np.zeros(count, np.float32)  # the price drift up to which an answer stands

    @property
    def rng(self) -> np.random.Generator:
        """This round's random stream. It depends on no earlier round, so a resumed run repeats."""
        if self._rng is None:
            self._rng = np.random.default_rng([*self.key, self.round])
        return self._rng

    @property
    def placed(self) -> bool:
        """Whether every agent has an atom."""
        return not len(self) or self.store.head.min() != NONE

    def chunks(self, size: int = 2**31) -> Ints:
        """(k, 3) part, first agent and end of batches that cover the shard, the parts interleaved.

        None is larger than `size`, or than one call of its oracle takes.
        """
        if (key := f"chunks {size}") not in self.cache:
            caller, runs, places = self.oracle.caller, [np.zeros((0, 3), np.int64)], [np.zeros(0)]
            for part, group in enumerate(self.oracle.parts):
                step = min(size, caller.most[part], _SLOW_BATCH if group.slow else size)
                begin = np.arange(caller.first[part], caller.first[part + 1], step)
                end = np.minimum(begin + step, caller.first[part + 1])
                runs.append(np.column_stack([np.full(len(begin), part), begin, end]))
                places.append((np.arange(len(begin)) + 0.5) / len(begin))
            order = np.argsort(np.concatenate(places), kind="stable")
            self.cache[key] = np.concatenate(runs)[order]
        return self.cache[key]

    def run(self, function: Callable[..., bool], *args: Any) -> None:
        """Run the kernel `function(caller, store, *args)` until it says that it is done.

        It returns False when the store is full or it has worked for a while, and goes on from
        there when it is called again.
        """
        self.make_room(0, 0)
        while not self.oracle.run(function, self.store, *args):
            wanted, self.store.filled[WANTED] = int(self.store.filled[WANTED]), 0
            if wanted:
                self.store = stores.compacted(self.store, min(wanted, len(self)), 2 * wanted)
            elif time.monotonic() > self.deadline:
                raise OutOfTime

    def mixture(self, agents: Ints | None = None, *, idle: bool = False) -> Mixture:
        """The weighted atoms of the listed agents, or of all. Owners are numbered as here."""
        return stores.export(self.store, np.arange(len(self)) if agents is None else agents, idle)

    def replace(self, mixture: Mixture) -> None:
        """Give some agents these atoms and weights. Their other atoms become idle."""
        if not self._on_trial:
            self.make_room(len(mixture.atoms), len(mixture.atoms.index))
        agents = mixture.owner[mixture.runs()[:-1]]
        before = self._totals_of(stores.export(self.store, agents, decisions=False))
        stores.insert(self.store, mixture)
        self.safe[agents] = 0
        self.book(self._totals_of(mixture) - before)

    def reweigh(self, atoms: Ints, copy: Mixture, weight: Floats) -> None:
        """Set the weights of the atoms with these numbers, of which `copy` is one."""
        change = weight - self.store.weight[atoms]
        self.store.weight[atoms], self.safe[copy.owner[change != 0]] = weight, 0
        self.book(self._totals_of(Mixture(copy.owner, change, copy.atoms)))

    def book(self, change: Floats) -> None:
        """Take in what a kernel has added to the totals."""
        self.totals = self.totals + change
        size = np.abs(self.totals) + np.append(np.abs(self.rows.capacity), 0.0)
        if (np.abs(change) > _CANCELLED * size).any():
            self.recount()

    def recount(self) -> Floats:
        """Sum the totals anew from the atoms."""
        self.totals = np.zeros(len(self.totals))
        stores.add_up(self.store, self.totals)
        return self.totals

    @contextmanager
    def trial(self, more: Mixture | None = None) -> Iterator[None]:
        """Put the weights back afterwards. In between, `more` is the only new atoms."""
        if more is not None:
            self.make_room(len(more.atoms), len(more.atoms.index))
        self.make_room(0, 0)
        weight, totals = self.store.weight[: self.store.filled[ATOMS]].copy(), self.totals
        self._on_trial = True  # The atoms must keep their numbers.
        try:
            yield
        finally:
            self._on_trial = False
            self.store.weight[: self.store.filled[ATOMS]] = 0.0
            self.store.weight[: len(weight)], self.totals = weight, totals

    def as_plan(self) -> Mixture:
        """The store as a plan, once each agent has one atom. Owners are numbered as in the problem.

        The idle atoms are lost. Fresh memory is dear, so the store is copied only if it changes.
        """
        self.make_room(0, 0)
        self._lent = True
        return stores.pack(self.store, self.owners)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Everything that a run changes, as flat arrays. They are views: copy or write at once."""
        store, filled = self.store, self.store.filled
        arrays = {name: getattr(store, name)[: filled[ATOMS]] for name in PER_ATOM}
        arrays |= {name: getattr(store, name)[: filled[ENTRIES]] for name in ("index", "value")}
        saved = {f"store.{name}": array for name, array in arrays.items()}
        saved |= {"store.head": store.head, "anchored": filled[ANCHORED:]}
        saved |= {f"state.{name}": array for name, array in self.state.items()}
        for version, plan in self.plans.items():
            atoms = {name: a for name, a in vars(plan.atoms).items() if name != "error"}
            saved |= {f"plan.{version}.{n}": a for n, a in ({"owner": plan.owner} | atoms).items()}
        return saved | {"totals": self.totals, "safe": self.safe}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Go back to a snapshot."""
        atoms, entries = len(saved["store.next"]), len(saved["store.index"])
        self.store = stores.new_store(len(self), atoms + len(self) + 8192, 2 * entries)
        for name in (*PER_ATOM, "index", "value", "head"):
            getattr(self.store, name)[: len(saved[f"store.{name}"])] = saved[f"store.{name}"]
        self.store.filled[:] = atoms, entries, 0, *saved.get("anchored", [0])
        self.totals, self.safe, self._lent = saved["totals"].copy(), saved["safe"].copy(), False
        self.state = {name: array.copy() for name, array in under(saved, "state.").items()}
        self.plans = {}
        for version in {name.split(".")[0] for name in under(saved, "plan.")}:
            arrays = {n: a.copy() for n, a in under(saved, f"plan.{version}.").items()}
            self.plans[int(version)] = Mixture.pure(arrays.pop("owner"), Answers(**arrays))

    def make_room(self, atoms: int, entries: int) -> None:
        """Get the store ready to change, and to take so much more. Atoms may be renumbered."""
        store = self.store
        full = store.filled[ATOMS] + atoms >= len(store.next)
        if self._lent or full or store.filled[ENTRIES] + entries > len(store.index):
            self.store, self._lent = stores.compacted(store, atoms, 2 * entries), False

    def _totals_of(self, mixture: Mixture) -> Floats:
        cost, usage = mixture.totals(len(self.rows))
        return np.append(usage, cost)


def own(array: Floats) -> Floats:
    """A writable copy of an array from the coordinator, fit to pass to a kernel."""
    return np.array(array, np.float64)


def metered(
    shard: Shard, round_: int, seconds_left: float, function: Callable[..., Any], *args: Any
) -> Metered:
    """Run `function(shard, *args)` as part of a numbered round."""
    shard.round, shard._rng, shard.deadline = round_, None, time.monotonic() + seconds_left
    meter = shard.oracle.caller.meter
    calls, spent, clock, counter = shard.oracle.calls, meter[TICKS], time.perf_counter(), ticks()
    try:
        value = function(shard, *args)
    finally:
        shard.deadline = math.inf
    seconds = time.perf_counter() - clock
    share = float(meter[TICKS] - spent) / max(ticks() - counter, 1)
    return Metered(value, shard.oracle.calls - calls, seconds, seconds * min(share, 1.0))


def plan_part(shard: Shard, version: int, agents: Ints | None = None) -> Mixture | None:
    """This shard's part of a plan; or that of the listed agents, by their numbers here."""
    plan = shard.plans.get(version)
    if plan is None or agents is None:
        return plan
    wanted = shard.owners[agents]
    found = np.flatnonzero(np.isin(plan.owner, wanted))
    found = found[np.argsort(plan.owner[found])]
    return plan.take(found[np.searchsorted(plan.owner[found], wanted)])


def plan_sizes(shard: Shard, version: int) -> Floats:
    """(2, m) the summed sizes of the usage in its part of a plan, and the most in any answer."""
    count = len(shard.rows)
    largest = largest_usage(shard.mixture(idle=True).atoms.usage(count))
    largest = np.maximum(largest, shard.state.get("probed usage", 0.0))
    return np.array([abs(shard.plans[version].atoms.usage(count)).sum(axis=0), largest])


def largest_usage(usage: sparse.csr_array) -> Floats:
    """(m,) the largest size in each row, of some answers' usage (n, m)."""
    largest = np.zeros(usage.shape[1])
    np.maximum.at(largest, usage.indices, np.abs(usage.data))
    return largest


def hold_plan(shard: Shard, version: int, keep: int, plan: Mixture) -> Floats:
    """Keep a part of plan `version`, and drop all others but the best so far.

    Returns (m + 2,) its usage, its cost, and the sum of its costs' sizes, all summed anew.
    """
    shard.plans = {v: part for v, part in shard.plans.items() if v == keep} | {version: plan}
    cost, usage = plan.totals(len(shard.rows))
    sizes = (
        np.abs(some).sum() for some in np.array_split(plan.atoms.cost, 1 + len(shard) // 2**15)
    )
    return np.append(usage, [cost, sum(sizes)])
