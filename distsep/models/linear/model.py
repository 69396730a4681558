"""From a program and its split to a problem, and from a result back to the variables."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import sparse

from distsep.agents.milp import MilpAgents
from distsep.core.agents import Agents, Block
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.linear.bounds import bounded
from distsep.models.linear.dec import LINKING, MASTER, Split, read_split
from distsep.models.linear.lp import read_lp
from distsep.models.linear.mps import read_mps
from distsep.models.linear.program import Program
from distsep.models.linear.variables import VariableAgents
from distsep.models.text import read_text, solution_file, write_csv, write_rows


@dataclass(frozen=True)
class Decomposed:
    """A model whose agents are its blocks and the variables that are in none."""

    problem: Problem
    variables: list[str]
    columns: Ints  # the variable of each entry of the agents' decisions, one agent after another

    def values(self, result: Result) -> Floats:
        """Each variable's value in a result's plan."""
        values = np.zeros(len(self.columns))
        values[self.columns] = np.concatenate(list(result.decisions))
        return values[: len(self.variables)]

    def write(self, result: Result, folder: Path) -> None:
        """Write each variable's value, and the coupling rows' usage and prices."""
        if path := solution_file(result, folder):
            rows = zip(self.variables, self.values(result).tolist(), strict=True)
            write_csv(path, ("variable", "value"), rows)
            write_rows(result, folder)


def read(path: Path, dec: Path, kind: str) -> Decomposed:
    """Read a model of this kind, "lp" or "mps", and its decomposition."""
    program = (read_lp if kind == "lp" else read_mps)(path, read_text(path))
    split = read_split(dec, program)
    try:
        return decompose(program, split)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def decompose(program: Program, split: Split) -> Decomposed:
    """Make the agents. Variables that are added on the way come after the model's own."""
    names = program.variables
    program, split = _with_copies(*_with_offset(program, split))
    rows, columns = _members(split.rows), _members(split.columns)
    master, loose = (each.pop(MASTER, np.zeros(0, np.int64)) for each in (rows, columns))
    # A block without variables has only constant constraints, and those may as well couple.
    master = np.concatenate([master, *(rows[k] for k in rows if k not in columns)])
    parts = {k: (rows.get(k, master[:0]), columns[k]) for k in columns}
    program = bounded(program, list(parts.values()))
    usage, capacity, senses, row_names = _coupling(program, master)
    blocks = {k: _block(program, usage, *part) for k, part in parts.items()}
    groups: list[Agents] = []
    order = []
    for whole in (True, False):
        chosen = [k for k, block in blocks.items() if block.integer.any() == whole]
        groups.append(MilpAgents([blocks[k] for k in chosen], names=[f"block {k}" for k in chosen]))
        alone = loose[program.integer[loose] == whole]
        groups.append(_variables(program, usage, alone, whole))
        order += [*(columns[k] for k in chosen), alone]
    problem = Problem(
        groups, capacity, senses=senses, row_names=row_names, maximize=program.maximize
    )
    return Decomposed(problem, names, np.concatenate(order))


def _members(places: Ints) -> dict[int, Ints]:
    order = np.argsort(places, kind="stable")
    keys, starts = np.unique(places[order], return_index=True)
    return dict(zip(keys.tolist(), np.split(order, starts[1:]), strict=False))


def _block(program: Program, usage: sparse.csc_array, rows: Ints, columns: Ints) -> Block:
    own = program.matrix[rows]
    entries = own.data, np.searchsorted(columns, own.indices), own.indptr
    return Block(
        program.cost[columns],
        usage[:, columns].tocsr(),
        sparse.csr_array(entries, shape=(len(rows), len(columns))),
        program.row_lower[rows],
        program.row_upper[rows],
        program.lower[columns],
        program.upper[columns],
        program.integer[columns],
    )


def _variables(program: Program, usage: sparse.csc_array, which: Ints, whole: bool) -> Agents:
    lower, upper = program.lower[which], program.upper[which]
    if whole:
        lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        if len(wrong := which[lower > upper]):
            name = program.variables[wrong[0]]
            raise InputError(f"no whole number lies within the bounds of variable {name!r}")
    return VariableAgents(program.cost[which], usage[:, which], lower, upper, not whole)


def _coupling(program: Program, master: Ints) -> tuple[sparse.csc_array, list, list, list]:
    """The shared rows: usage, capacities, senses and names. A ranged constraint gives two."""
    found = []
    for i in master:
        low, high, name = program.row_lower[i], program.row_upper[i], program.constraints[i]
        if low == high:
            found.append((i, high, "=", name))
        elif np.isfinite(low) and np.isfinite(high):
            found += [(i, low, ">=", f"{name} (lower)"), (i, high, "<=", f"{name} (upper)")]
        elif np.isfinite(low) or np.isfinite(high):
            found.append((i, low, ">=", name) if np.isfinite(low) else (i, high, "<=", name))
    if not found:
        return sparse.csc_array((1, len(program.cost))), [0.0], ["<="], ["(none)"]
    rows, capacity, senses, names = map(list, zip(*found, strict=True))
    return program.matrix[rows].tocsc(), capacity, senses, names


def _with_offset(program: Program, split: Split) -> tuple[Program, Split]:
    """Move the objective's constant to a variable that is fixed at 1."""
    if not program.offset:
        return program, split
    nothing = sparse.csr_array((len(program.constraints), 1))
    program = replace(
        program,
        cost=np.append(program.cost, program.offset),
        offset=0.0,
        matrix=sparse.hstack([program.matrix, nothing], format="csr"),
        lower=np.append(program.lower, 1.0),
        upper=np.append(program.upper, 1.0),
        integer=np.append(program.integer, False),
        variables=[*program.variables, "(constant)"],
    )
    # Within a block it adds no agent, and it leaves a model of MILP blocks as just that.
    return program, Split(split.rows, np.append(split.columns, max(split.columns.max(), MASTER)))


def _with_copies(program: Program, split: Split) -> tuple[Program, Split]:
    """Give each block a copy of the linking variables in it, and tie the copies by shared rows."""
    entries = program.matrix.tocoo()
    count, column, places = len(program.cost), entries.col.astype(np.int64), split.columns.copy()
    copies: dict[tuple[int, int], int] = {}
    for e in np.flatnonzero((places[column] == LINKING) & (split.rows[entries.row] >= 0)):
        j, block = int(column[e]), int(split.rows[entries.row[e]])
        if places[j] == LINKING:
            places[j] = block
        if places[j] != block:
            column[e] = copies.setdefault((j, block), count + len(copies))
    source, owner = np.array(list(copies), np.int64).reshape(-1, 2).T
    ties, zeros = len(program.constraints) + np.arange(len(copies)), np.zeros(len(copies))
    values = np.concatenate([entries.data, zeros + 1, zeros - 1])
    at = np.r_[entries.row, ties, ties], np.r_[column, source, count + np.arange(len(copies))]
    every = np.append(np.arange(count), source)
    shape = len(program.constraints) + len(copies), len(every)
    program = replace(
        program,
        cost=np.append(program.cost, zeros),
        matrix=sparse.csr_array((values, at), shape=shape),
        row_lower=np.append(program.row_lower, zeros),
        row_upper=np.append(program.row_upper, zeros),
        lower=program.lower[every],
        upper=program.upper[every],
        integer=program.integer[every],
        variables=[program.variables[j] for j in every],
        constraints=program.constraints
        + [f"{program.variables[j]} in block {k}" for j, k in copies],
    )
    rows = np.append(split.rows, np.full(len(copies), MASTER))
    return program, Split(rows, np.append(np.maximum(places, MASTER), owner))
