"""Time the reading of charging sessions, beside pandas told exactly how to read the same file.

python scripts/benchmark_reading.py [--rows 1000000] [--repeats 3]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distsep.models.charging.files import ReadOptions, read_sessions

ZONE = "Europe/Oslo"
TIMES = ("arrival", "departure")

#: A case's name, its file, distsep's options, and the same reading by pandas.
Case = tuple[str, Path, ReadOptions, Callable[[], object]]


def fleet(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    arrival = np.datetime64("2024-01-01T00:00:00") + random.integers(0, 365 * 1440, rows) * 60
    return pd.DataFrame(
        {
            "session": [f"s{k}" for k in random.permutation(rows)],
            "arrival": arrival,
            "departure": arrival + random.integers(120, 900, rows) * 60,
            "energy_kwh": random.integers(100, 6000, rows) / 100,
            "power_kw": random.choice([3.7, 7.4, 11.0], rows),
        }
    )


def by_pandas(path: Path, form: str, zone: str | None = None, **dialect: Any) -> pd.DataFrame:
    frame = pd.read_csv(path, **{"engine": "pyarrow", **dialect})
    for name in TIMES:
        frame[name] = pd.to_datetime(frame[name], format=form)
        if zone:
            frame[name] = frame[name].dt.tz_localize(zone, np.ones(len(frame), bool), "NaT")
    return frame


def cases(frame: pd.DataFrame, folder: Path) -> Iterator[Case]:
    def saved(form: str, **dialect: Any) -> Path:
        texts = {name: pc.strftime(pa.array(frame[name]), form).to_pandas() for name in TIMES}
        frame.assign(**texts).to_csv(path := folder / "sessions.csv", index=False, **dialect)
        return path

    path = saved(form := "%Y-%m-%dT%H:%M")
    yield "plain CSV", path, ReadOptions(), partial(by_pandas, path, form)
    ragged = partial(by_pandas, path, form, engine="c")
    with path.open("a") as file:
        file.write("Total\n")
    yield "with a short last row", path, ReadOptions(), ragged
    path.write_bytes(path.read_bytes().replace(b"\ns1,", b"\n# a remark\ns1,"))
    yield "with a short row in the middle", path, ReadOptions(), ragged
    german = {"sep": ";", "decimal": ","}
    path = saved(form := "%d.%m.%Y %H:%M", **german)
    peer = partial(by_pandas, path, form, ZONE, **german)
    yield "`;`, decimal commas, day first, a zone", path, ReadOptions(timezone=ZONE), peer
    path = saved(form := "%m/%d/%Y %I:%M %p")
    yield "month first, AM and PM", path, ReadOptions(), partial(by_pandas, path, form)
    frame.to_parquet(path := folder / "sessions.parquet")
    yield "Parquet", path, ReadOptions(), partial(pd.read_parquet, path)


def fastest(function: Callable[[], object], repeats: int) -> str:
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        function()
        runs.append((time.perf_counter() - wall, time.process_time() - cpu))
    return "{:.2f} ({:.2f})".format(*min(runs))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    frame = fleet(args.rows)
    print(
        f"| {args.rows:,} sessions | distsep, s (CPU s) | pandas, s (CPU s) |\n| --- | --- | --- |"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, path, options, peer in cases(frame, Path(folder)):
            read = partial(read_sessions, path, options)
            if not np.array_equal(read().energy_kwh, frame["energy_kwh"]):
                raise SystemExit(f"{name}: the energies were misread")
            print(f"| {name} | {fastest(read, args.repeats)} | {fastest(peer, args.repeats)} |")


if __name__ == "__main__":
    main()
