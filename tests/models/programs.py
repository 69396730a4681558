"""Seeded whole models, as SciPy's arguments, and their independent solution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from distsep.models.linear.program import program_of

INF = np.inf


@dataclass(frozen=True)
class Model:
    cost: np.ndarray
    matrix: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray

    def arguments(self):
        constraints = optimize.LinearConstraint(self.matrix, self.low, self.high)
        bounds = optimize.Bounds(self.lower, self.upper)
        columns = {"c": self.cost, "integrality": self.integer, "bounds": bounds}
        return columns | {"constraints": constraints}

    def program(self, **more):
        limits = (self.low, self.high), (self.lower, self.upper)
        return program_of(self.cost, self.matrix, *limits, self.integer, **more)

    def exact(self):
        found = optimize.milp(**self.arguments(), options={"mip_rel_gap": 0, "presolve": False})
        if found.status == 4 and self.cost.any():  # unbounded or infeasible
            found.status = 2 if replace(self, cost=0 * self.cost).exact().status else 3
        return found

    def shuffled(self, seed=0):
        rng = np.random.default_rng(seed)
        rows, columns = map(rng.permutation, self.matrix.shape)
        of_columns = (x[columns] for x in (self.lower, self.upper, self.integer))
        matrix = self.matrix[rows][:, columns]
        return Model(self.cost[columns], matrix, self.low[rows], self.high[rows], *of_columns)

    def with_rows(self, matrix, low, high):
        more = model(self.cost, matrix, low, high)
        stacked = sparse.vstack([self.matrix, more.matrix], format="csr")
        return replace(
            self, matrix=stacked, low=np.r_[self.low, more.low], high=np.r_[self.high, more.high]
        )

    def assert_met_by(self, x):
        activity, size = self.matrix @ x, abs(self.matrix) @ (abs(x) + 1)
        assert (self.low - 1e-8 * size <= activity).all()
        assert (activity <= self.high + 1e-8 * size).all()
        assert (self.lower <= x).all() and (x <= self.upper).all()
        assert (x == x.round())[self.integer].all()


def model(cost, matrix, low, high, lower=0.0, upper=1.0, integer=False):
    matrix = sparse.csr_array(matrix, dtype=float)
    rows = (np.broadcast_to(x, matrix.shape[0]).astype(float) for x in (low, high))
    columns = (np.broadcast_to(x, matrix.shape[1]).astype(float) for x in (lower, upper))
    whole = np.broadcast_to(integer, matrix.shape[1]).astype(bool)
    return Model(np.asarray(cost, float).ravel(), matrix, *rows, *columns, whole)


def each(count, row):
    return sparse.kron(sparse.eye_array(count), np.atleast_2d(row))


def fleet(n, integer=False, slots=24, seed=0):
    """Each vehicle charges in a number of slots, under a limit in each slot."""
    rng = np.random.default_rng(seed)
    power, need = rng.uniform(3, 5, n), rng.integers(2, slots // 3 + 1, n)
    cost = power[:, None] * (rng.uniform(19, 35, slots) + rng.uniform(-0.3, 0.3, (n, slots)))
    own = model(cost, each(n, np.ones(slots)), need, need + 2, integer=integer)
    return own.with_rows(sparse.kron(power[None], sparse.eye_array(slots)), -INF, 2.0 * n)


def matching(n, rows, options=8, seed=0):
    """Some coupling rows are shorter than the agents' own."""
    rng = np.random.default_rng(seed)
    row = (rng.random(n * options) ** 2 * rows).astype(int)
    usage = sparse.csr_array((rng.uniform(1, 2, n * options), (row, np.arange(n * options))))
    own = model(-rng.random(n * options), each(n, np.ones(options)), -INF, 1)
    return own.with_rows(usage, -INF, usage.sum(axis=1) / 12)


def storage(n, hours=12, seed=0):
    """Each store has a flow and a level in each hour."""
    rng, one = np.random.default_rng(seed), sparse.eye_array(hours)
    chain = sparse.hstack([-0.9 * one, one - sparse.eye_array(hours, k=-1)]).toarray()
    cost = np.c_[rng.normal(0, 1, hours) + rng.normal(0, 0.1, (n, hours)), np.zeros((n, hours))]
    lower, upper = (np.tile(np.repeat(x, hours), n) for x in ([-1, 0], [1, 3]))
    grid = sparse.hstack([sparse.hstack([one, 0 * one])] * n)
    return model(cost, each(n, chain), 0, 0, lower, upper).with_rows(grid, -0.4 * n, 0.4 * n)


def bin_packing(items, seed=0):
    """As many bins as items. A bin's own row is longer than the coupling rows."""
    sizes = np.random.default_rng(seed).integers(20, 70, items)
    cost, fits = np.tile(np.r_[np.zeros(items), 1], items), each(items, np.r_[sizes, -100])
    placed = sparse.hstack([sparse.eye_array(items, items + 1)] * items)
    return model(cost, fits, -INF, 0, integer=True).with_rows(placed, 1, 1)


