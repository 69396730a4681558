"""Promotions: each of SIZE users gets at most one of 10 offers, and each uses every budget."""

from typing import Any

import numpy as np

from scripts.bench.case import Case
from scripts.bench.menus import Menus
from scripts.bench.ways import stacked

OFFERS = 10


def make(size: int, seed: int, *, rows: int = 10, correlated: bool = False) -> Case:
    """With `correlated`, an offer is worth about what it uses, which makes the problem hard."""
    rng = np.random.default_rng(seed)
    use, value = rng.random((size, OFFERS, rows), np.float32), rng.random((size, OFFERS))
    if correlated:
        value = use.mean(axis=2, dtype=float) + 0.1 * value
    budget = 0.5 * size * rng.uniform(0.3, 0.5, rows)
    menus = Menus(value, use.reshape(-1, rows), budget, integer=True, maximize=True)
    return menus.case((best, {"value": value, "use": use}), _shares)


def best(users: dict, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle. A decision is the offer's number, or -1 for none."""
    score = weight * users["value"] + users["use"] @ prices
    each, pick = np.arange(len(score)), score.argmin(axis=1)
    taken = score[each, pick] < 0
    usage = users["use"][each, pick] * taken[:, None]
    return users["value"][each, pick] * taken, usage, np.where(taken, pick, -1)[:, None]


def _shares(result: Any) -> np.ndarray:
    return np.eye(OFFERS + 1)[stacked(result).astype(int), :OFFERS].ravel()
