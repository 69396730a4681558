"""Staffing: each of SIZE workers takes at most one of 8 shifts, and every hour must be covered.

The rows are of the kind `>=`, so doing nothing is no plan.
"""

import numpy as np
from scipy import sparse

from scripts.bench.case import Case
from scripts.bench.menus import Menus

SHIFTS, HOURS = 8, 24


def make(size: int, seed: int, *, sites: int = 20) -> Case:
    """A row for each site and hour. The need is 70% of what a random roster would give."""
    rng, shape = np.random.default_rng(seed), (size, SHIFTS)
    away = rng.integers(-1, 2, shape)
    site = (rng.integers(sites, size=(size, 1)) + away) % sites
    start = rng.normal(9, 5, shape).astype(int) % HOURS
    length = rng.choice([4, 6, 8, 10], shape).ravel()
    shift = np.repeat(np.arange(size * SHIFTS), length)
    into = np.arange(len(shift)) - np.repeat(np.cumsum(length) - length, length)
    hour = (start.ravel()[shift] + into) % HOURS
    skill = rng.choice([0.8, 1.0, 1.3], size)
    entries = skill[shift // SHIFTS], (shift, site.ravel()[shift] * HOURS + hour)
    cover = sparse.csr_array(entries, (size * SHIFTS, sites * HOURS))
    paid_hours = np.bincount(shift, np.where(hour < 6, 1.5, 1.0)).reshape(shape)
    wage = 18 * skill[:, None] * rng.lognormal(0, 0.15, (size, 1))
    cost = wage * paid_hours + 15 * np.abs(away) + rng.uniform(5, 25, shape)
    roster = np.eye(SHIFTS)[rng.integers(SHIFTS, size=size)].ravel()
    return Menus(cost, cover, 0.7 * (roster @ cover), integer=True, senses=">=").case()
