"""`check_agents`: probe oracles, and say what is wrong with them."""

from collections.abc import Iterator
from dataclasses import dataclass

import cloudpickle
import numpy as np

from distsep.agents.native import Native
from distsep.core.agents import Agents
from distsep.core.answers import Answers
from distsep.core.arrays import Flags, Floats, Ints
from distsep.core.errors import InputError, OracleError
from distsep.core.problem import Problem

_TOLERANCE = 1e-6
_PRICE_SIZES = (0.01, 0.1, 0.3, 0.5, 1.0, 1.0, 2.0, 3.0, 10.0, 100.0)
_TYPICAL = 8  # the number of a probe at full weight, whose prices have the size 1
_FAR = 1e3  # in such sizes: how much of an infinite radius is tried
_DUST = 1e-12
_MOST_SHOWN = 8


@dataclass(frozen=True)
class _Probe:
    """A question and the sampled agents' answers."""

    weight: float
    prices: Floats
    answers: Answers

    def __str__(self) -> str:
        prices = np.array2string(self.prices, precision=4, threshold=6, separator=", ")
        return f"weight {self.weight + 0.0:g} and prices {prices}"

    def values(self, answers: Answers) -> tuple[Floats, Floats]:
        """weight * cost + prices . usage of any answers, and the size of its terms."""
        cost, usage = self.weight * answers.cost, answers.usage(len(self.prices))
        return cost + usage @ self.prices, np.abs(cost) + abs(usage) @ np.abs(self.prices)


def _errors(answers: Answers) -> Floats | float:
    return 0.0 if answers.error is None else answers.error


def check_agents(problem: Problem, *, sample: int = 50, seed: int = 0) -> None:
    """Probe up to `sample` agents of each group, and raise `OracleError` with all that is wrong.

    It finds exceptions, wrong shapes, NaN, failure at weight 0, an answer that another answer of
    the same agent beats, answers that depend on the batch, a radius that is too large, a cost that
    is not convex as declared, and code that cannot be sent to a cluster. Passing is evidence, not
    proof.
    """
    if not isinstance(problem, Problem):
        raise InputError(
            "check_agents takes a Problem, whose rows say which prices to try, "
            f"not a {type(problem).__name__}"
        )
    if sample < 1:
        raise InputError(f"sample must be at least 1, not {sample}")
    rng, faults = np.random.default_rng(seed), []
    for k, group in enumerate(problem.groups):
        agents = np.sort(rng.choice(len(group), min(sample, len(group)), replace=False))
        where = f"group {k}: " if len(problem.groups) > 1 else ""
        faults += [where + fault for fault in _Check(problem, group, agents, rng).faults()]
    if faults:
        raise OracleError("\n".join(faults[:_MOST_SHOWN]))


