"""1,000 orders each go to one of three depots, out of 20. A depot can ship 130 tonnes."""

import numpy as np
from scipy import sparse

import distsep

rng = np.random.default_rng(0)
order = np.repeat(np.arange(1000), 3)  # whose option each is
depot, tonnes = rng.integers(0, 20, 3000), rng.uniform(1, 4, 1000)[order]
cost = tonnes * rng.uniform(10, 30, 3000)

usage = sparse.coo_array((tonnes, (np.arange(3000), depot)), shape=(3000, 20))
problem = distsep.Problem(distsep.OptionAgents(order, cost, usage), capacity=[130] * 20)
result = distsep.solve(problem, tol=1e-3)
print(result, "order 0 goes to depot", depot[result.decisions[0].argmax()])
