"""Economic dispatch: SIZE plants with quadratic costs meet each hour's demand exactly."""

from typing import Any

import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Solve, stacked
from scripts.bench.whole import Whole


def make(size: int, seed: int, *, rows: int = 24) -> Case:
    """A row for each hour."""
    rng = np.random.default_rng(seed)
    most = rng.lognormal(2, 1, (size, 1)) * rng.uniform(0.7, 1, (size, rows))
    linear, curve = rng.uniform(10, 60, (size, 1)), rng.uniform(5, 30, (size, 1)) / most[:, :1]
    demand = most.sum(axis=0) * (0.55 + 0.25 * np.sin(np.arange(rows) * 2 * np.pi / rows))
    plants = {"most": most, "linear": linear, "curve": curve}

    def problem() -> Any:
        agents = distsep.BatchAgents(best, plants, convex=True, cost=fuel)
        return distsep.Problem(agents, demand, senses="=")

    def whole() -> Whole:
        matrix = sparse.kron(np.ones((1, size)), sparse.eye_array(rows), "csr")
        cost, square = np.repeat(linear, rows), np.repeat(2 * curve, rows)
        return Whole(cost, matrix, demand, demand, 0, most.ravel(), square=square)

    def bound_at(prices: np.ndarray) -> float:
        cost, power, _ = best(plants, 1.0, prices)
        return cost.sum() + prices @ (power.sum(axis=0) - demand)

    way = Solve(problem, lambda result: whole().check(stacked(result)))
    return Case({"batch": way}, whole, bound_at)


def fuel(plants: dict, power: np.ndarray) -> np.ndarray:
    """Each plant's cost."""
    return (plants["linear"] * power + plants["curve"] * power**2).sum(axis=1)


def best(plants: dict, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle."""
    if weight == 0:
        power = plants["most"] * (prices < 0)
    else:
        wished = -(prices / weight + plants["linear"]) / (2 * plants["curve"])
        power = np.clip(wished, 0, plants["most"])
    return fuel(plants, power), power, power
