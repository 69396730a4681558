"""Generalised assignment: each job goes to one machine, and the machines' capacities are shared."""

import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.agents.cost_step import common_step
from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core.agents import Block, digest
from distsep.core.arrays import Floats, Ints
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.text import read_text, solution_file, write_csv, write_rows


class JobAgents(NativeAgents):
    """Job i on machine j costs `cost[i, j]` and uses `size[i, j]` of row j.

    Its decision has a 1 for its machine and a 0 for each other.
    """

    def __init__(self, cost: ArrayLike, size: ArrayLike) -> None:
        self.cost, self.size = (np.array(each, np.float64, order="C") for each in (cost, size))

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, agents: Ints) -> Self:
        part = copy.copy(self)
        part.cost, part.size = self.cost[agents], self.size[agents]
        return part

    def native(self) -> Native:
        return Native(_answer, [self.cost, self.size], 3)

    def block(self, agent: int) -> Block:
        count = self.cost.shape[1]
        machines, ones = np.arange(count + 1), np.ones(count)
        usage = sparse.csr_array((self.size[agent].copy(), machines[:-1], machines), (count, count))
        once = sparse.csr_array((ones, np.arange(count), [0, count]), (1, count))
        limits = np.ones(1), np.ones(1), np.zeros(count), np.ones(count)
        return Block(self.cost[agent], usage, once, *limits, np.ones(count, bool))

    def cost_step(self) -> float:
        return common_step(self.cost)

    def fingerprint(self) -> dict[str, str]:
        return {"costs": digest(self.cost), "weights": digest(self.size)}


def _answer(data: int, call: int, weight: float) -> int:
    jobs, prices = question(call)
    out, count = reply(call), len(prices)
    costs, sizes = column(data, 0, np.float64), column(data, 1, np.float64)
    for k in range(len(jobs)):
        cost, size = costs[jobs[k] * count :], sizes[jobs[k] * count :]
        best, least = 0, np.inf
        for j in range(count):
            value = weight * cost[j] + prices[j] * size[j]
            if value < least:
                best, least = j, value
        radius = np.inf
        for j in range(count):
            pull = abs(size[j]) + abs(size[best])
            if j != best and pull > 0:
                radius = min(radius, (weight * cost[j] + prices[j] * size[j] - least) / pull)
        at = out.start[k]
        out.index[at], out.value[at] = best, size[best]
        out.index[at + 1], out.value[at + 1] = best, 1.0
        out.index[at + 2], out.value[at + 2] = count - 1, 0.0
        out.cost[k], out.radius[k] = cost[best], radius
        out.split[k], out.start[k + 1] = at + 1, at + 2 + (best < count - 1)
    return 0


@dataclass(frozen=True)
class Assignment:
    """An instance, with the jobs as agents."""

    problem: Problem

    @classmethod
    def of(cls, cost: Floats, size: Floats, capacity: Floats, maximize: bool = False) -> Self:
        """From costs and sizes (machines, jobs), and capacities (machines,)."""
        names = [f"machine {j + 1}" for j in range(len(capacity))]
        return cls(Problem(JobAgents(cost.T, size.T), capacity, row_names=names, maximize=maximize))

    def write(self, result: Result, folder: Path) -> None:
        """Write each job's machine, both from 1, and the machines' loads and prices."""
        if path := solution_file(result, folder):
            machines = (int(decision.argmax()) + 1 for decision in result.decisions)
            write_csv(path, ("job", "machine"), enumerate(machines, 1))
            write_rows(result, folder)


def read(path: Path, instance: int | None = None, maximize: bool = False) -> Assignment:
    """Read OR-Library's format: m, n, then m x n costs, m x n weights and m capacities.

    A file may start with a count and hold that many instances. `instance` picks one, from 1.
    """
    values = _numbers(path)
    starts = _starts(values, 0, 1) or _starts(values, 1, values[0])
    if not starts:
        raise InputError(f"{path}: {_mismatch(values)}")
    if instance is None and len(starts) > 1:
        raise InputError(
            f"{path}: it holds {len(starts)} instances; pick one with --instance, and add "
            "--maximize if its figures are profits, as in OR-Library's gap1 to gap12"
        )
    if instance is not None and not 1 <= instance <= len(starts):
        raise InputError(f"{path}: it has no instance {instance}, only 1 to {len(starts)}")
    at = starts[(instance or 1) - 1] + 2
    machines, jobs = int(values[at - 2]), int(values[at - 1])
    end = at + 2 * machines * jobs
    cost, size = values[at:end].reshape(2, machines, jobs)
    return Assignment.of(cost, size, values[end : end + machines], maximize)


def _numbers(path: Path) -> Floats:
    values: list[float] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        for word in line.split():
            try:
                values.append(float(word))
            except ValueError:
                values.append(np.nan)
            if not abs(values[-1]) < 1e100:
                raise InputError(f"{path}, line {number}: {word[:40]!r} is not a number")
    return np.array(values or [0.0])


def _length(head: Floats) -> int:
    """How many numbers an instance has that starts so; 0 if none can."""
    if len(head) < 2 or not all(size >= 1 and size.is_integer() for size in head[:2]):
        return 0
    return 2 + int(head[0]) * (2 * int(head[1]) + 1)


def _starts(values: Floats, at: int, count: float) -> list[int]:
    """Where the instances start, if exactly `count` of them fill the file from `at`."""
    starts = []
    while at < len(values) and (length := _length(values[at:])):
        starts.append(at)
        at += length
    return starts if at == len(values) and len(starts) == count else []


def _mismatch(values: Floats) -> str:
    if not (length := _length(values)):
        return "it must start with the numbers of machines and of jobs, both whole and positive"
    return (
        f"it starts with {values[0]:g} machines and {values[1]:g} jobs, which with their costs, "
        f"weights and capacities make {length:,} numbers, but it has {len(values):,}"
    )
