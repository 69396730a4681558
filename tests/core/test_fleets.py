"""On/off fleets, against HiGHS on the whole model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import distsep
from scripts.bench.entrant import check
from scripts.bench.peers import program
from scripts.fleets import Fleet, fleet, least_limit, own_stays, random_fleet, with_limit


def optimum(made, whole):
    lp = program(made)
    if not len(lp.cost):
        return 0.0
    found = optimize.milp(
        lp.cost,
        constraints=(lp.matrix, lp.lower, lp.upper),
        bounds=(0, 1),
        integrality=int(whole),
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.status == 0 else np.inf


def small_fleet(seed):
    """Mixed powers, negative prices and ties, with a limit from impossible to slack."""
    rng = np.random.default_rng(seed)
    agents, slots = rng.choice([1, 2, 5, 12]), rng.integers(1, 7)
    first = rng.integers(0, slots, agents)
    stop = rng.integers(first + 1, slots + 1)
    least = rng.integers(0, stop - first + 1)
    most = rng.integers(least, stop - first + 1) if rng.random() < 0.3 else least
    power = rng.choice([3.7, 7.4, 11.0][: rng.integers(1, 4)], agents)
    price = rng.integers(-2, 4, slots) + rng.random(slots) * (rng.random() < 0.5)
    limit = power.sum() * rng.choice([0.2, 0.45, 0.6, 0.8, 2.0])
    return Fleet(price, first, stop, least, most, power, np.zeros(agents), limit)


def check_claims(made, result, best):
    margin = 1e-7 * (1 + abs(best))
    if result.status == "infeasible":
        assert best == np.inf
        weights = result.proof.weights
        stays = zip(made.first, made.stop, made.least, strict=True)
        least = [np.sort(weights[first:stop])[:need].sum() for first, stop, need in stays]
        assert (weights >= 0).all() and made.power @ least > made.limit * weights.sum()
        return
    assert result.lower_bound <= best + margin
    if result.feasible:
        assert check(made, result) <= 1e-9 and best <= result.cost + margin


@pytest.mark.parametrize("method", ["master", "two-stage"])
@pytest.mark.parametrize("seed", range(40))
def test_small_fleets_get_true_claims(seed, method):
    made = small_fleet(seed)
    result = distsep.solve(made.problem(), shards=1 + seed % 3, seed=seed, method=method)
    best = optimum(made, whole=True)
    check_claims(made, result, best)
    assert result.feasible == (best < np.inf)
    if optimum(made, whole=False) == np.inf:
        assert result.status == "infeasible"


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("share", [0.005, 0.3])
def test_equal_powers_reach_the_optimum_of_the_lp(share, shards):
    made = own_stays(300, 57, np.random.default_rng(shards))
    made = with_limit(replace(made, power=np.full(300, 7.2)), share)
    result, best = distsep.solve(made.problem(), shards=shards), optimum(made, whole=False)
    assert (result.status, result.method) == ("optimal", "two-stage")
    check_claims(made, result, best)
    assert result.cost <= best * (1 + 1e-4)


@pytest.mark.parametrize("seed", [0, 1, 14])
def test_random_fleets_end_optimal(seed):
    made = random_fleet(seed)
    result = distsep.solve(made.problem())
    assert result.status == "optimal" and check(made, result) <= 1e-9


@pytest.mark.parametrize("short", [0.5, 1e-2, 1e-4])
def test_a_limit_below_the_least_is_proven_infeasible(short):
    made = own_stays(4000, 96, np.random.default_rng(5))
    made = replace(made, limit=(1 - short) * least_limit(made))
    result = distsep.solve(made.problem())
    assert result.status == "infeasible" and result.rows_at_fault
    check_claims(made, result, np.inf)


def test_a_tighter_tolerance_is_met():
    made = fleet("paper", 50_000, "tight")
    result = distsep.solve(made.problem(), tol=2e-6, shards=2)
    assert result.status == "optimal" and result.gap <= 2e-6 and check(made, result) <= 1e-9


def test_many_small_shards_do_not_stall():
    made = fleet("own-96", 40_000, "tight")
    one, many = (distsep.solve(made.problem(), shards=shards) for shards in (1, 32))
    assert many.status == "optimal" and check(made, many) <= 1e-9
    assert len(many.steps) <= 3 * len(one.steps)


def test_a_seed_fixes_the_plan():
    problem = fleet("own-96", 5000, "tight").problem()
    first, again, other = (distsep.solve(problem, seed=seed, shards=2) for seed in (1, 1, 2))
    assert (first.agent_usage != again.agent_usage).nnz == 0
    assert (first.agent_usage != other.agent_usage).nnz > 0


def test_a_spent_budget_still_gives_a_feasible_plan():
    made = fleet("own-96", 5000, "tight")
    result = distsep.solve(made.problem(), max_calls=1)
    assert result.status == "feasible" and "budget" in result.message
    assert check(made, result) <= 1e-9
