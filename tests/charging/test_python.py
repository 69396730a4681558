"""`distsep.charge`, and the OCPP requests of its plans."""

import json
from decimal import Decimal
from importlib import resources

import jsonschema
import numpy as np
import pandas as pd
import pytest

import distsep
from tests.charging.test_command import EXAMPLES

SESSIONS, PRICES = EXAMPLES / "sessions.csv", EXAMPLES / "prices.csv"
ZONE = "Europe/Oslo"


def test_frames_and_files_give_the_commands_plan(charge, tmp_path):
    run = charge(
        SESSIONS, "--prices", PRICES, "--limit-kw=90", "--mode=continuous", f"--timezone={ZONE}"
    )
    sessions = pd.read_csv(SESSIONS, parse_dates=["arrival", "departure"], index_col="session")
    prices = pd.read_csv(PRICES, parse_dates=["time"], index_col="time").tz_localize(ZONE)["price"]
    limit = pd.DataFrame({"time": ["00:00"], "limit_kw": [90]})
    for inputs, more in (
        ((SESSIONS, str(PRICES)), {"limit_kw": 90}),
        ((sessions, prices), {"limit_file": limit}),
    ):
        plan = distsep.charge(*inputs, mode="continuous", timezone=ZONE, **more)
        plan.save(tmp_path / "saved")
        for name in ("schedule", "sessions", "load"):
            file = run.out / f"{name}.csv"
            assert (tmp_path / "saved" / file.name).read_text() == file.read_text()
            frame, written = getattr(plan, name), pd.read_csv(file)
            for column in {"start", "end", "time"} & set(written):
                written[column] = (
                    pd.to_datetime(written[column]).dt.tz_convert(ZONE).dt.as_unit("s")
                )
            pd.testing.assert_frame_equal(frame, written, check_dtype=False, atol=1e-8)
        assert distsep.load(tmp_path / "saved").cost == plan.result.cost == run.summary["cost"]


def test_without_a_plan_the_tables_are_empty_and_the_remarks_say_why():
    plan = distsep.charge(SESSIONS, PRICES, limit_kw=40, from_=pd.Timestamp("2025-03-11"))
    assert plan.result.status == "infeasible" and "A limit that works" in " ".join(plan.remarks)
    assert plan.schedule.empty and list(plan.schedule) == ["session", "start", "end", "kw"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"limit": 3}, "unknown option 'limit'"),
        ({"limit_kw": "high"}, "--limit-kw must be"),
        ({"base_load": [1, 2]}, "base_load must be a path or a DataFrame"),
        ({"column": {"arrival": "in"}}, "no column 'in'"),
        ({"now": "2026-01-01"}, "every stay is over"),
        ({"peak_so_far": 5}, "needs --demand-charge"),
        ({"feed_in_price": 0.1}, "needs --base-load"),
        ({"feed_in_price": 8, "mode": "v2g", "battery_kwh": 99}, "0.08 for 8 cents"),
        ({"ocpp": "1.5"}, "1.6 or 2.0.1"),
        ({"ocpp": 1.6}, "--timezone"),
        ({"ocpp": 1.6, "timezone": ZONE, "ocpp_unit": "A"}, "--volts and --phases"),
        ({"ocpp": 1.6, "timezone": ZONE, "column": "transaction=session"}, "not a whole number"),
        ({"ocpp": 1.6, "mode": "v2g"}, "cannot discharge"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(distsep.InputError, match=cause):
        distsep.charge(SESSIONS, PRICES, **options)


@pytest.mark.parametrize(
    ("version", "schema"),
    [
        ("1.6", "v16/schemas/SetChargingProfile"),
        ("2.0.1", "v201/schemas/SetChargingProfileRequest"),
    ],
)
@pytest.mark.parametrize(("unit", "kw_each"), [("W", 1e-3), ("A", 0.69)])
def test_ocpp_requests_fit_the_schema_and_the_limit(tmp_path, version, schema, unit, kw_each):
    sessions = pd.read_csv(SESSIONS)
    number = np.arange(len(sessions))
    sessions["Connector ID"], sessions["Charge point"] = (
        1 + number % 2,
        [f"CP{k // 2}" for k in number],
    )
    sessions["TransactionId"] = pd.array([700 + k if k % 5 else None for k in number], "Int64")
    sessions.loc[3, "energy_kwh"] = 0
    options = {"mode": "continuous", "limit_kw": 70.123, "partial_slots": True, "timezone": ZONE}
    plan = distsep.charge(
        sessions, PRICES, ocpp=version, ocpp_unit=unit, volts=230, phases=3, out=tmp_path, **options
    )
    requests = json.loads((tmp_path / "ocpp.json").read_text(), parse_float=Decimal)
    rules = (resources.files("ocpp") / f"{schema}.json").read_text("utf-8-sig")
    validator = jsonschema.Draft4Validator(json.loads(rules, parse_float=Decimal))
    origin, load, allowed = pd.Timestamp("2025-03-11", tz=ZONE), np.zeros(3 * 86_400), []
    assert [each["session"] for each in requests] == sessions["session"].tolist()
    for k, request in enumerate(requests):
        validator.validate(payload := request["payload"])
        profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
        (schedule,) = np.ravel(profile["chargingSchedule"])
        assert request["charger"] == f"CP{k // 2}"
        assert payload.get("connectorId", payload.get("evseId")) == 1 + k % 2
        assert str(profile.get("transactionId")) == str(700 + k if k % 5 else None)
        assert (profile["chargingProfilePurpose"] == "TxProfile") == bool(k % 5)
        begin = pd.Timestamp(schedule["startSchedule"])
        assert begin == pd.Timestamp(sessions["arrival"][k], tz=ZONE)
        periods = schedule["chargingSchedulePeriod"]
        starts = np.array([each["startPeriod"] for each in periods])
        assert starts[0] == 0 and (np.diff(starts) > 0).all() and periods[-1]["limit"] == 0
        kw = np.repeat([float(each["limit"]) * kw_each for each in periods[:-1]], np.diff(starts))
        load[int((begin - origin).total_seconds()) :][: len(kw)] += kw
        allowed.append(kw.sum() / 3600)
    assert 69 < load.max() <= 70.123 + 1e-9
    lost = plan.sessions["planned_kwh"] - allowed
    assert (lost > -1e-7).all() and lost.sum() == pytest.approx(plan.figures["ocpp_lost_kwh"])
    assert lost.sum() < (0.01 if unit == "A" else 2e-4) * sum(allowed)
