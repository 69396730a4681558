"""The compiled oracle and the MILP block, against HiGHS on the library's own formulation."""

import json

import numpy as np
import pytest
from scipy import optimize

from distsep.core.errors import InputError
from distsep.models.unit_commitment import read
from scripts import check_uc
from tests.unit_commitment.instances import instance, optimum, random_unit, saved


def random_prices(random, hours, level=20.0):
    """Hours in which running pays and hours in which it does not, with zeros and ties."""
    energy = -level * np.repeat(random.uniform(-0.5, 2.5, hours), random.integers(1, 4, hours))
    reserve = -level * random.uniform(0, 1, hours) * (random.random(hours) < 0.5)
    prices = np.concatenate([energy[:hours], reserve])
    return prices if random.random() < 0.7 else (prices / level * 2).round() * level / 2


def assert_agrees(units, agent, plant, weight, prices):
    hours = len(prices) // 2
    best = pytest.approx(optimum(instance([plant], [0] * hours), weight, prices), abs=1e-5)
    answer, block = units.answer(np.array([agent]), weight, prices), units.block(agent)
    cost, usage, x = answer.cost[0], answer.usage(2 * hours).toarray()[0], answer.decision(0, 0)
    assert weight * cost + prices @ usage == best

    schedule = [check_uc.Hour(bool(x[t]), usage[t], usage[hours + t]) for t in range(hours)]
    assert not list(check_uc.thermal_faults(plant, schedule))
    assert check_uc.thermal_cost(plant, schedule) == pytest.approx(cost)

    assert block.cost @ x == pytest.approx(cost) and block.usage @ x == pytest.approx(usage)
    assert (block.lower <= x).all() and (x <= block.upper + 1e-10).all()
    activity = block.matrix @ x
    assert (block.row_lower <= activity + 1e-10).all() and (
        activity <= block.row_upper + 1e-10
    ).all()
    solved = optimize.milp(
        weight * block.cost + block.usage.T @ prices,
        constraints=(block.matrix, block.row_lower, block.row_upper),
        bounds=(block.lower, block.upper),
        integrality=block.integer,
        options={"mip_rel_gap": 0},
    )
    assert solved.fun == pytest.approx(best.expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(150))
def test_a_random_unit(seed, tmp_path):
    random = np.random.default_rng(seed)
    plant, hours = random_unit(random), int(random.integers(1, 13))
    content = instance([plant], [0] * hours)
    try:
        units = read(saved(content, tmp_path)).problem.groups[0]
    except InputError as error:
        assert "plant 0" in str(error)
        assert optimum(content, 1.0, np.zeros(2 * hours)) == np.inf
        return
    for weight in (1.0, float(random.choice([0.0, 0.4]))):
        assert_agrees(units, 0, plant, weight, random_prices(random, hours))


@pytest.mark.parametrize(
    "name", ["ca_2015-03-01_reserves_3", "ferc_2015-01-01_lw", "rts_gmlc_2020-01-27"]
)
def test_real_units(name, shared):
    path, random = shared / f"data/uc/{name}.json", np.random.default_rng(0)
    plants = list(json.loads(path.read_text())["thermal_generators"].values())
    units = read(path).problem.groups[0]
    for agent in random.choice(len(plants), 8):
        top = plants[agent]["piecewise_production"][-1]
        prices = random_prices(random, 48, top["cost"] / top["mw"])
        assert_agrees(units, agent, plants[agent], 1.0, prices)
