"""Two-stage planning under SIZE scenarios, which are the agents: a farmer's crops, or servers."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from scripts.bench.blocks import Blocks
from scripts.bench.case import Case
from scripts.bench.whole import Whole

SITES, CLIENTS = 5, 25


def make(size: int, seed: int, *, servers: bool = False) -> Case:
    """The rows say that each scenario's first stage equals the next one's."""
    rng = np.random.default_rng(seed)
    scenarios, first = (
        (list(_servers(rng, size)), SITES) if servers else (list(_farms(rng, size)), 3)
    )
    width = len(scenarios[0].cost)
    chain = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    shared = sparse.kron(chain, sparse.eye_array(first, width), "csc")
    usage = [shared[:, i * width : (i + 1) * width] for i in range(size)]
    return Blocks(scenarios, usage, np.zeros(shared.shape[0]), "=").case()


def _farms(rng: np.random.Generator, count: int) -> Iterator[Whole]:
    """The variables are the acres planted, and the tons bought, sold and dumped, of 3 crops."""
    plant, sell, one = np.array([150, 230, 260.0]), np.array([170, 150, 36.0]), np.eye(3)
    cost = np.r_[plant, 1.4 * sell, -sell, -0.3 * sell] / count
    upper = np.r_[[500] * 3, [1000] * 3, 2000, 2000, 6000, [15000] * 3]
    for _ in range(count):
        crop = np.array([2.5, 3, 20]) * rng.uniform(0.8, 1.2) * rng.uniform(0.9, 1.1, 3)
        matrix = np.r_[[np.r_[np.ones(3), np.zeros(9)]], np.c_[np.diag(crop), one, -one, -one]]
        yield Whole(cost, matrix, [0, 200, 240, 0], np.r_[500, [np.inf] * 3], 0, upper)


def _servers(rng: np.random.Generator, count: int) -> Iterator[Whole]:
    """The variables are the open sites, which site serves which client, and the overflow."""
    fixed, gain = rng.integers(40, 81, SITES), rng.integers(0, 26, (CLIENTS, SITES))
    room = 1.5 * gain.mean(axis=1).sum() / SITES
    load, serve = (
        np.hstack([np.diag(row) for row in gain]),
        np.kron(np.eye(CLIENTS), np.ones(SITES)),
    )
    blank = np.zeros((CLIENTS, SITES))
    matrix = np.block([[-room * np.eye(SITES), load, -np.eye(SITES)], [blank, serve, blank]])
    cost = np.r_[fixed, -gain.ravel(), [1000] * SITES] / count
    integer = np.arange(len(cost)) < len(cost) - SITES
    for _ in range(count):
        present = rng.random(CLIENTS) < 0.5
        low, high = np.r_[[-np.inf] * SITES, present], np.r_[np.zeros(SITES), present]
        yield Whole(cost, matrix, low, high, 0, np.where(integer, 1, 1000), integer)
