"""What a block of each shape costs: to recognise, to keep, and to answer, beside a call of HiGHS.

python -m scripts.bench.shapes [SHAPE ...]
"""

import pickle
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from distsep import MilpAgents

INF = np.inf


def stacked(count: int, own: Any, rows: tuple, upper: Any, whole: bool) -> tuple:
    """The arguments of `MilpAgents.stacked`, for blocks that differ in costs and coefficients."""
    rng, own = np.random.default_rng(0), sparse.csr_array(own)
    k, d = own.shape
    factor = np.ones(count) if whole else rng.uniform(0.9, 1.1, count)
    usage = sparse.kron(rng.uniform(1, 2, (1, count)), sparse.eye_array(d), "csc")
    matrix = sparse.kron(sparse.diags_array(factor), own, "csr")
    low, high = (np.tile(np.broadcast_to(side, k), count) for side in rows)
    bounds = np.zeros(count * d), np.tile(np.broadcast_to(upper, d), count)
    starts = np.arange(count + 1) * d, np.arange(count + 1) * k
    cost = rng.normal(size=count * d)
    return cost, usage, matrix, low, high, *bounds, np.full(count * d, whole), *starts


def battery(count: int, steps: int, loop: bool) -> tuple:
    """With `loop` its day ends at the level at which it began, so that it is no chain."""
    one = np.eye(steps)
    before = np.roll(one, 1, axis=0) if loop else np.eye(steps, k=-1)
    own = np.c_[-0.23 * one, 0.27 * one, one - before]
    return stacked(count, own, (0, 0), np.repeat([4, 4, 9], steps), False)


def shapes() -> dict[str, Callable[[], tuple]]:
    rng = np.random.default_rng(1)
    reals, sizes = rng.uniform(1, 9, (40, 100)), rng.integers(100, 600, (1, 40))
    return {
        "box": lambda: stacked(20_000, np.zeros((0, 24)), (0, 0), 1, False),
        "choice": lambda: stacked(20_000, np.ones((1, 10)), (1, 1), 1, True),
        "count": lambda: stacked(20_000, np.ones((1, 24)), (6, 9), 1, True),
        "real": lambda: stacked(20_000, reals[:1, :24], (30, 30), 1, False),
        "table": lambda: stacked(2_000, sizes, (-INF, 1000), 3, True),
        "search": lambda: stacked(2_000, reals[:1, :40], (-INF, 40), 1, True),
        "battery": lambda: battery(1_000, 96, loop=False),
        "loop": lambda: battery(100, 96, loop=True),
        "lp": lambda: stacked(2_000, reals[:10, :30], (-INF, 30), 1, False),
        "larger-lp": lambda: stacked(100, reals, (-INF, 100), 1, False),
    }


def timed(function: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*args), time.process_time() - began


def measure(arrays: tuple) -> str:
    count, width = len(arrays[-1]) - 1, arrays[-2][1]
    prices, few = np.random.default_rng(2).normal(0, 0.1, width), np.arange(10)
    _, first = timed(lambda: MilpAgents.stacked(*arrays).answer(few, 1.0, prices))
    group, built = timed(MilpAgents.stacked, *arrays)
    oracle, batches = group.native(), np.array_split(np.arange(count), count // 256 + 1)
    for each in (prices / 2, prices):
        _, swept = timed(lambda at=each: [oracle.answer(batch, 1.0, at) for batch in batches])
        _, highs = timed(lambda at=each: [oracle.fallback(k, 1.0, at) for k in few])
    entries = arrays[1].nnz + arrays[2].nnz
    return (
        f"{next(iter(group.kinds())):14}{arrays[-1][1]:>3} x {width:<4}"
        f"{1e9 * built / entries:10.0f}{len(pickle.dumps(group)) / count / 1000:10.2f}"
        f"{1e6 * swept / count:10.2f}{1e6 * highs / len(few):10.0f}{first:12.2f}"
    )


if __name__ == "__main__":
    print("kind          size        ns/entry        kB        µs  HiGHS µs    first, s")
    for name, make in shapes().items():
        if name in sys.argv or len(sys.argv) == 1:
            print(measure(make()), flush=True)
