"""From a layout to the problem that the decomposition solves."""

from functools import partial
from typing import Any

import numpy as np

from distsep.agents.milp import MilpAgents
from distsep.core.agents import Agents
from distsep.core.arrays import Ints
from distsep.core.problem import Problem
from distsep.models.linear.bounds import bounded
from distsep.models.linear.layout import Group, Layout
from distsep.models.linear.program import Program
from distsep.models.linear.variables import VariableAgents


def problem_of(layout: Layout, **how: Any) -> Problem:
    """Make the agents. The keywords, and the errors, are those of `bounded`."""
    program = bounded(layout.program, layout.parts(), **how)
    shared = layout.shared
    return Problem(
        [_agents(layout, program, group) for group in layout.groups],
        shared.capacity,
        senses=shared.senses.tolist(),
        row_names=shared.names,
        maximize=program.maximize,
    )


def _agents(layout: Layout, program: Program, group: Group) -> Agents:
    ends = slice(group.agents.start, group.agents.stop + 1)
    column_start, row_start = layout.column_start[ends], layout.row_start[ends]
    span = slice(column_start[0], column_start[-1])
    columns, rows = layout.columns[span], layout.rows[row_start[0] : row_start[-1]]
    cost, lower, upper = (_taken(x, columns) for x in (program.cost, program.lower, program.upper))
    usage, matrix = layout.usage, layout.arranged(rows)
    matrix.sum_duplicates()
    if len(layout.groups) > 1:
        usage, matrix = usage[:, span], matrix[:, span]
    if not group.blocks:
        if group.whole:
            lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
        return VariableAgents(cost, usage, lower, upper, not group.whole)
    return MilpAgents.stacked(
        cost,
        usage,
        matrix,
        program.row_lower[rows],
        program.row_upper[rows],
        lower,
        upper,
        _taken(program.integer, columns),
        column_start - column_start[0],
        row_start - row_start[0],
        partial(_block_name, layout.numbers[group.agents]),
    )


def _taken(values: np.ndarray, which: Ints) -> np.ndarray:
    """Bounds are often all alike, and to see that takes a tenth of the time of a shuffled read."""
    return np.full(len(which), values[0]) if (values == values[0]).all() else values.take(which)


def _block_name(numbers: Ints, k: int) -> str:
    return f"block {numbers[k]}"
