"""Shards that read their own vehicles from a Parquet file."""

import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distsep.cli.charge import ChargeFlags
from distsep.models.charging import files, parts
from tests.charging.test_command import EXAMPLES

COUNT, GROUP = 4000, 200
PRICES = EXAMPLES / "prices.csv"


def write_fleet(path, seed=0):
    rng = np.random.default_rng(seed)
    arrival = np.datetime64("2024-06-01", "s") + rng.integers(0, 20 * 86_400, COUNT)
    departure = arrival + rng.integers(4 * 3600, 14 * 3600, COUNT)
    departure[[5, 700]] = arrival[[5, 700]] - 60
    columns = [np.arange(COUNT), arrival, departure, rng.uniform(1, 20, COUNT), np.full(COUNT, 7.4)]
    names = ["session", "arrival", "departure", "energy_kwh", "power_kw"]
    pq.write_table(pa.table(columns, names=names), path, row_group_size=GROUP)


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "MANY_VEHICLES", 1000)
    write_fleet(tmp_path / "fleet.parquet")
    return tmp_path / "fleet.parquet"


def vehicles(path, **flags):
    horizon = {"since": "2024-06-03", "overlay": "2025-03-11", "skip_bad_rows": True}
    model = ChargeFlags(PRICES, limit_kw=2500, **horizon, **flags).model(path)
    return model.problem, parts.in_parts(model).problem


@pytest.mark.parametrize(
    "flags",
    [
        {"timezone": "Europe/Oslo"},
        {"mode": "min-power", "min_kw": 3},
        {"mode": "v2g", "battery_kwh": 50},
    ],
)
@pytest.mark.parametrize("shards", [2, 5])
def test_a_shard_reads_the_same_vehicles_from_its_own_groups(fleet, monkeypatch, flags, shards):
    whole, lazy = vehicles(fleet, **flags)
    sent = pickle.dumps(lazy.groups[0])
    assert len(sent) < len(pickle.dumps(whole.groups[0])) / 10
    remote, read, reader = pickle.loads(sent), [], files.read_sessions
    monkeypatch.setattr(files, "read_sessions", lambda *args: read.extend(args[3]) or reader(*args))

    dealt = [remote.deal(shard, shards) for shard in range(shards)]
    assert sorted(np.concatenate(dealt)) == list(range(len(whole)))
    own = np.random.default_rng(0).permutation(dealt[1])
    question = np.arange(len(own)), 1.0, np.random.default_rng(0).random(len(whole.rows))
    answers = [group.take(own).answer(*question) for group in (remote, whole.groups[0])]
    for name in ("cost", "index", "value"):
        np.testing.assert_array_equal(*(getattr(each, name) for each in answers))
    assert read == list(range(COUNT // GROUP))[slice(1, None, 2) if shards == 2 else slice(None)]


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: write_fleet(path, 1)])
def test_a_missing_or_other_file_is_noticed_and_the_vehicles_are_sent(fleet, spoil):
    whole, lazy = vehicles(fleet)
    spoil(fleet)
    agents = np.arange(0, len(whole), 7)
    with pytest.raises(parts.OutOfReach):
        pickle.loads(pickle.dumps(lazy.groups[0])).take(agents)
    parts.ship(lazy)
    part = pickle.loads(pickle.dumps(lazy.groups[0])).take(agents)
    np.testing.assert_array_equal(part.vehicles, whole.groups[0].vehicles[agents])


@pytest.mark.ray
def test_ray_gives_the_same_plan_whether_or_not_shards_find_the_file(
    charge, fleet, ray_cluster, monkeypatch
):
    words = fleet, f"--prices={PRICES}", "--overlay=2025-03-11", "--skip-bad-rows"
    words += "--limit-kw=3000", "--shards=2", "--tol=1e-3"
    runs = [charge(*words, out="threads"), charge(*words, f"--ray={ray_cluster}", out="read")]

    def on_the_driver_only(model, in_parts=parts.in_parts):
        model = in_parts(model)
        fleet.unlink()
        return model

    monkeypatch.setattr(parts, "in_parts", on_the_driver_only)
    runs.append(charge(*words, f"--ray={ray_cluster}", out="sent"))
    assert ["cannot read the file" in run.stderr for run in runs] == [False, False, True]
    assert len({(run.out / "schedule.csv").read_bytes() for run in runs}) == 1
