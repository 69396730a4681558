"""Takes the cheapest of some options, between a least and a most. A choice takes at most one."""

import numpy as np

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.layout import plan_of
from distsep.agents.native import column


def solve(data: int, model: int, weight: float) -> int:
    plan = plan_of(data, model)
    options, least, most = plan.column, int(plan.row_lower[0]), int(plan.row_upper[0])
    objective, point = column(data, at.OBJECTIVE, np.float64), column(data, at.POINT, np.float64)
    gaining = 0
    for j in options:
        gaining += objective[np.uint32(j)] < 0
    take = min(max(gaining, least), most)

    # cheapest[r] becomes the r-th smallest value. This insertion has no branch to mispredict.
    cheapest = column(data, at.WORK, np.float64)
    cheapest[0] = -np.inf
    for r in range(take + 1):
        cheapest[r + 1] = np.inf
    for j in options:
        value, before = objective[np.uint32(j)], -np.inf
        for r in range(np.uint64(1), np.uint64(take + 2)):
            old, larger = cheapest[r], before if before > value else value
            cheapest[r], before = old if old < larger else larger, old
    last, following = cheapest[take], cheapest[take + 1]

    ties = take
    for r in range(take):
        ties -= cheapest[r + 1] < last
    for j in options:
        value = objective[np.uint32(j)]
        tied = (value == last) & (ties > 0)
        ties -= tied
        point[np.uint32(j)] = (value < last) | tied
    if len(options) == len(plan.lower):
        margin = (following - last) / 2
        margin = min(margin, following) if take < most else margin
        column(data, at.NOTES, np.float64)[at.MARGIN] = (
            min(margin, -last) if take > least else margin
        )
    return at.SOLVED
