"""What the literal methods owe a user beyond the paper: any kind of row, and an honest status."""

import numpy as np
import pytest

import distsep
from distsep.core.answers import Answers, Mixture
from distsep.methods.paper import replay
from distsep.models.paper_fleet import paper_fleet
from distsep.recovery.final_point import sampled
from tests.paper.menus import MenuAgents, Menus, run_through

METHODS = ["dual-subgradient", "stochastic-dual", "two-stage-paper"]
MENUS = Menus.random(300)
OPTIMUM = 300 * MENUS.optimum()[0]


def recomputed(menus, result):
    x = np.array(result.decisions)
    return (x * menus.cost).sum(), np.einsum("ik,ikj->j", x, menus.usage)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shards", [1, 3])
def test_the_defaults_give_a_feasible_plan_near_the_optimum(method, shards):
    result = distsep.solve(MENUS.problem(), method=method, shards=shards, tol=1e-2)
    cost, usage = recomputed(MENUS, result)
    assert result.status == "optimal"
    assert np.isin(result.decisions, (0, 1)).all()
    assert (usage <= 300 * MENUS.b * (1 + 1e-9)).all()
    assert result.bound <= OPTIMUM <= cost == pytest.approx(result.cost)


@pytest.mark.parametrize("method", METHODS)
def test_maximising_and_greater_rows_mirror_the_plain_problem(method):
    mirror = Menus(-MENUS.cost, -MENUS.usage, -MENUS.b).problem(True, senses=">=", maximize=True)
    options = {"method": method, "step": 1.0, "max_calls": 9000, "final_point": "average"}
    plain, mirrored = (distsep.solve(p, **options) for p in (MENUS.problem(True), mirror))
    assert mirrored.cost == pytest.approx(-plain.cost)
    assert mirrored.bound == pytest.approx(-plain.bound)
    np.testing.assert_allclose(mirrored.usage, -plain.usage)


@pytest.mark.parametrize("method", METHODS)
def test_equalities_are_met_from_below_too(method):
    menus = MENUS._replace(b=MENUS.b * [1.7, 1, 1])
    problem = menus.problem(senses="=")
    end = run_through(problem, method=method, max_calls=300_000)[1][-1]
    np.testing.assert_allclose(end.mixed_usage, problem.rows.capacity, rtol=0.02)
    assert end.prices[0] < 0


def test_groups_of_different_kinds_share_a_run():
    def oracle(agent, weight, prices):
        option = MENUS.choose(agent, weight, prices)
        return MENUS.cost[agent, option], MENUS.usage[agent, option], np.eye(4)[option]

    compiled = MenuAgents(MENUS.cost[:290], MENUS.usage[:290], True)
    groups = [compiled, distsep.FunctionAgents(oracle, range(290, 300), convex=True)]
    options = {"method": "two-stage-paper", "step": 1.0, "max_calls": 3000, "batch": 1, "shards": 2}
    options |= {"reduction": "none", "final_point": "average"}
    both = distsep.solve(distsep.Problem(groups, 300 * MENUS.b), **options)
    alone = distsep.solve(MENUS.problem(True), **options)
    np.testing.assert_allclose(both.decisions, alone.decisions, atol=1e-9)


@pytest.mark.parametrize("method", [*METHODS, "two-stage"])
def test_a_sampled_point_is_feasible_only_if_it_is(method):
    statuses = set()
    for seed, kw in enumerate([2, 3, 3, 6]):
        options = {"method": method, "seed": seed, "max_calls": 30_000, "final_point": "sample"}
        result = distsep.solve(paper_fleet(3000, kw), **options)
        excess = result.agent_usage.sum(axis=0).max() - 3000 * kw
        assert result.feasible == (excess <= 0)
        assert result.max_violation == pytest.approx(max(excess, 0))
        statuses.add(result.feasible)
    assert statuses == {False, True}


def test_sampling_follows_the_weights():
    owner, weight = np.repeat(np.arange(4000)[::-1], 3), np.tile([0.7, 0.0, 0.3], 4000)
    atoms = Answers.of(np.tile([0, 1, 2], 4000), np.zeros((12_000, 1)))
    plan = sampled(Mixture(owner, weight, atoms), np.random.default_rng(0))
    assert (plan.owner == owner[::3]).all()
    np.testing.assert_allclose(np.bincount(plan.atoms.cost.astype(int)), [2800, 0, 1200], rtol=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_an_impossible_limit_is_proven_so(method):
    result = distsep.solve(paper_fleet(200, 0.5), method=method)
    assert result.status == "infeasible"
    assert result.proof.least_usage > result.proof.capacity


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limit", [{"max_calls": 1}, {"time_limit": 1e-9}])
def test_the_least_budget_still_gives_every_agent_a_decision(ample_grace, method, limit):
    result = distsep.solve(MENUS.problem(), method=method, shards=2, **limit)
    assert recomputed(MENUS, result)[0] == pytest.approx(result.cost)
    assert -np.inf < result.bound <= OPTIMUM


def test_a_log_that_fills_up_keeps_the_average(monkeypatch):
    monkeypatch.setattr(replay, "_LOG_LENGTH", 16)
    options = {"method": "dual-subgradient", "max_calls": 30_000, "final_point": "average"}
    end = run_through(MENUS.problem(convex=True), finish=True, **options)[1][-1]
    assert end.cost == pytest.approx(end.mixed_cost, rel=1e-10)
    np.testing.assert_allclose(end.usage, end.mixed_usage, rtol=1e-10)
    assert end.oracle_calls < 30_000 + 12 * 300 + 512


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_run_ends_as_an_unbroken_one(method, tmp_path):
    def crash(step):
        if step.oracle_calls > 6000:
            raise ZeroDivisionError

    options = {"method": method, "max_calls": 9000, "shards": 2, "final_point": "sample"}
    saving = {"checkpoint": str(tmp_path), "checkpoint_seconds": 1e-9}
    with pytest.raises(ZeroDivisionError):
        distsep.solve(paper_fleet(600), progress=crash, **options, **saving)
    resumed = distsep.solve(paper_fleet(600), resume=True, **options, **saving)
    unbroken = distsep.solve(paper_fleet(600), **options)
    assert (resumed.cost, resumed.bound) == (unbroken.cost, unbroken.bound)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"final_point": "average"}, "convex domains"), ({"reduction": "none"}, "final point")],
)
def test_a_rule_that_cannot_apply_is_refused(options, cause):
    with pytest.raises(distsep.InputError, match=cause):
        distsep.solve(MENUS.problem(), method="two-stage-paper", **options)
