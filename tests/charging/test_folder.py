"""A folder of Parquet sessions, which the shards read, against HiGHS and against one file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import distsep
from distsep.cli.charge import ChargeFlags
from distsep.models.charging.released import as_released
from tests.charging.reference import Whole, judge, random_case, write_case
from tests.charging.test_command import EXAMPLES
from tests.charging.test_operating import SUN
from tests.charging.test_whole_model import assert_certified, tight

PRICES = EXAMPLES / "prices.csv"


def split(table, folder, parts=3):
    folder.mkdir()
    (folder / "_SUCCESS").touch()
    for k, rows in enumerate(np.array_split(np.arange(len(table)), parts)):
        table.iloc[rows].to_parquet(folder / f"day-{k}.parquet", index=False)
    return folder


def in_folder(case, tmp_path):
    sessions, *flags = write_case(case, tmp_path)
    table = pd.read_csv(sessions, parse_dates=["arrival", "departure"])
    return split(table, tmp_path / "fleet"), *flags


def fleet(count, seed=0):
    rng = np.random.default_rng(seed)
    arrival = np.datetime64("2025-03-11T12", "s") + rng.integers(0, 8 * 3600, count)
    departure = arrival + rng.integers(600, 14 * 3600, count)
    columns = {"session": np.arange(count), "arrival": arrival, "departure": departure}
    return pd.DataFrame(columns | {"energy_kwh": rng.uniform(0, 20, count), "power_kw": 7.4})


@pytest.mark.parametrize(
    ("mode", "more"),
    [
        ("on-off", {"sites": {"A": 15, "B": 15}, "feeders": {"X": 23}}),
        ("continuous", {"base": SUN, "feed": np.full(12, 0.04), "demand": 0.2}),
        ("continuous", {"shortfall": True, "sites": {"A": 1.5}}),
        ("v2g", {"efficiency": 0.9}),
    ],
)
def test_the_plan_is_the_whole_models_optimum(charge, tmp_path, mode, more):
    case = random_case(21, mode, count=7, slots=12, powers=[7.4], **more)
    case = case if case.shortfall else tight(case, 1.2)
    run = charge(*in_folder(case, tmp_path), "--shards=2")
    assert run.code == 0, run.stdout + run.stderr
    for name in ("schedule", "sessions"):
        pd.read_parquet(run.out / name).to_csv(run.out / f"{name}.csv")
    summary, delivered = judge(case, run.out)
    assert_certified(summary, Whole(case).least_bill(delivered - 1e-7), slack=2e-3)


def test_limits_that_are_too_low_are_proven_so(charge, tmp_path):
    case = random_case(21, "continuous", count=7, slots=12)
    run = charge(*in_folder(replace(case, limit=tight(case).limit / 2), tmp_path))
    assert run.code == 3 and "the vehicles must draw" in run.stdout
    assert "at_fault.csv" in run.summary["files"] and not (run.out / "schedule").exists()


@pytest.mark.ray
def test_a_large_fleet_has_the_figures_of_one_file_on_threads_and_on_ray(
    charge, tmp_path, ray_cluster
):
    table = fleet(3000)
    table.loc[[5, 2700], "departure"] = pd.NaT
    table.to_parquet(tmp_path / "one.parquet")
    folder = split(table, tmp_path / "fleet", 4)
    flags = f"--prices={PRICES}", "--limit-kw=3000", "--skip-bad-rows", "--shards=2"
    one, threads = (
        charge(tmp_path / "one.parquet", *flags, out="one"),
        charge(folder, *flags, out="t"),
    )
    on_ray = charge(folder, *flags, f"--ray={ray_cluster}")
    assert pd.read_parquet(threads.out / "schedule").equals(
        pd.read_parquet(on_ray.out / "schedule")
    )
    assert pd.read_parquet(on_ray.out / "skipped")["session"].tolist() == ["5", "2700"]
    mine, whole = on_ray.summary["charging"], one.summary["charging"]
    assert on_ray.summary["cost"] == pytest.approx(one.summary["cost"], rel=2e-4)
    assert mine["on_arrival"] == pytest.approx(whole["on_arrival"])
    for name in ("sessions", "skipped_rows", "asked_kwh", "lost_to_slots_kwh", "start", "end"):
        assert mine[name] == pytest.approx(whole[name])


def test_what_a_folder_must_not_hold(charge, tmp_path):
    table = fleet(9)
    folder = split(table, tmp_path / "fleet")
    assert len(distsep.charge(folder, PRICES).sessions) == 9
    assert "lies in" in charge(folder, f"--prices={PRICES}", out="fleet/out").stderr
    table[:1].to_parquet(folder / "late.parquet")
    run = charge(folder, f"--prices={PRICES}")
    assert run.code == 2 and "is in both" in run.stderr
    table[:1].assign(session=99, energy_kwh=-1).to_parquet(folder / "late.parquet")
    assert "late.parquet, row 1" in charge(folder, f"--prices={PRICES}").stderr


def test_a_checkpoint_in_the_released_form_resumes(charge, tmp_path):
    fleet(2500).to_parquet(path := tmp_path / "fleet.parquet", row_group_size=100)
    model = ChargeFlags(PRICES, limit_kw=2500).model(path)
    problem = as_released(model.problem, model.scenario.sessions)
    assert problem.groups[0].deal(1, 2)[:101].tolist() == [*range(100, 200), 300]
    saved = tmp_path / "checkpoint"
    distsep.solve(problem, shards=2, checkpoint=str(saved), max_calls=10_000)
    flags = "--limit-kw=2500", "--shards=2", f"--checkpoint={saved}", "--resume"
    assert charge(path, f"--prices={PRICES}", *flags).summary["status"] == "optimal"
