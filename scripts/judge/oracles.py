"""Oracles for the random groups, as users would write them."""

from typing import Any

import numba
import numpy as np
from scipy import sparse


def best_of_batch(data: dict, weight: float, prices: np.ndarray) -> tuple:
    """Cost, usage, decision and error for menus, boxes and bowls."""
    slope = weight * data["cost"] + data["usage"] @ prices
    if "least" in data:
        x = _from_menu(slope + abs(weight) * data["noise"], data)
        error = (slope * (x - _from_menu(slope, data))).sum(axis=1)
    else:
        curve, error = weight * data["curve"], np.zeros(len(slope))
        vertex = np.where(slope < 0, np.inf, -np.inf)
        x = np.divide(-slope, curve, out=vertex, where=curve > 0).clip(data["lower"], data["upper"])
    return cost_of(data, x), np.einsum("nd,ndm->nm", x, data["usage"]), x, error


def _from_menu(values: np.ndarray, data: dict) -> np.ndarray:
    rank = values.argsort(axis=1, kind="stable").argsort(axis=1)
    return ((rank < data["least"]) | ((rank < data["most"]) & (values < 0))).astype(float)


def cost_of(data: dict, x: np.ndarray) -> Any:
    """The cost of one agent's decision, or of each of a batch."""
    return ((data["cost"] + data["curve"] * x / 2) * x).sum(axis=-1)


def batch(fields: int, as_sparse: bool, data: dict, weight: float, prices: np.ndarray) -> tuple:
    """An oracle for `BatchAgents` that returns this many fields."""
    cost, usage, x, error = best_of_batch(data, weight, prices)
    usage = sparse.csr_array(usage) if as_sparse else usage
    return (cost, usage, x, error)[:fields]


def function(fields: int, as_sparse: bool, item: dict, weight: float, prices: np.ndarray) -> tuple:
    """An oracle for `FunctionAgents` that returns this many fields."""
    one = {name: column[None] for name, column in item.items()}
    cost, usage, x, error = (field[0] for field in best_of_batch(one, weight, prices))
    usage = {int(row): usage[row] for row in usage.nonzero()[0]} if as_sparse else usage
    return (cost, usage, x, error)[:fields]


# A compiled oracle's item is a row of numbers. For each variable in turn it holds the cost, two
# numbers that depend on the shape, the curvature, and the usage of each row.
HEAD = 4


@numba.njit(cache=True)
def _slopes(item: np.ndarray, weight: float, prices: np.ndarray) -> np.ndarray:
    width = HEAD + len(prices)
    slopes = np.empty(len(item) // width)
    for k in range(len(slopes)):
        slopes[k] = weight * item[k * width]
        for row in range(len(prices)):
            slopes[k] += prices[row] * item[k * width + HEAD + row]
    return slopes


@numba.njit(cache=True)
def _answer(item: np.ndarray, x: np.ndarray, rows: int) -> tuple:
    cost, usage, width = 0.0, np.zeros(rows), HEAD + rows
    for k in range(len(x)):
        cost += (item[k * width] + item[k * width + 3] * x[k] / 2) * x[k]
        for row in range(rows):
            usage[row] += x[k] * item[k * width + HEAD + row]
    return cost, usage, x


@numba.njit(cache=True)
def compiled_menu(item: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """The two numbers are the least and the most options to take."""
    slopes = _slopes(item, weight, prices)
    x = np.zeros(len(slopes))
    for taken in range(int(item[2])):
        best = np.argmin(slopes)
        if taken < item[1] or slopes[best] < 0:
            x[best], slopes[best] = 1.0, np.inf
    return _answer(item, x, len(prices))


@numba.njit(cache=True)
def compiled_bare(item: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """A menu whose oracle returns no decision."""
    cost, usage, _ = compiled_menu(item, weight, prices)
    return cost, usage


@numba.njit(cache=True)
def compiled_sparse(item: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """A menu whose oracle returns rows and amounts, last row first."""
    cost, usage, x = compiled_menu(item, weight, prices)
    rows = np.nonzero(usage)[0][::-1]
    return cost, (rows, usage[rows]), x


@numba.njit(cache=True)
def compiled_bowl(item: np.ndarray, weight: float, prices: np.ndarray) -> tuple:
    """The two numbers are the variable's bounds."""
    x, width = _slopes(item, weight, prices), HEAD + len(prices)
    for k in range(len(x)):
        lower, upper, curve = item[k * width + 1], item[k * width + 2], weight * item[k * width + 3]
        if curve > 0:
            x[k] = min(max(-x[k] / curve, lower), upper)
        else:
            x[k] = upper if x[k] < 0 else lower
    return _answer(item, x, len(prices))


def compiled_bowl_cost(item: np.ndarray, x: np.ndarray) -> float:
    """The cost of an averaged decision of `compiled_bowl`."""
    table = item.reshape(len(x), -1)
    return float((table[:, 0] + table[:, 3] * x / 2) @ x)
