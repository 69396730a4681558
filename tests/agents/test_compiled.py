"""`CompiledAgents`: its answers, its faults, and the built-in models as its users."""

import copy

import numpy as np
import pandas as pd
import pytest

from distsep import (
    CompiledAgents,
    FunctionAgents,
    InputError,
    OptionAgents,
    OracleError,
    Problem,
    check_agents,
)
from distsep.agents.native import Native, NativeAgents, question, reply
from distsep.core.answers import Answers
from distsep.models.charging.on_off import OnOffAgents
from distsep.models.paper_fleet import paper_fleet
from tests.agents.asking import assert_same, in_kernel

COSTS = np.random.default_rng(0).uniform(1, 2, (30, 3))
PRICES = np.array([0.3, 0.0, 0.1])
RAISES, NAN, ROW, WIDE, UNFINISHED, ORDER, PAST, PLACE, RADIUS = range(1, 10)


def choose(data, agents, weight, prices, out):
    """Each takes its cheapest row, unless it is told to commit a fault. One compile serves all."""
    for k, i in enumerate(agents):
        fault, score = data.fault[i], data.score
        cost = data.cost[k if fault == PLACE else i]
        best, second = 0, np.inf
        for row in range(3):
            score[row] = weight * cost[row] + data.use * prices[row]
            if row:
                second = min(second, max(score[row], score[best]))
            best = row if score[row] < score[best] else best
        if fault == RAISES:
            raise ValueError("no such job")
        if fault == ORDER:
            out.decide(k, 0, 1.0)
        if fault == PAST:
            out.value[10**6] = 1.0
        out.use(k, 3 if fault == ROW else best, np.nan if fault == NAN else data.use)
        out.decide(k, 2, 0.0)
        out.decide(k, 0, best)
        if fault == WIDE:
            out.decide(k, 1, 1.0)
        radius = (second - score[best]) / data.use / (1.9 if fault == RADIUS else 2)
        if fault != UNFINISHED:
            out.finish(k, cost[best], radius)


def choosers(fault=0, agent=slice(None), **more):
    faults = np.zeros(len(COSTS), int)
    faults[agent] = fault
    arrays = {"shared": {"use": 2.0}, "scratch": {"score": np.zeros(3)}} | more
    return CompiledAgents(choose, {"cost": COSTS, "fault": faults}, width=3, **arrays)


def test_it_answers_as_the_same_function_in_python_does():
    def plain(cost, weight, prices):
        best = int(np.argmin(weight * cost + 2 * prices))
        return cost[best], {best: 2.0}, [best, 0, 0]

    asked = np.array([4, 29, 4, 0])
    expected = FunctionAgents(plain, COSTS).answer(asked, -0.5, PRICES)
    for ask in (CompiledAgents.answer, in_kernel):
        answers = ask(choosers().take(asked), np.arange(4), -0.5, PRICES)
        assert answers.cost.tolist() == expected.cost.tolist()
        assert not (answers.usage(3) != expected.usage(3)).nnz
        assert answers.decisions().toarray().tolist() == expected.decisions().toarray().tolist()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (RAISES, "raised ValueError at weight 1: no such job"),
        (NAN, "its usage of row . is nan"),
        (ROW, "it uses row 3, but the rows are numbered 0 to 2"),
        (WIDE, "its answer has 4 entries, but width is 3"),
        (UNFINISHED, "its answer was not finished"),
        (ORDER, "raised IndexError.*by use, then decide, then finish"),
        (PAST, "raised IndexError.*out of bounds"),
    ],
)
def test_a_fault_names_the_agent(fault, words):
    part = choosers(fault, 17).take(np.arange(10, 20))
    for ask in (CompiledAgents.answer, in_kernel):
        with pytest.raises(OracleError, match=rf"agent 17 of CompiledAgents\(choose\): {words}"):
            ask(part, np.arange(10), 1.0, PRICES)


def test_answers_that_overfill_the_room_are_stopped_at_its_end():
    with pytest.raises(OracleError, match=r"agent 0 .* 4 entries, but width is 3"):
        in_kernel(choosers(WIDE), np.arange(256) % 30, 1.0, PRICES)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("senses", ["<=", "="])
def test_check_agents_passes_an_exact_radius_and_finds_a_larger_one(maximize, senses):
    check_agents(Problem(choosers(), [20] * 3, senses=senses, maximize=maximize))
    with pytest.raises(OracleError, match=r"agent 5 of .* radius .* false bound"):
        check_agents(Problem(choosers(RADIUS, 5), [20] * 3, senses=senses, maximize=maximize))


