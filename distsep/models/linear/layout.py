"""A program laid out as agents and shared rows, and the way between its variables and their plans.

Nothing here loads a kernel, since a model that HiGHS solves gets its result from a layout too.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Flags, Floats, Ints, offsets
from distsep.models.linear.program import Program, extended
from distsep.models.linear.structure import LINKING, MASTER, Split, in_order


class Group(NamedTuple):
    """Agents that follow one another and are of one sort."""

    agents: slice
    blocks: bool  # or else variables that are in no block
    whole: bool  # whether they have whole variables


class Shared(NamedTuple):
    """The shared rows. A constraint with two limits gives two."""

    source: Ints  # each one's constraint
    capacity: Floats
    senses: np.ndarray
    names: list[str]


@dataclass(frozen=True)
class Layout:
    """The agents are the blocks and the variables that are in none.

    The order of agents, columns and rows is part of a checkpoint's identity.
    """

    model: Program  # as the user gave it
    program: Program  # with copies of the linking variables and the constant as a variable, last
    source: Ints  # the model's variable that each added variable copies; -1 for the constant
    numbers: Ints  # (agents,) each block's number, and MASTER for a variable
    columns: Ints  # the program's variables, agent after agent
    column_start: Ints  # (agents + 1,)
    rows: Ints  # the agents' own constraints, agent after agent
    row_start: Ints  # (agents + 1,)
    master: Ints  # the coupling constraints
    groups: list[Group]
    linking: int

    @property
    def agents(self) -> int:
        """How many there are."""
        return len(self.numbers)

    @property
    def blocks(self) -> int:
        """How many of the agents are blocks."""
        return int(np.count_nonzero(self.numbers >= 0))

    @cached_property
    def position(self) -> np.ndarray:
        """Where each variable stands in `columns`."""
        position = np.empty(len(self.columns), np.int32)
        position[self.columns] = np.arange(len(self.columns), dtype=np.int32)
        return position

    @cached_property
    def shared(self) -> Shared:
        """The rows that the agents share. Without any, there is one that nobody uses."""
        if not len(self.master):
            return Shared(self.master, np.zeros(1), np.array(["<="]), ["(none)"])
        low, high = self.program.row_lower[self.master], self.program.row_upper[self.master]
        ranged = np.isfinite(low) & np.isfinite(high) & (low != high)
        source, twice = self.master.repeat(1 + ranged), ranged.repeat(1 + ranged)
        low, high = self.program.row_lower[source], self.program.row_upper[source]
        below = np.isfinite(low) & (np.diff(source, prepend=-1) != 0)
        senses = np.where(low == high, "=", np.where(below, ">=", "<="))
        names = [self.program.constraints[i] for i in source.tolist()]
        for k in np.flatnonzero(twice):
            names[k] += " (lower)" if below[k] else " (upper)"
        return Shared(source, np.where(below, low, high), senses, names)

    @cached_property
    def usage(self) -> sparse.csc_array:
        """The shared rows' coefficients, with the columns in the agents' order."""
        if not len(self.master):
            return sparse.csc_array((1, len(self.columns)))
        usage = self.arranged(self.shared.source).tocsc()
        usage.sum_duplicates()
        return usage

    def arranged(self, rows: Ints) -> sparse.csr_array:
        """These constraints, with the columns in the agents' order."""
        part = self.program.matrix[rows]
        return sparse.csr_array(
            (part.data, self.position.take(part.indices), part.indptr), part.shape
        )

    def parts(self) -> Iterator[tuple[Ints, Ints]]:
        """Each block's constraints and variables, in the order of the blocks' numbers."""
        for k in np.argsort(self.numbers, kind="stable")[self.agents - self.blocks :]:
            rows, columns = self.row_start[k : k + 2], self.column_start[k : k + 2]
            yield self.rows[slice(*rows)], self.columns[slice(*columns)]

    def values(self, plan: Iterable[Mixture]) -> Floats | None:
        """The model's variables in a plan; None if the plan is not one of these agents."""
        values, sizes, count = np.zeros(len(self.columns)), np.diff(self.column_start), 0
        for part in plan:
            atoms, owner = part.atoms, part.owner
            if owner.max(initial=0) >= self.agents or (atoms.sizes() != sizes[owner]).any():
                return None
            length = atoms.start[1:] - atoms.split
            entry = np.arange(length.sum()) + (atoms.split - offsets(length)[:-1]).repeat(length)
            place = self.column_start[owner].repeat(length) + atoms.index[entry]
            values[self.columns[place]] = atoms.value[entry]
            count += len(owner)
        return values[: len(self.model.cost)] if count == self.agents else None

    def plan(self, values: Floats) -> tuple[Mixture, Floats]:
        """The agents' plan in which the model's variables have these values, and its usage."""
        added = np.where(self.source < 0, 1.0, values[self.source])
        point = np.append(values, added)[self.columns]
        shape, start = (self.agents, len(point)), self.column_start
        taken = sparse.csr_array((point, np.arange(len(point)), start), shape)
        usage = sparse.csr_array(taken @ self.usage.T)
        usage.sort_indices()
        kept = point != 0
        kept[start[1:] - 1] = True  # A decision's last entry gives its size.
        decided = np.add.reduceat(kept, start[:-1], dtype=np.int64)
        used = np.diff(usage.indptr)
        first = offsets(used + decided)
        split = first[:-1] + used
        is_usage = np.arange(first[-1]) < split.repeat(used + decided)
        index, value = np.empty(first[-1], np.int32), np.empty(first[-1])
        index[is_usage], value[is_usage] = usage.indices, usage.data
        index[~is_usage] = np.flatnonzero(kept) - start[:-1].repeat(decided)
        value[~is_usage] = point[kept]
        cost = self.model.sign * (taken @ self.program.cost[self.columns])
        atoms = Answers(cost, first, split, index, value)
        return Mixture.pure(np.arange(self.agents), atoms), self.usage @ point

    def prices(self, duals: Floats) -> Floats:
        """The shared rows' prices, from HiGHS's duals of the model's constraints."""
        if not len(self.master):
            return np.zeros(1)
        duals = np.append(duals, np.zeros(np.count_nonzero(self.source >= 0)))
        # A tie's dual is that which leaves its copy with no reduced cost.
        copies = len(self.model.cost) + np.flatnonzero(self.source >= 0)
        duals[len(self.model.constraints) :] = (duals @ self.program.matrix)[copies]
        prices, senses = -duals[self.shared.source], self.shared.senses
        return np.where(prices < 0, senses != "<=", senses != ">=") * prices + 0.0


