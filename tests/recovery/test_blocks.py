import contextlib
import itertools
import math
import queue
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from distsep.core.agents import Block
from distsep.core.answers import Answers, Mixture
from distsep.core.errors import OutOfTime
from distsep.core.problem import Rows
from distsep.core.tuning import MAX_EFFORT
from distsep.recovery.milp import search
from distsep.recovery.milp.dive import dive
from distsep.recovery.milp.goal import Goal
from distsep.recovery.milp.search import recover_with_blocks
from distsep.recovery.milp.stacked import Stacked
from distsep.recovery.milp.subproblem import Limits, Subproblem
from distsep.shard.watch import Watch, abandoned


def at_most(capacity):
    return Rows(np.array(capacity, float), np.zeros(len(capacity)), np.full(len(capacity), np.inf))


def job(cost, weight):
    """Choose one machine."""
    m = len(cost)
    usage, pick = sparse.csr_array(np.diag(weight)), sparse.csr_array(np.ones((1, m)))
    return Block(
        cost, usage, pick, np.ones(1), np.ones(1), np.zeros(m), np.ones(m), np.ones(m, bool)
    )


class Assignment:
    """Random jobs, with the LP optimum as their mixture."""

    def __init__(self, seed, jobs=7, machines=3, slack=0.9, cost_unit=1.0, row_unit=1.0):
        random = np.random.default_rng(seed)
        weight = random.integers(5, 25, (jobs, machines)).astype(float)
        cost = 40 - weight + random.integers(0, 10, weight.shape)
        capacity = np.floor(slack * weight.sum(0) / machines)
        usage = np.hstack([np.diag(row) for row in weight])
        pick = np.kron(np.eye(jobs), np.ones(machines))
        relaxed = optimize.linprog(cost.ravel(), usage, capacity, pick, np.ones(jobs))
        self.cost, self.weight = cost * cost_unit, weight * row_unit
        self.rows, self.bound = at_most(capacity * row_unit), relaxed.fun * cost_unit
        self.prices = -relaxed.ineqlin.marginals * cost_unit / row_unit
        self.blocks = [job(c, w) for c, w in zip(self.cost, self.weight, strict=True)]
        share = relaxed.x.reshape(weight.shape)
        owner, machine = np.nonzero(share > 1e-9)
        chosen = np.eye(machines)[machine]
        atoms = Answers.of(self.cost[owner, machine], chosen * self.weight[owner], chosen)
        self.mixture = Mixture(owner, share[owner, machine], atoms)

    def recover(self, **goal):
        goal = Goal(self.prices, self.rows.capacity, lower_bound=self.bound, **goal)
        return recover_with_blocks(self.blocks, self.rows, self.mixture, goal)

    def optimum(self):
        jobs, machines = self.cost.shape
        plans = np.eye(machines)[list(itertools.product(range(machines), repeat=jobs))]
        fits = ((plans * self.weight).sum(1) <= self.rows.capacity * (1 + 1e-12)).all(1)
        return (plans * self.cost).sum((1, 2))[fits].min(initial=math.inf)

    def checked_cost(self, plan):
        x = plan.atoms.decisions().toarray()
        assert plan.owner.tolist() == list(range(len(self.blocks)))
        assert np.isin(x, (0, 1)).all() and (x.sum(1) == 1).all()
        assert ((x * self.weight).sum(0) <= self.rows.capacity * (1 + 1e-9)).all()
        cost, usage = plan.totals(len(self.rows))
        assert usage == pytest.approx((x * self.weight).sum(0))
        assert cost == pytest.approx((x * self.cost).sum())
        return cost


@pytest.mark.parametrize("seed", range(12))
def test_the_highest_effort_agrees_with_brute_force(seed):
    case = Assignment(seed)
    found, optimum = case.recover(effort=MAX_EFFORT), case.optimum()
    assert found.exhausted
    assert found.impossible == (optimum == math.inf) == (found.plan is None)
    if found.plan is not None:
        assert case.checked_cost(found.plan) == pytest.approx(optimum)
        assert found.bound == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(12))
def test_the_first_effort_widens_until_it_has_a_plan(seed):
    case = Assignment(seed)
    found, optimum = case.recover(), case.optimum()
    assert (found.plan is None) == (optimum == math.inf)
    if found.plan is not None:
        assert case.checked_cost(found.plan) >= optimum
    assert found.bound is None or found.bound <= optimum + 1e-9


def test_a_neighbourhood_meets_the_target_and_claims_no_bound():
    case = Assignment(0, jobs=300, machines=5, slack=0.8)
    found = case.recover(effort=1, target=1.002 * case.bound)
    assert case.checked_cost(found.plan) <= 1.002 * case.bound
    assert found.bound is None


@pytest.mark.parametrize("cost_unit", [1e-6, 1e6])
@pytest.mark.parametrize("row_unit", [1e-8, 1e6])
def test_units_do_not_matter(cost_unit, row_unit):
    case = Assignment(1, slack=1.0, cost_unit=cost_unit, row_unit=row_unit)
    found = case.recover(effort=MAX_EFFORT)
    assert case.checked_cost(found.plan) == pytest.approx(case.optimum(), rel=1e-9)


def test_a_maximised_problem_has_its_block_costs_negated():
    case = Assignment(1, slack=1.0)
    case.blocks = [replace(block, cost=-block.cost) for block in case.blocks]
    found = case.recover(effort=MAX_EFFORT, sign=-1.0)
    assert case.checked_cost(found.plan) == pytest.approx(case.optimum())
    assert found.bound == pytest.approx(case.optimum())


