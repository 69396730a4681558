"""A model with linking variables: plants are built once, and then run in each of SIZE scenarios."""

import numpy as np
from scipy import sparse

from scripts.bench.case import Case
from scripts.bench.ways import as_one_model
from scripts.bench.whole import Whole

PLANTS, HOURS = 4, 6


def make(size: int, seed: int, *, integer: bool = False) -> Case:
    """The variables are the plants' sizes, and then each hour's outputs and unmet demand.

    No variable has an upper bound. With `integer`, plants come in whole units.
    """
    rng, hours = np.random.default_rng(seed), size * HOURS
    available = rng.uniform(0.2, 1, (hours, PLANTS))
    sizes = sparse.diags_array(available.ravel()) @ sparse.kron(np.ones((hours, 1)), np.eye(PLANTS))
    outputs = sparse.kron(sparse.eye_array(hours), np.eye(PLANTS, PLANTS + 1))
    supply = sparse.kron(sparse.eye_array(hours), np.ones((1, PLANTS + 1)))
    fuel = sparse.kron(sparse.eye_array(size), np.tile(np.eye(1, PLANTS + 1), HOURS))
    matrix = sparse.block_array([[-sizes, outputs], [None, supply], [None, fuel]], format="csr")
    demand = rng.uniform(20, 100, hours)
    low = np.r_[np.full(hours * PLANTS, -np.inf), demand, np.full(size, -np.inf)]
    high = np.r_[np.zeros(hours * PLANTS), demand, rng.uniform(50, 200, size)]
    running = np.tile(np.r_[np.linspace(1, 8, PLANTS), 100], hours) / hours
    cost = np.r_[np.linspace(6, 2, PLANTS), running]
    whole = Whole(cost, matrix, low, high, 0, np.inf, integer * (np.arange(len(cost)) < PLANTS))
    return Case(as_one_model(lambda: whole), lambda: whole)
