"""A model without blocks: the cheapest of SIZE random sets that cover every item."""

import numpy as np
from scipy import sparse

from scripts.bench.case import Case
from scripts.bench.ways import as_one_model
from scripts.bench.whole import Whole


def make(size: int, seed: int, *, integer: bool = False) -> Case:
    """There is an item for every five sets, and each item lies in about 40 sets."""
    rng, items = np.random.default_rng(seed), max(1, size // 5)
    places = np.repeat(np.arange(items), 40), rng.integers(size, size=40 * items)
    matrix = sparse.csr_array((np.ones(40 * items), places), (items, size)) > 0
    whole = Whole(rng.integers(1, 101, size), matrix, 1, np.inf, 0, 1, integer)
    return Case(as_one_model(lambda: whole), lambda: whole, whole_costs=integer)
