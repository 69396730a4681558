"""Random groups of agents, as plain arrays whose numbers are near 1."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

#: The ways in which each shape can be handed to distsep, with how often each is drawn.
FORMS = {
    "menu": {"batch": 6, "function": 3, "compiled": 3, "options": 6, "milp": 1},
    "bowl": {"batch": 6, "function": 3, "compiled": 2, "cvxpy": 2},
    "box": {"batch": 3, "milp": 3, "cvxpy": 0.5},
    "knapsack": {"milp": 10, "cvxpy": 1},
    "chain": {"milp": 10, "cvxpy": 1},
    "general": {"milp": 10, "cvxpy": 1},
}
_SHAPES = {"menu": 72, "bowl": 13, "box": 4, "knapsack": 4, "chain": 3, "general": 4}
_MOST_AGENTS = {"cvxpy": 4, "milp": 25, "function": 500}


@dataclass(frozen=True)
class Group:
    """n agents with d variables x each. One costs cost . x + curve . x**2 / 2."""

    shape: str
    form: str
    cost: np.ndarray  # (n, d)
    curve: np.ndarray  # (n, d)
    usage: np.ndarray  # (n, d, m)
    own: np.ndarray  # (n, k, d) each agent's own rows
    own_lower: np.ndarray  # (n, k)
    own_upper: np.ndarray  # (n, k)
    lower: np.ndarray  # (n, d)
    upper: np.ndarray  # (n, d)
    integer: np.ndarray  # (n, d)
    penalty: np.ndarray  # (n, d) a huge cost on top of `cost`, on choices to be avoided
    witness: np.ndarray  # (n, d) a plan around which the capacities are drawn
    error: float = 0.0  # how inexact the oracle is
    sparse: bool = False  # whether usage is handed over in a sparse form
    bare: bool = False  # whether the oracle returns no decision
    parts: int = 0  # into how many `Parts` the group is cut

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def single(self) -> bool:
        """Whether each agent takes exactly one option of a menu."""
        return self.shape == "menu" and bool(((self.own_lower == 1) & (self.own_upper == 1)).all())

    def take(self, agents: np.ndarray) -> "Group":
        """These agents alone."""
        arrays = {name: a[agents] for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **arrays)

    def costs(self, x: np.ndarray) -> np.ndarray:
        """(n,) each agent's cost at the plan x (n, d)."""
        return ((self.cost + self.penalty + self.curve * x / 2) * x).sum(axis=1)

    def used(self, x: np.ndarray) -> np.ndarray:
        """(n, m) each agent's usage at the plan x (n, d)."""
        return np.einsum("nd,ndm->nm", x, self.usage)


def choose(rng: Generator, weights: dict[str, float]) -> str:
    """One of the keys, as likely as its weight."""
    odds = np.array(list(weights.values()), float)
    return str(rng.choice(list(weights), p=odds / odds.sum()))


def draw_group(rng: Generator, agents: int, senses: np.ndarray, linear: bool) -> Group:
    """At most this many agents, whose cheap choices press against the rows."""
    shape = choose(rng, _SHAPES | ({"bowl": 0} if linear else {}))
    form = choose(rng, FORMS[shape])
    n = agents if linear else min(agents, _MOST_AGENTS.get(form, agents))
    whole = shape not in ("bowl", "chain") and rng.random() < 0.55
    domain = _DOMAINS[shape](rng, n, int(rng.integers(2, 7)), whole)
    d = domain["witness"].shape[1]
    usage = _usage(rng, n, d, senses, whole)
    pressure = usage @ np.select([senses == "<=", senses == ">="], [-1.0, 1.0], 0.0)
    cost = rng.uniform(0, 2, (n, d)) + rng.choice([0, 0.3, 1]) * pressure + rng.choice([0, 0, 3])
    if rng.random() < 0.2:
        cost = np.round(cost * rng.choice([1, 10]))
    curve = rng.uniform(0.2, 3, (n, d)) * (shape == "bowl")
    group = Group(shape, form, cost, curve, usage, penalty=np.zeros((n, d)), **domain)
    if rng.random() < 0.08:
        group = group.take(rng.integers(min(n, 3), size=n))
    inexact = (shape == "menu" and form in ("batch", "function")) or (form == "milp" and whole)
    return replace(
        group,
        error=float(rng.choice([1e-6, 1e-2])) if inexact and rng.random() < 0.2 else 0.0,
        sparse=bool(rng.random() < 0.5),
        bare=bool(group.single and whole and form in ("batch", "function", "compiled"))
        and rng.random() < 0.3,
        parts=int(rng.integers(1, min(n, 4) + 1)) if rng.random() < 0.1 else 0,
    )


