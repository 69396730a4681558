"""What a run takes over from an earlier result: prices by row name, and decisions by agent key."""

import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from distsep.core.agents import Agents
from distsep.core.answers import Mixture
from distsep.core.arrays import Floats, Keys
from distsep.core.errors import InputError
from distsep.core.problem import Problem
from distsep.core.result import Result, load

# With fewer unchanged agents than this, the earlier plan is no better a start than its prices.
_LEAST_SHARE = 0.7

_log = logging.getLogger("distsep")


class WarmStart(NamedTuple):
    """Either part is None where the earlier result has nothing to offer."""

    prices: Floats | None = None
    plan: Mixture | None = None  # of the agents that have not changed


def warm_start(earlier: Any, problem: Problem) -> WarmStart:
    """Read the option `warm_start`. Rows that are new get the price 0."""
    if earlier is None:
        return WarmStart()
    if isinstance(earlier, str | os.PathLike):
        earlier = load(earlier)
    if not isinstance(earlier, Result):
        raise InputError(f"warm_start takes a result or its folder, not {type(earlier).__name__}")
    if earlier.status == "infeasible" or not np.isfinite(earlier.bound):
        _log.warning("the earlier result has no prices to start from, so the start is cold")
        return WarmStart()
    rows = {name: j for j, name in enumerate(_numbered(problem.row_names))}
    row_now = np.array([rows.get(name, -1) for name in _numbered(earlier.row_names)], np.int32)
    if (row_now < 0).all():
        if earlier.prices.any():  # Otherwise nothing is lost.
            _log.warning("no row has the name of a row of the earlier result, so the start is cold")
        return WarmStart()
    prices = np.zeros(len(rows))
    prices[row_now[row_now >= 0]] = earlier.prices[row_now >= 0]
    return WarmStart(problem.rows.project(prices), _unchanged(earlier, problem, row_now))


def agent_keys(problem: Problem) -> Keys | None:
    """Each agent's key, or 0 if it has none; None if no agent has."""
    if problem.in_parts or all(type(group).keys is Agents.keys for group in problem.groups):
        return None
    names = (repr(name).encode() for name in _numbered(problem.row_names))
    digests = b"".join(hashlib.blake2b(name, digest_size=8).digest() for name in names)
    rows = np.frombuffer(digests, "<u8").astype(np.uint64)
    return np.concatenate([group.keys(rows) for group in problem.groups])


def _unchanged(earlier: Result, problem: Problem, row_now: np.ndarray) -> Mixture | None:
    if earlier._keys is None or not earlier._parts or earlier.maximize != problem.maximize:
        return None
    if (keys := agent_keys(problem)) is None:
        return None
    # Agents that are alike pair off in order, so that each earlier decision is used once.
    order_then, order_now = (np.argsort(each, kind="stable") for each in (earlier._keys, keys))
    then, now = earlier._keys[order_then], keys[order_now]
    partner = np.searchsorted(then, now) + np.arange(len(now)) - np.searchsorted(now, now)
    found = (partner < len(then)) & (then.take(partner, mode="clip") == now) & (now != 0)
    if found.mean() < _LEAST_SHARE:
        return None
    atoms = earlier._plan.take(order_then[partner[found]])
    return Mixture.pure(order_now[found], replace(atoms, index=row_now[atoms.index], error=None))


def _numbered(names: Sequence[str]) -> Iterator[tuple[str, int]]:
    """Rows that share a name are matched in order."""
    seen: Counter[str] = Counter()
    for name in names:
        seen[name] += 1
        yield name, seen[name]
