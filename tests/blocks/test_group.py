"""Many blocks as one group: their shapes, their storage, and the way to HiGHS and back."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

from distsep import Milp, MilpAgents, OracleError, Problem, solve
from distsep.agents.blocks import layout as at
from tests.blocks import draws

STEPS = 96


def home(rng, battery, rows=STEPS, first=0):
    """A battery or a heat pump, whose power counts in the shared rows from `first` on."""
    one, back = sparse.eye_array(STEPS), sparse.eye_array(STEPS, k=-1)
    tariff, side = rng.uniform(0.1, 0.4, STEPS), np.zeros(STEPS)
    if battery:
        side[0], kept = 5, rng.uniform(0.92, 0.97)
        matrix = sparse.hstack([-kept / 4 * one, one / kept / 4, one - back])
        cost, usage = np.r_[tariff, 0.02 - tariff, 0 * tariff], sparse.hstack([one, -one, 0 * one])
        bounds = 0, np.repeat([4, 4, rng.uniform(8, 12)], STEPS)
    else:
        side[0], leak = 21, rng.uniform(0.004, 0.008)
        matrix = sparse.hstack([-0.1 * one, one - (1 - leak) * back])
        cost, usage = np.r_[tariff, 0 * tariff], sparse.hstack([one, 0 * one])
        bounds = np.repeat([0, 20], STEPS), np.repeat([4, 23], STEPS)
    usage = sparse.eye_array(rows, STEPS, k=-first, format="csc") @ usage.tocsc()
    return Milp(cost, usage, constraints=(matrix, side, side), bounds=bounds)


def mixed(count=21):
    rng = np.random.default_rng(0)
    kinds = draws.choice, draws.chain, draws.small_milp, draws.small_lp, draws.table_knapsack
    tames = [(*kinds, draws.box, draws.count)[k % 7](rng, True) for k in range(count)]
    sizes = [len(tame.lower) for tame in tames]
    return [
        draws.as_milp(tame, draws.numbers(rng, d, True), draws.numbers(rng, (2, d), True))
        for tame, d in zip(tames, sizes, strict=True)
    ]


def decisions(group, agents, prices):
    answers = group.answer(np.array(agents), 1.0, np.array(prices, float))
    return [answers.decision(k, len(prices)).tolist() for k in range(len(agents))]


def test_the_kinds_are_counted():
    kinds = MilpAgents(mixed()).kinds()
    names = "choice", "storage chain", "MILP", "small LP", "knapsack", "box", "count"
    assert kinds == dict.fromkeys(names, 3)


def test_a_store_that_ends_where_it_began_is_no_chain():
    loop = np.c_[np.eye(4), np.eye(4) - np.roll(np.eye(4), 1, axis=0)]
    block = Milp(
        np.r_[-1, 1, -1, 1, np.zeros(4)], np.ones(8), constraints=(loop, 0, 0), bounds=(-1, 1)
    )
    group = MilpAgents([block] * 6)
    assert group.kinds() == {"small LP": 6}
    assert group.answer(np.array([0]), 1.0, np.zeros(1)).cost[0] == pytest.approx(-4)


def test_a_fractional_vertex_is_handed_to_highs():
    triangle = 1 - np.eye(3), -np.inf, 1  # Its relaxation takes half of each edge.
    block = Milp([-1, -1.1, -1], np.ones(3), constraints=triangle, integrality=1)
    assert decisions(MilpAgents([block] * 6), [0, 5], [0]) == [[0, 1, 0]] * 2


def test_only_blocks_that_need_highs_make_a_group_slow():
    blocks = mixed()
    easy, hard = MilpAgents(blocks[::7] * 9 + blocks[2:3]), MilpAgents(blocks[2::7] * 3)
    assert (easy.compiled, easy.slow, hard.compiled, hard.slow) == (True, False, False, True)


def test_an_answer_depends_on_its_question_alone():
    blocks = mixed() * 2
    used, rng = MilpAgents(blocks), np.random.default_rng(1)
    for prices in rng.integers(-1, 2, (4, 2)):  # with many ties
        used.answer(np.arange(len(used)), -1.0, -prices / 3)
        order = rng.permutation(len(used))
        fresh = pickle.loads(pickle.dumps(MilpAgents(blocks).take(order[:9])))
        assert decisions(used, order, prices)[:9] == decisions(fresh, range(9), prices)


def test_a_block_comes_back_as_it_was_given():
    blocks = mixed()
    part = MilpAgents(blocks).take(np.arange(21)[::-1])
    for agent, given in enumerate(blocks[::-1]):
        block = part.block(agent)
        assert block.usage.format == "csc"
        for name, value in vars(given).items():
            assert (getattr(block, name) != value).sum() == 0


def test_homes_take_little_memory_among_very_many_rows():
    rng, count, rows = np.random.default_rng(0), 40, 100_000
    MilpAgents([home(rng, True)] * 6)  # It loads the kernel.
    tracemalloc.start()
    blocks = [home(rng, k % 2, rows, k * STEPS) for k in range(count)]
    group = MilpAgents(blocks)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert group.kinds() == {"storage chain": count}
    assert held / count < 30_000 and len(pickle.dumps(group)) / count < 10_000
    prices = rng.normal(0, 0.1, rows)
    answers = group.native()._replace(fallback=None).answer(np.arange(4), 1.0, prices)
    for block, cost, used in zip(blocks, answers.cost, answers.usage(rows) @ prices, strict=False):
        own = block.matrix, block.row_lower, block.row_upper
        objective, bounds = block.cost + prices @ block.usage, (block.lower, block.upper)
        best = optimize.milp(objective, constraints=own, bounds=bounds).fun
        assert cost + used == pytest.approx(best, abs=1e-7)


def test_identical_blocks_are_kept_once_and_solved_once():
    def roll():
        fits = [[210, 330, 470, -1000]], -np.inf, 0
        return Milp(
            [0, 0, 0, 1], np.eye(3, 4), constraints=fits, bounds=(0, [4, 3, 2, 1]), integrality=1
        )

    group, prices = MilpAgents([roll() for _ in range(50)]), np.array([-0.2, -0.4, -0.5])
    assert len(group._store.models) == 1
    oracle = group.native()._replace(fallback=None)
    assert oracle.answer(np.array([0]), 1.0, prices).decision(0, 3).tolist() == [0, 3, 0, 1]
    oracle.arrays[at.NOTES][:] = oracle.arrays[at.POINT][:] = oracle.arrays[at.WORK][:] = 7.0
    assert oracle.answer(np.arange(50), 1.0, prices).decision(49, 3).tolist() == [0, 3, 0, 1]
    assert (oracle.arrays[at.WORK] == 7).all()
    assert oracle.answer(np.array([3]), 1.0, prices / 2).decision(0, 3).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    ("own", "upper", "whole", "words"),
    [
        ((), np.inf, 0, "unbounded"),
        (([1, -1, 1], 0, 2), np.inf, 0, "unbounded"),
        (([[1, -1, 0], [1, 1, -2], [3, -1, -2]], -np.inf, 2), np.inf, 0, "unbounded"),
        (([1, 1, 1], 4, 5), 1, 1, "infeasible"),
        (([1, 2, 3], 6.1, 7), 1, 0, "infeasible"),
        (([2, 4, 6], 5, 5), 3, 1, "infeasible"),
        (([0.3, 0.2, 0.4], -np.inf, -1), 3, 1, "infeasible"),
        (([[1, 1, 0], [0, 1, 1]], [2, 0], [2, 0.5]), 1, 0, "infeasible"),
        (([[1, 1, 1], [1, 2, 3], [3, 1, 2]], [2, 0, 0], [3, 2, 9]), 1, 0, "infeasible"),
        (([[1, 0, 0], [0, 0, 0]], 0.5, 1), 1, 0, "infeasible"),
        (([1, 0, 0], 0.2, 0.8), 1, 1, "infeasible"),
    ],
)
def test_a_hopeless_block_of_any_shape_is_named(own, upper, whole, words):
    hopeless = Milp(-np.ones(3), np.ones(3), constraints=own, bounds=(0, upper), integrality=whole)
    group = MilpAgents([Milp([1], [1], bounds=(0, 1))] * 8 + [hopeless]).take(np.array([0, 8]))
    with pytest.raises(OracleError, match=f"agent 8 of MilpAgents: it is {words} by itself"):
        group.answer(np.arange(2), 1.0, np.zeros(1))


def test_the_kernel_refuses_prices_of_another_length():
    with pytest.raises(OracleError, match="usage has 2 rows, but the problem has 1"):
        MilpAgents(mixed()).answer(np.array([0]), 1.0, np.zeros(1))


@pytest.mark.parametrize("count", [4, 10])
@pytest.mark.parametrize("whole", [0, 1])
@pytest.mark.parametrize("penalty", [1e8, 1e11, 1e15])
def test_a_penalty_on_a_forbidden_choice_leaves_the_optimum_alone(penalty, whole, count):
    costs = np.random.default_rng(0).uniform(1, 10, (count, 4))
    own = {"constraints": (np.ones(5), 1, 1), "bounds": (0, 1), "integrality": whole}
    group = MilpAgents([Milp([*cost, penalty], [1, 2, 3, 4, 0], **own) for cost in costs])
    assert group.compiled == (count == 10)
    result, best = solve(Problem(group, [100]), shards=1), costs.min(axis=1).sum()
    assert result.status == "optimal" and result.lower_bound <= best + 1e-9
    assert result.cost == pytest.approx(best, rel=1e-4)


def test_a_handful_of_small_blocks_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTSEP_CACHE_DIR", str(tmp_path))
    script = (
        "import numpy as np, distsep as d;"
        "one = d.Milp([1, 2], [1, 0], constraints=([1, 1], 1, 1), integrality=1);"
        "assert d.MilpAgents([one] * 3).answer(np.arange(3), 1.0, np.ones(1) * 2).cost[2] == 2"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert not list(tmp_path.iterdir())


def test_the_fingerprint_is_the_one_that_stored_checkpoints_hold():
    def block(k):
        usage = np.arange(12.0).reshape(4, 3) % (k + 2)
        own = [([[1, 2, 0], [0, 1, k]], -np.inf, 4), ([1, 1, 1], 1, 5)][: k % 3]
        return Milp([1, -2, k], usage, constraints=own, bounds=(0, 2 + k % 2), integrality=k % 2)

    assert MilpAgents([block(k % 7) for k in range(9)]).fingerprint() == {
        "costs": "dadac6e4549ed5bb",
        "usage": "b8b2c90c67b7639c",
        "own constraints": "af471ca73c935c51",
    }
