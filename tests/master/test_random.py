"""The default method and the master on small random problems, against brute force and HiGHS."""

import numpy as np
import pytest

import distsep
from tests.master.tables import Tables

TOL = 1e-4


def solve_and_check(tables, seed, *, rescale=False, **kinds):
    """Solve, and check all that a result claims. Returns it, its cost, and the optimum."""
    relaxed, optimum = tables.optimum(relaxed=True), tables.optimum()
    given, money = tables.rescaled(seed) if rescale else (tables, 1.0)
    options = {"shards": (1, 1, 2, 9)[seed % 4], "method": ("two-stage", "master")[seed % 7 == 0]}
    result = distsep.solve(given.problem(**kinds), seed=seed, **options)
    assert (result.status == "infeasible") == np.isinf(relaxed)
    if result.status == "infeasible":
        given.check_proof(result)
        return result, np.inf, optimum
    bound, cost = tables.sign * result.bound / money, np.inf
    assert bound <= (optimum if kinds.get("blocks") else relaxed) + 1e-6
    if not kinds.get("slop"):
        assert bound >= relaxed - TOL * abs(relaxed) - 1e-7
    if result.feasible:
        cost = given.cost_of(result) / money
        assert tables.sign * result.cost / money == pytest.approx(cost, abs=1e-8)
        assert cost >= optimum - 1e-6
    if result.status == "optimal":
        assert cost <= optimum + 1.01 * TOL * abs(optimum) + 1e-7
    return result, cost, optimum


@pytest.mark.parametrize("seed", range(40))
def test_convex_agents_end_optimal_or_infeasible(seed):
    tables = Tables.random(seed, convex=1.0)
    result, _, _ = solve_and_check(tables, seed, rescale=seed % 2, slow=seed % 3 == 0)
    assert result.status in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", range(100, 140))
def test_discrete_agents_get_true_claims(seed):
    tables = Tables.random(seed, convex=0.3 * (seed % 5 == 0))
    solve_and_check(tables, seed, rescale=seed % 2, slow=seed % 3 == 0)


@pytest.mark.parametrize("seed", range(200, 220))
def test_small_milp_blocks_are_solved_exactly(seed):
    tables = Tables.random(seed, convex=0.2)
    result, cost, optimum = solve_and_check(tables, seed, rescale=seed % 2, blocks=True)
    assert cost == pytest.approx(optimum, rel=1.01 * TOL, abs=1e-7)
    assert result.status != "feasible" or abs(optimum) < 1e-9


@pytest.mark.parametrize("seed", range(300, 312))
def test_inexact_oracles_keep_the_bound_true(seed):
    tables = Tables.random(seed, convex=0.5)
    result, _, _ = solve_and_check(tables, seed, slop=0.4, slow=seed % 2)
    if result.status != "infeasible":
        lost = tables.optimum(relaxed=True) - tables.sign * result.bound
        assert lost <= 0.4 * len(tables.cost) + TOL * abs(result.bound) + 1e-7


@pytest.mark.parametrize("seed", range(400, 404))
def test_oracles_alone_give_a_plan_near_the_optimum(seed):
    tables = Tables.tight(seed, 12)
    _, cost, optimum = solve_and_check(tables, seed, slow=seed % 2)
    assert cost <= 1.01 * optimum


@pytest.mark.parametrize("seed", range(500, 506))
def test_units_change_neither_the_status_nor_the_gap(seed):
    tables = Tables.random(seed, agents=12, convex=0.5, senses=("<=", ">="))
    plain, _, _ = solve_and_check(tables, seed)
    scaled, _, _ = solve_and_check(tables, seed, rescale=True)
    assert scaled.status == plain.status
    if plain.status == "feasible":
        assert 0.1 * plain.gap <= scaled.gap <= 10 * plain.gap
