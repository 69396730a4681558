"""Generalised assignment: each job goes to one machine, and the machines' capacities are shared."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from distsep.agents.options import OptionAgents
from distsep.core.agents import digest
from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result
from distsep.models.text import read_text, solution_file, write_csv, write_rows


class JobAgents(OptionAgents):
    """Job i on machine j costs `cost[i, j]` and uses `size[i, j]` of row j.

    Its decision has a 1 for its machine and a 0 for each other.
    """

    def __init__(self, cost: ArrayLike, size: ArrayLike) -> None:
        costs, sizes = np.asarray(cost, np.float64), np.asarray(size, np.float64)
        job, machine = np.indices(costs.shape).reshape(2, -1)
        entries = sizes.ravel(), machine, np.arange(sizes.size + 1)
        super().__init__(job, costs.ravel(), sparse.csr_array(entries))
        self._digests = {"costs": digest(costs), "weights": digest(sizes)}

    def fingerprint(self) -> dict[str, str]:
        return self._digests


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
