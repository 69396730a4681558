"""Solar, partial slots and planning again, against HiGHS on a model that is written apart."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import distsep
from distsep.models.charging.options import MODES
from scripts.replanning import made_up_day, replayed
from tests.charging.reference import HOURS, SLOT, START, Whole, judge, random_case, write_case
from tests.charging.test_whole_model import assert_certified, tight

SUN = np.array([3, 1, -4, -12, -15, -9, -2, 2, 5, 0, -6, 1.0])


@pytest.fixture(params=["HiGHS", "decomposition"])
def solver(request):
    """Each way by itself, so that neither hides a fault of the other."""
    if request.param == "decomposition":
        request.getfixturevalue("no_highs")
    return request.param


def assert_right(case, run, solver, slack=1e-3):
    assert run.code == 0, run.stdout + run.stderr
    summary = judge(case, run.out)[0]
    assert (summary["method"] == "highs") == (solver == "HiGHS")
    assert_certified(summary, Whole(case).least_bill(), 2e-4 if solver == "HiGHS" else slack)
    return summary


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("more", [{}, {"demand": 0.2, "sites": {"A": 15}}])
def test_solar(charge, tmp_path, solver, mode, more):
    case = random_case(11, mode, count=5, slots=12, base=SUN, feed=np.full(12, 0.04), **more)
    run = charge(*write_case(case := tight(case, 1.3), tmp_path))
    summary = assert_right(case, run, solver, 1e-3 if mode in ("continuous", "v2g") else 0.02)
    load = pd.read_csv(run.out / "load.csv")["load_kw"].clip(lower=0)
    share = np.minimum(load, np.maximum(-SUN, 0)).sum() / load.sum()
    assert summary["charging"]["plan"]["solar_share"] == pytest.approx(share) and share > 0.1


@pytest.mark.parametrize("mode", ["on-off", "continuous", "v2g"])
def test_a_surplus_that_is_dearer_than_the_grid_keeps_a_true_bound(charge, tmp_path, solver, mode):
    case = random_case(12, mode, count=5, slots=12, base=SUN, feed=np.linspace(0.45, 0.2, 12))
    assert (case.feed > case.price)[SUN < 0].any()
    assert_right(case, charge(*write_case(case, tmp_path)), solver, slack=0.3)


def coarse(case):
    """With prices that hold for two hours, so that only the stays cut those into parts."""
    return replace(case, price=np.repeat(case.price[::4], 4), slot_minutes=120)


@pytest.mark.parametrize("mode", ["continuous", "v2g"])
@pytest.mark.parametrize(
    "more", [{"efficiency": 0.9}, {"demand": 0.3, "base": np.repeat(SUN[2:], 2), "sites": {"B": 9}}]
)
def test_partial_slots(charge, tmp_path, solver, mode, more):
    case = tight(coarse(random_case(13, mode, count=5, slots=20, **more)))
    assert_right(case, charge(*write_case(case, tmp_path)), solver)


@pytest.mark.parametrize("mode", ["on-off", "min-power"])
def test_partial_slots_of_chargers_that_switch(charge, tmp_path, mode):
    case = tight(coarse(random_case(13, mode, count=5, slots=12, powers=[7.4])))
    assert_right(case, charge(*write_case(case, tmp_path)), "decomposition")


def test_partial_slots_under_a_limit_that_is_too_low(charge, tmp_path, solver):
    case = coarse(random_case(14, "continuous", count=6, slots=20, limit=4.0))
    lowest = case.limit + Whole(case).least_raise()
    figures = charge(*write_case(case, tmp_path)).summary["charging"]
    assert 0.9 * lowest < figures["at_fault"]["least_limit_kw"] <= lowest + 1e-6
    assert lowest <= figures["working_limits"][0]["limit_kw"] <= 1.03 * lowest

    case = replace(case, shortfall=True)
    summary, delivered = judge(case, charge(*write_case(case, tmp_path)).out)
    assert delivered == pytest.approx(Whole(case).most_energy(), rel=1e-3)
    served = sum(map(case.served, case.vehicles))
    assert summary["charging"]["on_arrival"]["planned_kwh"] == pytest.approx(served)
    assert summary["charging"]["earliest_deadline"]["slots_over_limit"] == 0


def test_two_thousand_short_stays_get_their_energy_within_the_limit_at_every_second():
    rng, count, midnight = np.random.default_rng(0), 2000, pd.Timestamp("2025-03-14")
    first, stay = 60 * rng.integers(0, 2 * 1440, count), 60 * rng.integers(8, 71, count)
    energy = (rng.uniform(0.3, 0.95, count) * stay / 3600 * 150).round(2)
    times = {"arrival": first, "departure": first + stay}
    sessions = pd.DataFrame({k: midnight + pd.to_timedelta(v, "s") for k, v in times.items()})
    prices = pd.Series(rng.uniform(0.1, 0.4, 51), pd.date_range(midnight, periods=51, freq="h"))
    # The limit is 15% below the peak of drawing each mean power.
    even = np.zeros(3 * 86_400)
    for begin, seconds, kwh in zip(first, stay, energy, strict=True):
        even[begin : begin + seconds] += kwh * 3600 / seconds
    limit = 0.85 * even.max()
    plan = distsep.charge(
        sessions.assign(energy_kwh=energy),
        prices.rename("price"),
        **{"mode": "continuous", "partial_slots": True, "power_kw": 150, "limit_kw": limit},
    )
    assert plan.result.status == "optimal"
    load, got = np.zeros(len(even)), np.zeros(count)
    for name, start, end, kw in plan.schedule.itertuples(index=False):
        i, (a, b) = int(name) - 1, (int((t - midnight).total_seconds()) for t in (start, end))
        assert first[i] <= a < b <= first[i] + stay[i] and 0 < kw <= 150 + 1e-9
        load[a:b] += kw
        got[i] += kw * (b - a) / 3600
    np.testing.assert_allclose(got, energy, atol=1e-6)
    assert limit * 0.999 < load.max() <= limit + 1e-5


@pytest.mark.parametrize("mode", MODES)
def test_now_plans_what_is_left(charge, tmp_path, mode):
    whole, now = random_case(15, mode, count=9, demand=0.5), 4
    words = write_case(whole, tmp_path)
    delivered = [round(0.3 * v.energy, 2) * (v.first < now) for v in whole.vehicles]
    delivered = [
        min(x, v.battery - v.initial) for x, v in zip(delivered, whole.vehicles, strict=True)
    ]
    table = pd.read_csv(words[0]).assign(delivered_kwh=delivered)
    left = [
        replace(v, first=max(v.first, now), energy=v.energy - x, initial=v.initial + x)
        for v, x in zip(whole.vehicles, delivered, strict=True)
        if v.stop > now
    ]
    assert len(left) < len(table) and any(delivered)
    over = np.array([v.stop <= now for v in whole.vehicles])
    table["session"] = np.where(
        over, "gone " + table["session"], [f"v{k}" for k in np.cumsum(~over) - 1]
    )
    table.to_csv(words[0], index=False)
    case = replace(whole, vehicles=left, peak_so_far=15.0)
    run = charge(*words, f"--now={START + now * SLOT}", "--peak-so-far=15")
    assert_right(case, run, "HiGHS")


@pytest.mark.parametrize("mode", ["on-off", "continuous"])
def test_a_day_that_is_planned_again_each_quarter_keeps_its_limit(mode):
    sessions, prices = made_up_day(0, count=10, hours=5)
    day = replayed(sessions, prices, mode=mode, limit_kw=44)
    hindsight = distsep.charge(sessions, prices, mode=mode, limit_kw=44)
    assert 33 < day.load.max() <= 44 + 1e-6
    assert (day.delivered >= sessions["energy_kwh"] - 1e-5).all()
    assert hindsight.result.lower_bound - 1e-6 <= day.cost <= 1.2 * hindsight.result.cost


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("highs", [True, False])
def test_earlier_plans_are_kept_unless_a_change_saves(charge, tmp_path, monkeypatch, mode, highs):
    monkeypatch.setattr("distsep.models.charging.steady._MOST_ENTRIES", 10**6 * highs)
    monkeypatch.setattr("distsep.models.charging.steady._SECONDS", 600.0)
    case = random_case(16, mode, powers=[7.4])
    case = tight(replace(case, price=np.repeat([0.3, 0.2], 5)), 1.3)
    first = charge(*write_case(case, tmp_path), out="first")
    # Another order and seed lead the solver to another of the many equally cheap plans.
    words = write_case(case, tmp_path)
    pd.read_csv(words[0])[::-1].to_csv(words[0], index=False)
    again = charge(*words, "--seed=5", f"--warm-start={first.out}")
    before, after = (
        pd.read_csv(run.out / "schedule.csv").sort_values(["session", "start"], ignore_index=True)
        for run in (first, again)
    )
    pd.testing.assert_frame_equal(before, after, rtol=1e-8)
    assert again.summary["charging"]["changed"] == 0

    case = replace(case, price=np.repeat([0.1, 0.2], 5))
    run = charge(*write_case(case, tmp_path), f"--warm-start={first.out}")
    assert_certified(judge(case, run.out)[0], Whole(case).least_bill())
    assert 0 < run.summary["charging"]["changed"] < len(case.vehicles)


def test_a_newcomer_moves_only_the_vehicle_that_is_in_its_way():
    def stay(name, first, stop):
        return name, START + first * SLOT, START + stop * SLOT, 8 * HOURS, 8

    columns = ["session", "arrival", "departure", "energy_kwh", "power_kw"]
    sessions = pd.DataFrame([stay(name, 0, 9) for name in "abcdefgh"], columns=columns)
    flat, options = (
        pd.DataFrame({"time": [START], "price": [0.2]}),
        {"limit_kw": 8, "slot_minutes": 30},
    )
    earlier = distsep.charge(sessions, flat, **options)
    slot = int((earlier.schedule["start"][2] - START) / SLOT)
    sessions.loc[len(sessions)] = stay("new", slot, slot + 1)
    plan = distsep.charge(sessions[::-1], flat, warm_start=earlier, **options)
    assert set(plan.schedule.merge(earlier.schedule)["session"]) == set("abdefgh")
    assert plan.result.agent_costs.sum() == pytest.approx(plan.result.cost) == 9 * 4 * 0.2


def test_after_a_sampled_point_fails_no_needless_limit_is_offered(charge, tmp_path):
    case = random_case(17, "on-off", count=40, powers=[7.4], limit=0.0)
    case.limit = 7.4 * np.ceil(Whole(case, relaxed=True).least_raise() / 7.4) + 0.1
    flags = "--method=dual-subgradient", "--final-point=sample", "--max-calls=400"
    run = charge(*write_case(case, tmp_path), *flags)
    assert run.code == 4 and "The limits are not at fault" in run.stdout
    assert run.summary["charging"]["working_limits"] == []

    run = charge(*write_case(replace(case, limit=0.9 * case.limit), tmp_path), *flags)
    assert run.summary["charging"]["working_limits"][0]["limit_kw"] <= case.limit