def _usage(rng: Generator, n: int, d: int, senses: np.ndarray, whole: bool) -> np.ndarray:
    m = len(senses)
    usage = rng.uniform(0.1, 2, (n, d, m))
    # Discrete agents could meet an equation in real numbers only by solving a subset sum.
    rounded = (rng.random(m) < 0.2) | (whole & (senses == "="))
    usage[..., rounded] = np.ceil(usage[..., rounded])
    signed = rng.random(m) < 0.15
    usage[..., signed] *= rng.choice([-1, 1], (n, d, 1))
    density = rng.choice([1.0, 0.5]) if m <= 3 else rng.choice([min(1, 6 / m), 1.5 / m])
    return usage * (rng.random((n, d, m)) < density)


def _domain(
    witness: np.ndarray, lower: object, upper: object, integer: object, **rows: np.ndarray
) -> dict:
    n, d = witness.shape
    none = {
        "own": np.zeros((n, 0, d)),
        "own_lower": np.zeros((n, 0)),
        "own_upper": np.zeros((n, 0)),
    }
    return (rows or none) | {
        "witness": witness.astype(float),
        "lower": np.full((n, d), lower, float),
        "upper": np.full((n, d), upper, float),
        "integer": np.full((n, d), integer, bool),
    }


def _menu(rng: Generator, n: int, d: int, whole: bool) -> dict:
    """Between `least` and `most` of d options."""
    least, most = np.ones((2, n, 1))
    if (style := rng.random()) < 0.2:
        least = np.zeros((n, 1))
    elif style < 0.4:
        least, most = np.sort(rng.integers(0, d + 1, (2, n, 1)), axis=0).astype(float)

    def plan() -> np.ndarray:
        return rng.random((n, d)).argsort(axis=1) < rng.integers(least, most + 1)

    witness = plan() if whole or rng.random() < 0.3 else 0.5 * plan() + 0.5 * plan()
    return _domain(witness, 0, 1, whole, own=np.ones((n, 1, d)), own_lower=least, own_upper=most)


def _box(rng: Generator, n: int, d: int, whole: bool) -> dict:
    """Bounds alone."""
    lower = -rng.integers(0, 2, (n, d)) * rng.integers(2)
    upper = rng.integers(1, 4, (n, d))
    witness = np.where(rng.random((n, d)) < 0.3, 0, rng.uniform(lower, upper))
    return _domain(np.round(witness) if whole else witness, lower, upper, whole)


def _around(rng: Generator, box: dict, own: np.ndarray, room: np.ndarray) -> dict:
    """Own rows that the witness meets, with `room` (2, n, k) below and above."""
    level = np.einsum("nkd,nd->nk", own, box["witness"])
    return box | {"own": own, "own_lower": level - room[0], "own_upper": level + room[1]}


def _knapsack(rng: Generator, n: int, d: int, whole: bool) -> dict:
    """One own row with positive weights."""
    weights = rng.integers(1, 9, (n, 1, d)) if rng.random() < 0.6 else rng.uniform(1, 8, (n, 1, d))
    room = rng.integers(0, 6, (2, n, 1)) + rng.permutation([np.inf, 0]).reshape(2, 1, 1)
    return _around(rng, _box(rng, n, d, whole), weights.astype(float), room)


def _general(rng: Generator, n: int, d: int, whole: bool) -> dict:
    """A few own rows of any sense, and perhaps some real variables among the whole ones."""
    k = int(rng.integers(2, 4))
    box = _box(rng, n, d, whole)
    box["integer"] &= (rng.random(d) < 0.7) | (np.arange(d) == 0)
    room = rng.choice([0, 1, 3, np.inf], (2, n, k))
    return _around(rng, box, rng.integers(-3, 4, (n, k, d)).astype(float), room)


def _chain(rng: Generator, n: int, d: int, whole: bool) -> dict:
    """A store over d periods. The variables are d charges, d discharges and d levels."""
    one, efficiency = np.tile(np.eye(d), (n, 1, 1)), rng.choice([1, 0.9], (n, 1, 1))
    own = np.concatenate([-efficiency * one, one / efficiency, one - np.eye(d, k=-1)], axis=2)
    start = np.zeros((n, d))
    start[:, 0] = 1.0
    flows = rng.uniform(0, 0.15, (2, n, d)) * (rng.random((2, n, d)) < 0.7)
    level = np.cumsum(start + efficiency[:, 0] * flows[0] - flows[1] / efficiency[:, 0], axis=1)
    witness, upper = np.hstack([*flows, level]), np.repeat([1, 1, 2], d)
    return _domain(witness, 0, upper, False, own=own, own_lower=start, own_upper=start)


_DOMAINS = {
    "menu": _menu,
    "bowl": _box,
    "box": _box,
    "knapsack": _knapsack,
    "chain": _chain,
    "general": _general,
}
