"""The tuned method on agents that pick from tables: every sense, convex domains, odd units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import distsep
from distsep.core import highs
from tests.master.tables import Tables


def pick_all(data, weight, prices):
    k = np.argmin(weight * data["cost"] + data["usage"] @ prices, axis=1)
    each = np.arange(len(k))
    return data["cost"][each, k], data["usage"][each, k], np.eye(data["cost"].shape[1])[k]


def batched(tables):
    groups = []
    for some, convex in ((slice(tables.discrete), False), (slice(tables.discrete, None), True)):
        data = {"cost": tables.sign * tables.cost[some], "usage": tables.usage[some]}
        if len(data["cost"]):
            groups.append(distsep.BatchAgents(pick_all, data, convex=convex))
    return distsep.Problem(groups, tables.capacity, senses=tables.senses, maximize=tables.maximize)


def solved(tables, **options):
    result = distsep.solve(batched(tables), **options)
    assert result.method == "two-stage"
    return result


def relaxed_optimum(tables):
    agents, options, rows = tables.usage.shape
    once = sparse.kron(sparse.eye(agents), np.ones((1, options)))
    matrix = sparse.vstack([once, sparse.csr_array(tables.usage.reshape(-1, rows).T)])
    limits = [np.append(np.ones(agents), side) for side in tables.limits()]
    lp = highs.model(tables.cost.ravel(), matrix, limits, (0, 1), solver="ipm", presolve="off")
    assert highs.run(lp) == highs.Status.kOptimal
    return lp.getObjectiveValue()


def check_optimal(tables, result):
    relaxed = relaxed_optimum(tables)
    assert result.status == "optimal"
    assert tables.sign * result.bound <= relaxed + 1e-9 * abs(relaxed)
    assert tables.cost_of(result) == pytest.approx(tables.sign * result.cost, rel=1e-9)
    assert tables.cost_of(result) <= relaxed + 1.01e-4 * abs(relaxed)


@pytest.mark.parametrize(
    ("senses", "convex"),
    [
        (["<=", "<=", "<="], 0),
        (["<=", ">=", "<="], 0),
        (["<=", "<=", "<="], 3000),
        (["=", ">=", "<="], 3000),
        (["=", "=", "<="], 1000),
        (["=", "<=", "<="], 50),
    ],
)
def test_every_sense_and_domain(senses, convex):
    tables = Tables.tight(convex, 3000, convex)
    senses = np.array(senses)
    capacity = np.where(senses == ">=", 3.2 * 3000, tables.capacity)
    tables = replace(tables, senses=senses, capacity=capacity, maximize=convex == 1000)
    check_optimal(tables, solved(tables, shards=2))


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(seed):
    tables = Tables.tight(seed, 3000, 3000 * (seed % 2))
    other, money = tables.rescaled(seed)
    plain, scaled = solved(tables), solved(other)
    assert plain.status == scaled.status == "optimal"
    assert other.cost_of(scaled) == pytest.approx(money * plain.cost, rel=2e-4)
    assert len(scaled.steps) <= 2 * len(plain.steps) + 2


def test_rows_that_cannot_hold_together_are_named():
    tables = replace(Tables.tight(0, 3000), capacity=np.array([0.9, 0.9, 9.0]) * 3000)
    result = solved(tables)
    assert result.status == "infeasible" and result.rows_at_fault == ["row 0", "row 1"]
    tables.check_proof(result)


@pytest.mark.parametrize(
    ("agents", "what", "huge", "every"),
    [
        (300, "usage", 1e12, 10),
        (3000, "usage", 1e6, 10),
        (3000, "cost", 1e9, 10),
        (3000, "cost", 1e9, 1),
    ],
)
def test_a_huge_number_may_forbid_a_choice(agents, what, huge, every):
    tables = Tables.tight(1, agents)
    tables.cost[::every, 0], tables.usage[::every, 0] = (huge, 0) if what == "cost" else (0, huge)
    result = distsep.solve(batched(tables), tol=1e-3)
    assert result.status == "optimal" and (result.usage <= tables.capacity * (1 + 1e-9)).all()
    assert not np.array(list(result.decisions))[::every, 0].any()


@pytest.mark.parametrize(("huge", "shift"), [(1e20, 0.0), (1e9, 1.7)])
def test_absurd_usage_cannot_pass_a_violation_as_rounding(huge, shift):
    tables = Tables.tight(1, 100)
    tables.usage[:, :, 0] -= shift
    tables.capacity[0] -= shift * 100
    tables.cost[::10, 0], tables.usage[::10, 0, 0] = 0, huge
    result = distsep.solve(batched(tables), tol=1e-2, max_calls=3000)
    assert result.feasible == (result.usage <= tables.capacity + 1e-6).all()


def test_oracles_only_see_prices_of_the_right_sign(monkeypatch):
    def watched(data, weight, prices, pick=pick_all):
        assert prices[0] >= 0 >= prices[1]
        return pick(data, weight, prices)

    monkeypatch.setitem(batched.__globals__, "pick_all", watched)
    senses, capacity = np.array(["<=", ">=", "<="]), np.array([1.7, 3.2, 1.7]) * 2000
    tables = replace(Tables.tight(0, 2000), senses=senses, capacity=capacity)
    assert solved(tables, tol=1e-7, max_calls=80_000).feasible


def test_costs_of_zero():
    tables = Tables.tight(0, 3000)
    tables = replace(tables, cost=0 * tables.cost)
    result = solved(tables)
    assert result.status == "optimal" and tables.cost_of(result) == 0


def test_quadratic_costs_are_evaluated_at_the_average():
    def nearest(wish, weight, prices):
        x = np.clip(wish - prices / weight, 0, 9) if weight else 9.0 * (prices < 0) + 0 * wish
        return cost(wish, x), x, x

    def cost(wish, x):
        return 0.5 * ((x - wish) ** 2).sum(axis=1)

    wish = np.random.default_rng(0).uniform(3, 6, (4000, 2))
    agents = distsep.BatchAgents(nearest, wish, convex=True, cost=cost)
    cut = np.array([1.0, -0.5])  # No bound is reached, so every agent gives up the same.
    result = distsep.solve(distsep.Problem(agents, (wish - cut).sum(axis=0), senses=["<=", "="]))
    best = 0.5 * len(wish) * cut @ cut
    assert result.status == "optimal" and result.lower_bound <= best * (1 + 1e-12)
    assert result.cost == pytest.approx(cost(wish, np.array(list(result.decisions))).sum(), 1e-9)
    assert result.cost == pytest.approx(best, 1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_tiny_problems_get_true_claims(seed):
    tables = Tables.random(seed, convex=seed % 3 / 2)
    result, best = solved(tables, shards=1 + seed % 2), tables.optimum()
    if result.status == "infeasible":
        tables.check_proof(result)
        return
    assert tables.sign * result.bound <= best + 1e-7
    if result.feasible:
        assert best - 1e-7 <= tables.cost_of(result)
    if tables.convex == len(tables.cost):
        assert result.feasible
