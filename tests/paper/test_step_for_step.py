"""Each literal method asks the questions that the paper's text asks, and returns its output."""

import numpy as np
import pytest

import distsep
from tests.paper.menus import Menus, run_through
from tests.paper.transcription import Paper

N, SEED, STEP = 7, 3, 0.8
AS_WRITTEN = {"step": STEP, "seed": SEED, "reduction": "none", "final_point": "average"}


def transcribed(menus, method, step_rule, line_search):
    """The budget, the calls and the output of the method's transcription."""
    paper, T = Paper(menus, SEED), 12 if method == "dual-subgradient" else 60

    def alpha(t):
        return STEP / np.sqrt(T if step_rule == "constant" else t + 1)

    if method == "two-stage-paper":
        prices, x = paper.algorithm_4(T, alpha, line_search)
    else:
        algorithm = paper.algorithm_1 if method == "dual-subgradient" else paper.algorithm_2
        prices, x = algorithm(T, alpha)
    return sum(map(len, paper.calls)), paper.calls, prices, x


def noting(menus, path):
    """The problem, with an oracle that notes its calls in a file, from any process."""
    cost, usage = menus.cost, menus.usage

    def oracle(agent, weight, prices):
        with open(path, "ab") as notes:  # noqa: PTH123
            notes.write(np.array([agent, weight, *prices]).tobytes())
        option = np.argmin(weight * cost[agent] + usage[agent] @ prices)
        return cost[agent, option], usage[agent, option], np.eye(cost.shape[1])[option]

    return distsep.Problem(distsep.FunctionAgents(oracle, N, convex=True), N * menus.b)


@pytest.fixture(params=["threads", pytest.param("ray", marks=pytest.mark.ray)])
def ray(request):
    return request.getfixturevalue("ray_cluster") if request.param == "ray" else None


@pytest.mark.parametrize(
    ("method", "step_rule", "line_search", "shards"),
    [
        ("dual-subgradient", "sqrt", True, 2),
        ("dual-subgradient", "constant", True, 1),
        ("stochastic-dual", "sqrt", True, 2),
        ("stochastic-dual", "constant", True, 1),
        ("two-stage-paper", "sqrt", True, 2),
        ("two-stage-paper", "constant", False, 2),
    ],
)
def test_every_call_and_the_output_match(ray, tmp_path, method, step_rule, line_search, shards):
    menus, path = Menus.random(N), str(tmp_path / "calls")
    budget, rounds, prices, x = transcribed(menus, method, step_rule, line_search)
    options = {"step_rule": step_rule, "line_search": line_search, "shards": shards, "ray": ray}
    result = distsep.solve(
        noting(menus, path), method=method, max_calls=budget, batch=1, **options, **AS_WRITTEN
    )
    asked, at = np.fromfile(path).reshape(-1, 2 + len(menus.b)), 0
    if ray:  # Before the run, the workers' answers are compared with the driver's.
        asked = asked[-result.oracle_calls :]
    for expected in rounds:
        calls = asked[at : at + len(expected)]
        np.testing.assert_allclose(calls[np.argsort(calls[:, 0])], expected, atol=1e-12)
        at += len(expected)
    np.testing.assert_allclose(list(result.decisions), x, atol=1e-9)
    assert result.bound >= N * menus.dual(prices) - 1e-9
    assert result.oracle_calls == len(asked)


def test_stage_two_asks_at_weight_zero():
    rounds = transcribed(Menus.random(N), "two-stage-paper", "constant", False)[1]
    assert any(weight == 0 and any(prices) for calls in rounds for _, weight, *prices in calls)


@pytest.mark.parametrize("method", ["dual-subgradient", "stochastic-dual", "two-stage-paper"])
@pytest.mark.parametrize(("shards", "batch"), [(1, None), (1, 13), (3, 1), (N + 2, 1)])
def test_compiled_agents_match_on_any_shards(method, shards, batch):
    menus = Menus.random(N, seed=1)
    budget, _, prices, x = transcribed(menus, method, "sqrt", True)
    options = {"method": method, "max_calls": budget, "shards": shards, "batch": batch}
    ended, _ = run_through(menus.problem(convex=True), **options, **AS_WRITTEN)
    np.testing.assert_allclose(ended.averaged_prices, prices, atol=1e-12)
    result = distsep.solve(menus.problem(convex=True), **options, **AS_WRITTEN)
    np.testing.assert_allclose(list(result.decisions), x, atol=1e-9)


def test_a_run_of_many_steps_matches():
    menus, T = Menus.random(40, seed=2), 2500
    _, x = Paper(menus, SEED).algorithm_4(T, lambda t: STEP / np.sqrt(t + 1), line_search=False)
    options = {"method": "two-stage-paper", "line_search": False, "shards": 2, "batch": 1}
    result = distsep.solve(menus.problem(True), max_calls=2 * T + 79, **options, **AS_WRITTEN)
    assert len(result.steps) > 5
    np.testing.assert_allclose(list(result.decisions), x, atol=1e-9)


@pytest.mark.ray
@pytest.mark.parametrize("batch", [1, None])
def test_both_backends_give_the_same_bits(ray_cluster, batch):
    from distsep.models.paper_fleet import paper_fleet

    options = {"method": "two-stage-paper", "max_calls": 900, "shards": 2, "batch": batch}
    options |= {"step": 2.0, "final_point": "sample"}
    here, there = (distsep.solve(paper_fleet(250), ray=r, **options) for r in (None, ray_cluster))
    assert (here.cost, here.bound) == (there.cost, there.bound)
    assert (here.agent_usage != there.agent_usage).nnz == 0
