"""Algorithms 3 to 5: Algorithm 2, then block-coordinate Frank-Wolfe on the paper's merit function.

F(beta, z) = max(beta - d, 0)^2 / 2 + |z - b|_+^2 / 2, with d the dual value at stage 1's averaged
prices. The stages have T = K iterations each. Algorithm 5's reduction follows in `finish`.
"""

import numpy as np

from distsep.methods.paper.dispatch import drawn_agents
from distsep.methods.paper.stochastic_dual import StochasticDual
from distsep.shard.draws import descend


class TwoStagePaper(StochasticDual):
    """In stage 2, `state.point` is (z - b, beta - d), per agent."""

    def iterations_for(self, calls: int) -> int:
        # Stage 1 ends with a sweep, and d takes another.
        return (calls - 2 * self.agents + 1) // 2

    def advance(self) -> bool:
        if self.closed:
            self._frank_wolfe()
        elif super().advance():
            self._hand_over()
        return self.state.k == self.state.iterations

    def measure(self) -> None:
        if not self.closed:
            super().measure()

    def _hand_over(self) -> None:
        state = self.state
        dual_value = self.bound_average()
        state.dual_value = dual_value / self.agents
        state.point = (state.point - np.append(self.run.rows.capacity, dual_value)) / self.agents

    def _frank_wolfe(self) -> None:
        run, state, size = self.run, self.state, self.agents
        calls = self.dispatcher.whole_batches(self.stretch(state.k))
        count = min(calls, state.iterations - state.k)
        agents = drawn_agents(run.settings.seed, 2, state.k, count, size)
        rho = 2 * size / (np.arange(state.k, state.k + count) + 2 * size)
        state.point = self.dispatcher.visit(
            descend, agents, rho, state.point, run.settings.line_search
        )
        state.k += count
        cost, usage = size * (state.point[-1] + state.dual_value), size * state.point[:-1]
        run.observe("stage 2", cost, usage + run.rows.capacity)
