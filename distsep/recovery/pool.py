"""The best mixture (an LP) and the best plan (a MILP) that a pool of atoms allows.

Both models give each agent a key atom, and a column for each other atom's difference from it.
Differences are sparser than atoms, hold no large constants, and leave out the agents with one atom.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from distsep.core import highs
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.problem import Rows

_STATUSES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)
_LARGEST_COST = 1e9  # HiGHS fails on costs that are much further from 1.
_EXACT = {"small_matrix_value": 1e-12, "primal_feasibility_tolerance": 1e-10}
#: On a pool's dense columns, cuts and strong branching take half of the time and find little.
_LEAN: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}
#: New columns leave the old basis feasible, which suits the primal simplex. The rest are fallbacks.
_SOLVERS: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": 4},
    {"simplex_strategy": 1},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-6},
)


@dataclass(frozen=True)
class Columns:
    """k atoms without their decisions, sorted by owner. Every agent has one at least."""

    owner: Ints  # (k,)
    cost: Floats  # (k,)
    usage: sparse.csr_array  # (k, m)

    @cached_property
    def first(self) -> Ints:
        """(N,) each agent's first atom."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def take(self, which: Ints) -> "Columns":
        """The chosen atoms."""
        return Columns(self.owner[which], self.cost[which], self.usage[which])

    def priced(self, prices: Floats) -> Floats:
        """(k,) cost + prices . usage."""
        return self.cost + self.usage @ prices

    def least(self, values: Floats) -> Floats:
        """(N,) the least of each agent's values."""
        return np.minimum.reduceat(values, self.first)

    def largest(self, values: Floats) -> Ints:
        """(N,) the atom with the largest of each agent's values; the first, if several have it."""
        top = np.flatnonzero(values == np.maximum.reduceat(values, self.first)[self.owner])
        return top[np.diff(self.owner[top], prepend=-1) != 0]

    def regret(self, prices: Floats) -> Floats:
        """(k,) how much more each atom costs at these prices than its agent's best."""
        priced = self.priced(prices)
        return priced - self.least(priced)[self.owner]

    def dual_value(self, rows: Rows, prices: Floats) -> float:
        """d(p) if the agents had no other atoms. The true value is no higher."""
        return float(self.least(self.priced(prices)).sum() - prices @ rows.capacity)


class Box(NamedTuple):
    """The prices that an LP may take. At an edge, a row can be violated at that price."""

    centre: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, centre: Floats, radius: Floats, rows: Rows) -> "Box":
        """The prices within `radius` (m,) of the centre that have the right signs."""
        return cls(centre, rows.project(centre - radius), rows.project(centre + radius))


class Vertex(NamedTuple):
    """A basic solution, from which the next LP can start."""

    weight: Floats  # (k,)
    basic: Flags  # (k,)
    basic_slacks: Flags  # (3 m,) each row's excess, its shortfall, and HiGHS's own variable
    prices: Floats  # (m,)

    def take(self, which: Ints) -> "Vertex":
        """The solution over the chosen atoms."""
        return self._replace(weight=self.weight[which], basic=self.basic[which])

    def spread(self, which: Ints, count: int) -> "Vertex":
        """The inverse of `take`, for a pool of `count` atoms."""
        weight, basic = np.zeros(count), np.zeros(count, bool)
        weight[which], basic[which] = self.weight, self.basic
        return self._replace(weight=weight, basic=basic)


class Search(NamedTuple):
    """How far a MILP goes."""

    nodes: int
    seconds: float
    target: float  # a plan that costs no more ends it
    margin: float  # so does a plan that is within this of the best in the pool
    seed: int


