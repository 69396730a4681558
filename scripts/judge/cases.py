"""A random problem in tame units, and the wild units in which distsep is given it."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from scripts.judge.groups import Group, choose, draw_group


@dataclass(frozen=True)
class Case:
    """A problem to minimise. distsep sees costs times `cost_unit`, and rows times `row_unit`."""

    seed: int
    groups: list[Group]
    capacity: np.ndarray  # (m,)
    senses: np.ndarray  # (m,)
    cost_unit: float = 1.0  # negative if the problem is maximised
    row_unit: np.ndarray | float = 1.0
    tol: float = 1e-4
    shards: int = 1
    whole_model: bool = False  # whether it goes in through `distsep.milp`
    earlier: "Case | None" = None  # another problem, whose result is the warm start
    traits: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        groups = " + ".join(f"{len(g)} {g.shape} as {g.form}" for g in self.groups)
        return f"{groups}; {len(self.capacity)} rows; {' '.join(sorted(self.traits))}"

    @property
    def agents(self) -> int:
        return sum(map(len, self.groups))

    @property
    def row_lower(self) -> np.ndarray:
        """(m,) the least usage of each row."""
        return np.where(self.senses == "<=", -np.inf, self.capacity)

    @property
    def row_upper(self) -> np.ndarray:
        """(m,) the most usage of each row."""
        return np.where(self.senses == ">=", np.inf, self.capacity)


def draw(seed: int) -> Case:
    """The problem of this seed."""
    rng, traits = np.random.default_rng(seed), set()

    def happens(trait: str, chance: float) -> bool:
        if drawn := rng.random() < chance:
            traits.add(trait)
        return drawn

    agents, rows = _sizes(rng)
    mix = [[1, 0, 0], [0.5, 0.5, 0], [0.45, 0.3, 0.25]][rng.choice(3, p=[0.45, 0.25, 0.3])]
    senses = rng.choice(["<=", ">=", "="], rows, p=mix)
    whole_model = happens("whole-model", 0.08)
    count = min(agents, rng.choice([1, 2, 3], p=[0.65, 0.25, 0.1]))
    sizes = 1 + rng.multinomial(agents - count, rng.dirichlet(np.ones(count)))
    groups = [draw_group(rng, int(size), senses, linear=whole_model) for size in sizes]
    if whole_model:
        groups = [replace(g, form="matrix", error=0.0, bare=False, parts=0) for g in groups]
    if happens("giant", 0.12):
        _make_giant(rng, groups[0])
    if groups[0].single and happens("costs-cancel", 0.06):
        groups[0].cost[:] -= groups[0].cost.min(axis=1).mean()
    elif happens("no-costs", 0.01):
        groups[0].cost[:] = 0.0
    cost_unit, row_unit = _units(rng, rows) if happens("rescaled", 0.6) else (1.0, np.ones(rows))
    if happens("penalty", 0.2):
        for group in groups:
            _penalise(rng, group, min(10.0 ** rng.integers(6, 13), 1e15 / cost_unit))
    zero = np.zeros(rows, bool)
    if happens("zero-capacity", 0.2):
        zero[rng.integers(rows, size=1 + rows // 4)] = True
        for row in np.flatnonzero(zero):
            _balance(rng, groups, row, senses[row])
    capacity = np.where(zero, 0.0, _capacity(rng, groups, senses, happens("tightened", 0.15)))
    sign = -1.0 if happens("maximize", 0.3) else 1.0
    shards = int(rng.integers(2, 5)) if not whole_model and happens("shards", 0.3) else 1
    tol = float(rng.choice([1e-2, 1e-3, 1e-4, 1e-6], p=[0.25, 0.25, 0.4, 0.1]))
    case = Case(
        seed, groups, capacity, senses, sign * cost_unit, row_unit, tol, shards, whole_model
    )
    earlier = _other(rng, case) if not whole_model and happens("warm", 0.12) else None
    return replace(case, earlier=earlier, traits=traits | _evident(case))


def _sizes(rng: Generator) -> tuple[int, int]:
    """Agents and rows. Most problems are small, since faults show there as well and sooner."""
    low, high = [(1, 30), (30, 300), (300, 2400)][rng.choice(3, p=[0.55, 0.37, 0.08])]
    agents = min(2000, int(np.exp(rng.uniform(np.log(low), np.log(high)))))
    many = agents >= 30 and rng.random() < 0.15
    return agents, int(rng.integers(8, 41) if many else rng.integers(1, min(7, agents + 3)))


def _units(rng: Generator, rows: int) -> tuple[float, np.ndarray]:
    exponents = rng.uniform(-6, 6, rows + 1)
    if rng.random() < 0.3:
        exponents = 6 * np.sign(exponents)
    return float(10 ** exponents[0]), 10 ** exponents[1:]


def _make_giant(rng: Generator, group: Group) -> None:
    agent, factor = rng.integers(len(group)), 10.0 ** rng.integers(2, 5)
    which = choose(rng, {"cost": 1, "usage": 1, "both": 2})
    if which != "usage":
        group.cost[agent] *= factor
        group.curve[agent] *= factor
    if which != "cost":
        group.usage[agent] *= factor


def _penalise(rng: Generator, group: Group, penalty: float) -> None:
    """Put a huge cost on some choices that the witness does without. They often use nothing."""
    unused = (group.witness == 0) & (group.lower == 0)
    chosen = unused & (rng.random(unused.shape) < rng.choice([0.1, 0.5]))
    group.penalty[chosen] = penalty
    if rng.random() < 0.5:
        group.usage[chosen] = 0.0


def _balance(rng: Generator, groups: list[Group], row: int, sense: str) -> None:
    """Change a row's usage so that the witness meets a capacity of 0."""
    if sense == "<=" and rng.random() < 0.5:  # The row is closed.
        for group in groups:
            group.usage[..., row] = np.abs(group.usage[..., row]) * (group.witness == 0)
        return
    for group in groups:  # Some agents supply the row, and others use it.
        group.usage[..., row] *= rng.choice([-1, 1], (len(group), 1))
    total = sum(group.used(group.witness)[:, row].sum() for group in groups)
    if total and not (total < 0 if sense == "<=" else sense == ">=" and total > 0):
        group = max(groups, key=lambda each: np.abs(each.witness).max())
        place = np.unravel_index(np.abs(group.witness).argmax(), group.witness.shape)
        group.usage[(*place, row)] -= total / group.witness[place]


