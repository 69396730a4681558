"""`FunctionAgents` with a Numba function: it runs in the kernels, and answers as Python would."""

import re

import numba
import numpy as np
import pandas as pd
import pytest

from distsep import Answer, FunctionAgents, OracleError
from distsep.core.errors import OutOfTime
from distsep.shard.watch import Watch
from tests.agents.asking import assert_same, in_kernel

RNG = np.random.default_rng(0)
COSTS, KW = RNG.uniform(1, 2, (40, 3)), RNG.uniform(1, 4, 40)
PRICES, ASKED = np.array([0.3, 0.0, 0.1]), np.array([7, 0, 7, 39, 12])


def dense(costs, weight, prices):
    usage = np.zeros(3)
    row = np.argmin(weight * costs + prices)
    usage[row] = 2.0
    return costs[row], usage


def as_dict(job, weight, prices):
    hour = int(np.argmin(weight * job["cost"] + prices * job["kw"]))
    return job["cost"][hour], {hour: job["kw"]}, [hour]


def as_pair(k, weight, prices, fee=0.5):
    return Answer(fee * k, ((2, 0, k % 3), (1.0, k, 0.5)), (k, 0.5, False), weight)


def as_arrays(kw, weight, prices):
    rows = np.flatnonzero(prices < kw / 10)
    return 1, (rows, np.full(len(rows), kw)), np.ones((2, len(rows)))


def as_tuple(job, weight, prices):
    return job["kw"], (job["kw"], 0, prices[2]), None


def compare(function, data, jitted=None):
    group = FunctionAgents(jitted or numba.njit(function), data)
    expected = FunctionAgents(function, data).answer(ASKED, 0.5, PRICES)
    assert group.compiled
    group._ask_each = None  # No answer may come from Python.
    assert_same(group.answer(ASKED, 0.5, PRICES), expected)
    assert_same(in_kernel(group.take(ASKED), np.arange(len(ASKED)), 0.5, PRICES), expected)


def test_a_row_for_an_item_and_dense_usage():
    jitted = numba.njit(dense)
    for data in (COSTS, np.asfortranarray(COSTS), list(COSTS)):
        compare(dense, data, jitted)


def test_a_record_for_an_item_and_a_dict_of_usage():
    jitted, jobs = numba.njit(as_dict), {"kw": KW, "cost": COSTS}
    compare(as_dict, jobs, jitted)
    compare(as_dict, [{"kw": kw, "cost": cost} for kw, cost in zip(KW, COSTS, strict=True)], jitted)


def test_a_count_for_data_and_tuples_that_repeat_a_row():
    compare(as_pair, 40)
    answers = FunctionAgents(as_pair, 40).answer(np.array([5]), 1.0, PRICES)
    assert answers.index.tolist() == [0, 2, 0, 1, 2]
    assert answers.value.tolist() == [5, 1.5, 5, 0.5, 0]


def test_a_number_for_an_item_and_a_pair_of_arrays():
    compare(as_arrays, pd.Series(KW))


def test_a_frame_may_have_text_that_the_function_does_not_read():
    compare(as_tuple, pd.DataFrame({"name": [f"job {k}" for k in range(40)], "kw": KW}))


def test_a_function_may_have_a_signature():
    compare(dense, COSTS, numba.njit("Tuple((f8, f8[:]))(f8[:], f8, f8[:])")(dense))


def test_a_function_that_writes_into_its_item_and_prices_changes_neither():
    def careless(costs, weight, prices):
        costs *= weight
        prices += costs
        return costs[0], prices

    compare(careless, data := COSTS.copy())
    assert (data == COSTS).all() and PRICES.tolist() == [0.3, 0.0, 0.1]


def test_a_function_that_is_recompiled_answers_with_its_new_globals():
    names = {"FEE": 1.0}
    function = numba.njit(eval("lambda k, weight, prices: (FEE, ((0,), (1.0,)))", names))
    group = FunctionAgents(function, 1)
    assert group.answer(np.array([0]), 1.0, PRICES).cost == 1
    names["FEE"] = 2.0
    function.recompile()
    assert group.answer(np.array([0]), 1.0, PRICES).cost == 2


def test_the_room_grows_for_wide_answers():
    wide = numba.njit(lambda k, weight, prices: (1.0, prices + k, np.arange(k * 1.0)))
    prices, agents = np.ones(500), np.arange(256)
    answers = in_kernel(FunctionAgents(wide, 256), agents, 1.0, prices)
    assert (answers.usage(500).toarray() == 1 + agents[:, None]).all()
    assert (answers.sizes() == agents).all()


