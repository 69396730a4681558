"""Gets a method's kernels ready before a solve, so that compiling never interrupts one.

A rehearsal on toy problems compiles them, and leaves a list of them in the cache. Later processes
only load what is on the list.
"""

import hashlib
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from distsep.agents.native import Native, NativeAgents, column, question, reply
from distsep.core import compiling, kernel_cache, kernel_files
from distsep.core.arrays import Floats, Ints
from distsep.core.kernel_cache import Kernel
from distsep.core.kernel_key import digest
from distsep.core.problem import Problem
from distsep.core.settings import Settings
from distsep.methods.base import Method
from distsep.recovery.core import hold
from distsep.shard.build import shard_of
from distsep.shard.frank_wolfe import collect
from distsep.shard.outline import Outline
from distsep.shard.run import Run
from distsep.shard.shard import Shard
from distsep.shard.shards import Pending, Shards

T = TypeVar("T")

ENGINE = "core", "shard", "recovery", "methods"  # the layers whose kernels are listed

# Each toy problem's discrete agents, convex agents and steps, and whether agents may stay out.
_TOYS = (2000, 0, 4, False), (24, 0, 3, False), (20, 20, 3, False), (200, 0, 4, True)


def load_or_rehearse(name: str, kind: type[Method]) -> None:
    """Load the method's kernels, or compile them if no process has done so yet."""
    if (kernels := listed(name)) is not None:
        for kernel in kernels:
            kernel.load()
        return
    with compiling.of_the_engine():
        rehearse(name, kind)
    kernels = [each for each in kernel_cache.called if each.module.startswith(_prefixes())]
    kernel_files.write(_list_name(name), pickle.dumps(list(dict.fromkeys(kernels))))


def listed(name: str) -> list[Kernel] | None:
    """The kernels that a rehearsal of this method called, if this engine has had one."""
    for content in kernel_files.read(_list_name(name)):
        with suppress(Exception):  # A damaged pickle can raise anything.
            return pickle.loads(content)
    return None


def rehearse(name: str, kind: type[Method]) -> None:
    """Run some steps and a recovery. The tolerance is out of reach, so that every part runs."""
    for discrete, convex, steps, optional in _TOYS:
        sizes = np.sqrt(np.linspace(1, 4, discrete + convex))
        parts = zip(np.split(sizes, [discrete]), (False, True), strict=True)
        groups = [_Choosers(own, mixing, optional) for own, mixing in parts if len(own)]
        problem = Problem(groups, np.full(2, (0.3 if optional else 0.55) * sizes.sum()))
        settings = Settings(method=name, tol=1e-12, max_calls=25 * steps * len(sizes))
        method = kind(Run(_Inline(shard_of(problem, 0, 1, 0)), Outline.of(problem), settings))
        for _ in range(steps):
            if not (method.run.solved or method.run.record.stopped):
                method.step()
        method.finish()
        if method.run.record.anchored:  # With no capacity left, all agents have to retreat.
            method.run.each(hold, method.run.new_version(), 0, None, (np.zeros(2), np.ones(2)))
    last = shard_of(problem, 0, 1, 0)  # Only a plan that meets the tolerance is packed.
    collect(last, 1.0, np.zeros(2), np.zeros(2), 0)
    last.as_plan()


def _prefixes() -> tuple[str, ...]:
    return tuple(f"distsep.{layer}." for layer in ENGINE)


@cache
def _list_name(method: str) -> str:
    package = Path(__file__).parents[1]
    paths = [path for layer in ENGINE for path in sorted((package / layer).rglob("*.py"))]
    sources = b"".join(path.read_bytes() for path in [*paths, package / "agents" / "native.py"])
    return f"list-{method}-{digest(hashlib.sha256(sources).hexdigest())}"


class _Choosers(NativeAgents):
    """Each takes the cheap row or the dear one, or stays out at a yet higher cost."""

    def __init__(self, sizes: Floats, convex: bool, optional: bool) -> None:
        self.sizes, self.convex, self.optional = sizes, convex, optional

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, agents: Ints) -> "_Choosers":
        return _Choosers(self.sizes[agents], self.convex, self.optional)

    def native(self) -> Native:
        return Native(_choose, [self.sizes, np.array([self.optional])], 1)


def _choose(data: int, call: int, weight: float) -> int:
    (agents, prices), out = question(call), reply(call)
    row = np.int64(weight + prices[1] < prices[0])
    may_stay_out = column(data, 1, np.bool_)[0]
    for k in range(len(agents)):
        size = column(data, 0, np.float64)[agents[k]]
        stays_out = may_stay_out and weight * (1 + size) < weight * row + prices[row]
        out.index[k], out.value[k] = row, 0.0 if stays_out else size
        out.cost[k] = (1 + size if stays_out else row) * size
        out.split[k] = out.start[k + 1] = k + 1
    return 0


class _Inline(Shards):
    """One shard, whose calls are made at once."""

    count = 1

    def __init__(self, shard: Shard) -> None:
        self.shard = shard

    def submit(self, shard: int, function: Callable[..., Any], *args: Any) -> Pending:
        return function(self.shard, *args)

    def get(self, pending: Sequence[Pending]) -> list[Any]:
        return list(pending)

    def ready(self, pending: Sequence[Pending], timeout: float | None = None) -> list[int]:
        return list(range(len(pending)))

    def task(self, function: Callable[..., T], parts: Sequence[Pending], *args: Any) -> T:
        return function(list(parts), *args)