class _Check:
    def __init__(
        self, problem: Problem, group: Agents, agents: Ints, rng: np.random.Generator
    ) -> None:
        self.rows, self.sign, self.rng = problem.rows, problem.sign, rng
        self.group, self.agents = group.take(agents), agents
        self.probes: list[_Probe] = []

    def faults(self) -> Iterator[str]:
        """At most one fault of each kind."""
        try:
            cloudpickle.dumps(self.group)
        except Exception as error:
            yield f"{type(self.group).__name__} cannot be sent to a cluster: {error}"
        try:
            unit = self._price_unit()
            for size in _PRICE_SIZES:
                self._ask(1.0, self._prices(size * unit))
            for weight in (0.25, 4.0):
                self._ask(weight, self._prices(unit))
        except OracleError as error:
            yield str(error)
            return
        try:
            for size in (1.0, 1.0, 0.0):
                self._ask(0.0, self._prices(size * unit))
        except OracleError as error:
            yield (
                f"{error}. It fails only at weight 0, where it must ignore its cost and return a "
                "point of its domain that minimises prices @ usage"
            )
        yield from self._beaten()
        try:
            yield from self._order_matters()
            yield from self._radius_too_large(unit) if self.group.compiled else ()
            yield from self._not_convex() if self.group.convex else ()
        except OracleError as error:
            yield str(error)

    def _prices(self, size: float | Floats) -> Floats:
        """Random prices with the signs that the rows allow."""
        draw = size * self.rng.standard_normal(len(self.rows))
        allowed = self.rows.project(draw)
        return np.where(allowed == draw, draw, self.rows.project(-draw))

    def _ask(self, weight: float, prices: Floats) -> Answers:
        answers = self.group.answer(np.arange(len(self.agents)), weight * self.sign, prices.copy())
        self.probes.append(_Probe(weight * self.sign, prices, answers))
        return answers

    def _price_unit(self) -> Floats:
        """(m,) prices at which usage weighs about as much as cost does."""
        count = len(self.rows)
        first = [self._ask(1.0, self._prices(size)) for size in (0.0, 1e-6, 1.0, 1e6)]
        cost = max(np.abs(answers.cost).mean() for answers in first) or 1.0
        usage = abs(Answers.join(first).usage(count))
        largest = usage.max(axis=0).toarray().ravel()
        touched = max(usage.nnz / usage.shape[0], 1.0)
        return cost / touched / np.where(largest > 0, largest, largest.max() or 1.0)

    def _beaten(self) -> Iterator[str]:
        cost = np.array([probe.answers.cost for probe in self.probes])
        usage = [probe.answers.usage(len(self.rows)) for probe in self.probes]
        for own, probe in enumerate(self.probes):
            values = probe.weight * cost + np.array([each @ probe.prices for each in usage])
            priced = np.array([abs(each) @ np.abs(probe.prices) for each in usage])
            size = (np.abs(probe.weight * cost) + priced).max(axis=0)
            wrong = values[own] - _errors(probe.answers) - values.min(axis=0) > _TOLERANCE * size
            if wrong.any():
                k = int(wrong.argmax())
                other = int(values[:, k].argmin())
                yield (
                    f"{self._name(k)} does not minimise weight * cost + prices @ usage: at {probe} "
                    f"its answer comes to {values[own, k]:.9g}, but its answer to "
                    f"{self.probes[other]} beats that with {values[other, k]:.9g}. "
                    + self._hint(probe)
                )
                return

    def _hint(self, probe: _Probe) -> str:
        if abs(probe.weight) != 1:
            return "It answers well at full weight, so check how it uses the weight"
        if probe.weight < 0:
            return "In a maximised problem the weight is negative, and the oracle still minimises"
        return "Report the cost without prices; an oracle that stops early must return its error"

    def _order_matters(self) -> Iterator[str]:
        probe, backwards = self.probes[_TYPICAL], np.arange(len(self.agents))[::-1].copy()
        again = self.group.answer(backwards, probe.weight, probe.prices.copy()).take(backwards)
        (first, size), (second, other) = probe.values(probe.answers), probe.values(again)
        slack = _TOLERANCE * (size + other) + _errors(probe.answers) + _errors(again)
        if len(wrong := np.flatnonzero(np.abs(first - second) > slack)):
            k = wrong[0]
            yield (
                f"{self._name(k)} answers {probe} with {first[k]:.9g}, but with {second[k]:.9g} "
                "when the agents are asked in another order. An answer must follow from the "
                "agent's own data, and not from its place in the batch or from an earlier call"
            )

    def _radius_too_large(self, unit: Floats) -> Iterator[str]:
        oracle = self.group.native()  # type: ignore[attr-defined]
        everyone = np.arange(len(self.agents))
        for probe in self.probes:
            status, out = oracle.call(everyone, probe.weight, probe.prices)
            if status or not out.radius.any():
                continue
            answers, radius = out.answers(len(everyone)), np.minimum(out.radius, _FAR * unit.max())
            rivals = [each.answers for each in self.probes]
            rivals += [self._at_corners(oracle, probe, answers, radius, side) for side in (-1, 1)]
            for rival in rivals:
                if len(wrong := np.flatnonzero(self._overtakes(rival, probe, answers, radius))):
                    k = wrong[0]
                    yield (
                        f"{self._name(k)} gives the radius {out.radius[k]:.6g} at {probe}, but "
                        "another of its answers is better when no price moves by more than that. "
                        "All prices may move at once, each up or down. A radius that is too large "
                        "gives a false bound"
                    )
                    return

    def _at_corners(
        self, oracle: Native, probe: _Probe, answers: Answers, radius: Floats, side: int
    ) -> Answers:
        """Each agent's answer when its own usage gets dearer, and other rows move to one side."""
        found = []
        for k in range(len(answers)):
            own, move = slice(answers.start[k], answers.split[k]), np.full(len(self.rows), side)
            move[answers.index[own]] = np.sign(answers.value[own])
            prices = self.rows.project(probe.prices + radius[k] * move)
            found.append(oracle.answer(np.array([k]), probe.weight, prices))
        return Answers.join(found)

    def _overtakes(self, rival: Answers, probe: _Probe, own: Answers, radius: Floats) -> Flags:
        """For each agent, whether the rival answer is the better at some prices in the radius."""
        count = len(self.rows)
        more = (own.usage(count) - rival.usage(count)).tocoo()
        (agent, row), prices = more.coords, probe.prices
        moved = prices[row] + radius[agent] * np.sign(more.data)
        move = np.clip(moved, self.rows.low[row], self.rows.high[row]) - prices[row]
        lost = np.bincount(agent, more.data * move, len(own))
        # Equal amounts may differ in their last bits, which a large radius would magnify.
        dust = _DUST * radius * abs(own.usage(count)).sum(axis=1)
        (value, size), (other, rival_size) = probe.values(own), probe.values(rival)
        slack = _TOLERANCE * (size + rival_size) + dust + _errors(own)
        return (radius > 0) & (value + lost - other > slack)

    def _not_convex(self) -> Iterator[str]:
        rows, everyone = len(self.rows), np.arange(len(self.agents))
        for first, second in zip(self.probes, self.probes[1:6], strict=False):
            one, two = first.answers, second.answers
            if (one.sizes() != two.sizes()).any():
                k = int((one.sizes() != two.sizes()).argmax())
                yield f"{self._name(k)} is convex, but its decisions differ in size"
                return
            pairs = [(one.decision(k, rows), two.decision(k, rows)) for k in range(len(one))]
            decisions = [np.mean(pair, axis=0) for pair in pairs]
            usage, mean = (one.usage(rows) + two.usage(rows)) / 2, (one.cost + two.cost) / 2
            middle = Answers.of(mean, usage, decisions if one.sizes().any() else None)
            slack = _TOLERANCE * (np.abs(one.cost) + np.abs(two.cost)) + 1e-12
            stated = self.group.true_cost(everyone, one)
            if len(wrong := np.flatnonzero(np.abs(stated - one.cost) > slack)):
                k = wrong[0]
                yield (
                    f"{self._name(k)}: its oracle reports the cost {one.cost[k]:.9g}, but its cost "
                    f"function gives {stated[k]:.9g} for the same decision"
                )
                return
            rise = self.sign * (self.group.true_cost(everyone, middle) - mean)
            if len(wrong := np.flatnonzero(rise > slack)):
                shape = "convex" if self.sign > 0 else "concave"
                yield (
                    f"{self._name(wrong[0])}: its cost is not {shape}, since the average of two "
                    f"decisions is worse by {rise[wrong[0]]:.3g} than the average of their costs"
                )
                return

    def _name(self, k: int) -> str:
        return f"agent {self.agents[k]} of {type(self.group).__name__}"
