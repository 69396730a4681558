"""A plan without the oracles, from the atoms that they gave before they stopped answering."""

from dataclasses import replace

import numpy as np

from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.arrays import Floats, Ints, gather_runs, offsets
from distsep.recovery.recover import recover
from distsep.shard import store as stores
from distsep.shard.oracle import Oracle
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.watch import let_go


class StoredAgents(Agents):
    """Agents that answer with the best of their earlier answers. That proves no bound."""

    def __init__(self, live: Agents, atoms: Answers, start: Ints) -> None:
        self._live, self._atoms, self._start = live, atoms, start
        self.convex = live.convex

    def __len__(self) -> int:
        return len(self._start) - 1

    def take(self, agents: Ints) -> "StoredAgents":
        atoms, start = self._atoms_of(agents)
        return StoredAgents(self._live.take(agents), atoms, start)

    def answer(self, agents: Ints, weight: float, prices: Floats) -> Answers:
        atoms, start = self._atoms_of(agents)
        value = weight * atoms.cost + atoms.usage(len(prices)) @ prices
        asked = np.repeat(np.arange(len(agents)), np.diff(start))
        return atoms.take(np.lexsort((value, asked))[start[:-1]])

    def true_cost(self, agents: Ints, averages: Answers) -> Floats:
        return self._live.true_cost(agents, averages)

    def _atoms_of(self, agents: Ints) -> tuple[Answers, Ints]:
        begin = self._start[agents]
        start = offsets(self._start[agents + 1] - begin)
        return self._atoms.take(gather_runs(np.arange(len(self._atoms)), begin, start)), start


def salvage(run: Run) -> None:
    """Recover a plan from the shards' stores, if every agent has an atom. It ends the run."""
    if all(run.each(_freeze)):
        calls = run.record.oracle_calls
        recover(run, run.record.prices, effort=0)
        run.record.oracle_calls = calls


def _freeze(shard: Shard) -> bool:
    """Put the stored atoms in the oracles' place, those that have lost their weight too."""
    mixture, oracle = shard.mixture(), shard.oracle
    if len(mixture.runs()) - 1 < len(shard):
        return False
    cost, usage = mixture.totals(oracle.rows)
    shard.totals = np.append(usage, cost)  # A pass that was cut short left them stale.
    everything = shard.store._replace(weight=np.ones(len(shard.store.weight)))
    parts, first = [], oracle.caller.first
    for k, live in enumerate(oracle.parts):
        known = stores.export(everything, np.arange(first[k], first[k + 1]))
        atoms = replace(known.atoms, cost=oracle.sign * known.atoms.cost)
        parts.append(StoredAgents(live, atoms, known.runs()))
    shard.oracle = Oracle(parts, oracle.rows, oracle.sign)
    let_go()
    return True
