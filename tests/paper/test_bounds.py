"""The paper's guarantees, per agent, on problems small enough to know every constant."""

import numpy as np
import pytest

import distsep
from tests.paper.menus import Menus, run_through

N, SEEDS = 30, range(8)
MENUS = Menus.random(N)
OPTIMUM, BEST_PRICES = MENUS.optimum()
RADIUS = np.linalg.norm(BEST_PRICES)  # |lambda*|, and our choice of Lambda
G = np.linalg.norm(MENUS.usage - MENUS.b, axis=2).max()  # G~, which also bounds the paper's G
POINTS = np.dstack([MENUS.cost, MENUS.usage])
D = np.sqrt(((POINTS[:, None] - POINTS[:, :, None]) ** 2).sum(axis=3).max(axis=(1, 2)).mean())


def run(method, calls, seed=0, **options):
    steps = {"step": RADIUS / G, "step_rule": "constant"}
    return run_through(
        MENUS.problem(), method=method, max_calls=calls, seed=seed, **steps, **options
    )


def violation(record):
    return np.linalg.norm(np.maximum(record.mixed_usage / N - MENUS.b, 0))


def merit(record, d):
    return (max(record.mixed_cost / N - d, 0) ** 2 + violation(record) ** 2) / 2


def test_dual_subgradient_meets_its_rates():
    violations = []
    for T in (25, 1600):
        method, records = run("dual-subgradient", N * T)
        d = MENUS.dual(method.averaged_prices)
        assert 0 <= OPTIMUM - d <= G * RADIUS / np.sqrt(T)
        assert records[-1].mixed_cost / N <= d + G * RADIUS / (2 * np.sqrt(T))
        violations.append(violation(records[-1]))
        assert violations[-1] <= 3 * G / np.sqrt(T)
    assert 0 < violations[1] < violations[0] / 4


def test_stage_one_meets_its_rates():
    gaps = []
    for T in (400, 25_600):
        runs = [run("stochastic-dual", T - 1 + N, seed) for seed in SEEDS]
        gaps.append(np.mean([OPTIMUM - MENUS.dual(method.averaged_prices) for method, _ in runs]))
        assert 0 <= gaps[-1] <= G * RADIUS / np.sqrt(T)
        spread, ends = np.sqrt((N - 1) / T), [records[-1] for _, records in runs]
        assert np.mean([violation(end) for end in ends]) <= G * (spread + 3 / np.sqrt(T) + N / T)
        allowed = MENUS.cost.max() * spread + RADIUS * G * (0.5 / np.sqrt(T) + 3 * N / T)
        assert np.mean([end.mixed_cost / N for end in ends]) <= OPTIMUM + allowed
    assert gaps[1] < gaps[0] / 4


@pytest.mark.parametrize("line_search", [False, True])
def test_stage_two_meets_its_rate(line_search):
    merits = []
    for K in (400, 25_600):
        found, allowed = [], []
        for seed in SEEDS:
            method, records = run("two-stage-paper", 2 * (K + N) - 1, seed, line_search=line_search)
            assert method.state.k == K
            d = MENUS.dual(method.averaged_prices)
            start = [record for record in records if record.stage == "stage 1"][-1]
            found.append(merit(records[-1], d))
            # F* lies between 0 and (d* - d)^2 / 2.
            rate = 4 * D**2 / K + 4 * (N / K) ** 2 * merit(start, d)
            allowed.append((OPTIMUM - d) ** 2 / 2 + rate)
        assert np.mean(found) <= np.mean(allowed)
        merits.append(np.mean(found))
    assert merits[1] < merits[0] / 16


@pytest.mark.parametrize("method", ["dual-subgradient", "stochastic-dual", "two-stage-paper"])
@pytest.mark.parametrize("reduction", ["exact", "min-norm"])
def test_at_most_m_plus_one_agents_stay_mixed(method, reduction):
    menus = Menus.random(200)
    options = {"method": method, "max_calls": 8000, "shards": 3, "final_point": "average"}
    plain, reduced = (
        distsep.solve(menus.problem(convex=True), reduction=kind, **options)
        for kind in ("none", reduction)
    )
    mixed = [int(((np.array(r.decisions) > 0).sum(axis=1) > 1).sum()) for r in (plain, reduced)]
    assert mixed[0] > 20
    assert mixed[1] == reduced.mixed_agents <= len(menus.b) + 1
    assert reduced.cost == pytest.approx(plain.cost, rel=1e-9)
    np.testing.assert_allclose(reduced.usage, plain.usage, rtol=1e-9)


def concave_problem(menus, bump):
    """Agents may blend two options, at an extra cost of up to bump / 4, which is rho(f_i)."""

    def oracle(agents, weight, prices):
        option = np.argmin(weight * menus.cost[agents] + menus.usage[agents] @ prices, axis=1)
        return menus.cost[agents, option], menus.usage[agents, option], np.eye(2)[option]

    def cost(agents, x):
        return (x * menus.cost[agents]).sum(axis=1) + bump * x.prod(axis=1)

    count = len(menus.cost)
    agents = distsep.BatchAgents(oracle, count, convex=True, cost=cost)
    return distsep.Problem(agents, count * menus.b)


@pytest.mark.parametrize("agents", [100, 800])
def test_averaging_pays_for_the_nonconvexity_of_m_plus_one_agents(agents):
    menus, bump = Menus.random(agents, rows=2, options=2), 8.0
    term, extra = (2 + 1) / agents * bump / 4, {}
    options = {"method": "dual-subgradient", "max_calls": 100 * agents, "final_point": "average"}
    for reduction in ("exact", "none"):
        end = run_through(concave_problem(menus, bump), True, reduction=reduction, **options)[1][-1]
        extra[reduction] = (end.cost - end.mixed_cost) / agents
    assert 0 < extra["exact"] <= term < extra["none"]


@pytest.mark.parametrize("agents", [100, 800])
def test_sampling_pays_for_the_range_of_m_plus_one_agents(agents):
    menus = Menus.random(agents)
    term = (3 + 1) / agents * np.ptp(menus.cost, axis=1).max()
    options = {"method": "two-stage-paper", "max_calls": 200_000, "final_point": "sample"}
    end = run_through(menus.problem(), finish=True, **options)[1][-1]
    assert 0 < abs(end.cost - end.mixed_cost) / agents <= term
    assert end.cost / agents - menus.optimum()[0] <= term + 1e-3
    assert np.abs(end.usage - end.mixed_usage).max() <= (3 + 1) * menus.usage.max()
