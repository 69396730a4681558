import numpy as np
import pytest

from distsep import CvxpyAgents, OracleError, Problem, check_agents, solve

cp = pytest.importorskip("cvxpy")

ONE = np.zeros(1, np.int64)


def near(wish, unit=1.0):
    x = cp.Variable(2)
    return cp.Problem(cp.Minimize(unit * cp.sum_squares(x - wish)), [x >= 0, x <= 4]), x


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(("weight", "best"), [(1.0, [0.5, 4]), (4.0, [0.875, 2.75]), (0.0, [0, 4])])
def test_an_answer_matches_the_closed_form(weight, best, unit):
    wish, prices = np.array([1.0, 2.0]), unit * np.array([1.0, -6.0])
    answer = CvxpyAgents(lambda item: near(item, unit), [wish]).answer(ONE, weight, prices)
    x = answer.decision(0, 2)
    assert x == pytest.approx(best, abs=1e-4)
    assert answer.cost[0] == pytest.approx(unit * ((x - wish) ** 2).sum())
    least = weight * unit * ((best - wish) ** 2).sum() + prices @ best
    assert weight * answer.cost[0] + prices @ x - answer.error[0] <= least + 1e-9 * unit


def test_a_concave_value_is_solved_to_its_closed_form():
    def user(need):
        rate = cp.Variable()
        return cp.Problem(cp.Maximize(need * cp.log(rate)), [rate >= 0.01, rate <= 100]), rate

    needs = np.array([1.0, 2.0, 3.0, 4.0])
    problem = Problem(CvxpyAgents(user, needs), [20], maximize=True)
    check_agents(problem, sample=2)
    result, best = solve(problem), needs @ np.log(2 * needs)
    rates = np.concatenate(list(result.decisions))
    assert result.status == "optimal" and rates.sum() <= 20 + 1e-7
    assert result.cost == pytest.approx(needs @ np.log(rates), rel=1e-9)
    assert result.cost - 1e-7 <= best <= result.upper_bound + 1e-7


def test_whole_variables_are_not_averaged():
    def item(value):
        taken = cp.Variable(boolean=True)
        return cp.Problem(cp.Minimize(-value * taken)), [2 * taken]

    result = solve(Problem(CvxpyAgents(item, [3.0, 5.0, 4.0]), [5]))
    assert np.concatenate(list(result.decisions)).tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x: cp.Problem(cp.Minimize(x)), r"not \(cvxpy.Problem, usage\)"),
        (lambda x: (cp.Problem(cp.Minimize(-(x**2))), x), "not convex"),
        (lambda x: (cp.Problem(cp.Minimize(x)), x**2), "usage is not affine"),
        (lambda x: (cp.Problem(cp.Minimize(x)), [x, x]), "usage has 2 entries"),
        (lambda x: (cp.Problem(cp.Maximize(x)), x), "needs maximize=True"),
        (lambda x: (cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]), x), "infeasible by itself"),
        (lambda x: (cp.Problem(cp.Minimize(x), [x <= 1]), x), "unbounded by itself"),
    ],
)
def test_a_wrong_agent_is_named(build, words):
    with pytest.raises(OracleError, match=f"agent 0 of CvxpyAgents.*{words}"):
        CvxpyAgents(lambda _: build(cp.Variable()), 1).answer(ONE, 1.0, np.ones(1))
