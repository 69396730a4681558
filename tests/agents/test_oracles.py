"""Agents that are a user's function: what they may return, and how a fault is reported."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from distsep import Answer, BatchAgents, FunctionAgents, InputError, OracleError

PRICES = np.array([1.0, 2.0, 3.0])
ASKED = np.array([2, 0, 2])


@pytest.mark.parametrize(
    "usage",
    [
        lambda k: [0, k + 1, 0],
        lambda k: np.array([[0], [k + 1], [0]]),
        lambda k: {np.int64(1): k + 1},
        lambda k: sparse.csr_array([[0, k + 1, 0]]),
        lambda k: pd.Series([0, k + 1, 0]),
    ],
)
def test_usage_may_come_in_any_usual_form(usage):
    answers = FunctionAgents(lambda k, w, p: (10 * k, usage(k)), 3).answer(ASKED, 1.0, PRICES)
    assert answers.cost.tolist() == [20, 0, 20]
    assert answers.usage(3).toarray().tolist() == [[0, 3, 0], [0, 1, 0], [0, 3, 0]]


@pytest.mark.parametrize("kind", [FunctionAgents, BatchAgents])
@pytest.mark.parametrize("table", [dict, pd.DataFrame])
def test_a_part_of_a_table_keeps_its_agents(kind, table):
    def oracle(item, weight, prices):
        return item["a"], np.multiply.outer(item["b"], prices)

    agents = kind(oracle, table({"a": [1, 2, 3], "b": [4, 5, 6]})).take(np.array([2, 1]))
    answers = agents.answer(np.array([1, 0]), 1.0, PRICES)
    assert answers.cost.tolist() == [2, 3]
    assert answers.usage(3).toarray().tolist() == [[5, 10, 15], [6, 12, 18]]


def test_decisions_may_differ_in_size():
    def oracle(k, weight, prices):
        return Answer(0, {}, [7] + [0] * k, error=k / 10)

    answers = FunctionAgents(oracle, 3).answer(ASKED, 1.0, PRICES)
    assert [answers.decision(k, 3).tolist() for k in range(3)] == [[7, 0, 0], [7], [7, 0, 0]]
    assert answers.error.tolist() == [0.2, 0, 0.2]


def test_an_oracle_may_reuse_its_buffer_and_change_the_prices():
    buffer, prices = np.zeros(3), PRICES.copy()

    def oracle(k, weight, seen):
        seen += k
        buffer[:] = seen
        return 0.0, buffer

    usage = FunctionAgents(oracle, 3).answer(ASKED, 1.0, prices).usage(3).toarray()
    assert usage.tolist() == [[3, 4, 5], [1, 2, 3], [3, 4, 5]]
    assert prices.tolist() == PRICES.tolist()


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, r"returned None, not \(cost, usage\)"),
        ((1.0, [1, 2]), r"usage has shape \(2,\), but must be shape \(3,\)"),
        (([1, 2, 3], 1.0), "cost has shape .* must be one number"),
        ((np.nan, [0, 0, 0]), "cost is nan"),
        ((1.0, [0, np.inf, 0]), "usage of row 1 is inf"),
        ((1.0, {3: 1}), "uses row 3, but the rows are numbered 0 to 2"),
        ((1.0, {}, "on"), "decision is not made of numbers"),
        ((1.0, {}, [np.nan]), "decision's entry 0 is nan"),
        ((1.0, {}, None, np.inf), "proves no bound"),
    ],
)
def test_a_wrong_answer_names_the_agent_by_its_first_number(returned, words):
    part = FunctionAgents(lambda k, w, p: returned, 10).take(np.array([7]))
    with pytest.raises(OracleError, match=f"agent 7 of FunctionAgents.*{words}"):
        part.answer(np.array([0]), 1.0, PRICES)


def test_an_exception_in_a_batch_is_traced_to_its_agent_and_line():
    def oracle(numbers, weight, prices):
        return [1 / (k - 37) for k in numbers.tolist()], np.zeros((len(numbers), 3))

    words = r"agent 37 of BatchAgents\(oracle\): raised ZeroDivisionError at test_oracles.py, line"
    with pytest.raises(OracleError, match=words):
        BatchAgents(oracle, 100).answer(np.arange(100), 1.0, PRICES)


def test_a_batch_with_transposed_usage_is_refused():
    agents = BatchAgents(lambda n, w, p: (n, np.zeros((3, len(n)))), 5)
    with pytest.raises(OracleError, match=r"shape \(3, 5\), but must be shape \(5, 3\)"):
        agents.answer(np.arange(5), 1.0, PRICES)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: FunctionAgents([1, 2], max), "takes a function and then"),
        (lambda: FunctionAgents(max, "jobs.csv"), "must be a count, a list"),
        (lambda: BatchAgents(max, {"a": [1, 2], "b": [1]}), "'a' has 2, 'b' has 1"),
        (lambda: FunctionAgents(max, 2, cost=max), "needs convex=True"),
    ],
)
def test_wrong_arguments_are_explained(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_fingerprint_follows_code_constants_and_data():
    def agents(factor, data):
        return FunctionAgents(lambda k, w, p: (factor * k, p), data).fingerprint()

    base = agents(2, [1, 2])
    assert agents(2, [1, 2]) == base
    assert [name for name in base if agents(3, [1, 2])[name] != base[name]] == ["oracle"]
    assert [name for name in base if agents(2, [1, 3])[name] != base[name]] == ["agents' data"]