def test_check_agents_finds_an_oracle_that_takes_the_place_for_the_agent():
    with pytest.raises(OracleError, match="asked in another order"):
        check_agents(Problem(choosers(PLACE), [20] * 3))


def test_check_agents_passes_the_radii_of_the_built_in_models():
    rng = np.random.default_rng(0)
    check_agents(paper_fleet(40))
    options = OptionAgents(np.arange(120) // 4, rng.normal(size=120), rng.normal(size=(120, 3)))
    check_agents(Problem(options, [1, 2, 3], senses=["<=", ">=", "="]))


def test_a_call_from_python_leaves_the_kernels_scratch_alone():
    oracle = choosers().native()
    assert oracle.answer(np.array([0]), 1.0, PRICES).cost > 0
    assert oracle.arrays[-1].tolist() == [0, 0, 0]


def test_a_changed_global_is_compiled_in():
    names = {"FEE": 1.0}
    oracle = eval("lambda data, agents, weight, prices, out: out.finish(0, FEE)", names)
    group = CompiledAgents(oracle, {"a": [0]}, width=0)
    for names["FEE"] in (1.0, 2.0):
        assert group.answer(np.array([0]), 1.0, PRICES).cost == names["FEE"]


def test_an_oracle_may_not_write_into_its_data():
    def careless(data, agents, weight, prices, out):
        data.cost[0] = 0.0

    with pytest.raises(OracleError, match=r"cannot be compiled.*readonly.*test_compiled.py, line"):
        CompiledAgents(careless, {"cost": COSTS[:, 0]}, width=1).native()


@pytest.mark.parametrize(
    ("data", "more", "words"),
    [
        (COSTS, {}, "must be a dict of arrays"),
        ({"a": [1]}, {"width": 2.5}, "width is the most entries"),
        (pd.DataFrame({"name": ["a"]}), {}, "'name' must hold numbers"),
        ({"kw max": [1]}, {}, "attributes of `data`.*'kw max'"),
        ({"a": [1]}, {"scratch": {"a": [1]}}, "duplicate field name: 'a'"),
    ],
)
def test_wrong_arguments_are_explained(data, more, words):
    with pytest.raises(InputError, match=words):
        CompiledAgents(choose, data, **{"width": 1} | more)


def test_a_fingerprint_follows_the_shared_data():
    base, other = choosers().fingerprint(), choosers(shared={"use": 3.0}).fingerprint()
    assert [name for name in base if base[name] != other[name]] == ["shared data"]


def test_the_built_in_vehicles_pass_the_checks_that_a_users_oracle_gets():
    rng = np.random.default_rng(0)
    first, least = rng.integers(0, 30, 60), rng.integers(0, 20, 60)
    stays = rng.normal(size=70), first, first + 40, least, least + 3, rng.uniform(1, 2, 60)
    for extra_rows in (None, np.full((60, 1), 70)):
        trusted, prices = OnOffAgents(*stays, extra_rows=extra_rows), rng.random(140)
        guarded = copy.copy(trusted)
        guarded._guarded = True
        assert_same(*(in_kernel(each, np.arange(60), 1.0, prices) for each in (guarded, trusted)))


def _even_only(data, call, weight):
    (agents, _), out = question(call), reply(call)
    for k in range(len(agents)):
        if agents[k] % 2:
            return k + 1
        out.cost[k], out.error[k], out.radius[k] = agents[k], 0.0, 0.0
        out.index[k], out.value[k] = 0, 1.0
        out.split[k] = out.start[k + 1] = k + 1
    return 0


class HalfCompiled(NativeAgents):
    """Leaves the odd agents to Python, whose answers are wider than the room."""

    def __len__(self):
        return 200

    def take(self, agents):
        return self

    def native(self):
        def fallback(agent, weight, prices):
            return Answers.of([agent], np.full((1, 3), 2.0), error=[0.5])

        return Native(_even_only, [np.zeros(1)], 1, fallback)


def test_agents_that_are_left_to_python_take_their_places_in_the_reply():
    agents = np.arange(200)
    for ask in (HalfCompiled.answer, in_kernel):
        answers = ask(HalfCompiled(), agents, 1.0, PRICES)
        assert (answers.cost == agents).all() and (answers.error == agents % 2 / 2).all()
        assert answers.usage(3).toarray().tolist() == [[1, 0, 0], [2, 2, 2]] * 100
