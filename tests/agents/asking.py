"""Asks a group of agents as the solver's kernels do."""

import numba
import numpy as np

from distsep.core.answers import Answers
from distsep.shard.oracle import Oracle, ask


@numba.njit(nogil=True)
def _ask(caller, count, weight, prices):
    out = ask(caller, 0, count, weight, prices)
    return out.start[count]


def in_kernel(group, agents, weight, prices) -> Answers:
    """The answers to one call from a kernel."""
    oracle = Oracle([group], len(prices), 1.0)
    oracle.caller.asked[: len(agents)] = agents
    oracle.run(_ask, len(agents), weight, prices)
    return oracle._replies[0].answers(len(agents))


def assert_same(answers, expected):
    for name in ("start", "split", "index"):
        np.testing.assert_array_equal(getattr(answers, name), getattr(expected, name), name)
    for name in ("cost", "value", "error"):
        np.testing.assert_allclose(getattr(answers, name), getattr(expected, name), err_msg=name)
