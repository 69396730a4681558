"""`OptionAgents`: its oracle against HiGHS, and what it refuses."""

import numpy as np
import pytest
from scipy import optimize, sparse

import distsep


def drawn(seed):
    rng = np.random.default_rng(seed)
    agents, rows = rng.integers(1, 7), rng.integers(1, 5)
    agent = rng.integers(0, agents, rng.integers(1, 30))
    counts = np.bincount(agent, minlength=agents)
    cost = rng.integers(-3, 4, len(agent)) + rng.random(len(agent)) * (seed % 3 > 0)
    usage = rng.integers(-2, 4, (len(agent), rows)) * (rng.random((len(agent), rows)) < 0.5)
    most = rng.integers(0, counts + 2) if seed % 4 else np.ones(agents, int)
    least = rng.integers(0, np.minimum(most, counts) + 1)
    if seed % 8 == 1:
        least, most = 0.7 * least, 0.9 * most
    return agent, cost, usage, least, most


@pytest.mark.parametrize("seed", range(40))
def test_answers_are_those_of_highs(seed):
    agent, cost, usage, least, most = drawn(seed)
    form = [np.asarray, sparse.coo_matrix, sparse.csc_array][seed % 3]
    group = distsep.OptionAgents(agent, cost, form(usage), least=least, most=most, convex=seed % 2)
    rng = np.random.default_rng(seed)
    prices, order = rng.normal(size=usage.shape[1]), rng.permutation(len(group))
    weight = rng.choice([0.0, 1.0, -1.0])
    out = group.take(order).answer(np.arange(len(group)), weight, prices)
    for k, i in enumerate(order):
        own, share = agent == i, out.decision(k, len(prices))
        assert share.shape == (own.sum(),) and ((share >= 0) & (share <= 1)).all()
        assert least[i] - 1e-12 <= share.sum() <= most[i] + 1e-12
        assert out.cost[k] == pytest.approx(cost[own] @ share)
        assert out.usage(len(prices)).toarray()[k] == pytest.approx(share @ usage[own])
        if own.any():
            value = weight * cost[own] + usage[own] @ prices
            count = np.ones((1, own.sum())), least[i], most[i]
            best = optimize.milp(value, constraints=count, bounds=(0, 1))
            assert value @ share == pytest.approx(best.fun, abs=1e-9)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"agent": [0, -1, 1]}, "option 1 has the agent -1"),
        ({"agent": [0, 0.5, 1]}, "option 1 has the agent 0.5"),
        ({"agent": [0, 0, 2]}, "agent 1 must take 1 options, but has 0"),
        ({"cost": [1, np.nan, 1]}, "cost of option 1 is nan"),
        ({"cost": [1, 2]}, "cost has shape"),
        ({"cost": ["a", "b", "c"]}, "cost must be numbers"),
        ({"usage": np.ones(3)}, "usage has shape"),
        ({"usage": [[1], [1], [np.inf]]}, "usage of option 2 is inf"),
        ({"least": 2}, "agent 0 must take 2 options, but may take at most 1"),
        ({"most": [1]}, "one for each of the 2 agents"),
        ({"most": -1}, "most must be a number of at least 0"),
    ],
)
def test_wrong_arrays_are_named(change, cause):
    given = {"agent": [0, 0, 1], "cost": [1, 2, 3], "usage": np.ones((3, 1))} | change
    with pytest.raises(distsep.InputError, match=cause):
        distsep.OptionAgents(**given)