def layout_of(model: Program, split: Split | None) -> Layout:
    """Lay a model out. Without a split it is one block, and all its constraints are shared rows."""
    if split is None:
        split = Split(np.full(len(model.constraints), MASTER), np.ones(len(model.cost), np.int64))
    linking = int(np.count_nonzero(split.columns == LINKING))
    program, split, source = _extended(model, split)
    owner, agent_of, numbers, groups = _agents(split, program.integer)
    # A block without variables has only constant constraints, and those may as well couple.
    constant = np.flatnonzero((split.rows >= 0) & (agent_of[split.rows] < 0))
    constant = constant[np.argsort(split.rows[constant], kind="stable")]
    master = np.append(np.flatnonzero((split.rows == MASTER) & program.limited), constant)
    own = np.flatnonzero(agent_of[split.rows] >= 0)
    order, row_start = in_order(agent_of[split.rows[own]], len(numbers))
    columns = in_order(owner, len(numbers))
    arrays = source, numbers, *columns, own[order], row_start, master
    return Layout(model, program, *arrays, groups, linking)


def _agents(split: Split, integer: Flags) -> tuple[Ints, Ints, Ints, list[Group]]:
    """Each variable's agent, each block number's agent or -1, each agent's number, and groups."""
    # The last place is MASTER's, by its index of -1.
    present, whole = np.zeros((2, max(split.rows.max(initial=0), split.columns.max()) + 3), bool)
    present[split.columns], whole[split.columns[integer]] = True, True
    loose = np.flatnonzero(split.columns == MASTER)
    present[MASTER] = False
    agent_of, groups, numbers, first = np.full(len(present), -1), [], [], 0
    loose_agent = np.zeros(len(loose), np.int64)
    for sort in (True, False):
        blocks, alone = np.flatnonzero(present & (whole == sort)), integer[loose] == sort
        middle, end = first + len(blocks), first + len(blocks) + int(alone.sum())
        agent_of[blocks], loose_agent[alone] = np.arange(first, middle), np.arange(middle, end)
        groups += [Group(slice(first, middle), True, sort), Group(slice(middle, end), False, sort)]
        numbers += [blocks, np.full(end - middle, MASTER)]
        first = end
    owner = agent_of[split.columns]
    owner[loose] = loose_agent
    filled = [group for group in groups if group.agents.stop > group.agents.start]
    return owner, agent_of, np.concatenate(numbers), filled


def _extended(model: Program, split: Split) -> tuple[Program, Split, Ints]:
    """Add a variable for the objective's constant, and one for each linking variable in each block
    after the first that holds it. A coupling row ties each such copy to its variable."""
    if not model.offset and not (split.columns == LINKING).any():
        return model, split, np.zeros(0, np.int64)
    (height, width), constants = model.matrix.shape, int(bool(model.offset))
    entries, places = model.matrix.tocoo(), split.columns.copy()
    column, block = entries.col.astype(np.int64), split.rows[entries.row]
    linked = np.flatnonzero((places[column] == LINKING) & (block >= 0))
    places[column[linked[::-1]]] = block[linked[::-1]]
    linked = linked[places[column[linked]] != block[linked]]
    pairs = block[linked] * width + column[linked]
    _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
    copied = linked[np.sort(first)]
    source, owner, count = column[copied], block[copied], len(copied)
    column[linked] = width + constants + np.argsort(np.argsort(first))[pair]
    ties, copies = height + np.arange(count), width + constants + np.arange(count)
    values = np.concatenate([entries.data, np.ones(count), -np.ones(count)])
    at = np.r_[entries.row, ties, ties], np.r_[column, source, copies]
    names = [model.variables[j] for j in source.tolist()]

    def longer(values: np.ndarray, constant: float) -> np.ndarray:
        return np.concatenate([values, np.full(constants, constant, values.dtype), values[source]])

    program = replace(
        model,
        cost=np.r_[model.cost, [model.offset] * constants, np.zeros(count)],
        offset=0.0,
        matrix=sparse.csr_array((values, at), shape=(height + count, width + constants + count)),
        row_lower=np.append(model.row_lower, np.zeros(count)),
        row_upper=np.append(model.row_upper, np.zeros(count)),
        lower=longer(model.lower, 1.0),
        upper=longer(model.upper, 1.0),
        integer=longer(model.integer, False),
        variables=extended(model.variables, ["(constant)"] * constants + names),
        constraints=extended(
            model.constraints, [f"{x} in block {k}" for x, k in zip(names, owner, strict=True)]
        ),
    )
    # Within a block the constant adds no agent, and leaves a model of MILP blocks as just that.
    home = np.full(constants, max(split.columns.max(), MASTER))
    columns = np.concatenate([np.maximum(places, MASTER), home, owner])
    split = Split(np.append(split.rows, np.full(count, MASTER)), columns)
    return program, split, np.append(np.full(constants, -1), source)
