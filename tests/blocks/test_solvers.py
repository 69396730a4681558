"""Each compiled solver by itself, against HiGHS.

DISTSEP_TEST_BLOCKS=2000 draws that many blocks of each family.
"""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest

from distsep import Milp, MilpAgents
from distsep.agents.blocks import layout as at
from distsep.core.answers import Answers
from tests.blocks import draws

BLOCKS = int(os.environ.get("DISTSEP_TEST_BLOCKS", "60"))
ROWS = 3

# What draws a block, its shape, and whether that shape survives a change of units.
FAMILIES = {
    "box": (draws.box, at.BOX, True),
    "choice": (draws.choice, at.CHOICE, False),
    "count": (draws.count, at.COUNT, False),
    "real knapsack": (draws.real_knapsack, at.ONE_ROW, True),
    "knapsack by table": (draws.table_knapsack, at.TABLE, False),
    "knapsack by search": (draws.search_knapsack, at.SEARCH, True),
    "chain": (draws.chain, at.CHAIN, True),
    "whole chain": (draws.whole_chain, at.CHAIN, False),
    "running sum": (draws.running_sum, at.CHAIN, True),
    "small LP": (draws.small_lp, at.SIMPLEX, True),
    "whole flow": (draws.whole_flow, at.SIMPLEX, False),
}


def drawn(family, count):
    """Blocks that are plain, degenerate, badly scaled or both, and each one's tame form."""
    draw, _, scalable = FAMILIES[family]
    for seed in range(count):
        rng, coarse, wild = np.random.default_rng(seed), seed % 2 == 1, seed % 4 >= 2
        tame = draws.restated(rng, draw(rng, coarse))
        k, d = tame.matrix.shape
        cost, usage = draws.numbers(rng, d, coarse), draws.numbers(rng, (ROWS, d), coarse)
        rows, columns = (10 ** (rng.uniform(-5, 5, n) * (wild and scalable)) for n in (k, d))
        columns[tame.integer] = 1.0
        money = 10 ** rng.uniform(-8, 8) if wild else 1.0
        block = draws.as_milp(tame, money * cost, money * usage, rows, columns)
        yield block, (tame, cost, usage, columns, money)


def alone(oracle, agent, weight, prices):
    """The compiled oracle's reply with the fallback off, or None where it hands the block over."""
    status, reply = oracle.call(np.array([agent]), weight, prices)
    return None if status else reply


