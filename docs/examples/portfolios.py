"""Many portfolios under shared limits: together they may hold only so much of each asset.

Each account seeks return, less risk and the cost of trading from what it holds. The agents are
the accounts, and the rows are the assets.

    python docs/examples/portfolios.py [ACCOUNTS]
"""

import sys

import cvxpy as cp
import numpy as np

import distsep

ASSETS, FACTORS, FEE = 10, 3, 0.002

# A made-up market, with a factor model of risk.
_rng = np.random.default_rng(0)
RETURNS = _rng.uniform(0.02, 0.12, ASSETS)
LOADINGS = _rng.normal(0, 0.08, (FACTORS, ASSETS))
OWN_RISK = _rng.uniform(0.1, 0.25, ASSETS)


def accounts(count: int, seed: int = 0) -> dict[str, np.ndarray]:
    """Each account's size in millions, its dislike of risk, and its present shares."""
    rng = np.random.default_rng(seed)
    return {
        "size": rng.lognormal(1, 0.8, count),
        "caution": rng.uniform(1, 6, count),
        "held": rng.dirichlet(np.ones(ASSETS), count),
    }


def portfolio(account: dict) -> tuple[cp.Problem, cp.Expression]:
    """One account's problem, and the millions that it puts into each asset."""
    share = cp.Variable(ASSETS, nonneg=True)
    risk = cp.sum_squares(LOADINGS @ share) + cp.sum_squares(cp.multiply(OWN_RISK, share))
    gain = RETURNS @ share - account["caution"] * risk - FEE * cp.norm1(share - account["held"])
    rules = [cp.sum(share) == 1, share <= 0.4]
    return cp.Problem(cp.Maximize(account["size"] * gain), rules), account["size"] * share


def build(count: int, seed: int = 0) -> distsep.Problem:
    """The firm may put at most 15% of all its money into one asset."""
    book = accounts(count, seed)
    return distsep.Problem(
        distsep.CvxpyAgents(portfolio, book),
        capacity=np.full(ASSETS, 0.15 * book["size"].sum()),
        row_names=[f"asset {j + 1}" for j in range(ASSETS)],
        maximize=True,
    )


if __name__ == "__main__":
    result = distsep.solve(build(int(sys.argv[1]) if len(sys.argv) > 1 else 30))
    print(result)
    print("Account 0 holds these shares:", result.decisions[0].round(3))
    print("An asset's price is the yearly return that its limit costs at the margin.")
    print(result.row_table().round(4))
