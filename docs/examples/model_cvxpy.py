"""Vehicles choose 3 of 8 hours to charge in, under a limit in each hour: in CVXPY."""

import cvxpy as cp
import numpy as np

import distsep

price, power = np.array([9, 7, 4, 3, 3.5, 5, 8, 11]), np.repeat([11.0, 22.0], 10)

on = cp.Variable((20, 8), boolean=True)
m = cp.Problem(cp.Minimize(power @ on @ price), [cp.sum(on, axis=1) == 3, power @ on <= 198])

result = distsep.solve_model(m)
print(result.status, m.value, on.value[0])
