"""`distsep charge` on a small depot with a demand charge. SIZE is `continuous` or `mixed`.

The first has 240 continuous chargers, and the second 450 on/off ones of mixed powers.
"""

import tempfile
from pathlib import Path

import numpy as np

from scripts.bench.case import Case
from scripts.bench.families.charge import Depot
from scripts.bench.ways import Command
from scripts.bench.whole import Checked

CASES = Path(__file__).resolve().parents[3] / "tests" / "charging" / "cases"
#: The files' folder, and the minutes of a slot.
DEPOTS = {"continuous": ("demand_continuous_slow", 15), "mixed": ("demand_mixed_onoff", 5)}
PRICE = 10.0


def make(size: int | str, seed: int) -> Case:
    """`Depot` has slots of 15 minutes, so for shorter ones its clock runs slower."""
    import pandas as pd

    if size not in DEPOTS:
        raise ValueError(f"the size is {' or '.join(DEPOTS)}, not {size}")
    name, minutes = DEPOTS[str(size)]
    sessions, prices = (pd.read_csv(CASES / name / f"{stem}.csv") for stem in "sp")
    origin, slower = np.datetime64(prices["time"][0], "s"), 15 // minutes

    def slowed(times: "pd.Series") -> np.ndarray:
        return origin + slower * (times.to_numpy("M8[s]") - origin)

    stays = slowed(sessions["arrival"]), slowed(sessions["departure"])
    amounts = slower * sessions["energy_kwh"].to_numpy(), sessions["power_kw"].to_numpy()
    price = np.repeat(prices["price"].to_numpy(), slower) / slower
    depot = Depot(*stays, *amounts, origin, price, 1e6, size == "continuous", PRICE)

    def arguments(_: Path) -> list:
        flags = ["--slot-minutes", minutes, "--demand-charge", PRICE]
        flags += ["--mode", "continuous"] * depot.continuous
        return ["charge", CASES / name / "s.csv", "--prices", CASES / name / "p.csv", *flags]

    def check(out: Path) -> Checked:
        table = pd.read_csv(out / "schedule.csv")
        table["session"] = pd.Index(sessions["session"]).get_indexer(table["session"])
        table = table.assign(start=slowed(table["start"]), end=slowed(table["end"]))
        with tempfile.TemporaryDirectory() as folder:
            table.to_csv(Path(folder) / "schedule.csv", index=False)
            return depot.check(Path(folder))

    return Case({"files": Command(arguments, check)}, depot.whole)