class _Differences:
    """The columns of a model, with each row divided by its unit."""

    def __init__(self, columns: Columns, rows: Rows, unit: Floats, weight: Floats) -> None:
        self.key = columns.largest(weight)
        self.count = len(weight)
        self.others = np.flatnonzero(self.key[columns.owner] != np.arange(self.count))
        self.owner = columns.owner[self.others]
        own = self.key[self.owner]
        self.cost = columns.cost[self.others] - columns.cost[own]
        self.usage = columns.usage[self.others] - columns.usage[own]
        self.usage.data /= unit[self.usage.indices]
        room = (rows.capacity - columns.usage[self.key].sum(axis=0)) / unit
        # More room than all columns could use changes nothing, and HiGHS takes 1e20 for infinity.
        reach = np.bincount(self.usage.indices, np.abs(self.usage.data), len(rows)) + 1.0
        self.room = np.clip(room, -reach, reach)
        self.agents, self.place = np.unique(self.owner, return_inverse=True)

    def matrix(self) -> sparse.csc_array:
        """The shared rows, then one for each agent. Each shared row gets two slack columns."""
        (count, rows), usage = self.usage.shape, self.usage
        ends, each = usage.indptr[1:], np.arange(rows)
        index = np.concatenate([np.insert(usage.indices, ends, rows + self.place), each, each])
        value = np.concatenate([np.insert(usage.data, ends, 1.0), np.repeat([-1.0, 1.0], rows)])
        start = usage.indptr + np.arange(count + 1)
        start = np.append(start, start[-1] + 1 + np.arange(2 * rows))
        return sparse.csc_array((value, index, start), (rows + len(self.agents), count + 2 * rows))

    def limits(self) -> tuple[Floats, Floats]:
        """The lower and upper limits of the matrix's rows."""
        ones = np.ones(len(self.agents))
        return np.append(self.room, -np.inf * ones), np.append(self.room, ones)

    def weights(self, values: Floats) -> Floats:
        """(k,) every atom's weight, from the values of the columns."""
        weight = np.zeros(self.count)
        weight[self.others] = np.where(values > 1e-14, values, 0.0)
        given = np.bincount(self.owner, weight[self.others], len(self.key))
        weight[self.others] /= np.maximum(given, 1.0)[self.owner]
        weight[self.key] = np.where(given < 1 - 1e-14, 1 - given, 0.0)
        return weight


def best_mixture(
    columns: Columns, rows: Rows, unit: Floats, box: Box, start: Vertex, likely: Flags
) -> Vertex | None:
    """Solve the restricted master LP, with its prices held in a box. None if HiGHS cannot.

    `unit` (m,) is a typical usage of each row. The mixture meets the rows unless the box binds.
    HiGHS sees the `likely` (k,) atoms, and the others once the prices show that they are needed.
    """
    chosen = likely | start.basic | (start.weight > 0)
    chosen[columns.largest(start.weight)] = True
    while True:
        some = np.flatnonzero(chosen)
        vertex = _simplex(columns.take(some), rows, unit, box, start.take(some))
        if vertex is None:
            return None
        start = vertex.spread(some, len(chosen))
        priced = columns.priced(vertex.prices)
        known = columns.least(np.where(chosen, priced, np.inf))[columns.owner]
        if not (better := priced < known - 1e-12 * np.abs(known)).any():
            return start
        chosen |= better


def _simplex(columns: Columns, rows: Rows, unit: Floats, box: Box, start: Vertex) -> Vertex | None:
    model = _Differences(columns, rows, unit, start.weight)
    # Measured from the centre's prices, the costs that matter stay near 1 as the prices converge.
    cost = model.cost + model.usage @ (box.centre * unit)
    edges = np.concatenate([box.high - box.centre, box.centre - box.low]) * np.tile(unit, 2)
    size = np.abs(columns.cost[model.key]).mean() + np.abs(box.centre * unit).mean()
    scale = _typical(cost, 1e-9 * size) or _typical(edges, 0.0) or 1.0
    cost = np.clip(np.append(cost, edges) / scale, -_LARGEST_COST, _LARGEST_COST)
    matrix, count, shared = model.matrix(), len(model.others), len(rows)
    for options in _SOLVERS:
        limit = {"simplex_iteration_limit": 50 * sum(matrix.shape) + 1000}
        settings = _EXACT | limit | {"dual_feasibility_tolerance": 1e-8} | options
        solver = highs.model(cost, matrix, model.limits(), (0.0, np.inf), None, **settings)
        if options is _SOLVERS[0]:
            _set_basis(solver, model, start)
        if highs.run(solver) == highs.Status.kOptimal:
            break
    else:
        return None
    solution = solver.getSolution()
    prices = box.centre - np.array(solution.row_dual)[:shared] * scale / unit
    weight = model.weights(np.array(solution.col_value)[:count])
    return Vertex(weight, *_basis(solver, model, shared), _snapped(prices, box))


