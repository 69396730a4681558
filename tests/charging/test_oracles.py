"""Each mode's oracle against HiGHS on that one vehicle, and the peak's against a search."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from distsep.models.charging.chargers import Penalty, Wiring
from distsep.models.charging.fleet import fleet_of
from distsep.models.charging.grid import Grid
from distsep.models.charging.one_way import OneWayChargers
from distsep.models.charging.options import MODES, ChargeOptions
from distsep.models.charging.peaks import Peak, PeakAgents
from distsep.models.charging.records import Sessions
from distsep.models.charging.two_way import TwoWayChargers
from tests.charging.reference import HOURS, Case, Vehicle, Whole

SLOTS = 7
per_slot = st.lists(st.integers(-3, 6), min_size=SLOTS, max_size=SLOTS).map(
    lambda x: np.array(x) / 4
)


@st.composite
def cases(draw, mode):
    first = draw(st.integers(0, 3))
    battery = draw(st.sampled_from([3.0, 8.0, 40.0]))
    vehicle = Vehicle(
        first,
        draw(st.integers(first, SLOTS)),
        energy=draw(st.integers(0, 60)) / 5,
        power=draw(st.sampled_from([2.0, 4.0, 7.4])),
        battery=battery,
        initial=battery * draw(st.sampled_from([0.0, 0.3, 0.6, 1.0])),
    )
    share = st.sampled_from([1.0, 0.9, 0.5])
    case = Case([vehicle], draw(per_slot), mode, draw(share), shortfall=draw(st.booleans()))
    if mode == "min-power":
        return replace(case, min_kw=draw(st.sampled_from([1.4, 3.0, 3.9])))
    if mode == "v2g":
        return replace(case, reserve=draw(st.sampled_from([0.0, 2.0])), back_efficiency=draw(share))
    return case


def chargers_of(case, penalty):
    (v,) = case.vehicles
    times = np.array([[v.first], [v.stop]]).astype("timedelta64[m]") * 30 + np.datetime64(0, "s")
    amounts = np.array([[v.energy], [v.power], [v.battery], [v.initial]])
    sessions = Sessions(
        "", np.array([2]), None, *times, *amounts[:2], None, None, None, *amounts[2:]
    )
    own = {
        "min-power": {"min_kw": case.min_kw},
        "v2g": {"reserve_kwh": case.reserve, "discharge_efficiency": case.back_efficiency},
    }
    options = ChargeOptions(
        30, mode=case.mode, efficiency=case.efficiency, **own.get(case.mode, {})
    )
    fleet = fleet_of(sessions, Grid(0, 1800, SLOTS, None), options)
    wiring = Wiring(np.zeros((1, 1), np.int32), np.arange(SLOTS, dtype=np.int32), SLOTS)
    kind = TwoWayChargers if case.mode == "v2g" else OneWayChargers
    return kind(fleet, case.price * HOURS, wiring, penalty)


def penalty_of(case):
    return (
        Penalty(0.6, 0.3 * (case.mode in ("on-off", "min-power"))) if case.shortfall else Penalty()
    )


def least_value(case, penalty, weight, prices):
    """The least of weight * (bill + penalty) + prices . usage."""
    whole, (v,) = Whole(case, relaxed=case.mode == "v2g"), case.vehicles
    objective = whole.priced(weight * case.price * HOURS + prices)
    per_kwh = weight / (HOURS * case.efficiency)
    losses = {1: case.efficiency * HOURS, -1: -HOURS / case.back_efficiency}
    gain = {x: losses[sign] for own in whole.net[0].values() for x, sign in own.items()}
    for rate, target in zip(penalty, (case.served(v), case.wanted(v)), strict=True):
        missing = whole.variable(0, np.inf)
        whole.rows.append((gain | {missing: 1}, target, np.inf))
        objective[missing] = rate * per_kwh
    return whole.minimum(objective)


@pytest.mark.parametrize("mode", MODES)
@settings(max_examples=70)
@given(data=st.data(), prices=per_slot, weight=st.sampled_from([1.0, 0.0, 0.3]))
def test_an_answer_has_the_least_value(mode, data, prices, weight):
    case = data.draw(cases(mode))
    penalty = penalty_of(case)
    answer = chargers_of(case, penalty).answer(np.array([0]), weight, prices)
    value = weight * answer.cost[0] + (answer.usage(SLOTS) @ prices)[0]
    assert value == pytest.approx(least_value(case, penalty, weight, prices), abs=1e-5)


def check_block(group, rows, weight, prices):
    """The answer is a point of the block, at its cost and usage, and no point is better."""
    block, answer = group.block(0), group.answer(np.array([0]), weight, prices)
    x, own = answer.decision(0, rows), (block.matrix, block.row_lower, block.row_upper)
    assert (block.matrix @ x >= block.row_lower - 1e-7).all()
    assert (block.matrix @ x <= block.row_upper + 1e-7).all()
    assert (x >= block.lower - 1e-9).all() and (x <= block.upper + 1e-9).all()
    assert block.cost @ x == pytest.approx(answer.cost[0], abs=1e-9)
    np.testing.assert_allclose(block.usage @ x, answer.usage(rows).toarray()[0], atol=1e-9)
    objective = weight * block.cost + block.usage.T @ prices
    limits = {"bounds": (block.lower, block.upper), "constraints": own}
    best = optimize.milp(objective, integrality=block.integer, options={"mip_rel_gap": 0}, **limits)
    assert objective @ x == pytest.approx(best.fun, abs=1e-5)


@pytest.mark.parametrize("mode", ["on-off", "continuous", "min-power"])
@settings(max_examples=20)
@given(data=st.data(), prices=per_slot)
def test_a_block_is_the_same_vehicle_as_the_oracle(mode, data, prices):
    case = data.draw(cases(mode))
    check_block(chargers_of(case, penalty_of(case)), SLOTS, 1.0, prices)


@settings(max_examples=30)
@given(tops=per_slot, prices=per_slot, weight=st.sampled_from([1.0, 0.0]), parts=st.integers(1, 3))
def test_a_peak_takes_its_best_level(tops, prices, weight, parts):
    prices = np.abs(prices)
    peak = PeakAgents(Peak(np.arange(SLOTS), tops, 0.25, 2.0, parts), SLOTS)
    answers = peak.answer(np.arange(parts), weight, prices)
    value = weight * answers.cost.sum() + (answers.usage(SLOTS) @ prices).sum()
    levels = np.arange(1, 7) / 4
    assert value == pytest.approx(
        min(2 * weight * x + prices @ np.maximum(tops - x, 0) for x in levels)
    )
    check_block(peak, SLOTS, weight, prices)
