"""Air traffic: each of SIZE flights crosses a grid of sectors, which each hold only so many.

The oracle is a shortest path. Every flight must fly, so no answer is safe by itself.
"""

from typing import Any

import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Solve, as_one_model
from scripts.bench.whole import Whole

LEGS, LANES = 8, 10


def make(size: int, seed: int, *, columns: int = 40) -> Case:
    """A flight crosses 8 columns in turn, and may move over by one lane between two of them."""
    rng = np.random.default_rng(seed)
    first, wished = rng.integers(columns - LEGS + 1, size=size), rng.normal(4.5, 1.5, (size, 1, 1))
    wind = rng.uniform(0, 2, (columns, LANES))[first[:, None] + np.arange(LEGS)]
    fuel = 5 + wind + 0.3 * (np.arange(LANES) - wished) ** 2 + rng.random((size, LEGS, LANES))
    fuel *= rng.lognormal(0, 0.4, (size, 1, 1))
    sector = (first[:, None] * LANES + np.arange(LEGS * LANES)).reshape(size, LEGS, LANES)
    flights = {"fuel": fuel, "sector": sector}
    # A column holds 25% more flights than cross it, spread evenly over its lanes.
    capacity = np.ceil(1.25 * np.bincount(sector.ravel(), minlength=columns * LANES) / LANES)

    def whole() -> Whole:
        """A variable for each sector of each leg. One is taken only beside the one before."""
        near = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(LANES, LANES))
        now, before = (sparse.eye_array(LEGS - 1, LEGS, k=k) for k in (1, 0))
        follows = sparse.kron(now, sparse.eye_array(LANES)) - sparse.kron(before, near)
        own = sparse.vstack([sparse.kron(sparse.eye_array(LEGS), np.ones((1, LANES))), follows])
        entries = np.ones(sector.size), (sector.ravel(), np.arange(sector.size))
        shared = sparse.csr_array(entries, (len(capacity), sector.size))
        matrix = sparse.vstack([shared, sparse.kron(sparse.eye_array(size), own)], "csr")
        matrix.eliminate_zeros()
        once = np.tile(np.arange(own.shape[0]) < LEGS, size)
        low = np.r_[np.full(len(capacity), -np.inf), np.where(once, 1, -np.inf)]
        return Whole(fuel.ravel(), matrix, low, np.r_[capacity, once], 0, 1, True)

    def problem() -> Any:
        return distsep.Problem(distsep.BatchAgents(best, flights), capacity)

    def bound_at(prices: np.ndarray) -> float:
        cost, usage, _ = best(flights, 1.0, prices := prices.clip(0))
        return float(cost.sum() + (usage @ prices).sum() - prices @ capacity)

    def check(result: Any) -> Any:
        return whole().check(np.eye(LANES)[np.array(list(result.decisions), int)].ravel())

    return Case({"batch": Solve(problem, check)} | as_one_model(whole), whole, bound_at)


def best(flights: dict, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle. A decision is the lane of each leg."""
    so_far = weight * flights["fuel"] + prices[flights["sector"]]
    for leg in range(1, LEGS):
        edged = np.pad(so_far[:, leg - 1], ((0, 0), (1, 1)), constant_values=np.inf)
        so_far[:, leg] += np.minimum(np.minimum(edged[:, :-2], edged[:, 1:-1]), edged[:, 2:])
    lanes, reachable = np.empty((len(so_far), LEGS, 1), int), True
    for leg in reversed(range(LEGS)):
        lanes[:, leg, 0] = np.where(reachable, so_far[:, leg], np.inf).argmin(axis=1)
        reachable = np.abs(np.arange(LANES) - lanes[:, leg]) <= 1
    fuel, sector = (np.take_along_axis(flights[name], lanes, 2) for name in ("fuel", "sector"))
    entries = np.ones(sector.size), sector.ravel(), LEGS * np.arange(len(lanes) + 1)
    return (
        fuel.sum(axis=(1, 2)),
        sparse.csr_array(entries, (len(lanes), len(prices))),
        lanes[..., 0],
    )
