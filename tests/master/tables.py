"""Small random problems whose agents pick from tables, and their right answers without distsep."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

import distsep


def pick(item, weight, prices):
    """The best option, or with `slop`, the worst that is within that of the best."""
    value = weight * item["cost"] + item["usage"] @ prices
    near = np.flatnonzero(value <= value.min() + abs(weight) * item["slop"])
    k = near[np.argmax(value[near])]
    error = abs(weight) * item["slop"]
    return item["cost"][k], item["usage"][k], np.eye(len(value))[k], error


@dataclass(frozen=True)
class Tables:
    """Agent i takes one option k, or if it is convex, a mixture of options."""

    cost: np.ndarray  # (N, K), to be minimised
    usage: np.ndarray  # (N, K, m)
    capacity: np.ndarray
    senses: np.ndarray
    convex: int  # the last so many agents are
    maximize: bool

    @classmethod
    def random(cls, seed, agents=None, convex=0.0, senses=("<=", "<=", ">=", "=")):
        rng = np.random.default_rng(seed)
        agents, options, rows = agents or rng.integers(1, 7), rng.integers(1, 5), rng.integers(1, 5)
        whole = rng.random() < 0.5  # Small whole numbers make ties.
        draw = rng.integers if whole else rng.uniform
        cost = draw(-3, 6, (agents, options)) * float(rng.random() < 0.95)
        usage = draw(rng.choice([0, -2]), 4, (agents, options, rows)).astype(float)
        usage *= rng.random(usage.shape) < rng.choice([0.4, 1.0])
        senses = rng.choice(senses, rows)
        planted = usage[np.arange(agents), rng.integers(0, options, agents)].sum(axis=0)
        room = rng.choice(
            [0, 0, 0.5, 1, 1e3, -1, -8], rows, p=[0.3, 0.2, 0.2, 0.1, 0.08, 0.08, 0.04]
        )
        sign = np.select([senses == "<=", senses == ">="], [1.0, -1.0], room < 0)
        convex = rng.binomial(agents, convex)
        return cls(cost, usage, planted + sign * room, senses, convex, rng.random() < 0.3)

    @classmethod
    def tight(cls, seed, agents, convex=0):
        """Options that use more cost less, and there is room for only the more frugal ones."""
        rng = np.random.default_rng(seed)
        usage = rng.uniform(0, 4, (agents, 6, 3))
        cost = 14 - usage.sum(axis=2) + rng.uniform(0, 2, (agents, 6))
        return cls(cost, usage, np.full(3, 1.7 * agents), np.full(3, "<="), convex, False)

    def rescaled(self, seed):
        """The same problem in other units, and the factor on its costs."""
        rng = np.random.default_rng(seed)
        money, units = 10.0 ** rng.integers(-6, 7), 10.0 ** rng.integers(-6, 7, len(self.capacity))
        scaled = {"usage": self.usage * units, "capacity": self.capacity * units}
        return replace(self, cost=self.cost * money, **scaled), money

    @property
    def sign(self):
        return -1.0 if self.maximize else 1.0

    @property
    def discrete(self):
        return len(self.cost) - self.convex

    def problem(self, slow=False, slop=0.0, blocks=False):
        items = [
            {"cost": self.sign * cost, "usage": usage, "slop": slop}
            for cost, usage in zip(self.cost, self.usage, strict=True)
        ]
        groups = [
            _milps(some, convex)
            if blocks
            else distsep.FunctionAgents(pick, some, convex=convex, slow=slow)
            for some, convex in ((items[: self.discrete], False), (items[self.discrete :], True))
        ]
        return distsep.Problem(groups, self.capacity, senses=self.senses, maximize=self.maximize)

    def limits(self):
        low = np.where(self.senses == "<=", -np.inf, self.capacity)
        return low, np.where(self.senses == ">=", np.inf, self.capacity)

    def optimum(self, relaxed=False):
        """The least cost, or infinity: by brute force where that is quick, else by HiGHS."""
        agents, options, rows = self.usage.shape
        low, high = self.limits()
        if not relaxed and not self.convex and agents <= 6:
            plans = np.array(list(itertools.product(range(options), repeat=agents)))
            usage = self.usage[np.arange(agents), plans].sum(axis=1)
            holds = ((usage >= low - 1e-9) & (usage <= high + 1e-9)).all(axis=1)
            return self.cost[np.arange(agents), plans].sum(axis=1)[holds].min(initial=np.inf)
        once = sparse.kron(sparse.eye(agents), np.ones((1, options)))
        found = optimize.milp(
            self.cost.ravel(),
            constraints=[(self.usage.reshape(-1, rows).T, low, high), (once, 1, 1)],
            integrality=np.repeat(np.arange(agents) < (0 if relaxed else self.discrete), options),
            options={"mip_rel_gap": 0},
        )
        return found.fun if found.status == 0 else np.inf

    def cost_of(self, result):
        """The cost of a result's plan, after checking its decisions against the tables."""
        weights = np.array(list(result.decisions))
        assert (weights >= -1e-9).all() and np.allclose(weights.sum(axis=1), 1, atol=1e-9)
        assert np.isin(weights[: self.discrete], (0, 1)).all()
        usage, (low, high) = np.einsum("ik,ikj->j", weights, self.usage), self.limits()
        margin = 2e-9 * np.maximum(np.abs(self.capacity), np.abs(self.usage).max(axis=(0, 1)))
        assert ((usage >= low - margin) & (usage <= high + margin)).all()
        return float((weights * self.cost).sum())

    def check_proof(self, result):
        weights = result.proof.weights
        assert (weights[self.senses == "<="] >= 0).all()
        assert (weights[self.senses == ">="] <= 0).all()
        assert (self.usage @ weights).min(axis=1).sum() > weights @ self.capacity


def _milps(items, convex):
    return distsep.MilpAgents(
        distsep.Milp(
            item["cost"],
            item["usage"].T,
            constraints=(np.ones((1, len(item["cost"]))), 1, 1),
            bounds=(0, 1),
            integrality=int(not convex),
        )
        for item in items
    )
