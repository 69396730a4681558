"""Cutting stock: about SIZE pieces come from identical rolls, which are the agents."""

import numpy as np

from scripts.bench.blocks import Blocks
from scripts.bench.case import Case
from scripts.bench.whole import Whole

WIDTH = 1000


def make(size: int, seed: int, *, rows: int = 20) -> Case:
    """A row for each width. A roll's variables are its pieces, and whether it is used."""
    rng = np.random.default_rng(seed)
    widths = rng.choice(np.arange(100, 600), rows, replace=False)
    demand = np.ceil(size * rng.dirichlet(np.full(rows, 3)))
    rolls = int(1.3 * demand @ widths / WIDTH) + 2
    cost, fits = np.r_[np.zeros(rows), 1], np.r_[widths, -WIDTH][None]
    roll = Whole(cost, fits, -np.inf, 0, 0, np.r_[WIDTH // widths, 1], True)
    return Blocks([roll] * rolls, [np.eye(rows, rows + 1)] * rolls, demand, ">=").case(True)
