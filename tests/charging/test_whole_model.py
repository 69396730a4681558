"""Each mode and each kind of limit, from files to files, against HiGHS on the whole model."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from distsep.cli.charge import ChargeFlags
from distsep.models.charging.baselines import earliest_deadline, on_arrival
from distsep.models.charging.options import MODES
from tests.charging.reference import (
    HOURS,
    Case,
    Vehicle,
    Whole,
    judge,
    random_case,
    read_csv,
    slot_of,
    write_case,
)

WAVE = np.array([0, 3, 7, 5, 0, -2, 4, 9, 2, 0.0])


def tight(case, slack=1.1):
    """The case with an overall limit a little above the lowest that works."""
    lowest = Whole(replace(case, limit=0.0, export=1e3)).least_raise()
    return replace(case, limit=round(slack * lowest + 0.1, 1))


KINDS = {
    "no limit": lambda case: case,
    "limit": tight,
    "efficiency": lambda case: tight(replace(case, efficiency=0.85)),
    "varying limit": lambda case: replace(case, limit=tight(case).limit + np.abs(WAVE)),
    "base load": lambda case: tight(replace(case, base=WAVE)),
    "sites": lambda case: tight(replace(case, sites={"A": 22.5, "B": 15}, feeders={"X": 30})),
    "demand charge": lambda case: replace(case, demand=0.4, base=WAVE),
    "demand charge and limit": lambda case: tight(replace(case, demand=0.05)),
}


def assert_certified(summary, optimum, slack=1e-3):
    scale = abs(optimum) + 1e-3
    assert summary["lower_bound"] - 1e-6 * scale <= optimum <= summary["cost"] + 1e-6 * scale
    assert summary["cost"] <= optimum + slack * scale
    assert (summary["status"] == "optimal") == (summary["gap"] <= 1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_the_plan_is_the_whole_models_optimum(charge, tmp_path, mode, seed, kind):
    case = KINDS[kind](random_case(seed, mode, count=6, negative=mode != "v2g" and seed % 2))
    run = charge(*write_case(case, tmp_path))
    assert run.code == 0, run.stdout + run.stderr
    assert_certified(judge(case, run.out)[0], Whole(case).least_bill())


@pytest.mark.parametrize("export", [None, 0.0, 4.0])
def test_v2g_keeps_batteries_and_limits_at_negative_prices(charge, tmp_path, export):
    case = tight(random_case(5, "v2g", count=5, negative=True, efficiency=0.9, export=export), 1.5)
    assert case.price.min() < 0
    run = charge(*write_case(case, tmp_path))
    summary = judge(case, run.out)[0]
    assert_certified(summary, Whole(case).least_bill(), slack=0.05)
    assert summary["lower_bound"] == pytest.approx(Whole(case, relaxed=True).least_bill(), rel=2e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("more", [{}, {"sites": {"A": 7.4}, "base": WAVE / 2, "demand": 0.1}])
def test_a_shortfall_is_the_least_and_its_plan_the_cheapest(charge, tmp_path, mode, more):
    case = random_case(2, mode, count=14, powers=[7.4], limit=14.8, shortfall=True, **more)
    assert Whole(replace(case, shortfall=False)).least_bill() == math.inf
    run = charge(*write_case(case, tmp_path))
    summary, delivered = judge(case, run.out)
    assert delivered == pytest.approx(Whole(case).most_energy(), rel=1e-3)
    assert summary["cost"] == pytest.approx(Whole(case).least_bill(delivered - 1e-7), rel=1e-3)
    denied = sum(float(row["denied_kwh"]) for row in read_csv(run.out / "sessions.csv"))
    assert denied == pytest.approx(sum(map(case.wanted, case.vehicles)) - delivered, abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", [3, 4, 5])
def test_allowing_a_shortfall_changes_nothing_where_none_is_needed(charge, tmp_path, mode, seed):
    case = tight(random_case(seed, mode), 1.3)
    run = charge(*write_case(case, tmp_path), "--allow-shortfall")
    assert_certified(judge(case, run.out)[0], Whole(case).least_bill())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("base", [None, WAVE])
def test_a_low_limit_is_proven_too_low_and_the_one_offered_works(charge, tmp_path, mode, base):
    case = random_case(4, mode, powers=[7.4], limit=10.0, base=base)
    lowest = case.limit + Whole(case).least_raise()
    run = charge(*write_case(case, tmp_path))
    assert (run.code, run.summary["status"]) == (3, "infeasible")
    assert not (run.out / "schedule.csv").exists()

    # Without limits, the vehicles cannot keep their load in those slots within the room there.
    fault, weight = read_csv(run.out / "at_fault.csv"), np.zeros(len(case.price))
    weight[[slot_of(row["time"]) for row in fault]] = [float(row["weight"]) for row in fault]
    free = Whole(replace(case, limit=None), relaxed=True)
    need = free.minimum(free.priced(weight * HOURS))
    assert run.summary["charging"]["at_fault"]["need_kwh"] == pytest.approx(need, rel=1e-6)
    assert need > sum(float(row["weight"]) * float(row["room_kw"]) for row in fault) * HOURS

    (offered,) = run.summary["charging"]["working_limits"]
    assert run.summary["charging"]["at_fault"]["least_limit_kw"] <= lowest + 1e-6
    assert lowest - 1e-6 <= offered["limit_kw"] <= 1.03 * lowest
    assert f"--limit-kw {offered['limit_kw']:g}," in run.stdout
    case = replace(case, limit=offered["limit_kw"])
    judge(case, charge(*write_case(case, tmp_path)).out)


def test_only_the_site_at_fault_is_named_and_raised(charge, tmp_path):
    case = random_case(1, "on-off", powers=[7.4], limit=100.0, sites={"A": 5.0, "B": 30.0})
    run = charge(*write_case(case, tmp_path))
    assert {row["limit"] for row in read_csv(run.out / "at_fault.csv")} == {"site A"}
    (offered,) = run.summary["charging"]["working_limits"]
    assert offered["limit"] == "site A"
    works, fails = (replace(case, sites={"A": offered["limit_kw"] - less}) for less in (0, 0.1))
    assert Whole(works).least_bill() < Whole(fails).least_bill() == math.inf


def test_a_base_load_above_the_limit(charge, tmp_path):
    case = Case([Vehicle(0, 3, 4.0, 4.0)], np.array([0.3, 0.1, 0.2]), limit=10.0)
    case.base = np.array([0.0, 12.0, 0.0])
    run = charge(*write_case(case, tmp_path))
    assert run.code == 3 and "The base load alone passes the limit in 1 slot" in run.stdout
    assert run.summary["charging"]["working_limits"][0]["limit_kw"] == 12
    run = charge(*write_case(case, tmp_path), "--allow-shortfall")
    assert run.code == 0 and run.summary["cost"] == pytest.approx(4 * HOURS * (0.3 + 0.2))


@pytest.mark.usefixtures("no_highs")
def test_branching_on_the_peak_closes_the_gap_of_a_large_fleet(charge, tmp_path):
    few, copies = random_case(7, "on-off", powers=[7.4], demand=30.0), 263
    case = replace(few, vehicles=few.vehicles * copies)
    summary = judge(case, charge(*write_case(case, tmp_path)).out)[0]
    assert (summary["status"], summary["bound_source"]) == ("optimal", "branching")

    # With equal powers, the LP is exact at a limit that is a whole number of chargers.
    def bill(peak):
        alone = Whole(replace(few, limit=peak / copies, demand=0.0), relaxed=True)
        return copies * alone.least_bill() + case.demand * peak

    peak = summary["charging"]["plan"]["peak_kw"]
    assert_certified(summary, min(bill(peak + 7.4 * k) for k in range(-3, 3)), slack=1e-4)


def test_the_shadow_price_is_what_more_room_saves(charge, tmp_path):
    case = Case([Vehicle(0, 3, 5.0, 8.0)], np.array([0.3, 0.1, 0.5]), "continuous", limit=6.0)
    run = charge(*write_case(case, tmp_path), "--tol=1e-8")
    shadow = [float(row["shadow_price"]) for row in read_csv(run.out / "load.csv")]
    assert shadow == pytest.approx([0, 0.3 - 0.1, 0], abs=1e-6)


def test_the_simple_rules(charge, tmp_path):
    vehicles = [Vehicle(0, 3, 4.0, 4.0), Vehicle(0, 1, 2.0, 4.0), Vehicle(1, 4, 2.0, 4.0)]
    case = Case(vehicles, np.array([0.4, 0.3, 0.2, 0.1]), limit=4.0)
    figures = charge(*write_case(case, tmp_path)).summary["charging"]
    arrival, deadline = figures["on_arrival"], figures["earliest_deadline"]
    assert (arrival["peak_kw"], arrival["slots_over_limit"]) == (8, 2)
    assert arrival["cost"] == pytest.approx(4 * 0.4 + 4 * 0.3)
    assert (deadline["peak_kw"], deadline["slots_over_limit"], deadline["denied_kwh"]) == (4, 0, 0)
    assert deadline["cost"] == pytest.approx(2 * (0.4 + 0.3 + 0.2 + 0.1))


@pytest.mark.parametrize("mode", MODES)
def test_without_limits_both_rules_charge_at_once(tmp_path, mode):
    case = random_case(6, mode, count=60, sites={"A": 1e4})
    case.min_kw = 3.3 * (mode == "min-power")
    sessions = Path(write_case(case, tmp_path)[0])
    flags = {
        "slot_minutes": 30,
        "site_limits": tmp_path / "sites.csv",
        "min_kw": case.min_kw or None,
    }
    scenario = ChargeFlags(tmp_path / "prices.csv", mode=mode, **flags).model(sessions).scenario
    at_once, in_turn = on_arrival(scenario), earliest_deadline(scenario)
    np.testing.assert_allclose(at_once.load, in_turn.load, atol=1e-6)
    np.testing.assert_allclose(in_turn.planned_kwh, list(map(case.served, case.vehicles)))


@pytest.mark.parametrize("mode", ["on-off", "continuous", "v2g"])
@pytest.mark.parametrize(
    "more", [{"demand": 3.0}, {"demand": 0.1, "base": WAVE, "sites": {"A": 15}}]
)
@pytest.mark.usefixtures("no_highs")
def test_the_search_over_the_peak_keeps_a_true_bound(charge, tmp_path, monkeypatch, mode, more):
    monkeypatch.setattr("distsep.models.charging.planning._first_budget", lambda model: 60)
    case = random_case(8, mode, powers=[7.4], **more)
    summary = judge(case, charge(*write_case(case, tmp_path)).out)[0]
    assert summary["bound_source"] == "branching"
    assert_certified(summary, Whole(case).least_bill())


@pytest.mark.usefixtures("no_highs")
def test_over_a_long_horizon_fixed_peaks_are_lps(charge, tmp_path, monkeypatch):
    monkeypatch.setattr("distsep.models.charging.planning._first_budget", lambda model: 60)
    monkeypatch.setattr("distsep.models.charging.peak_search._MANY_ROWS", 0)
    case = random_case(9, "on-off", count=6, slots=20, powers=[7.4], demand=0.3)
    summary = judge(case, charge(*write_case(case, tmp_path)).out)[0]
    assert (summary["method"], summary["bound_source"]) == ("highs", "branching")
    assert_certified(summary, Whole(case).least_bill(), slack=1e-4)
