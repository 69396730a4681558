"""Advertising: each of SIZE users sees at most one of 15 campaigns, which have budgets."""

import numpy as np
from scipy import sparse

from scripts.bench.case import Case
from scripts.bench.menus import Menus, one_row_each


def make(
    size: int,
    seed: int,
    *,
    rows: int = 1000,
    options: int = 15,
    integer: bool = False,
    counts: bool = False,
) -> Case:
    """With `counts`, a budget is a number of showings."""
    rng, shape = np.random.default_rng(seed), (size, options)
    reach = rng.lognormal(0, 1, rows)  # Some campaigns target far more users than others.
    campaign = rng.choice(rows, shape, p=reach / reach.sum())
    value = rng.lognormal(0, 0.5, rows)[campaign] * rng.lognormal(0, 0.5, (size, 1))
    value *= rng.lognormal(0, 0.3, shape)
    spend = value * rng.lognormal(0, 0.7, rows)[campaign] * rng.uniform(0.5, 1.5, shape)
    spend = np.ones(shape) if counts else spend
    fair = np.bincount(campaign.ravel(), spend.ravel(), rows) / options
    budget = fair * rng.uniform(0.3, 1.2, rows) + 1e-3
    budget = np.ceil(budget) if counts else budget
    menus = Menus(value, one_row_each(campaign, spend, rows), budget, integer, maximize=True)
    return menus.case((best, {"value": value, "spend": spend, "campaign": campaign}))


def best(users: dict, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle."""
    score = weight * users["value"] + prices[users["campaign"]] * users["spend"]
    (n, k), pick = score.shape, score.argmin(axis=1)
    each = np.arange(n)
    taken = (score[each, pick] < 0).astype(float)
    entries = users["spend"][each, pick] * taken, users["campaign"][each, pick], np.arange(n + 1)
    usage = sparse.csr_array(entries, shape=(n, len(prices)))
    return users["value"][each, pick] * taken, usage, np.eye(k)[pick] * taken[:, None]
