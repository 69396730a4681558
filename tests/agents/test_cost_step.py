import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsep import Milp, MilpAgents, Problem
from distsep.agents.cost_step import common_step
from distsep.core.settings import Settings
from distsep.runtime.backends.threads import ThreadShards
from distsep.shard.outline import Outline
from distsep.shard.run import Run


@given(st.lists(st.integers(-5000, 5000), min_size=1), st.floats(1e-6, 1e6))
def test_the_step_is_the_greatest_common_divisor_in_any_unit(counts, unit):
    expected = np.gcd.reduce(counts) * unit or np.inf
    assert common_step(np.array(counts) * unit) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("amounts", [[1, np.pi, np.e], [1, 2 + 1e-9], [1e-7, 1]])
def test_other_amounts_have_no_step(amounts):
    assert common_step(amounts) == 0


def group(cost, **more):
    return MilpAgents([Milp(cost, np.ones(len(cost)), **({"integrality": 1} | more))])


@pytest.mark.parametrize(
    ("groups", "step"),
    [
        ([group([4, 8]), group([6]), group([0], integrality=0)], 2),
        ([group([4, 0.3], integrality=[1, 0], bounds=([0, 1], 1))], 4),
        ([group([4]), group([4], integrality=0)], 0),
        ([group([0])], 0),
    ],
)
def test_a_problem_has_the_step_that_all_its_agents_share(groups, step):
    assert Outline.of(Problem(groups, [1])).cost_step == step


@pytest.mark.parametrize(("bound", "proven"), [(40.5, 42), (40 + 1e-9, 40 + 1e-9), (39, 39)])
def test_only_a_plan_clearly_within_one_step_of_the_bound_is_optimal(bound, proven):
    problem = Problem(group([2]), [1])
    shards = ThreadShards(problem, 1, 0)
    run = Run(shards, Outline.of(problem), Settings())
    run.raise_bound(bound, np.zeros(1))
    assert (run.target >= 42) == (proven == 42)
    run.accept(1, [np.array([0.0, 42.0, 42.0])])  # usage, cost and size
    shards.close()
    assert run.record.lower_bound == proven
