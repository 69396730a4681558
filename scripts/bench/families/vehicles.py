"""A user's own oracle: each of SIZE vehicles takes its cheapest slots of 24, at its own costs."""

from typing import Any

import numba
import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Solve
from scripts.bench.whole import Checked, Whole, beyond

SLOTS = 24


def make(size: int, seed: int) -> Case:
    """A vehicle's row holds its power, the number of slots that it needs, and their costs."""
    rng = np.random.default_rng(seed)
    power, need = rng.uniform(3, 11, size), rng.integers(3, 11, size)
    cost = power[:, None] * (rng.uniform(19, 35, SLOTS) + rng.uniform(-1, 1, (size, SLOTS)))
    data, limit = np.c_[power, need, cost], np.full(SLOTS, 1.5 * power @ need / SLOTS)

    def way(kind: str, oracle: Any, sweep: Any) -> Solve:
        def problem() -> Any:
            return distsep.Problem(getattr(distsep, kind)(oracle, data), limit)

        return Solve(problem, check, lambda prices: sweep(data, 1.0, prices))

    def check(result: Any) -> Checked:
        usage = result.agent_usage.toarray()
        on = usage != 0
        off = np.abs(usage - on * power[:, None]).max(), np.abs(on.sum(axis=1) - need).max()
        return Checked(
            float(cost[on].sum()), float(np.max([*off, beyond(usage.sum(axis=0), 0, limit)]))
        )

    def whole() -> Whole:
        shared = sparse.kron(power[None], sparse.eye_array(SLOTS), "csr")
        matrix = sparse.vstack(
            [shared, sparse.kron(sparse.eye_array(size), np.ones((1, SLOTS)), "csr")]
        )
        return Whole(
            cost.ravel(), matrix, np.r_[-np.inf * limit, need], np.r_[limit, need], 0, 1, True
        )

    def bound_at(prices: np.ndarray) -> float:
        ranked = np.sort(cost + power[:, None] * prices.clip(0), axis=1)
        return ranked[np.arange(SLOTS) < need[:, None]].sum() - prices.clip(0) @ limit

    ways = {"compiled": way("FunctionAgents", one, _sweep), "batch": way("BatchAgents", many, many)}
    python = way(
        "FunctionAgents", one.py_func, lambda rows, *ask: [one.py_func(r, *ask) for r in rows]
    )
    return Case(ways | {"python": python}, whole, bound_at)


@numba.njit(cache=True)
def one(vehicle: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """The oracle of one vehicle."""
    power, cost = vehicle[0], vehicle[2:]
    slots = np.argsort(weight * cost + power * prices)[: int(vehicle[1])]
    usage = np.zeros(SLOTS)
    usage[slots] = power
    return cost[slots].sum(), usage


@numba.njit(cache=True)
def _sweep(data: np.ndarray, weight: float, prices: np.ndarray) -> float:
    total = 0.0
    for vehicle in data:
        cost, usage = one(vehicle, weight, prices)
        total += cost + usage[0]
    return total


def many(data: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle."""
    power, cost = data[:, :1], data[:, 2:]
    order, on = np.argsort(weight * cost + power * prices, axis=1), np.zeros(cost.shape)
    np.put_along_axis(on, order, np.arange(SLOTS) < data[:, 1:2], axis=1)
    return (cost * on).sum(axis=1), power * on
