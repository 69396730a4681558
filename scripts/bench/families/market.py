"""Water markets: SIZE farms buy, wells sell and canals carry, until each basin's market clears.

Each row is an equation with capacity 0. Benefits are logarithms and costs are exponentials, so no
peer can take the model.
"""

from typing import Any

import numpy as np
from scipy import sparse

import distsep
from scripts.bench.case import Case
from scripts.bench.ways import Solve, stacked
from scripts.bench.whole import Checked, beyond


def make(size: int, seed: int, *, rows: int = 200) -> Case:
    """Each agent decides one amount. A canal delivers 90% of it to a basin nearby."""
    rng = np.random.default_rng(seed)
    kind, basin = rng.choice(3, size, p=[0.6, 0.3, 0.1]), rng.integers(rows, size=size)
    farm, well, canal = (kind == each for each in range(3))
    dryness = rng.lognormal(0, 0.5, rows)[basin]
    agents = {
        "farm": farm,
        "worth": np.where(farm, 8, np.where(well, dryness, 0.3)) * rng.lognormal(0, 0.4, size),
        "scale": rng.lognormal(0, 0.8, size),
        "basins": np.c_[basin, (basin + rng.choice([-2, -1, 1, 2], size)) % rows],
        "takes": np.c_[np.where(well, -1.0, 1.0), -0.9 * canal],
    }

    def problem() -> Any:
        group = distsep.BatchAgents(best, agents, convex=True, cost=cost_of)
        return distsep.Problem(group, np.zeros(rows), senses="=")

    def check(result: Any) -> Checked:
        x = stacked(result)[:, None]
        net = np.bincount(agents["basins"].ravel(), (agents["takes"] * x).ravel(), rows)
        worst = np.max([beyond(net, 0, 0), beyond(x[:, 0], 0, 4 * agents["scale"])])
        return Checked(float(cost_of(agents, x).sum()), float(worst))

    def bound_at(prices: np.ndarray) -> float:
        cost, usage, _ = best(agents, 1.0, prices)
        return float(cost.sum() + (usage @ prices).sum())

    return Case({"batch": Solve(problem, check)}, bound_at=bound_at)


def cost_of(agents: dict, x: np.ndarray) -> np.ndarray:
    """Each agent's cost. A farm's is its benefit, negated."""
    share = x[:, 0] / agents["scale"]
    shape = np.where(agents["farm"], -np.log1p(share), np.expm1(share))
    return agents["worth"] * agents["scale"] * shape


def best(agents: dict, weight: float, prices: np.ndarray) -> tuple:
    """The batch oracle. The amount lies between 0 and 4 times the agent's scale."""
    pays = (agents["takes"] * prices[agents["basins"]]).sum(axis=1)
    if weight == 0:
        share = 4.0 * (pays < 0)
    else:
        ratio = pays / (weight * agents["worth"])
        share = np.where(
            agents["farm"], 1 / ratio.clip(0.2, 1) - 1, np.log((-ratio).clip(1, np.e**4))
        )
    x = (share * agents["scale"])[:, None]
    entries = (agents["takes"] * x).ravel(), agents["basins"].ravel(), 2 * np.arange(len(x) + 1)
    return cost_of(agents, x), sparse.csr_array(entries, (len(x), len(prices)), copy=True), x
