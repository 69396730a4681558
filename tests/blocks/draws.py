"""Seeded blocks of each shape, in tame units, and ways to disguise them."""

from dataclasses import dataclass, replace

import numpy as np

from distsep import Milp
from distsep.core import highs

INF = np.inf
EXACT = {"mip_rel_gap": 0.0, "presolve": "off"} | {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens")
}


@dataclass(frozen=True)
class Tame:
    """A domain that has a point, with numbers near 1."""

    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    @classmethod
    def of(cls, matrix, low, high, lower, upper, integer=False):
        matrix = np.array(matrix, float, ndmin=2)
        k, d = matrix.shape
        rows = [np.broadcast_to(side, k).astype(float) for side in (low, high)]
        columns = [np.broadcast_to(side, d).astype(float) for side in (lower, upper)]
        return cls(matrix, *rows, *columns, np.broadcast_to(integer, d).astype(bool))

    def least(self, objective):
        """The minimum by HiGHS."""
        limits = (self.low, self.high), (self.lower, self.upper)
        model = highs.model(objective, self.matrix, *limits, self.integer, **EXACT)
        assert highs.run(model) == highs.Status.kOptimal
        return model.getObjectiveValue()

    def shifted(self, origin):
        """The same domain, measured from another origin."""
        moved = self.matrix @ origin
        limits = self.low - moved, self.high - moved, self.lower - origin, self.upper - origin
        return Tame(self.matrix, *limits, self.integer)

    def violation(self, x):
        activity = self.matrix @ x
        rows = np.maximum(self.low - activity, activity - self.high).max(initial=0)
        whole = np.abs(x - np.round(x))[self.integer].max(initial=0)
        return max(rows, (self.lower - x).max(), (x - self.upper).max(), whole)


def numbers(rng, shape, coarse):
    """Coarse numbers tie often, which makes a block degenerate."""
    return rng.integers(-3, 4, shape).astype(float) if coarse else rng.normal(size=shape)


def nonzero(rng, shape, coarse):
    sizes = rng.integers(1, 4, shape) if coarse else rng.uniform(0.3, 3, shape)
    return sizes * rng.choice([-1.0, 1.0], shape)


def around(rng, matrix, coarse, whole=False, senses="<>=r"):
    """Bounds and limits that a drawn point meets, many of them only just."""
    k, d = matrix.shape
    lower = numbers(rng, d, coarse or whole) * (rng.random(d) < 0.5)
    upper = lower + np.abs(nonzero(rng, d, coarse or whole))
    share = rng.integers(0, 2, d) if coarse or whole else rng.random(d)
    point = lower + share * (upper - lower)
    activity = matrix @ point
    if d >= 12 and rng.random() < 0.3:  # Some variables are fixed, which may cut a chain in two.
        lower, upper = np.where(rng.random(d) < 0.1, point, [lower, upper])
    sense = rng.choice(list(senses), k)
    below, above = np.abs(numbers(rng, (2, k), coarse)) * (sense != "=")
    low = np.where(sense == "<", -INF, activity - below)
    high = np.where(sense == ">", INF, activity + above)
    return Tame.of(matrix, low, high, lower, upper, whole)


def box(rng, coarse):
    tame = around(rng, np.zeros((0, rng.integers(1, 9))), coarse)
    whole = rng.random(len(tame.lower)) < 0.3
    return replace(tame, integer=whole, upper=tame.upper + whole)


def choice(rng, coarse):
    least, upper = rng.choice([-INF, 0, 1]), rng.choice([1, 3, INF])
    return Tame.of(np.ones(rng.integers(2, 12)), least, 1, 0, upper, rng.random() < 0.5)


def count(rng, coarse):
    d, whole = rng.integers(3, 40), rng.random() < 0.5
    most = rng.integers(2, d + 1)
    least, margin = rng.integers(0, most + 1), 0.4 * whole
    return Tame.of(np.ones(d), least - margin, most + margin, 0, 1, whole)


def real_knapsack(rng, coarse):
    d = rng.choice([2, 5, 12, 90])
    tame = around(rng, nonzero(rng, (1, d), coarse), coarse)
    if rng.random() < 0.3:  # The row alone bounds the variables.
        return Tame.of(np.abs(tame.matrix), rng.choice([-INF, 1, 2.5]), 2.5, 0, INF)
    return replace(tame, upper=tame.upper + 0.5)


def table_knapsack(rng, coarse):
    weights = rng.integers(1, 6 if coarse else 40, (1, rng.integers(2, 10)))
    weights[0, 0] = 41
    return around(rng, weights * rng.choice([-1, 1, 1], weights.shape), coarse, whole=True)