def _capacity(
    rng: Generator, groups: list[Group], senses: np.ndarray, tightened: bool
) -> np.ndarray:
    """The witness's usage, with no room, some or much. A tightened problem may be infeasible."""
    used = np.vstack([group.used(group.witness) for group in groups])
    rows, size = len(senses), np.abs(used).sum(axis=0)
    room = rng.choice([0, 0.1, 0.4, 3], rows, p=[0.1, 0.4, 0.4, 0.1]) * rng.random(rows)
    room *= np.sqrt((used**2).sum(axis=0)) + 0.2 * size + 1
    if tightened:
        room -= size * rng.uniform(0, 1, rows) * (rng.random(rows) < 0.7)
    outward = np.select([senses == "<=", senses == ">="], [1.0, -1.0], 0.0)
    capacity = used.sum(axis=0) + outward * room
    return np.where((rng.random(rows) < 0.02) & (senses == "<="), np.inf, capacity)


def _other(rng: Generator, case: Case) -> Case:
    """The problem with other capacities, and perhaps other costs and other units."""
    other = replace(case, capacity=case.capacity * rng.uniform(0.9, 1.2), tol=1e-2)
    if rng.random() < 0.5:
        groups = [replace(g, cost=g.cost * rng.uniform(0, 2, g.cost.shape)) for g in case.groups]
        other = replace(other, groups=groups)
    if rng.random() < 0.6:
        cost_unit, row_unit = _units(rng, len(case.capacity))
        other = replace(other, cost_unit=np.sign(case.cost_unit) * cost_unit, row_unit=row_unit)
    return other


def _evident(case: Case) -> set[str]:
    """The traits that can be read from the problem."""
    groups, agents = case.groups, case.agents
    discrete = [group.integer.any() for group in groups]
    present = {
        "discrete": all(discrete),
        "convex": not any(discrete),
        "part-discrete": any(discrete) and not all(discrete),
        "inexact": any(group.error for group in groups),
        "parts": any(group.parts for group in groups),
        "covering": ">=" in case.senses,
        "equations": "=" in case.senses,
        "tiny": agents <= 5,
        "large": agents >= 300,
        "many-rows": len(case.senses) >= 8,
    }
    names = {name for group in groups for name in (group.form, group.shape)}
    return names | {name for name, holds in present.items() if holds}
