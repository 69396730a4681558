import numpy as np
import pytest

from distsep import CvxpyAgents, InputError, OracleError, Problem, check_agents, solve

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
        (lambda x: (cp.Problem(cp.Minimize(x)), [x, x]), "usage has 2 rows"),
        (lambda x: (cp.Problem(cp.Maximize(x)), x), "needs maximize=True"),
        (lambda x: (cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]), x), "infeasible by itself"),
        (lambda x: (cp.Problem(cp.Minimize(x), [x <= 1]), x), "unbounded by itself"),
    ],
)
def test_a_wrong_agent_is_named(build, words):
    with pytest.raises(OracleError, match=f"agent 0 of CvxpyAgents.*{words}"):
        CvxpyAgents(lambda _: build(cp.Variable()), 1).answer(ONE, 1.0, np.ones(1))


def heat_pump(wish):
    kw = cp.Variable(6)
    limits = [kw >= 0, kw <= 5, cp.sum(kw) == wish.sum()]
    return cp.Problem(cp.Minimize(cp.sum_squares(kw - wish)), limits), kw


@pytest.mark.parametrize(("weight", "price"), [(1.0, 20.0), (1.0, 1e4), (0.0, 1.0)])
def test_an_hour_that_is_too_dear_is_not_used_at_all(weight, price):
    wishes = np.random.default_rng(0).uniform(0, 3, (4, 6))
    answers = CvxpyAgents(heat_pump, wishes).answer(np.arange(4), weight, price * np.eye(6)[0])
    usage = answers.usage(6).toarray()
    assert (usage[:, 0] == 0).all() and usage.min() >= 0 and usage.max() <= 5
    assert usage.sum(axis=1) == pytest.approx(wishes.sum(axis=1), rel=1e-13)
    least = weight * 1.2 * wishes[:, 0] ** 2  # The other five hours share what the first gives up.
    assert (weight * answers.cost - answers.error <= least + 1e-12).all()
    assert answers.error.max() < 1e-7 * price


@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e12])
@pytest.mark.parametrize("square", [0, 1])
def test_what_a_huge_cost_hides_goes_into_the_error(penalty, square):
    def choose(_):
        x = cp.Variable(3, nonneg=True)
        cost = np.array([2, 1, penalty]) @ x + (cp.square(x[0]) if square else 0)
        return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]), x[0]

    answer = CvxpyAgents(choose, 1).answer(ONE, 1.0, np.zeros(1))
    assert answer.cost[0] - answer.error[0] <= 1 + 1e-9
    assert square or answer.cost[0] + answer.error[0] == pytest.approx(1)


def battery(seed):
    """Its bounds are rows, and its cost and its usage have constant terms."""
    rng = np.random.default_rng(seed)
    flows, level = cp.Variable((2, 4), name="flows"), cp.Variable(5, name="level")
    limits = [flows >= 0, flows <= 2, level >= 0, level <= 3, level[0] == 1, level[4] >= 1]
    limits += [level[1:] == level[:-1] + 0.9 * flows[0] - flows[1] / 0.9]
    power = flows[0] - flows[1] + rng.random(4)
    return cp.Problem(cp.Minimize(rng.random(4) @ power), limits), power


def by_cumsum(seed):
    power = cp.Variable(4, bounds=[-1, 2])
    limits = [cp.cumsum(power) >= 0, cp.cumsum(power) <= 3]
    return cp.Problem(
        cp.Maximize(np.random.default_rng(seed).normal(size=4) @ power), limits
    ), power


def offers(seed):
    taken = cp.Variable(4, boolean=True)
    value = np.random.default_rng(seed).random(4) @ taken
    return cp.Problem(cp.Minimize(-value), [cp.sum(taken) <= 2]), taken


def with_fees(seed):
    x = cp.Variable(4, nonneg=True)
    fees = cp.norm1(x - np.random.default_rng(seed).random(4)) + cp.max(x)
    return cp.Problem(cp.Minimize(fees), [x <= 2]), x


def some_curved(seed):
    problem, x = by_cumsum(seed)
    curved = cp.Problem(cp.Maximize(-cp.sum_squares(x - 1)), problem.constraints)
    return (curved if seed % 2 else problem), x


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (battery, "storage chain"),
        (by_cumsum, "storage chain"),
        (offers, "count"),
        (with_fees, None),
        (some_curved, None),
    ],
)
def test_linear_agents_answer_as_cvxpy_does(build, kind):
    group, agents = CvxpyAgents(build, 6), np.array([3, 0])
    assert group.compiled == (build is not with_fees)
    part = group.take(agents)
    oracle = part.native() if part.compiled else part
    assert (part._together and part._together.kinds()) == (kind and {kind: 2})
    prices = np.array([0.3, -0.6, 0.1, -1.2])
    for k, agent in enumerate(agents):
        problem, usage = build(agent)
        cost = problem.objective.expr
        for weight in np.array([1.0, 0.0]) * (
            -1 if isinstance(problem.objective, cp.Maximize) else 1
        ):
            answer = oracle.answer(np.array([k]), weight, prices)
            priced = prices @ usage + (weight * cost if weight else 0)
            best = cp.Problem(cp.Minimize(priced), problem.constraints).solve()
            parts = group.variables(agent, answer.decision(0, 4)).values()
            for variable, value in zip(
                sorted(problem.variables(), key=lambda v: v.id), parts, strict=True
            ):
                variable.value = value
            assert priced.value == pytest.approx(best, abs=1e-5)
            assert max(np.max(each.violation()) for each in problem.constraints) < 1e-9
            assert answer.cost[0] == pytest.approx(cost.value)
            assert answer.usage(4).toarray()[0] == pytest.approx(usage.value)


def test_compiled_agents_are_told_of_the_wrong_sense():
    oracle = CvxpyAgents(by_cumsum, 6).take(np.array([4])).native()
    with pytest.raises(OracleError, match=r"agent 4 of CvxpyAgents\(by_cumsum\).*maximize=True"):
        oracle.answer(ONE, 1.0, np.zeros(4))


def test_a_plan_can_be_read_by_the_variables_names():
    group = CvxpyAgents(battery, 8)
    result = solve(Problem(group, [7] * 4), shards=2)
    own, powers = zip(*map(battery, range(8)), strict=True)
    best = cp.Problem(sum(own).objective, [*sum(own).constraints, sum(powers) <= 7]).solve()
    assert result.status == "optimal" and result.cost == pytest.approx(best, rel=2e-4)
    plan = group.variables(5, result.decisions[5])
    assert {name: part.shape for name, part in plan.items()} == {"flows": (2, 4), "level": (5,)}
    stored = 0.9 * plan["flows"][0] - plan["flows"][1] / 0.9
    assert np.diff(plan["level"]) == pytest.approx(stored, abs=1e-9)
    with pytest.raises(InputError, match="agent 5 has 13 entries"):
        group.variables(5, [1, 2])
    with pytest.raises(InputError, match="numbered 0 to 7"):
        group.variables(8, result.decisions[5])
