"""Dealing slow agents to shards. A simulated clock stands in for the real one."""

import heapq
from types import SimpleNamespace

import numpy as np
import pytest

import distsep
from distsep.core.settings import Settings
from distsep.methods.master import dealer, remote
from distsep.shard.build import shard_of
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shards import Shards

PRICES = np.array([2.0])


class Simulated(Shards):
    """Shards that work side by side. `delays[k]` is added to the next call on shard k."""

    def __init__(self, seconds, count, monkeypatch):
        self.count, self.now, self.spent = count, 0.0, 0.0
        self.free, self.delays = np.zeros(count), np.zeros(count)

        def oracle(agent, weight, prices):
            self.spent += seconds[agent]
            return float(agent), prices

        problem = distsep.Problem(distsep.FunctionAgents(oracle, len(seconds), slow=True), [1.0])
        self.shards = [shard_of(problem, k, count, 0) for k in range(count)]
        self.run = Run(self, Outline.of(problem), Settings())
        self.dealer = dealer.Dealer(self.run)
        monkeypatch.setattr(dealer, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(remote, "time", SimpleNamespace(perf_counter=lambda: self.spent))

    def submit(self, shard, function, *args):
        before, value = self.spent, function(self.shards[shard], *args)
        self.free[shard] = max(self.free[shard], self.now) + self.spent - before
        self.free[shard] += self.delays[shard]
        self.delays[shard] = 0.0
        return self.free[shard], value

    def get(self, pending):
        self.now = max([self.now, *(end for end, _ in pending)])
        return [value for _, value in pending]

    def ready(self, pending, timeout=None):
        (first,) = heapq.nsmallest(1, (end for end, _ in pending))
        self.now = max(
            self.now, first if timeout is None else min(first, self.now + timeout + 1e-9)
        )
        return [k for k, (end, _) in enumerate(pending) if end <= self.now]

    def task(self, function, parts, *args):
        return function(self.get(parts), *args)

    def round(self):
        """Ask everyone, check the answers, and return how long that took."""
        began, agents = self.now, np.arange(self.run.outline.agents)
        calls, rounds = self.run.record.oracle_calls, self.run.record.rounds
        assert self.dealer.ask(agents, 1.0, PRICES).cost.tolist() == agents.tolist()
        assert self.run.record.oracle_calls == calls + len(agents)
        assert self.run.record.rounds == rounds + 1
        return self.now - began


@pytest.mark.parametrize("count", [2, 4])
def test_shards_finish_together_though_one_owns_all_the_slow_agents(count, monkeypatch):
    seconds = np.random.default_rng(0).lognormal(-4, 0.5, 80)
    seconds[::count] *= 30
    shards = Simulated(seconds, count, monkeypatch)
    shards.round()
    assert shards.round() <= 1.03 * seconds.sum() / count


def test_the_slowest_agent_starts_first(monkeypatch):
    shards = Simulated([0.02] * 49 + [1.0], 2, monkeypatch)
    shards.round()
    assert shards.round() == pytest.approx(1.0, abs=0.02)


def test_a_shard_that_stalls_holds_neither_its_round_nor_the_next(monkeypatch):
    shards = Simulated([0.02] * 40, 3, monkeypatch)
    shards.round()
    shards.delays[1] = 600.0
    assert shards.round() < 2.5
    assert shards.round() < 0.45
    shards.now += 600
    assert shards.round() < 0.3


def test_slow_agents_whose_answers_stay_the_same_are_asked_less_often():
    calls = np.zeros(60, int)

    def oracle(agent, weight, prices):
        calls[agent] += 1
        wanted = np.arange(1.0, 7.0) * (agent + 1) if agent < 6 else np.zeros(6)
        x = np.clip(wanted - prices / (2 * weight), 0, wanted) if weight else wanted * (prices < 0)
        return ((x - wanted) ** 2).sum(), x

    agents = distsep.FunctionAgents(oracle, 60, convex=True, slow=True)
    result = distsep.solve(distsep.Problem(agents, np.full(6, 15.0)), shards=1, tol=1e-6)
    assert result.status == "optimal" and result.oracle_calls == calls.sum()
    assert calls[6:].mean() < 0.5 * calls[:6].mean()
