"""50,000 jobs each pick one of four hours. One NumPy call answers for many of them."""

import numpy as np

import distsep

rng, count = np.random.default_rng(0), 50_000
jobs = {"kw": rng.uniform(1, 4, count), "cost": rng.uniform(1, 2, (count, 4)) * [1, 2, 3, 4]}


def best_hours(jobs: dict, weight: float, prices: np.ndarray) -> tuple:
    kw, cost = jobs["kw"][:, None], jobs["cost"]
    chosen = np.eye(4)[np.argmin(weight * cost + prices * kw, axis=1)]
    return (cost * chosen).sum(axis=1), kw * chosen  # cost (n,), usage (n, 4)


problem = distsep.Problem(distsep.BatchAgents(best_hours, jobs), capacity=[0.7 * count] * 4)
result = distsep.solve(problem)
print(result)
print(result.row_table())
