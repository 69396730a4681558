"""A model with as many shared rows as blocks: SIZE depots supply SIZE towns, 20 each."""

import numpy as np
from scipy import sparse

from scripts.bench.case import Case
from scripts.bench.ways import as_one_model
from scripts.bench.whole import Whole

ROUTES = 20


def make(size: int, seed: int) -> Case:
    """A variable for each route. The stocks are 10% above what a random plan would take."""
    rng, routes = np.random.default_rng(seed), np.arange(size * ROUTES)
    town, depot, flow = (
        routes // ROUTES,
        rng.integers(size, size=len(routes)),
        rng.random(len(routes)),
    )
    places = np.r_[town, size + depot], np.tile(routes, 2)
    matrix = sparse.csr_array((np.ones(2 * len(routes)), places), (2 * size, len(routes)))
    demand, stock = np.split(matrix @ flow, 2)
    limits = np.r_[demand, np.full(size, -np.inf)], np.r_[demand, 1.1 * stock]
    whole = Whole(rng.uniform(1, 10, len(routes)), matrix, *limits)
    return Case(as_one_model(lambda: whole), lambda: whole)
