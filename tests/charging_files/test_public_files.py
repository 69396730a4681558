"""Public exports, against pandas told exactly how to read each."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from distsep.models.charging.files import ReadOptions, read_prices, read_sessions


@pytest.fixture
def folder(shared):
    return shared / "data" / "charging"


def assert_same(read, arrival, departure, energy):
    assert (read.arrival == arrival.to_numpy("datetime64[s]")).all()
    assert (read.departure == departure.to_numpy("datetime64[s]")).all()
    np.testing.assert_allclose(read.energy_kwh, energy, rtol=1e-14)


def test_norway(folder):
    options = ReadOptions(power_kw=7.2, timezone="Europe/Oslo", skip_bad_rows=True)
    read = read_sessions(folder / "norway.csv", options)
    frame = pd.read_csv(folder / "norway.csv", sep=";", decimal=",")
    ended = frame["End_plugout"].notna()
    arrival, departure = (
        pd.to_datetime(frame[name][ended], format="%d.%m.%Y %H:%M").dt.tz_localize("Europe/Oslo")
        for name in ("Start_plugin", "End_plugout")
    )
    assert_same(read, arrival, departure, frame["El_kWh"][ended])
    assert read.skipped["row"].tolist() == (frame.index[~ended] + 2).tolist()
    assert len(read.skipped) == 34


def test_boulder(folder):
    read = read_sessions(folder / "boulder.csv", ReadOptions(power_kw=7.2))
    frame = pd.read_csv(folder / "boulder.csv")
    times = (pd.to_datetime(frame[f"{end}_Date___Time"], utc=True) for end in ("Start", "End"))
    assert_same(read, *times, frame["Energy__kWh_"])
    assert read.zone == "America/Denver"


def test_workplace(folder):
    read = read_sessions(folder / "workplace.csv", ReadOptions(power_kw=6.6))
    frame = pd.read_csv(folder / "workplace.csv")
    arrival, departure = (
        pd.to_datetime("2" + frame[name].str[1:]) for name in ("created", "ended")
    )
    assert_same(read, arrival, departure, frame["kwhTotal"])
    assert (arrival.dt.strftime("%a") == frame["weekday"]).all()


def test_smard(folder):
    options = ReadOptions(price_column="Deutschland", timezone="Europe/Oslo")
    steps = read_prices(folder / "smard_2019.csv", options, "Europe/Oslo")
    expected = pd.read_csv(folder / "smard_2019.csv", sep=";", decimal=",").iloc[:, 3]
    hours = pd.date_range("2018-12-31 23:00", periods=len(expected) + 1, freq="h")
    assert (steps.start == hours[:-1]).all() and (steps.end == hours[1:]).all()
    np.testing.assert_allclose(steps.value, expected / 1000, rtol=1e-14)


def local_times(name, frame):
    if name == "workplace.csv":
        return [pd.to_datetime("2" + frame[column].str[1:]) for column in ("created", "ended")]
    moments = (pd.to_datetime(frame[f"{end}_Date___Time"], utc=True) for end in ("Start", "End"))
    return [times.dt.tz_convert("America/Denver").dt.tz_localize(None) for times in moments]


@pytest.mark.parametrize(
    ("name", "energy"), [("boulder.csv", "Energy__kWh_"), ("workplace.csv", "kwhTotal")]
)
def test_an_overlay_needs_no_flag_but_the_power(folder, tmp_path, name, energy):
    """Without a limit, each vehicle takes its cheapest slots by its own local clock."""
    prices = folder / "day" / "prices.csv"
    flags = ["--prices", prices, "--power-kw", "7.2", "--overlay", "2019-11-12"]
    command = [sys.executable, "-m", "distsep", "charge", folder / name, *flags]
    subprocess.run([*command, "--out", tmp_path / "plan"], check=True, capture_output=True)

    frame = pd.read_csv(folder / name)
    arrival, departure = local_times(name, frame)
    midnight, slot = arrival.dt.normalize(), pd.Timedelta(minutes=15)
    first, stop = -((midnight - arrival) // slot), (departure - midnight) // slot
    need = np.ceil(frame[energy] / 1.8 - 1e-9).astype(int)
    cost = 1.8 * np.repeat(pd.read_csv(prices)["price"].to_numpy(), 4)
    least = sum(np.sort(cost[a:b])[:k].sum() for a, b, k in zip(first, stop, need, strict=True))
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    assert summary["cost"] == pytest.approx(least, rel=1e-9)
