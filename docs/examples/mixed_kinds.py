"""A market of three hours, at the greatest welfare: orders, generators and a battery.

The orders are whole, the generators have quadratic costs, and the battery is an LP.
"""

import numpy as np

import distsep

rng = np.random.default_rng(0)
orders = {
    "hour": rng.choice(3, 400, p=[0.15, 0.3, 0.55]),
    "mw": rng.uniform(0.5, 2, 400),
    "bid": rng.uniform(20, 120, 400),
}


# The problem is maximised, so oracles report values, and the weight that they get is negative.
def order(item: dict, weight: float, prices: np.ndarray) -> tuple:
    mw = item["mw"] * (weight * item["bid"] + prices[item["hour"]] < 0)
    return item["bid"] * mw, {item["hour"]: mw}, [mw]


def fuel(slope: float, mw: np.ndarray) -> float:
    return -slope * mw @ mw / 2


def generator(slope: float, weight: float, prices: np.ndarray) -> tuple:
    mw = np.clip(prices / (-weight * slope), 0, 60) if weight else 60.0 * (prices > 0)
    return fuel(slope, mw), -mw, mw


# What it buys in each hour; its charge is the running sum.
battery = distsep.Milp(
    np.zeros(3), np.eye(3), constraints=(np.tril(np.ones((3, 3))), 0, 20), bounds=(-15, 15)
)
problem = distsep.Problem(
    [
        distsep.FunctionAgents(order, orders),
        distsep.FunctionAgents(generator, [1.5, 2.0, 3.0], convex=True, cost=fuel),
        distsep.MilpAgents([battery]),
    ],
    capacity=[0, 0, 0],
    senses="=",
    row_names=["night", "noon", "evening"],
    maximize=True,
)
distsep.check_agents(problem)
result = distsep.solve(problem)
print(result, "the battery buys", result.decisions[-1].round(1))
print(result.row_table())
