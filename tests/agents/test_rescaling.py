"""The units of rows and costs change neither the status nor the gap's order of magnitude."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from distsep import BatchAgents, Milp, MilpAgents, Problem, solve

TOL = 2e-3
SENSES = ["<=", "<=", ">="]


def choosers(rng, count, row_unit, cost_unit, convex=False):
    """Agents that each pick one of four options, and a plan's total usage."""
    usage = rng.uniform(1, 3, (count, 4, 3))
    cost = rng.uniform(5, 10, (count, 4)) + usage @ [-1, -1, 1]

    def oracle(data, weight, prices):
        best = np.argmin(weight * data["cost"] + data["usage"] @ prices, axis=1)
        return tuple(data[name][np.arange(len(best)), best] for name in ("cost", "usage"))

    data = {"cost": cost * cost_unit, "usage": usage * row_unit}
    return BatchAgents(oracle, data, convex=convex), usage[:, 0].sum(axis=0)


def blocks(rng, count, row_unit, cost_unit):
    usage = rng.uniform(1, 3, (count, 3, 3))
    own = {"bounds": (0, 3), "integrality": [1, 1, 0], "constraints": ([2, 3, 1], 4, 7.5)}
    models = [
        Milp(cost_unit * (8 + [-1, -1, 1] @ each), row_unit[:, None] * each, **own)
        for each in usage
    ]
    return MilpAgents(models), usage.sum(axis=(0, 2)) * 0.7


KINDS = {
    "few": lambda rng, *units: choosers(rng, 25, *units),
    "many": lambda rng, *units: choosers(rng, 2500, *units),
    "convex": lambda rng, *units: choosers(rng, 2500, *units, convex=True),
    "blocks": lambda rng, *units: blocks(rng, 4, *units),
}


@cache
def solved(kind, room, exponents):
    *row_unit, cost_unit = 10.0 ** np.array(exponents)
    agents, usage = KINDS[kind](np.random.default_rng(0), np.array(row_unit), cost_unit)
    senses = ["=", *SENSES[1:]] if kind == "convex" else SENSES
    return solve(Problem(agents, usage * [room, 1, 1] * row_unit, senses=senses), tol=TOL, shards=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("room", [1.0, 0.3])
@settings(max_examples=2)
@given(st.tuples(*[st.floats(-6, 6)] * 4))
@example((-6, 6, 0, 6))
@example((6, -6, 6, -6))
def test_rescaling_rows_and_costs(kind, room, exponents):
    plain, scaled = solved(kind, room, (0, 0, 0, 0)), solved(kind, room, exponents)
    assert scaled.status == plain.status and (plain.status == "infeasible") == (room < 1)
    if room == 1:
        gaps = np.maximum([plain.gap, scaled.gap], TOL)  # Below it, a gap is a matter of luck.
        assert gaps.max() <= 3 * gaps.min() < 0.1
        cost, bound = np.array([scaled.cost, scaled.lower_bound]) / 10.0 ** exponents[-1]
        assert max(bound, plain.lower_bound) <= min(cost, plain.cost) * (1 + 1e-7)
