"""Vehicles choose 3 of 8 hours to charge in, under a limit in each hour: as SciPy matrices."""

import numpy as np
from scipy import sparse

import distsep

price, power = np.array([9, 7, 4, 3, 3.5, 5, 8, 11]), np.repeat([11.0, 22.0], 10)

hours = sparse.kron(sparse.eye_array(20), np.ones((1, 8)))
load = sparse.kron(power[None], sparse.eye_array(8))
found = distsep.milp(
    np.outer(power, price).ravel(),
    integrality=1,
    bounds=(0, 1),
    constraints=[(hours, 3, 3), (load, 0, 198)],
)
print(found.distsep.status, found.fun, found.x[:8])
