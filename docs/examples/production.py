"""Production planning: many products share the hours of one plant, week by week.

Each product has a demand in each week. Making it in a week takes a set-up, which costs money and
hours, and what is made early is stored at a cost. The agents are the products.

    python docs/examples/production.py [PRODUCTS] [milp|batch]
"""

import sys

import numba
import numpy as np
from scipy import sparse

import distsep

WEEKS = 12


def catalogue(count: int, seed: int = 0) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Made-up products, and the plant's hours: 95% of what making to order would take."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(20, 180, (count, WEEKS)) * (rng.random((count, WEEKS)) < 0.8)
    demand[:, :2] *= rng.random((count, 2)) < 0.7
    products = {
        "demand": demand.astype(float),
        "setup_cost": rng.uniform(200, 1000, count),
        "storage_cost": rng.uniform(1, 5, count),
        "setup_hours": rng.uniform(10, 50, count),
    }
    to_order = demand.sum() + products["setup_hours"] @ (demand > 0).sum(axis=1)
    return products, np.full(WEEKS, 0.95 * to_order / WEEKS)


def product_milp(
    demand: np.ndarray, setup_cost: float, storage_cost: float, setup_hours: float
) -> distsep.Milp:
    """The variables are, for each week: units made, set-up, and units stored at its end."""
    one, still_needed = sparse.eye_array(WEEKS), demand[::-1].cumsum()[::-1]
    balance = sparse.hstack([one, 0 * one, sparse.eye_array(WEEKS, k=-1) - one])
    needs_setup = sparse.hstack([one, -sparse.diags_array(still_needed), 0 * one])
    return distsep.Milp(
        cost=np.repeat([0, setup_cost, storage_cost], WEEKS),
        usage=sparse.hstack([one, setup_hours * one, 0 * one]),  # A unit takes one hour.
        constraints=[(balance, demand, demand), (needs_setup, -np.inf, 0)],
        bounds=(0, np.concatenate([still_needed, np.ones(WEEKS), still_needed - demand])),
        integrality=np.repeat([0, 1, 0], WEEKS),
    )


@numba.njit
def lot_sizes(demand: np.ndarray, setup: np.ndarray, unit: np.ndarray, store: float) -> np.ndarray:
    """Wagner and Whitin's recursion: some best plan makes a lot only when the store is empty."""
    least, lot_week = np.full(WEEKS + 1, np.inf), np.zeros(WEEKS + 1, np.int64)
    least[0] = 0.0
    for week in range(WEEKS):
        cost, size = least[week], 0.0
        for last in range(week, WEEKS):
            cost += demand[last] * (unit[week] + store * (last - week))
            size += demand[last]
            total = cost + setup[week] if size > 0 else cost
            if total < least[last + 1]:
                least[last + 1], lot_week[last + 1] = total, week
    made, end = np.zeros(WEEKS), WEEKS
    while end:
        made[lot_week[end]] = demand[lot_week[end] : end].sum()
        end = lot_week[end]
    return made


@numba.njit
def all_lot_sizes(
    demand: np.ndarray, setup: np.ndarray, unit: np.ndarray, store: np.ndarray
) -> np.ndarray:
    made = np.empty_like(demand)
    for k in range(len(demand)):
        made[k] = lot_sizes(demand[k], setup[k], unit, store[k])
    return made


def plan_products(products: dict[str, np.ndarray], weight: float, prices: np.ndarray) -> tuple:
    """The same agents as a batch oracle. A decision is the units made in each week."""
    demand, setup_cost, storage_cost, setup_hours = products.values()
    setup = weight * setup_cost[:, None] + setup_hours[:, None] * prices
    made = all_lot_sizes(demand, setup, prices, weight * storage_cost)
    cost = setup_cost * (made > 0).sum(axis=1) + storage_cost * (made - demand).cumsum(1).sum(1)
    return cost, made + setup_hours[:, None] * (made > 0), made


def build(count: int, kind: str = "milp", seed: int = 0) -> distsep.Problem:
    """The problem, with a MILP for each product or with the batch oracle."""
    products, hours = catalogue(count, seed)
    if kind == "milp":
        agents = distsep.MilpAgents(map(product_milp, *products.values()))
    else:
        agents = distsep.BatchAgents(plan_products, products)
    return distsep.Problem(agents, hours, row_names=[f"week {t + 1}" for t in range(WEEKS)])


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    result = distsep.solve(build(count, sys.argv[2] if len(sys.argv) > 2 else "batch"), tol=1e-3)
    print(result)
    print("Product 0 is made in these lots:", result.decisions[0][:WEEKS].round())
    print("The price of a week is what one more hour in it would save.")
    print(result.row_table().round(2))