def two_stage(scenarios, first=3, second=6, seed=0):
    """The first variables are in every scenario's rows."""
    rng = np.random.default_rng(seed)
    recourse = sparse.block_diag(rng.uniform(0.5, 2, (scenarios, 4, second)))
    matrix = sparse.hstack([rng.uniform(0.5, 2, (4 * scenarios, first)), recourse])
    cost = np.r_[np.full(first, 3.0), rng.uniform(2, 9, scenarios * second) / scenarios]
    return model(cost, matrix, rng.uniform(2, 9, 4 * scenarios), INF, upper=10)


def shapeless(n, integer=False, seed=0):
    """A random covering model."""
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array((n // 2, n), density=12 / n, rng=rng) + sparse.eye_array(n // 2, n)
    return model(rng.uniform(1, 9, n), matrix, 1, INF, integer=integer)


def power_flow(buses, lost_load, seed=0):
    """Generation, lost load and free angles on a ring with chords, whose lines differ widely."""
    rng, lines, one = np.random.default_rng(seed), 2 * buses, sparse.eye_array(buses)
    ends = np.r_[
        :buses, rng.integers(buses, size=buses), 1:buses, 0, rng.integers(buses, size=buses)
    ]
    joins = sparse.csr_array((np.repeat([1.0, -1.0], lines), (np.r_[:lines, :lines], ends)))
    flow = sparse.diags_array(10 ** rng.uniform(1, 4, lines)) @ joins
    matrix = sparse.block_array([[one, one, -joins.T @ flow], [None, None, flow]])
    load, limit = rng.uniform(0, 100, buses), np.full(lines, 60)
    cost = np.r_[rng.uniform(5, 90, buses), np.repeat([lost_load, 0], buses)]
    upper = np.r_[rng.uniform(0, 200, buses), np.full(2 * buses, INF)]
    lower = np.repeat([0, 0, -INF], buses)
    return model(cost, matrix, np.r_[load, -limit], np.r_[load, limit], lower, upper)


def market_split(rows=5, seed=0):
    """Small, quick to get a plan, and far too hard to prove."""
    weights = np.random.default_rng(seed).integers(0, 100, (rows, 10 * rows))
    matrix, side = np.c_[weights, np.eye(rows), -np.eye(rows)], weights.sum(axis=1) // 2
    slack = np.arange(matrix.shape[1]) >= weights.shape[1]
    return model(slack, matrix, side, side, upper=np.where(slack, 1e4, 1), integer=~slack)


def small_random(seed):
    """A few blocks with whatever a model may have. Some are infeasible, and some unbounded."""
    rng = np.random.default_rng(seed)
    blocks = rng.integers(2, 7)
    owner = np.r_[np.arange(blocks).repeat(3), -1, -1]
    place = np.r_[np.arange(blocks).repeat(2), [-1] * rng.integers(1, 3)]
    inside = (place[:, None] == owner) | (place[:, None] < 0)
    inside[:, -1] |= rng.random() < 0.25
    matrix, width = rng.integers(-4, 5, inside.shape) * inside, len(owner)
    reach = np.array([(1, INF), (INF, 2), (0, 0), (1, 2), (INF, INF), (-9, INF)])
    below, above = reach[rng.choice(6, len(place), p=[0.3, 0.3, 0.13, 0.2, 0.04, 0.03])].T
    activity = matrix @ rng.integers(0, 4, width)
    integer = rng.random(width) < rng.choice([0, 0.5, 1])
    endless = rng.random((2, width)) < rng.choice([0, 0.15]) * ~integer
    limits = np.where(endless, [[-INF], [INF]], [[0], [4]])
    cost = rng.integers(-3, 9, width) + rng.random(width) * (rng.random() < 0.5)
    return model(cost, matrix, activity - below, activity + above, *limits, integer)


def disguised(tame, seed):
    """The same optimum times a factor, in awkward units and beside huge costs. Returns both."""
    rng = np.random.default_rng([seed, 1])
    height, factor = len(tame.low), 10.0 ** rng.choice([-9, -6, -3, 0, 0, 3, 6])
    rows = 10.0 ** (rng.integers(-6, 7, height) * rng.integers(2))
    # Slack in some rows, at a penalty that no optimum pays.
    slack = sparse.eye_array(height, format="csc")[:, rng.random(height) < rng.choice([0, 0.5, 1])]
    slack, penalty = sparse.hstack([slack, -slack]), 10.0 ** rng.integers(7, 13)
    more = np.ones(slack.shape[1] if tame.exact().status == 0 else 0)
    matrix = sparse.diags_array(rows) @ sparse.hstack([tame.matrix, slack.tocsc()[:, : len(more)]])
    columns = (tame.lower, 0 * more), (tame.upper, more), (tame.integer, more * rng.integers(2))
    cost = factor * np.r_[tame.cost, penalty * more]
    return model(cost, matrix, rows * tame.low, rows * tame.high, *map(np.hstack, columns)), factor
