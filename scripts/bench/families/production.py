"""Lot sizing: SIZE products, each a MILP with set-ups and storage, share a plant for 12 weeks."""

import numpy as np
from scipy import sparse

from scripts.bench.blocks import Blocks
from scripts.bench.case import Case
from scripts.bench.whole import Whole

WEEKS = 12


def make(size: int, seed: int) -> Case:
    """A product's variables are each week's lot, set-up and stock. A unit takes one hour."""
    rng, one = np.random.default_rng(seed), np.eye(WEEKS)
    demands = rng.integers(20, 180, (size, WEEKS)) * (rng.random((size, WEEKS)) < 0.8)
    demands[:, :2] *= rng.random((size, 2)) < 0.7
    setup_hours, products = rng.uniform(10, 50, size), []
    for demand in demands:
        to_come = demand[::-1].cumsum()[::-1]
        matrix = np.block(
            [[one, 0 * one, np.eye(WEEKS, k=-1) - one], [one, -one * to_come, 0 * one]]
        )
        cost = np.repeat([0, rng.uniform(200, 1000), rng.uniform(1, 5)], WEEKS)
        limits = np.r_[demand, np.full(WEEKS, -np.inf)], np.r_[demand, np.zeros(WEEKS)]
        upper = np.r_[to_come, np.ones(WEEKS), to_come - demand]
        products.append(Whole(cost, matrix, *limits, 0, upper, np.repeat([0, 1, 0], WEEKS)))
    usage = [sparse.csr_array(np.hstack([one, hours * one, 0 * one])) for hours in setup_hours]
    to_order = demands.sum() + setup_hours @ (demands > 0).sum(axis=1)
    return Blocks(products, usage, np.full(WEEKS, 0.95 * to_order / WEEKS)).case()