def search_knapsack(rng, coarse):
    weights = nonzero(rng, (1, rng.choice([2, 6, 14])), coarse) / 10
    weights[0, 0] = 0.35
    return around(rng, weights, coarse, whole=True, senses="<>")


def chain(rng, coarse):
    """A state with losses, and up to three inputs in each step."""
    steps = rng.choice([2, 4, 12, 30])
    kept = np.ones(steps) if coarse else rng.choice([0.995, 0.8, 1.1, -0.9], 1).repeat(steps)
    owner = np.repeat(np.arange(steps), rng.integers(1, 4, steps))
    inputs = (owner == np.arange(steps)[:, None]) * nonzero(rng, len(owner), coarse)
    matrix = np.c_[inputs, np.eye(steps) - np.diag(kept[1:], -1)]
    tame = around(rng, matrix, coarse, senses=rng.choice(["=", "<>=r"]))
    if rng.random() < 0.3 and (tame.low == tame.high).all():
        upper = tame.upper.copy()  # One input of each step, or each state, has no true bound.
        loose = (
            np.unique(owner, return_index=True)[1] if rng.random() < 0.5 else slice(-steps, None)
        )
        upper[loose] = rng.choice([INF, 1e9])
        return replace(tame, upper=upper)
    return tame


def whole_chain(rng, coarse):
    steps = rng.integers(2, 9)
    one = np.eye(steps)
    return around(rng, np.c_[one, -one, one - np.eye(steps, k=-1)], coarse, whole=True)


def running_sum(rng, coarse):
    """A store whose level is written out in each row as the sum of all inputs so far."""
    steps = rng.integers(3, 12)
    age = np.arange(steps)[:, None] - np.arange(steps)
    left = np.tril((1.0 if coarse else 0.95) ** age)
    return around(rng, np.hstack([0.9 * left, -left / 0.9]), coarse)


def small_lp(rng, coarse):
    k, d = rng.integers(3, 12), rng.integers(3, 20)
    matrix = nonzero(rng, (k, d), coarse) * (rng.random((k, d)) < rng.choice([0.4, 1]))
    matrix[:3, :3] = [[1, 2, 3], [2, -1, 1], [-3, 1, 2]]
    tame = around(rng, matrix, coarse)
    if rng.random() < 0.3:  # One more row stands in for the upper bounds.
        rows = np.r_[matrix, np.ones((1, d))], [*tame.low, -INF], [*tame.high, tame.upper.sum()]
        return Tame.of(*rows, tame.lower, INF)
    return tame


def whole_flow(rng, coarse):
    """Whole amounts along the arcs of a small complete graph."""
    nodes = np.eye(rng.integers(4, 7))
    tails, heads = np.nonzero(1 - nodes)
    return around(rng, nodes[:, tails] - nodes[:, heads], coarse, whole=True)


def small_milp(rng, coarse):
    matrix = nonzero(rng, (3, 6), True)
    matrix[:, :3] = [[1, 2, 3], [2, -1, 1], [-3, 1, 2]]
    return replace(around(rng, matrix, coarse, whole=True), integer=np.arange(6) < 4)


def restated(rng, tame):
    """The same domain, perhaps with bounds as rows and with ranges as two rows, in any order."""
    matrix, low, high, lower, upper = tame.matrix, tame.low, tame.high, tame.lower, tame.upper
    if rng.random() < 0.3:
        free = np.full(len(low), INF)
        matrix, low, high = np.r_[matrix, -matrix], np.r_[-free, -free], np.r_[high, -low]
    if rng.random() < 0.3:
        one, free = np.eye(len(lower)), np.full(len(lower), INF)
        matrix, low, high = (
            np.r_[matrix, one, -one],
            np.r_[low, -free, -free],
            np.r_[high, upper, -lower],
        )
        lower, upper = -free, free
    rows, columns = rng.permutation(len(low)), rng.permutation(len(lower))
    limits = low[rows], high[rows], lower[columns], upper[columns], tame.integer[columns]
    return Tame(matrix[rows][:, columns], *limits)


def as_milp(tame, cost, usage, rows=1.0, columns=1.0):
    """The block with each row multiplied by `rows`, and each variable counted in `columns`."""
    rows = np.broadcast_to(rows, len(tame.low))
    return Milp(
        cost * columns,
        usage * columns,
        constraints=(rows[:, None] * tame.matrix * columns, rows * tame.low, rows * tame.high),
        bounds=(tame.lower / columns, tame.upper / columns),
        integrality=tame.integer,
    )
