import threading

import numpy as np
import pytest

from distsep import Answer, FunctionAgents, InputError, OracleError, Problem, check_agents

COSTS = np.random.default_rng(0).uniform(1, 2, (20, 3))


def picking(score):
    """An oracle that takes the row with the least score."""

    def oracle(cost, weight, prices):
        row = int(np.argmin(score(cost, weight, prices)))
        return cost[row], {row: 1.0}

    return oracle


def right(cost, weight, prices):
    return weight * cost + prices


def check(oracle, data=COSTS, maximize=False, **more):
    check_agents(Problem(FunctionAgents(oracle, data, **more), [7] * 3, maximize=maximize))


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_in_any_unit_a_right_oracle_passes_and_a_wrong_one_fails(maximize, unit):
    check(picking(right), COSTS * unit, maximize)
    with pytest.raises(OracleError, match="beats that"):
        check(picking(lambda cost, weight, prices: weight * cost - prices), COSTS * unit, maximize)


def test_an_ignored_weight_is_found():
    with pytest.raises(OracleError, match="how it uses the weight"):
        check(picking(lambda cost, weight, prices: cost + prices))


def test_a_failure_at_weight_zero_is_called_that():
    with pytest.raises(OracleError, match=r"ZeroDivisionError.*fails only at weight 0"):
        check(picking(lambda cost, weight, prices: cost + 1 / weight * prices))


def test_a_cost_that_includes_the_prices_is_found():
    def oracle(cost, weight, prices):
        row = int(np.argmin(right(cost, weight, prices)))
        return cost[row] + prices[row], {row: 1.0}

    with pytest.raises(OracleError, match="Report the cost without prices"):
        check(oracle)


def test_an_early_stop_passes_only_with_its_error():
    def hasty(cost, weight, prices):
        scores = right(cost, weight, prices)
        row = int(np.argsort(scores)[1])
        return Answer(cost[row], {row: 1.0}, error=scores[row] - scores.min())

    check(hasty)
    with pytest.raises(OracleError, match="beats that"):
        check(lambda *question: hasty(*question)[:2])


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda item, x: item @ x + 1, "its cost function gives"),
        (lambda item, x: item @ np.sqrt(x), "its cost is not convex"),
    ],
)
def test_a_cost_function_must_agree_and_be_convex(cost, words):
    def oracle(item, weight, prices):
        x = np.eye(3)[np.argmin(right(item, weight, prices))]
        return item @ x, x, x

    check(oracle, convex=True, cost=lambda item, x: item @ x)
    with pytest.raises(OracleError, match=words):
        check(oracle, convex=True, cost=cost)


def test_an_oracle_that_cannot_travel_is_found():
    lock = threading.Lock()
    with pytest.raises(OracleError, match="cannot be sent to a cluster"):
        check(picking(lambda *question: right(*question) + lock.locked()))


def test_each_group_is_checked_and_named():
    groups = [FunctionAgents(picking(right), COSTS), FunctionAgents(lambda *_: (np.nan, {}), 1)]
    with pytest.raises(OracleError, match=r"^group 1: agent 0 .* cost is nan"):
        check_agents(Problem(groups, [1, 1, 1]))


def test_it_takes_a_problem():
    with pytest.raises(InputError, match="takes a Problem"):
        check_agents(FunctionAgents(picking(right), COSTS))
