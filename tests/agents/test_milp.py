import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from distsep import InputError, Milp, MilpAgents, OracleError
from distsep.core import highs

ONE = np.zeros(1, np.int64)
seeds = st.integers(0, 2**32 - 1)


def whole_points(block):
    ranges = (range(int(a), int(b) + 1) for a, b in zip(block.lower, block.upper, strict=True))
    points = np.array(list(itertools.product(*ranges)), float)
    activity = points @ block.matrix.T
    return points[((activity >= block.row_lower) & (activity <= block.row_upper)).all(axis=1)]


def small_block(rng, rows):
    lower = rng.integers(-2, 1, 4)
    upper, matrix = lower + rng.integers(0, 4, 4), rng.integers(-5, 6, (rows, 4))
    side = matrix @ rng.integers(lower, upper + 1)
    limits = (side, np.inf) if rng.random() < 0.5 else (-np.inf, side + 0.5)
    return Milp(
        rng.normal(size=4),
        rng.normal(size=(2, 4)),
        constraints=(matrix, *limits),
        bounds=(lower, upper),
        integrality=1,
    )


@given(seeds, st.sampled_from([1, 2]), st.sampled_from([1.0, 0.0, -1.0, 1e-9, 1e9]))
def test_an_answer_is_the_best_whole_point(seed, rows, weight):
    rng = np.random.default_rng(seed)
    block, prices = small_block(rng, rows), rng.normal(size=2) * (abs(weight) or 1)
    answer = MilpAgents([block]).answer(ONE, weight, prices)
    x, points = answer.decision(0, 2), whole_points(block)
    objective = weight * block.cost + prices @ block.usage
    assert (points == x).all(axis=1).any()
    assert objective @ x == pytest.approx((points @ objective).min(), rel=1e-9, abs=1e-20)
    assert answer.cost[0] == pytest.approx(block.cost @ x)
    assert answer.usage(2).toarray()[0] == pytest.approx(block.usage @ x)


@settings(max_examples=20)
@given(seeds)
def test_a_kept_lp_answers_as_a_fresh_one_does(seed):
    rng = np.random.default_rng(seed)
    cost, usage, matrix = rng.normal(size=6), rng.normal(size=(3, 6)), rng.random((4, 6))
    own = optimize.LinearConstraint(sparse.csr_array(matrix), -np.inf, 1.0)
    agents = MilpAgents([Milp(cost, usage, constraints=own, bounds=optimize.Bounds(0, 2))])
    assert agents.convex
    for prices in rng.normal(size=(4, 3)):
        answer = agents.answer(ONE, 1.0, prices)
        best = optimize.linprog(cost + prices @ usage, matrix, np.ones(4), bounds=(0, 2)).fun
        assert answer.cost[0] + (answer.usage(3) @ prices)[0] == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("whole", [0, 1])
def test_an_answer_depends_on_no_earlier_call(whole):
    rng = np.random.default_rng(0)
    own = (rng.integers(0, 2, (6, 12)), -np.inf, 2.5)
    block = Milp(-np.ones(12), np.eye(12), constraints=own, bounds=(0, 1), integrality=whole)
    questions = rng.integers(0, 2, (8, 12)) / 2  # with many ties
    kept = MilpAgents([block])
    for prices in questions:
        fresh = MilpAgents([block]).answer(ONE, 1.0, prices)
        assert kept.answer(ONE, 1.0, prices).value.tolist() == fresh.value.tolist()