def test_a_stopped_search_returns_the_incumbent():
    case = Assignment(1, slack=1.0)
    assert case.recover(stop=lambda: True).plan is None
    assert case.recover(seconds=0.0).plan is None
    plan = case.recover().plan
    kept = case.recover(stop=lambda: True, incumbent=plan)
    assert case.checked_cost(kept.plan) == case.checked_cost(plan)


def test_what_stop_raises_inside_highs_reaches_the_caller():
    case, calls = Assignment(0, jobs=60, machines=5, slack=0.8), itertools.count()

    def stop():
        if next(calls) == 3:
            raise KeyboardInterrupt
        return False

    with pytest.raises(KeyboardInterrupt):
        case.recover(effort=MAX_EFFORT, stop=stop)


def test_a_row_broken_by_less_than_highs_tolerates_is_not_accepted():
    weight = np.array([0.5 + 1e-7, 1e-3])
    blocks = [job(np.array([0.0, 1.0]), weight)] * 2
    atoms = Answers.of([0, 0], [[weight[0], 0]] * 2, np.array([[1.0, 0]] * 2))
    mixture = Mixture.pure(np.arange(2), atoms)
    goal = Goal(np.zeros(2), np.ones(2), effort=MAX_EFFORT)
    cost, usage = recover_with_blocks(blocks, at_most([1, 1]), mixture, goal).plan.totals(2)
    assert cost == 1 and usage[0] <= 1


def test_atoms_that_decide_only_their_usage_come_back_in_that_form():
    blocks = [job(np.array([1.0, 2.0 + k]), np.ones(2)) for k in range(2)]
    atoms = Answers.of([1, 2, 1, 3], np.vstack([np.eye(2)] * 2))
    mixture = Mixture(np.array([0, 0, 1, 1]), np.full(4, 0.5), atoms)
    plan = recover_with_blocks(blocks, at_most([1, 1]), mixture, Goal(np.zeros(2), np.ones(2))).plan
    assert not plan.atoms.sizes().any()
    assert plan.atoms.usage(2).toarray().tolist() == [[0, 1], [1, 0]]


def test_continuous_variables_close_an_equality_row():
    def plant(fixed, slope):
        """Variables (on, output), with 2 <= output <= 5 when on."""
        matrix = sparse.csr_array([[-5.0, 1], [2, -1]])
        bounds = np.full(2, -np.inf), np.zeros(2), np.zeros(2), np.array([1.0, 5])
        usage = sparse.csr_array([[0, 1.0]])
        return Block(np.array([fixed, slope]), usage, matrix, *bounds, np.array([True, False]))

    x = np.array([[1.0, 5], [1, 5], [0, 0]])
    mixture = Mixture(
        np.array([0, 1, 1]), np.array([1, 0.2, 0.8]), Answers.of([6, 13, 0], x[:, 1:], x)
    )
    rows = Rows(np.array([6.0]), np.array([-np.inf]), np.array([np.inf]))
    found = recover_with_blocks(
        [plant(1, 1), plant(3, 2)], rows, mixture, Goal(np.array([-2.6]), rows.capacity)
    )
    assert found.plan.atoms.decisions().toarray() == pytest.approx(np.array([[1, 4], [1, 2]]))


@pytest.mark.parametrize("seed", range(3))
def test_more_effort_gives_no_worse_plan_and_repeats_exactly(seed):
    case = Assignment(seed, jobs=120, machines=4, slack=0.8)
    first = case.recover(target=1.05 * case.bound).plan
    goal = {"effort": 1, "incumbent": first, "target": 1.004 * case.bound, "seed": seed}
    second, again = (case.recover(**goal).plan for _ in range(2))
    assert case.checked_cost(second) <= min(case.checked_cost(first), goal["target"])
    assert (second.atoms.decisions() != again.atoms.decisions()).nnz == 0


def test_a_dive_takes_the_far_side_where_the_near_one_is_impossible_or_dear():
    """Variables (a, b, slack): 10 a <= 9, and 10 b + slack >= 1, where slack is dear."""
    usage, none = sparse.csr_array([[10.0, 0, 0], [0, -10, -1]]), np.zeros(0)
    own, bounds = (sparse.csr_array((0, 3)), none, none), (np.zeros(3), np.ones(3))
    block = Block(np.array([-1.0, 1, 50]), usage, *own, *bounds, np.array([True, True, False]))
    whole = Subproblem(Stacked.of([block], at_most([9, -1])), np.zeros(3), np.ones(3, bool))
    outcome = dive(whole, Limits(math.inf, lambda: False), allowance=1.0)
    assert outcome.point == pytest.approx([0, 1, 0])
    assert outcome.bound == pytest.approx(-0.8)


def test_a_large_model_without_a_plan_is_given_up_and_not_called_impossible(monkeypatch):
    case = Assignment(0, jobs=40)
    case.rows = at_most([1, 1, 1])
    assert case.recover().impossible
    monkeypatch.setattr(search, "_WIDEST", (50,) * (MAX_EFFORT + 1))
    found = case.recover()
    assert (found.plan, found.bound, found.impossible) == (None, None, False)


def test_a_search_ends_when_its_caller_has_stopped_waiting():
    case, watch, results = Assignment(1, slack=1.0), Watch(), queue.SimpleQueue()

    def task(cut):
        watch.cut(cut)
        results.put(case.recover(stop=abandoned).plan)

    watch.run(1, watch.ask, task, 0)
    assert results.get(timeout=60) is not None
    with contextlib.suppress(OutOfTime):
        watch.run(1, watch.ask, task, 1)
    assert results.get(timeout=60) is None
    watch.close()