@numba.njit
def faulty(k, weight, prices):
    if k == 11:
        raise ValueError("no such job")
    usage = np.full(2 if k == 13 else 3, np.inf if k == 14 else 1.0)
    return np.nan if k == 12 else 1 / (k - 15), usage


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (11, "raised ValueError.*no such job"),
        (12, "its cost is nan"),
        (13, r"its usage has shape \(2,\), but must be shape \(3,\)"),
        (14, "its usage of row . is inf"),
        (15, "raised ZeroDivisionError"),
    ],
)
def test_a_fault_names_the_agent(agent, words):
    part = FunctionAgents(faulty, 20).take(np.array([1, 2, agent, 3]))
    for ask in (FunctionAgents.answer, in_kernel):
        with pytest.raises(OracleError, match=rf"agent {agent} of FunctionAgents.faulty.: {words}"):
            ask(part, np.arange(4), 1.0, PRICES)


def test_a_function_that_numba_refuses_is_explained_in_one_line():
    group = FunctionAgents(numba.njit(lambda job, weight, p: (job["kW"], p)), {"kw": KW})
    with pytest.raises(
        OracleError, match=r"^agent 7 .*cannot compile.*'kW'.*jitted.py, line \d+.$"
    ):
        group.answer(ASKED, 1.0, PRICES)


def test_a_slow_function_stays_outside_the_kernels_but_needs_no_python():
    group = FunctionAgents(faulty, 10, slow=True)
    group._ask_each = None
    assert not group.compiled
    assert in_kernel(group, np.array([5]), 1.0, PRICES).cost.tolist() == [-0.1]


def test_a_row_out_of_range_names_the_agent():
    group = FunctionAgents(numba.njit(lambda k, weight, prices: (0.0, ((k,), (1.0,)))), 5)
    with pytest.raises(OracleError, match=r"agent 3 .* uses row 3, but the rows are numbered 0 to"):
        in_kernel(group, np.arange(5), 1.0, PRICES)


@numba.njit(parallel=True)
def summed(values):
    return values.sum()


@pytest.mark.parametrize(
    ("function", "data", "words"),
    [
        (lambda job, w, p: (job[1], p), [(1, 2.0)] * 3, r"its items \(tuple\)"),
        (lambda k, w, p: (2.0, p, p if k else None), 3, "its decision has the type Optional"),
        (lambda k, w, p: (summed(np.ones(2)), p), 3, "parallel loop"),
    ],
)
def test_what_cannot_be_compiled_in_says_why_once_and_runs(function, data, words, caplog):
    group = FunctionAgents(numba.njit(function), data)
    for part in (group.take(np.arange(3)), group):
        assert not part.compiled
        assert in_kernel(part, np.arange(3), 1.0, PRICES).cost.tolist() == [2, 2, 2]
    (record,) = caplog.records
    assert re.search(f"is called from Python.*{words}", record.message)


def test_a_compiled_cost_function_gives_the_true_costs():
    def oracle(job, weight, prices):
        return 0.0, prices, prices * job["kw"]

    cost = numba.njit(lambda job, decision: decision.sum() / (job["kw"] - KW[3]))
    group = FunctionAgents(oracle, {"kw": KW}, convex=True, cost=cost)
    costs = group.true_cost(ASKED, group.answer(ASKED, 1.0, PRICES))
    assert costs == pytest.approx(0.4 * KW[ASKED] / (KW[ASKED] - KW[3]))
    with pytest.raises(OracleError, match=r"agent 3 .* ZeroDivisionError"):
        group.true_cost(np.arange(5), group.answer(np.arange(5), 1.0, PRICES))


def test_a_stop_gets_through_in_the_middle_of_a_batch():
    watch, asked = Watch(), []

    def note(k):
        asked.append(k)
        if k == 3:
            watch.cut(1)

    @numba.njit
    def oracle(k, weight, prices):
        with numba.objmode():
            note(k)
        return 1.0, prices

    group = FunctionAgents(oracle, 100)
    assert group.compiled
    with pytest.raises(OutOfTime):
        watch.run(1, in_kernel, group, np.arange(100), 1.0, PRICES)
    assert asked == [0, 1, 2, 3]
    assert len(watch.run(2, in_kernel, group, np.arange(100), 1.0, PRICES)) == 100
    watch.close()
