"""30 workshops each choose to open or not, and what to make. They share timber and two orders."""

import numpy as np

import distsep

rng = np.random.default_rng(0)


def workshop() -> distsep.Milp:
    """The variables are: chairs, tables, open."""
    hours = [rng.uniform(1, 2), rng.uniform(3, 5), -40]  # It has 40 hours, if it is open.
    return distsep.Milp(
        cost=[rng.uniform(8, 12), rng.uniform(25, 35), 200],
        usage=[[1, 0, 0], [0, 1, 0], [rng.uniform(0.01, 0.03), rng.uniform(0.05, 0.15), 0]],
        constraints=([hours], -np.inf, 0),
        bounds=(0, [np.inf, np.inf, 1]),
        integrality=1,
    )


problem = distsep.Problem(
    distsep.MilpAgents([workshop() for _ in range(30)]),
    capacity=[300, 80, 12],
    senses=[">=", "=", "<="],
    row_names=["chairs", "tables", "timber"],
)
result = distsep.solve(problem, tol=1e-2)
print(result, sum(int(x[2]) for x in result.decisions), "workshops open")
