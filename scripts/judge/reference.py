"""Exact answers from HiGHS and Clarabel, in tame units. Nothing here imports distsep."""

from dataclasses import dataclass, replace
from functools import cached_property

import clarabel
import numpy as np
from scipy import optimize, sparse

from scripts.judge.cases import Case

_SECONDS = 10.0
_BRANCHING_SECONDS = 1.5
_TAME_PENALTY = 1e3
_TANGENTS = 12


class Unsettled(Exception):
    """The reference solver reached neither a plan nor a proof that there is none."""


@dataclass(frozen=True)
class Model:
    """All agents as one model. The shared rows come first."""

    cost: np.ndarray
    curve: np.ndarray
    penalty: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    witness: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    shapes: list[tuple[int, int]]

    @classmethod
    def of(cls, case: Case) -> "Model":
        """The whole model of a case."""

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(group, name).ravel() for group in case.groups])

        shared = joined("usage").reshape(-1, len(case.capacity)).T
        own = sparse.block_diag([_block_diagonal(group.own) for group in case.groups])
        return cls(
            *map(joined, ("cost", "curve", "penalty", "lower", "upper", "integer", "witness")),
            sparse.csr_array(sparse.vstack([sparse.csr_array(shared), own])),
            np.r_[case.row_lower, joined("own_lower")],
            np.r_[case.row_upper, joined("own_upper")],
            [group.cost.shape for group in case.groups],
        )

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        """A vector of all variables as an (n, d) array for each group."""
        ends = np.cumsum([n * d for n, d in self.shapes])
        return [a.reshape(s) for a, s in zip(np.split(x, ends[:-1]), self.shapes, strict=True)]

    def value(self, x: np.ndarray) -> float:
        """The cost of a plan, with its penalties."""
        return float((self.cost + self.penalty + self.curve * x / 2) @ x)

    def holds(self, x: np.ndarray, share: float) -> bool:
        """Whether every row holds to this share of the size of its terms."""
        level, room = self.matrix @ x, share * (1 + abs(self.matrix) @ np.abs(x))
        return bool(((self.row_lower - room <= level) & (level <= self.row_upper + room)).all())


class Reference:
    """What is true of a case. Each fact is computed when it is first asked for."""

    def __init__(self, case: Case) -> None:
        self.model = model = Model.of(case)
        # The solvers never see a penalty. Its choices are forbidden, or if that fails, made dear.
        self._models = [replace(model, upper=np.where(model.penalty > 0, 0.0, model.upper))]
        if model.penalty.any():
            self._models.append(
                replace(model, cost=model.cost + _TAME_PENALTY * (model.penalty > 0))
            )

    @cached_property
    def relaxed(self) -> np.ndarray | None:
        """The best plan if whole numbers may be fractions, or None if there is no such plan."""
        return next((x for x in map(_continuous, self._models) if x is not None), None)

    @cached_property
    def best(self) -> np.ndarray | None:
        """The best plan, or the best that branching found in time, or None if there is none."""
        if self.relaxed is None or not self.model.integer.any():
            return self.relaxed
        return next((x for x in map(_branched, self._models) if x is not None), None)

    @property
    def feasible(self) -> bool:
        """Whether some plan meets every row."""
        return self.model.holds(self.model.witness, 1e-13) or self.best is not None


def _block_diagonal(blocks: np.ndarray) -> sparse.coo_array:
    n, k, d = blocks.shape
    agent, row, column = blocks.nonzero()
    places = agent * k + row, agent * d + column
    return sparse.coo_array((blocks[agent, row, column], places), shape=(n * k, n * d))


def _continuous(model: Model) -> np.ndarray | None:
    equal = model.row_lower == model.row_upper
    below, above = (np.isfinite(side) & ~equal for side in (model.row_upper, model.row_lower))
    at_most = sparse.vstack([model.matrix[below], -model.matrix[above]])
    rows = at_most, np.r_[model.row_upper[below], -model.row_lower[above]]
    rows += model.matrix[equal], model.row_upper[equal]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}
    bounds, options = np.c_[model.lower, model.upper], tight | {"time_limit": _SECONDS}
    found = optimize.linprog(model.cost, *rows, bounds=bounds, options=options)
    if found.status == 2:
        return None
    if found.status != 0:
        raise Unsettled(found.message)
    x = (_quadratic(model, *rows) if model.curve.any() else found.x).clip(model.lower, model.upper)
    if not model.holds(x, 1e-9):
        raise Unsettled("the reference's own plan breaks a row")
    return x


def _quadratic(
    model: Model,
    at_most: sparse.sparray,
    most: np.ndarray,
    equal: sparse.sparray,
    level: np.ndarray,
) -> np.ndarray:
    one = sparse.eye_array(len(model.cost))
    matrix = sparse.csc_matrix(sparse.vstack([equal, at_most, one, -one]))
    sides = np.r_[level, most, model.upper, -model.lower]
    cones = [clarabel.ZeroConeT(len(level)), clarabel.NonnegativeConeT(len(sides) - len(level))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, _SECONDS
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-11
    curve = sparse.csc_matrix(sparse.diags_array(model.curve))
    found = clarabel.DefaultSolver(curve, model.cost, matrix, sides, cones, settings).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise Unsettled(f"Clarabel ended as {found.status}")
    x = np.array(found.x)
    return np.where((model.penalty > 0) & (x < 1e-9), 0.0, x)


def _branched(model: Model) -> np.ndarray | None:
    """HiGHS picks the whole numbers, with tangents for curves. The rest is then solved exactly."""
    width, curved = len(model.cost), np.flatnonzero(model.curve)
    points = np.linspace(model.lower[curved], model.upper[curved], _TANGENTS)
    slopes, pick = model.curve[curved] * points, sparse.eye_array(width, format="csr")[curved]
    tangents = [[pick * slope[:, None], -sparse.eye_array(len(curved))] for slope in slopes]
    matrix = sparse.block_array([[model.matrix, None], *tangents]) if len(curved) else model.matrix
    lower = np.r_[model.row_lower, np.full(points.size, -np.inf)]
    upper = np.r_[model.row_upper, (slopes * points / 2).ravel()]
    zeros = np.zeros(len(curved))
    found = optimize.milp(
        np.r_[model.cost, zeros + 1],
        integrality=np.r_[model.integer, zeros],
        bounds=optimize.Bounds(np.r_[model.lower, zeros], np.r_[model.upper, zeros + np.inf]),
        constraints=optimize.LinearConstraint(matrix, lower, upper),
        options={"mip_rel_gap": 1e-9, "time_limit": _BRANCHING_SECONDS, "node_limit": 200},
    )
    if found.status == 2:
        return None
    if found.x is None:
        raise Unsettled(found.message)
    whole = np.round(found.x[:width])
    lower, upper = (np.where(model.integer, whole, side) for side in (model.lower, model.upper))
    if (x := _continuous(replace(model, lower=lower, upper=upper))) is None:
        raise Unsettled("HiGHS's plan holds only within its tolerances")
    return x
