"""200,000 jobs each pick one of four hours. The function is compiled, and runs on all cores."""

import numba
import numpy as np

import distsep

rng, count = np.random.default_rng(0), 200_000
jobs = {"kw": rng.uniform(1, 4, count), "cost": rng.uniform(1, 2, (count, 4)) * [1, 2, 3, 4]}


@numba.njit
def best_hour(job: np.void, weight: float, prices: np.ndarray) -> tuple:
    hour = np.argmin(weight * job["cost"] + prices * job["kw"])
    return job["cost"][hour], ((hour,), (job["kw"],))  # cost, (rows, amounts)


problem = distsep.Problem(distsep.FunctionAgents(best_hour, jobs), capacity=[0.7 * count] * 4)
result = distsep.solve(problem)
print(result)
