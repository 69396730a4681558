"""Agents that are a user's function: what they may return, and how a fault is reported."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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
        lambda k: ([1], [k + 1]),
        lambda k: (np.array([1, 2, 1]), np.array([k, 0, 1])),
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


@pytest.mark.parametrize("kind", [FunctionAgents, BatchAgents])
@pytest.mark.parametrize(("agents", "rows"), [(ASKED, 3), (np.arange(3), 300)])
def test_an_oracle_that_writes_into_its_data_and_prices_changes_neither(kind, agents, rows):
    def oracle(item, weight, prices):
        item["use"] *= 2
        prices += 1
        return item["use"][..., 0], item["use"] * prices

    use, prices = np.arange(3.0 * rows).reshape(3, rows), np.ones(rows)
    group = kind(oracle, {"use": use.copy()})
    for _ in range(2):
        assert (group.answer(agents, 1.0, prices).usage(rows).toarray() == 4 * use[agents]).all()
    assert (prices == 1).all()


def test_nothing_is_copied_for_an_oracle_that_only_reads():
    data, given, seen = np.ones((10, 300)), np.ones(300), []

    def oracle(rows, weight, prices):
        seen.append((np.shares_memory(rows, data), np.shares_memory(prices, given)))
        return rows[..., 0], rows

    BatchAgents(oracle, data).answer(np.arange(2, 9), 1.0, given)
    FunctionAgents(oracle, data).answer(ASKED, 1.0, given)
    assert seen[0] == (True, True) and all(prices for _, prices in seen)


@pytest.mark.parametrize(("form", "sizes"), [(np.zeros, [8, 8, 4]), (sparse.csr_array, [8, 12])])
def test_a_dense_oracle_is_asked_for_few_agents_under_many_rows(form, sizes):
    asked = []

    def oracle(numbers, weight, prices):
        asked.append(len(numbers))
        return numbers, form((len(numbers), len(prices)))

    answers = BatchAgents(oracle, 20).answer(np.arange(20), 1.0, np.zeros(2**20))
    assert asked == sizes and answers.cost.tolist() == list(range(20))


@given(st.integers(0, 2**32), st.integers(1, 200))
@settings(max_examples=40)
def test_entries_in_any_order_and_number_are_summed_as_scipy_does(seed, rows):
    rng = np.random.default_rng(seed)
    start = np.r_[0, rng.integers(0, rng.choice([2, 60]), 6).cumsum()]
    entries = rng.integers(-2, 3, start[-1]) * 0.5, rng.integers(0, rows, start[-1]), start
    usage, decisions = sparse.csr_array(entries, (6, rows)), rng.integers(0, 2, (6, 4))

    def one(k, weight, prices):
        own = slice(start[k], start[k + 1])
        return k, (entries[1][own], entries[0][own]), decisions[k]

    for group in (BatchAgents(lambda k, w, p: (k, usage, decisions), 6), FunctionAgents(one, 6)):
        answers = group.answer(np.arange(6), 1.0, np.zeros(rows))
        assert answers.usage(rows).has_canonical_format and (answers.sizes() == 4).all()
        assert (answers.usage(rows).toarray() == usage.toarray()).all()
        assert (answers.decisions().toarray() == decisions).all()
