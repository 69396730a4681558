"""Algorithm 2: the stochastic dual subgradient method, with its closing sweep."""

import numpy as np

from distsep.core.arrays import Floats
from distsep.methods.paper.dispatch import Dispatcher, drawn_agents
from distsep.methods.paper.literal import LiteralMethod
from distsep.shard.draws import ascend, average_in
from distsep.shard.run import Run
from distsep.shard.sweep import Sweep


class StochasticDual(LiteralMethod):
    """T - 1 single-agent iterations and a sweep. `state.point` is then the averages' totals."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.dispatcher = Dispatcher(run)

    @property
    def closed(self) -> bool:
        """Whether the closing sweep is done."""
        return self.state.t == self.state.iterations

    def iterations_for(self, calls: int) -> int:
        return calls - self.agents + 1

    def advance(self) -> bool:
        state = self.state
        calls = self.dispatcher.whole_batches(self.stretch(state.t))
        count = min(calls, state.iterations - 1 - state.t)
        if not count:
            self.close()
            return True
        agents = drawn_agents(self.run.settings.seed, 1, state.t, count, self.agents)
        point = np.array([state.prices, state.seen])
        state.prices, state.seen = self.dispatcher.visit(ascend, agents, self.alphas(count), point)
        state.t += count
        self.run.record.stage = "stage 1"
        return False

    def close(self) -> None:
        """The last iteration, here and now. Its step is left out: nothing uses lambda_T."""
        state = self.state
        state.point = self._closing_sweep(keep=True)
        state.seen = state.seen + state.prices
        state.iterations = state.t = state.t + 1

    @property
    def averaged_prices(self) -> Floats:
        state = self.state
        return state.seen / state.t if self.closed else (state.seen + state.prices) / (state.t + 1)

    def measure(self) -> None:
        if not self.closed:
            self._closing_sweep(keep=False)
        self.bound_average()

    def gather(self) -> None:
        if not self.closed:
            self.close()

    def _closing_sweep(self, keep: bool) -> Floats:
        run, prices = self.run, self.state.prices
        answers, averages = zip(*run.each(average_in, prices, keep), strict=True)
        run.bound(prices, Sweep.join(answers))
        point = np.sum(averages, axis=0)
        run.observe("stage 1", point[-1], point[:-1])
        return point