def check(answer, truth, weight, prices, exact=1e-9):
    tame, cost, usage, columns, money = truth
    x, objective = answer.decision(0, ROWS) * columns, weight * cost + prices @ usage
    size = 1 + np.abs(objective) @ np.abs(x)
    assert tame.violation(x) <= exact
    assert abs(objective @ x - tame.least(objective)) <= 1e-6 * size
    assert 0 <= answer.error[0] / money <= 10 * exact * size
    assert answer.cost[0] / money == pytest.approx(cost @ x, abs=1e-9)
    assert answer.usage(ROWS).toarray()[0] / money == pytest.approx(usage @ x, abs=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_compiled_solver_agrees_with_highs(family):
    blocks, truths = zip(*drawn(family, BLOCKS), strict=True)
    group = MilpAgents(blocks)
    # Now and then a draw has a simpler shape, as when a row leaves a variable one value.
    assert (group._store.models[group._model_of, at.SHAPE] == FAMILIES[family][1]).mean() > 0.85
    oracle, rng, handed_over = group.native(), np.random.default_rng(0), 0
    for agent, truth in enumerate(truths):
        for weight in (1.0, [0.0, -1.0, 0.3][agent % 3]):
            prices = draws.numbers(rng, ROWS, coarse=agent % 2 == 1)
            if reply := alone(oracle, agent, weight, prices):
                check(reply.answers(1), truth, weight, prices)
            handed_over += reply is None
    assert handed_over <= BLOCKS // 75  # Rounding can spoil a proof, as beside a bound of 1e9.


def test_chains_of_one_block_in_other_units_add_no_error_to_each_other():
    """Each has a row whose range is no wider than rounding."""
    one = np.array([[1.0, 2.0, -1.0, 0.0], [0.0, 0.0, 1.0, 3.0]])
    units = np.repeat([1e6, 1e-6], 2)
    matrix, low = units[:, None] * np.kron(np.eye(2), one), units * np.tile([1.0, 2.0], 2)
    own = matrix, low, np.nextafter(low, np.inf)
    block = Milp(np.tile([1.0, 3.0, 1.0, 6.0], 2), np.ones(8), constraints=own, bounds=(0, 2))
    answer = alone(MilpAgents([block]).native(), 0, 1.0, np.zeros(1)).answers(1)
    assert answer.cost[0] == pytest.approx(2 * 5.0) and answer.error[0] < 1e-10


@pytest.mark.parametrize("family", ["chain", "small LP", "knapsack by search"])
def test_highs_gives_the_same_answers_through_the_fallback(family):
    blocks, truths = zip(*drawn(family, BLOCKS // 2), strict=True)
    fallback, rng = MilpAgents(blocks).native().fallback, np.random.default_rng(0)
    for agent, truth in enumerate(truths):
        if agent % 4 < 2:  # Its tolerances are not for variables in wild units.
            prices = rng.normal(size=ROWS)
            check(fallback(agent, 1.0, prices), truth, 1.0, prices, exact=1e-7)


def test_a_penalty_at_a_bound_that_is_stated_as_a_row_adds_no_error():
    own = np.array([[-1, 0], [0, -1], [1, 0], [0, 1], [1.2, 6.3]]), -np.inf, [0, 0, 1, 1, 7]
    block = Milp([2, 1e9], [1, 1], constraints=own, bounds=(-np.inf, np.inf), integrality=1)
    answer = MilpAgents([block]).native().fallback(0, 1.0, np.zeros(1))
    assert (answer.cost[0], answer.error[0]) == (0, 0)


@pytest.mark.parametrize("family", ["box", "choice", "count"])
def test_an_answer_stays_best_within_its_radius(family):
    blocks, truths = zip(*drawn(family, BLOCKS), strict=True)
    oracle, rng, radii = MilpAgents(blocks).native(), np.random.default_rng(0), []
    corners = np.array(list(itertools.product([-1, 1], repeat=ROWS)))
    for agent, block in enumerate(blocks):
        prices = rng.normal(size=ROWS)
        reply = alone(oracle, agent, 1.0, prices)
        x, radius = reply.answers(1).decision(0, ROWS), min(reply.radius[0], 100.0)
        for moved in prices + radius * corners:
            objective = (block.cost + moved @ block.usage) / truths[agent][-1]
            best = alone(oracle, agent, 1.0, moved).answers(1).decision(0, ROWS)
            assert objective @ (x - best) <= 1e-9
        radii.append(radius)
    assert np.median(radii) > 1e-3


@pytest.mark.parametrize("family", [*FAMILIES, "small MILP"])
@pytest.mark.parametrize("huge", ["cost", "price"])
def test_a_huge_number_hides_no_small_cost(family, huge):
    """A penalty keeps one variable at a bound, so the truth is the block with it fixed there."""
    draw = FAMILIES[family][0] if family in FAMILIES else draws.small_milp
    blocks, truths, prices = [], [], np.array([1e12 * (huge == "price"), 0.5])
    for seed in range(max(BLOCKS // 10, 8)):
        rng = np.random.default_rng(seed)
        tame = draw(rng, seed % 2 == 1)
        cost, usage = rng.normal(size=(2, len(tame.lower)))
        first = np.eye(len(cost))[0]
        if tame.lower[0] == tame.upper[0] or tame.least(first) > tame.lower[0] + 1e-9:
            continue
        tame = tame.shifted(tame.lower[0] * first)
        penalty = 10 ** rng.uniform(8, 15) * (huge == "cost")
        blocks.append(draws.as_milp(tame, cost + penalty * first, np.array([first, usage])))
        fixed = replace(tame, upper=np.where(first, 0.0, tame.upper))
        truths.append(fixed.least(cost + 0.5 * usage))
    group = MilpAgents(blocks * 6)
    agents = np.arange(len(blocks))
    by_highs = Answers.join([group.native().fallback(k, 1.0, prices) for k in agents])
    for answers in (group.answer(agents, 1.0, prices), by_highs):
        values = answers.cost + answers.usage(2) @ prices
        assert (values - answers.error <= np.array(truths) + 1e-6).all()
        assert np.mean(np.abs(values - truths) + answers.error < 1e-5) >= 0.8