@pytest.mark.parametrize("limit", [{"gap": 0.2}, {"node_limit": 0}, {"time_limit": 1e-9}])
def test_a_call_that_stops_early_states_a_true_bound(limit):
    rng = np.random.default_rng(1)
    matrix = rng.integers(1, 100, (4, 14))
    own, cost = (matrix, -np.inf, matrix.sum(axis=1) // 2), -matrix.sum(axis=0) - rng.random(14)
    block = Milp(cost, np.ones(14), constraints=own, bounds=(0, 1), integrality=1)
    best = (whole_points(block) @ cost).min()
    answer = MilpAgents([block], **limit).answer(ONE, 1.0, np.zeros(1))
    assert answer.error[0] > 0
    assert answer.cost[0] - answer.error[0] <= best + 1e-6 <= answer.cost[0] + 2e-6
    assert (matrix @ answer.decision(0, 1) <= own[2]).all()


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_own_rows_hold_in_any_unit(unit):
    own = (unit * np.array([[1.5, 1.0], [1.0, 2.5]]), -np.inf, unit * np.array([4.2, 5.3]))
    block = Milp([-1, -1.1], [1, 1], constraints=own, integrality=1)
    assert MilpAgents([block]).answer(ONE, 1.0, np.zeros(1)).decision(0, 1).tolist() == [2, 1]


@pytest.mark.parametrize("big", [1e6, 1e8, 1e9])
def test_nothing_leaks_past_a_switch_with_a_large_factor(big):
    # Two sources, each with a switch, meet a demand of 1.
    switches = ([[1, 0, -big, 0], [0, 1, 0, -big]], -np.inf, 0)
    block = Milp(
        [1, 2, 100, 50],
        np.zeros(4),
        constraints=[switches, ([[1, 1, 0, 0]], 1, np.inf)],
        bounds=(0, [np.inf, np.inf, 1, 1]),
        integrality=[0, 0, 1, 1],
    )
    answer = MilpAgents([block]).answer(ONE, 1.0, np.zeros(1))
    x = answer.decision(0, 1)
    assert (x[:2] <= big * x[2:] + 1e-9).all() and x[:2].sum() >= 1 - 1e-9
    assert answer.cost[0] - answer.error[0] <= 52 + 1e-6


@pytest.mark.parametrize("whole", [0, 1])
@pytest.mark.parametrize(
    ("own", "words"),
    [
        ([([1, 1], 3, np.inf), ([1, 1], -np.inf, 2)], "infeasible by itself"),
        ([([1, -1], -np.inf, 2)], "unbounded by itself"),
    ],
)
def test_a_hopeless_agent_is_named(own, words, whole):
    sound = Milp([1, 1], [1, 1], bounds=(0, 1))
    hopeless = Milp([-1, -1], [1, 1], constraints=own, integrality=whole)
    part = MilpAgents([sound, hopeless], names=["Oslo", "Bergen"]).take(np.array([1]))
    with pytest.raises(OracleError, match=f"Bergen: it is {words}"):
        part.answer(ONE, 1.0, np.zeros(1))


def test_a_block_is_solved_after_a_solver_with_more_threads():
    def after_another():
        for threads in (2, 1):
            model = highs.model([1.0], np.ones((1, 1)), (1, 2), (0, 5), threads=threads)
            status = highs.run(model)
        return status

    with ThreadPoolExecutor(1) as fresh:
        assert fresh.submit(after_another).result() == highs.Status.kOptimal


def test_agents_that_have_answered_can_be_pickled():
    agents = MilpAgents([small_block(np.random.default_rng(0), 2)])
    before = agents.answer(ONE, 1.0, np.ones(2))
    after = pickle.loads(pickle.dumps(agents)).answer(ONE, 1.0, np.ones(2))
    assert after.value.tolist() == before.value.tolist()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cost": [1, np.nan]}, "finite number"),
        ({"usage": [[1, 2, 3]]}, r"2 costs, but its usage has shape \(1, 3\)"),
        ({"usage": "many"}, "must be a matrix"),
        ({"bounds": (0, [1, 2, 3])}, "one number or 2"),
        ({"bounds": [(0, 1), (0, 1)]}, "tuple"),
        ({"bounds": (0, [1, None])}, "-inf or inf"),
        ({"integrality": 2}, "0 or 1"),
        ({"constraints": [np.eye(2)]}, "LinearConstraint"),
    ],
)
def test_a_wrong_milp_is_explained(change, words):
    with pytest.raises(InputError, match=words):
        Milp(**({"cost": [1, 2], "usage": [[1, 1]]} | change))


def test_usage_must_have_the_rows_of_the_problem():
    with pytest.raises(OracleError, match="usage has 1 rows, but the problem has 3"):
        MilpAgents([Milp([1], [1])]).answer(ONE, 1.0, np.zeros(3))


def stacked(blocks, **more):
    def joined(name):
        return np.concatenate([getattr(block, name) for block in blocks])

    return MilpAgents.stacked(
        joined("cost"),
        sparse.hstack([block.usage for block in blocks]),
        sparse.block_diag([block.matrix for block in blocks]),
        *map(joined, ("row_lower", "row_upper", "lower", "upper", "integer")),
        np.cumsum([0] + [len(block.cost) for block in blocks]),
        np.cumsum([0] + [len(block.row_lower) for block in blocks]),
        **more,
    )


def test_stacked_blocks_are_the_same_agents():
    rng = np.random.default_rng(0)
    blocks = [small_block(rng, rows) for rows in (2, 3, 2)]
    one, other = MilpAgents(blocks), stacked(blocks)
    assert one.fingerprint() == other.fingerprint()
    question = np.arange(3), 1.0, np.ones(2)
    assert one.answer(*question).value.tolist() == other.answer(*question).value.tolist()
