"""300 jobs each pick one of four hours. An hour has room for 200 kW."""

import numpy as np

import distsep

rng = np.random.default_rng(0)
jobs = [{"kw": rng.uniform(1, 4), "cost": rng.uniform(1, 2, 4) * [1, 2, 3, 4]} for _ in range(300)]


def best_hour(job: dict, weight: float, prices: np.ndarray) -> tuple:
    hour = int(np.argmin(weight * job["cost"] + prices * job["kw"]))
    return job["cost"][hour], {hour: job["kw"]}, [hour]  # cost, usage, decision


problem = distsep.Problem(distsep.FunctionAgents(best_hour, jobs), capacity=[200] * 4)
result = distsep.solve(problem, tol=1e-3)
print(result, "job 0 runs in hour", int(result.decisions[0][0]))
