"""How `CvxpyAgents` answer: `model` by a CVXPY solver, or by `linear` as a block if it is an LP."""
