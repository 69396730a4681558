"""Generalised assignment: each of SIZE jobs goes to one machine. SIZE may also name a file.

Files are in OR-Library's format. The recipes are Chu and Beasley's C and D, and Yagiura's E.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scripts.bench.case import Case, data_file
from scripts.bench.menus import Menus, one_row_each
from scripts.bench.ways import model_file

#: As listed by fontanf/generalizedassignmentsolver.
OPTIMA = {
    "c05100": 1931,
    "c10200": 2806,
    "d10200": 12430,
    "d10400": 24961,
    "c201600": 18802,
    "e201600": 180645,
}


def make(size: int | str, seed: int, *, machines: int = 20, kind: str = "C") -> Case:
    """The way `file` is `distsep solve`."""
    if isinstance(size, str):
        numbers = np.array(data_file(size, "gap").read_text().split(), float)
        machines, jobs = numbers[:2].astype(int)
        (cost, weight), capacity = (
            numbers[2:-machines].reshape(2, machines, jobs),
            numbers[-machines:],
        )
    else:
        cost, weight = _drawn(np.random.default_rng(seed), kind.upper(), (machines, size))
        capacity = np.floor(0.8 * weight.sum(axis=1) / machines)

    def write(folder: Path) -> Path:
        numbers = np.r_[cost.shape, cost.ravel(), weight.ravel(), capacity]
        np.savetxt(path := folder / "jobs.txt", numbers, "%.15g")
        return path

    usage = one_row_each(np.indices(cost.T.shape)[1], weight.T, machines)
    case = Menus(cost.T.copy(), usage, capacity, integer=True, least=1).case()
    return replace(
        case, ways=case.ways | {"file": model_file(write)}, optimum=OPTIMA.get(Path(str(size)).name)
    )


def _drawn(rng: np.random.Generator, kind: str, shape: tuple[int, int]) -> np.ndarray:
    if kind == "C":
        weight, cost = rng.integers(5, 26, shape), rng.integers(10, 51, shape)
    elif kind == "D":
        weight = rng.integers(1, 101, shape)
        cost = 111 - weight + rng.integers(-10, 11, shape)
    elif kind == "E":
        weight = np.floor(1 + rng.exponential(10, shape))
        cost = np.maximum(np.floor(1000 / weight - 10 * rng.random(shape)), 1)
    else:
        raise ValueError(f"the kind is C, D or E, not {kind}")
    return np.array([cost, weight], float)
