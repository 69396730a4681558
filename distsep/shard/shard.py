"""A shard: some of the agents, their atoms, and a random stream."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distsep.core.answers import Answers, Mixture
from distsep.core.archive import under
from distsep.core.arrays import Floats, Ints
from distsep.core.problem import Problem, Rows
from distsep.shard import store as stores
from distsep.shard.oracle import TICKS, Oracle, ticks
from distsep.shard.store import ATOMS, ENTRIES, WANTED, Store

_PER_ATOM = ("next", "weight", "cost", "begin", "used", "size", "room")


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
        self.problem: Problem | None = None  # kept where any shard may be asked for any agent
        self.total = len(owners)  # the agents of all shards
        self.round = 0
        self._rng: np.random.Generator | None = None
        count = len(owners)
        self.store = stores.new_store(
            count, 2 * count + 8192, (count + 256) * min(oracle.width, 48)
        )
        self._lent = False  # whether a plan shares the store's arrays
        self.totals = np.zeros(len(rows) + 1)  # the weighted atoms' usage, then their cost
        self.safe = np.zeros(count, np.float32)  # the price drift up to which an answer stands
        self.state: dict[str, np.ndarray] = {}  # a method's own arrays; saved with the rest
        self.cache: dict[str, Any] = {}  # what can be built again; not saved
        self.plans: dict[int, Mixture] = {}  # by version; owners are numbered as in the problem

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def rng(self) -> np.random.Generator:
        """This round's random stream. It depends on no earlier round, so a resumed run repeats."""
        if self._rng is None:
            self._rng = np.random.default_rng([*self.key, self.round])
        return self._rng

    def metered(self, round_: int, function: Callable[..., Any], *args: Any) -> Metered:
        """Run `function(self, *args)` as part of a numbered round."""
        self.round, self._rng = round_, None
        meter = self.oracle.caller.meter
        calls, spent, clock, counter = self.oracle.calls, meter[TICKS], time.perf_counter(), ticks()
        value = function(self, *args)
        seconds = time.perf_counter() - clock
        share = float(meter[TICKS] - spent) / max(ticks() - counter, 1)
        return Metered(value, self.oracle.calls - calls, seconds, seconds * min(share, 1.0))

    def chunks(self, size: int) -> Ints:
        """(k, 3) part, first agent and end of runs that cover the shard, the parts interleaved."""
        key = f"chunks {size}"
        if key not in self.cache:
            first = self.oracle.caller.first
            runs, places = [np.zeros((0, 3), np.int64)], [np.zeros(0)]
            for part in range(len(first) - 1):
                begin = np.arange(first[part], first[part + 1], size)
                end = np.minimum(begin + size, first[part + 1])
                runs.append(np.column_stack([np.full(len(begin), part), begin, end]))
                places.append((np.arange(len(begin)) + 0.5) / len(begin))
            order = np.argsort(np.concatenate(places), kind="stable")
            self.cache[key] = np.concatenate(runs)[order]
        return self.cache[key]

    def run_growing(self, function: Callable[..., bool], *args: Any) -> None:
        """Run the kernel `function(caller, store, *args)` until it says that it is done.

        It returns False when the store is full, and goes on from there when it is called again.
        """
        if self._lent:
            self.grow(0)
        while not self.oracle.run(function, self.store, *args):
            self.grow(int(self.store.filled[WANTED]))

    def grow(self, entries: int, atoms: int = 0) -> None:
        """Make room for at least so much more. The order of each agent's atoms is kept."""
        self._load(self._saved_store(), 2 * entries, atoms)

    def mixture(self, agents: Ints | None = None) -> Mixture:
        """The weighted atoms of the listed agents, or of all. Owners are numbered as here."""
        return stores.export(self.store, np.arange(len(self)) if agents is None else agents)

    def replace(self, mixture: Mixture) -> None:
        """Give some agents these atoms in place of their own. `totals` is left as it is."""
        count, entries = len(mixture.atoms), len(mixture.atoms.index)
        fits = stores.has_room.py_func(self.store, count, entries)  # type: ignore[attr-defined]
        if self._lent or not fits:
            self.grow(entries, count)
        stores.insert(self.store, mixture)
        self.safe[mixture.owner] = 0

    def as_plan(self) -> Mixture:
        """The store as a plan, once each agent has one atom. Owners are numbered as in the problem.

        Fresh memory is dear, so the store is copied only if it changes again.
        """
        if self._lent:
            self.grow(0)
        self._lent = True
        return stores.pack(self.store, self.owners)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Everything that a run changes, as flat arrays. They are views: copy or write at once."""
        saved = {f"store.{name}": array for name, array in self._saved_store().items()}
        saved |= {f"state.{name}": array for name, array in self.state.items()}
        for version, plan in self.plans.items():
            atoms = {name: a for name, a in vars(plan.atoms).items() if name != "error"}
            saved |= {f"plan.{version}.{n}": a for n, a in ({"owner": plan.owner} | atoms).items()}
        return saved | {"totals": self.totals, "safe": self.safe}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        """Go back to a snapshot."""
        self._load(under(saved, "store."), 0, 0)
        self.totals, self.safe = saved["totals"].copy(), saved["safe"].copy()
        self.state = {name: array.copy() for name, array in under(saved, "state.").items()}
        self.plans = {}
        for version in {name.split(".")[0] for name in under(saved, "plan.")}:
            arrays = {n: a.copy() for n, a in under(saved, f"plan.{version}.").items()}
            self.plans[int(version)] = Mixture.pure(arrays.pop("owner"), Answers(**arrays))

    def _saved_store(self) -> dict[str, np.ndarray]:
        store, filled = self.store, self.store.filled
        saved = {name: getattr(store, name)[: filled[ATOMS]] for name in _PER_ATOM}
        saved |= {name: getattr(store, name)[: filled[ENTRIES]] for name in ("index", "value")}
        return saved | {"head": store.head}

    def _load(self, saved: dict[str, np.ndarray], entries: int, atoms: int) -> None:
        had_atoms, had_entries = len(saved["next"]), len(saved["index"])
        # Where only some agents have atoms yet, expect the others' to be as large.
        expected = had_entries * max(1.0, len(self) / max(had_atoms, 1))
        store: Store = stores.new_store(
            len(self), 2 * max(had_atoms, len(self)) + atoms + 8192, int(2 * expected) + entries
        )
        for name, array in saved.items():
            getattr(store, name)[: len(array)] = array
        store.filled[:2] = had_atoms, had_entries
        self.store, self._lent = store, False


def own(array: Floats) -> Floats:
    """A writable copy of an array from the coordinator, fit to pass to a kernel."""
    return np.array(array, np.float64)


def metered(shard: Shard, round_: int, function: Callable[..., Any], *args: Any) -> Metered:
    """`Shard.metered`, as a function that a backend can send."""
    return shard.metered(round_, function, *args)


def plan_part(shard: Shard, version: int) -> Mixture | None:
    """This shard's part of a plan."""
    return shard.plans.get(version)


def hold_plan(shard: Shard, version: int, keep: int, plan: Mixture | None) -> None:
    """Keep a part of plan `version`, and drop all others but the best so far."""
    shard.plans = {v: part for v, part in shard.plans.items() if v == keep}
    if plan is not None:
        shard.plans[version] = plan
