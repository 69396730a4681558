"""Problems that misbehave on cue, and a check of plans that shares nothing with the solver."""

import copy
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from distsep.core.agents import Agents
from distsep.core.problem import Problem
from distsep.models.paper_fleet import paper_fleet

DISTSEP = [sys.executable, "-m", "distsep"]
ROOT = Path(__file__).resolve().parents[2]

#: Settings with which the tuned method takes several passes, and a recovery between them.
LONG = {"tol": 1e-7, "max_calls": 200_000}

#: Likewise for `wired`, whose final task is slow. It then has to ask the agents.
WIRED = {"tol": 2e-6, "max_calls": 200_000}


class Tripwire(Agents):
    """The paper's vehicles behind a Python oracle, which calls `hook(event, agents asked so far)`.

    The events: "answer" in a shard, "core" when a shard hands its core over, and "task" when the
    final task is given it.
    """

    def __init__(self, inner, hook):
        self.inner, self.hook, self.depth, self.asked = inner, hook, 0, 0

    def __len__(self):
        return len(self.inner)

    def take(self, agents):
        if self.depth == 1:
            self.hook("core", self.asked)
        part = copy.copy(self)
        part.inner, part.depth, part.asked = self.inner.take(agents), self.depth + 1, 0
        return part

    def answer(self, agents, weight, prices):
        self.asked += len(agents)
        self.hook("answer" if self.depth == 1 else "task", self.asked)
        return self.inner.answer(agents, weight, prices)


def wired(hook=lambda event, asked: None, agents=6000):
    fleet = paper_fleet(agents)
    return Problem(Tripwire(fleet.groups[0], hook), fleet.rows.capacity, row_names=fleet.row_names)


def once(marker, wanted, after, action):
    """A hook that acts in the first process that gets so far, and never again."""

    def hook(event, asked):
        if event == wanted and asked >= after:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return
            action()

    return hook


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang():
    time.sleep(60)


def check_plan(problem, result):
    """Every vehicle and every slot is within its limits, and the figures are the plan's own."""
    group = getattr(problem.groups[0], "inner", problem.groups[0])
    vehicles, kw = group.vehicles, result.agent_usage.toarray()
    on = kw > 0
    assert kw.shape == (len(vehicles), len(problem.rows))
    assert (kw == on * vehicles["power"][:, None]).all()
    assert ((vehicles["least"] <= on.sum(1)) & (on.sum(1) <= vehicles["most"])).all()
    assert (kw.sum(0) <= problem.rows.capacity * (1 + 1e-9)).all()
    cost = (kw * (group.slot_cost + vehicles["offset"][:, None])).sum()
    assert np.isclose(result.cost, cost, rtol=1e-10)
    assert result.feasible and result.lower_bound <= result.cost


def assert_same(result, other):
    """The same plan and certificate, to the bit."""
    assert (result.status, result.cost, result.bound) == (other.status, other.cost, other.bound)
    assert (result.agent_usage != other.agent_usage).nnz == 0
    assert (result.prices == other.prices).all()


def survivors(processes, seconds=15):
    """Those of the processes that still run after so long."""

    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    end = time.monotonic() + seconds
    while (left := [p for p in processes if runs(p)]) and time.monotonic() < end:
        time.sleep(0.1)
    return left
