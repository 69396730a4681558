"""SIZE vehicles that charge at full power or not at all. By default it is the paper's fleet."""

import runpy
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from scripts import fleets
from scripts.bench.case import ROOT, Case
from scripts.bench.ways import Solve, as_one_model
from scripts.bench.whole import Checked, Whole


def make(
    size: int, seed: int, *, kind: str = "paper", limit: str = "own", relax: bool = False
) -> Case:
    """`scripts/fleets.py` has the kinds and limits. With `relax`, whole models allow fractions."""
    made = fleets.fleet(kind, size, limit, seed)

    def whole() -> Whole:
        return Whole(*fleets.program(made), 0, 1, not relax)

    def check(result: Any) -> Checked:
        return Checked(result.cost, fleets.check(made, result))  # It raises if the cost is wrong.

    ways = {"built-in": Solve(made.problem, check)} | as_one_model(whole)
    if (kind, limit) == ("paper", "own"):
        ways["public"] = Solve(lambda: _documented()(size), check)
    return Case(ways, whole, partial(bound_at, made))


@cache
def _documented() -> Callable[[int], Any]:
    """The docs' builder of the paper's fleet, from public names. Its oracle compiles only once."""
    return runpy.run_path(str(ROOT / "docs" / "examples" / "compiled_fleet.py"))["build"]


def bound_at(made: fleets.Fleet, prices: np.ndarray) -> float:
    """The bound that the prices prove. Vehicles with the same stay rank their slots alike."""
    prices = prices.clip(0)
    stay, total = made.first * (len(prices) + 1) + made.stop, -made.limit * prices.sum()
    order = np.argsort(stay, kind="stable")
    for alike in np.split(order, np.flatnonzero(np.diff(stay[order])) + 1):
        ranked = np.sort((made.slot_cost + prices)[made.first[alike[0]] : made.stop[alike[0]]])
        offset = made.offset[alike]
        count = np.searchsorted(ranked, -offset).clip(made.least[alike], made.most[alike])
        total += made.power[alike] @ (np.r_[0, ranked.cumsum()][count] + count * offset)
    return total
