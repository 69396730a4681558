"""The paper's algorithms, line by line, in plain NumPy. They note each oracle call.

A decision is a weight on each of the agent's options. `calls` is a list of rounds, and a round is a
list of (agent, weight, *prices) that may happen in any order.
"""

import numpy as np


class Paper:
    def __init__(self, menus, seed):
        self.menus, self.seed, self.calls = menus, seed, []
        self.N, self.options, self.m = menus.usage.shape

    def draws(self, stage, count):
        uniform = np.random.default_rng([self.seed, stage, 0, 2]).random(count)
        return np.floor(self.N * uniform).astype(int)

    def oracle(self, agents, gamma, prices):
        self.calls.append([(i, gamma, *prices) for i in agents])
        return np.eye(self.options)[[self.menus.choose(i, gamma, prices) for i in agents]]

    def sweep(self, prices):
        return self.oracle(range(self.N), 1.0, prices)

    def z(self, x):
        return np.einsum("ik,ikj->j", x, self.menus.usage) / self.N

    def algorithm_1(self, T, alpha):
        prices, x = [np.zeros(self.m)], []
        for t in range(T):
            x.append(self.sweep(prices[t]))
            g = self.z(x[t]) - self.menus.b
            prices.append(np.maximum(prices[t] + alpha(t) * g, 0))
        return np.mean(prices[:T], axis=0), np.mean(x, axis=0)

    def algorithm_2(self, T, alpha):
        prices, visits, total = (
            [np.zeros(self.m)],
            np.zeros(self.N),
            np.zeros(self.menus.cost.shape),
        )
        for t, i in enumerate(self.draws(1, T - 1)):
            visits[i] += 1
            (x,) = self.oracle([i], 1.0, prices[t])
            total[i] += x
            g = x @ self.menus.usage[i] - self.menus.b
            prices.append(np.maximum(prices[t] + alpha(t) * g, 0))
        total += self.sweep(prices[T - 1])
        return np.mean(prices, axis=0), total / (visits[:, None] + 1)

    def algorithm_3(self, d, x, K, line_search):
        cost, usage, N = self.menus.cost, self.menus.usage, self.N
        for k, i in enumerate(self.draws(2, K)):
            gamma = max((x * cost).sum() / N - d, 0)
            g = np.maximum(self.z(x) - self.menus.b, 0)
            direction = self.oracle([i], gamma, g)[0] - x[i]
            rho = 2 * N / (k + 2 * N)
            if line_search:
                change = np.append(direction @ cost[i], direction @ usage[i]) / N
                slope = change @ np.append(gamma, g)
                rho = min(-slope / (change @ change), 1) if slope < 0 else 0
            x[i] += rho * direction
        return x

    def algorithm_4(self, T, alpha, line_search):
        prices, x = self.algorithm_2(T, alpha)
        self.sweep(prices)
        return prices, self.algorithm_3(self.menus.dual(prices), x, T, line_search)
