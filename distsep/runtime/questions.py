"""Asks a few agents the same questions in two places, or at two times, and compares the answers.

An oracle may depend on a module, an attribute or a file that no digest sees. If that differs on a
worker, or after a resume, the run would prove a bound for another problem.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsep.core.agents import Agents
from distsep.core.arrays import Floats, Ints
from distsep.core.problem import Rows
from distsep.shard.watch import watched

_GROUPS = 8
_AGENTS, _AGENTS_OF_SLOW = 32, 1  # of each group
_SPREADS, _SPREADS_OF_SLOW = (0.3, 1.0, 1.0, 3.0, 10.0), (1.0,)  # random prices, in typical ones
_ROUNDING = 1e-7


class Sample(NamedTuple):
    """Some agents' answers to q questions, each at weight 1."""

    group: Ints  # (n,) ascending
    agent: Ints  # (n,) within its group
    prices: Floats  # (q, m)
    value: Floats  # (q, n) cost + prices . usage, which ties between decisions do not change
    slack: Floats  # (q, n) how far another true answer's value may lie from it


def take_sample(groups: Sequence[Agents], rows: Rows, sign: float, near: Floats | None) -> Sample:
    """Ask at the prices `near`, or at 0, and at random prices around them."""
    chosen = _spread(len(groups), _GROUPS)
    picks = [
        _spread(len(groups[g]), _AGENTS_OF_SLOW if groups[g].slow else _AGENTS) for g in chosen
    ]
    group = np.repeat(chosen, [len(agents) for agents in picks])
    agent = np.concatenate([np.zeros(0, np.int64), *picks])
    base = np.zeros(len(rows)) if near is None else near
    cost, usage, value, slack = _ask(groups, sign, group, agent, base[None])
    typical = cost / usage if cost and usage else 1.0
    typical = 2.0 ** round(math.log2(typical))  # The same on machines that round otherwise.
    spreads = np.array(_SPREADS_OF_SLOW if any(groups[g].slow for g in chosen) else _SPREADS)
    noise = np.random.default_rng(0).uniform(0, 2, (len(spreads), len(rows)))
    noise -= rows.equalities
    others = rows.project(base + typical * spreads[:, None] * np.where(rows.high, noise, -noise))
    more = _ask(groups, sign, group, agent, others)
    values, slacks = np.vstack([value, more.value]), np.vstack([slack, more.slack])
    return Sample(group, agent, np.vstack([base, others]), values, slacks)


def ask_again(groups: Sequence[Agents], sign: float, sample: Sample) -> Sample:
    """The answers that these groups give to a sample's questions."""
    now = _ask(groups, sign, sample.group, sample.agent, sample.prices)
    return sample._replace(value=now.value, slack=now.slack)


def difference(one: Sample, other: Sample) -> tuple[int, float, float] | None:
    """An agent's place in the samples, and its two values, if any two answers disagree."""
    wrong = np.argwhere(np.abs(one.value - other.value) > np.maximum(one.slack, other.slack))
    if not len(wrong):
        return None
    question, place = wrong[0]
    return int(place), one.value[question, place], other.value[question, place]


def oracle_of(group: Agents) -> str:
    """A group's kind, and its oracle with the module that holds it."""
    function = getattr(group, "_function", type(group))
    function = getattr(function, "func", function)
    name = getattr(function, "__name__", type(function).__name__)
    return f"{type(group).__name__} ({name} in the module {function.__module__})"


class _Replies(NamedTuple):
    cost: float  # the sum of the costs' sizes
    usage: float  # likewise
    value: Floats
    slack: Floats


def _ask(
    groups: Sequence[Agents], sign: float, group: Ints, agent: Ints, prices: Floats
) -> _Replies:
    value, slack = np.zeros((2, len(prices), len(agent)))
    costs = amounts = 0.0
    for g in np.unique(group):
        # A copy, since an oracle that keeps a basis would otherwise answer the run differently.
        own, few = group == g, groups[g].take(agent[group == g])
        for q, question in enumerate(prices):
            out = watched(few.answer, np.arange(len(few)), sign, question.copy())
            usage = out.usage(len(question))
            size = np.abs(out.cost) + abs(usage) @ np.abs(question)
            value[q, own] = sign * out.cost + usage @ question
            slack[q, own] = _ROUNDING * size + (0.0 if out.error is None else out.error)
            costs, amounts = costs + np.abs(out.cost).sum(), amounts + abs(usage).sum()
    return _Replies(costs, amounts, value, slack)


def _spread(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)
