"""20 heat pumps each want to follow their own curve. Together they may draw 45 kW."""

import cvxpy as cp
import numpy as np

import distsep

wishes = np.random.default_rng(0).uniform(1, 3, (20, 6)) * [0.5, 0.8, 1.4, 1.5, 1.0, 0.6]


def heat_pump(wish: np.ndarray) -> tuple:
    kw = cp.Variable(6, name="kw")
    limits = [kw >= 0, kw <= 5, cp.sum(kw) == wish.sum()]
    return cp.Problem(cp.Minimize(cp.sum_squares(kw - wish)), limits), kw  # problem, usage


pumps = distsep.CvxpyAgents(heat_pump, wishes)
result = distsep.solve(distsep.Problem(pumps, capacity=[45] * 6))
first = pumps.variables(0, result.decisions[0])["kw"]
print(result, result.usage.round(2), "Pump 0 draws", first.round(2))