def best_choice(
    columns: Columns,
    rows: Rows,
    unit: Floats,
    discrete: Flags,
    start: Floats,
    search: Search,
    *,
    elastic: bool = False,
) -> Floats | None:
    """(k,) the cheapest weights found that meet the rows, with one atom for each discrete agent.

    `discrete` (N,) marks those agents, and `start` (k,) holds weights of that kind to begin from.
    With `elastic` it minimises the violation instead. None if it finds nothing.
    """
    model = _Differences(columns, rows, unit, start)
    count, scale = len(model.others), _typical(model.cost, 1e-9 * np.abs(columns.cost).mean()) or 1
    violating = np.append(rows.high > 0, rows.low < 0)
    if elastic:
        cost, room = np.append(np.zeros(count), violating), np.full(len(violating), np.inf)
        enough: dict[str, Any] = {"mip_abs_gap": 1e-9}
    else:
        cost = np.clip(model.cost / scale, -_LARGEST_COST, _LARGEST_COST)
        cost, room = np.append(cost, np.zeros(len(violating))), np.where(violating, 0.0, np.inf)
        target = (search.target - columns.cost[model.key].sum()) / scale
        enough = {"mip_abs_gap": search.margin / scale, "objective_target": target}
    integer = np.append(discrete[model.owner], np.zeros(len(violating), bool))
    solver = highs.model(
        cost,
        model.matrix(),
        model.limits(),
        (0.0, np.append(np.ones(count), room)),
        integer,
        small_matrix_value=1e-12,
        mip_feasibility_tolerance=1e-9,
        mip_rel_gap=0.0,
        mip_max_nodes=search.nodes,
        **_LEAN,
        random_seed=search.seed % 2**31,
        time_limit=max(search.seconds, 1e-3) if math.isfinite(search.seconds) else None,
        **enough,
    )
    left = model.room - model.usage.T @ start[model.others]
    point = np.concatenate([start[model.others], np.maximum(-left, 0), np.maximum(left, 0)])
    if integer.any() and (point[count:] <= room + 1e-9).all():
        solver.setSolution(len(point), np.arange(len(point), dtype=np.int32), point)
    highs.run(solver)
    if (found := highs.solution(solver)) is None:
        return None
    return model.weights(np.where(integer, np.round(found), found)[:count])


def _typical(values: Floats, noise: float) -> float:
    """The median size of the values that are more than noise, or 0."""
    sizes = np.abs(values)
    return float(np.median(sizes[sizes > noise])) if (sizes > noise).any() else 0.0


def _snapped(prices: Floats, box: Box) -> Floats:
    """Prices within the box. A price that is zero but for rounding is made exactly zero."""
    prices = np.where(np.abs(prices) <= 1e-13 * np.abs(box.centre), 0.0, prices)
    return np.clip(prices, box.low, box.high)


def _set_basis(solver: Any, model: _Differences, start: Vertex) -> None:
    slacks, own = np.split(start.basic_slacks, [2 * len(model.room)])
    basis = highspy.HighsBasis()
    basis.col_status = list(_STATUSES[np.append(start.basic[model.others], slacks).astype(int)])
    basis.row_status = list(_STATUSES[np.append(own, np.ones(len(model.agents))).astype(int)])
    basis.alien = True  # Atoms may have left since, so HiGHS must complete it.
    solver.setBasis(basis)


def _basis(solver: Any, model: _Differences, shared: int) -> tuple[Flags, Flags]:
    count, width = len(model.others), len(model.others) + 2 * shared
    variables = np.asarray(solver.getBasicVariables()[1], np.int64)
    flags = np.zeros(width + shared + len(model.agents), bool)
    flags[np.where(variables < 0, width - 1 - variables, variables)] = True
    basic = np.ones(model.count, bool)
    basic[model.others] = flags[:count]
    basic[model.key[model.agents]] = flags[width + shared :]
    return basic, flags[count : width + shared]
