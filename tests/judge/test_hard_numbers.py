"""Problems whose numbers once cost a run its proof: zeros, huge costs and thin margins."""

import numpy as np
import pytest
from scipy import optimize, sparse

import distsep


def cheapest(data, weight, prices):
    each = np.arange(len(data["cost"]))
    pick = (weight * data["cost"] + data["use"] @ prices).argmin(axis=1)
    return data["cost"][each, pick], data["use"][each, pick]


def menus(agents, options, rows):
    rng = np.random.default_rng(0)
    use = rng.random((agents, options, rows))
    return {"cost": 2 - use.mean(axis=2) + 0.3 * rng.random((agents, options)), "use": use}


def shares_lp(data, cost, capacity, extra=None):
    """The LP over the options' shares. `extra` is one more column in the shared rows."""
    agents, options, rows = data["use"].shape
    shared = data["use"].reshape(-1, rows).T
    once = sparse.kron(sparse.eye_array(agents), np.ones((1, options)))
    if extra is not None:
        shared, once = np.c_[shared, extra], sparse.hstack([once, np.zeros((agents, 1))])
    return optimize.linprog(cost, shared, capacity, once, np.ones(agents), method="highs-ipm").fun


def heat_pump(wish):
    import cvxpy as cp

    kw = cp.Variable(6)
    limits = [kw >= 0, kw <= 5, cp.sum(kw) == wish.sum()]
    return cp.Problem(cp.Minimize(cp.sum_squares(kw - wish)), limits), kw


def test_rows_that_are_too_tight_by_one_part_in_ten_thousand_are_proven_so():
    data = menus(2500, 6, 5)
    least = shares_lp(data, np.r_[np.zeros(15_000), 1], np.zeros(5), -np.ones(5))
    agents = distsep.BatchAgents(cheapest, data, convex=True)
    result = distsep.solve(distsep.Problem(agents, [least * (1 - 1e-4)] * 5))
    assert result.status == "infeasible"
    weights = result.proof.weights
    assert (data["use"] @ weights).min(axis=1).sum() > least * (1 - 1e-4) * weights.sum()


@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e12, 1e15])
def test_a_huge_cost_that_nobody_pays_changes_nothing(penalty):
    data = menus(300, 7, 5)
    data["use"][:, -1], data["cost"][:, -1] = 0, 1e3
    optimum = shares_lp(data, data["cost"].ravel(), [114] * 5)
    data["cost"][:, -1] = penalty
    agents = distsep.BatchAgents(cheapest, data, convex=True)
    result = distsep.solve(distsep.Problem(agents, [114] * 5))
    assert result.status == "optimal" and result.cost == pytest.approx(optimum, rel=1e-4)
    assert result.bound <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("agents", [200, 2000])
def test_costs_that_add_up_to_zero_are_optimal_in_any_unit(agents, unit):
    use = np.tile(np.arange(3.0)[:, None], (agents, 1, 1))
    for seed in range(6):
        cost = np.random.default_rng(seed).uniform(0, 1000, (agents, 3)) * unit
        cost -= cost.min(axis=1).mean()
        group = distsep.BatchAgents(cheapest, {"cost": cost, "use": use})
        result = distsep.solve(distsep.Problem(group, [3 * agents]), shards=1)
        assert result.status == "optimal" and abs(result.cost) <= 1e-6 * unit


def test_an_optimum_of_zero_is_optimal():
    pytest.importorskip("cvxpy")
    agents = distsep.CvxpyAgents(heat_pump, np.random.default_rng(0).uniform(0, 3, (5, 6)))
    result = distsep.solve(distsep.Problem(agents, [45] * 6), shards=1)
    assert result.status == "optimal" and result.bound <= 0 <= result.cost <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_cvxpy_agents_keep_out_of_a_closed_row(seed):
    cp = pytest.importorskip("cvxpy")
    wishes, capacity = np.random.default_rng(seed).uniform(0, 3, (5, 6)), np.r_[0, [45] * 5]
    own, kws = zip(*map(heat_pump, wishes), strict=True)
    whole = cp.Problem(sum(own).objective, [*sum(own).constraints, sum(kws) <= capacity])
    agents = distsep.CvxpyAgents(heat_pump, wishes)
    result = distsep.solve(distsep.Problem(agents, capacity), shards=1)
    assert result.status == "optimal" and result.usage[0] <= 1e-7
    assert result.cost == pytest.approx(whole.solve(solver="CLARABEL"), rel=2e-4)


def test_one_more_agent_does_not_multiply_the_calls():
    def oracle(item, weight, prices):
        k = np.argmin(weight * item["cost"] + prices[0] * item["use"])
        return item["cost"][k], [item["use"][k]]

    rng, calls = np.random.default_rng(1), []
    cost, use = rng.uniform(1, 10, (2000, 4)), rng.uniform(0.2, 4, (2000, 4))
    for n in (1999, 2000):
        agents = distsep.FunctionAgents(oracle, {"cost": cost[:n], "use": use[:n]})
        result = distsep.solve(distsep.Problem(agents, [1.5 * n]), shards=1)
        dual = optimize.minimize_scalar(
            lambda p, n=n: 1.5 * n * p - (cost + p * use)[:n].min(axis=1).sum(), bounds=(0, 50)
        )
        assert result.status == "optimal" and result.cost == pytest.approx(-dual.fun, rel=2e-4)
        calls.append(result.oracle_calls)
    assert max(calls) < 2 * min(calls)
