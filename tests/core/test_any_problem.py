"""The default method on sparse rows of every sense: a plan at any moment, and true claims."""

import logging

import numpy as np
import pytest
from scipy import optimize, sparse

import distsep
from distsep.core import tuning
from distsep.recovery.milp.goal import Recovered
from scripts.bench.families import market

OPTIONS = 4


class Offers:
    """Each agent takes at most one of its options, or exactly one. Each uses one or two rows."""

    def __init__(self, kind, agents, rows, convex, seed=0):
        rng, count = np.random.default_rng(seed), agents * OPTIONS
        row, amount = rng.integers(0, rows, (count, 2)), rng.uniform(1, 3, (count, 2))
        self.cost = rng.uniform(1, 2, count) * rng.lognormal(0, 0.4, rows)[row[:, 0]]
        self.least, self.convex, self.agents = (
            int(kind in ("covering", "equations")),
            convex,
            agents,
        )
        amount[:, 1] *= -1.0 * (kind == "market")
        if kind == "market":  # Half of the agents only supply, at a cost.
            amount[: count // 2, 0], self.cost[: count // 2] = 0.0, -0.5 * self.cost[: count // 2]
        self.cost *= 1 if self.least else -1
        entries = amount.ravel(), row.ravel(), 2 * np.arange(count + 1)
        self.usage = sparse.csr_array(entries, (count, rows))
        self.usage.sum_duplicates()
        first = self.usage[::OPTIONS].sum(axis=0)
        shares = {"packing": 0.5, "covering": 0.9, "equations": 1.0, "market": 0.0}
        self.capacity = shares[kind] * first
        self.sense = {"covering": ">=", "equations": "="}.get(kind, "<=")

    def problem(self, way="options"):
        if way == "options":
            owner = np.repeat(np.arange(self.agents), OPTIONS)
            given = {"least": self.least, "convex": self.convex}
            group = distsep.OptionAgents(owner, self.cost, self.usage, **given)
        elif way == "batch":
            group = distsep.BatchAgents(self.answer, self.agents, convex=self.convex)
        else:
            group = distsep.FunctionAgents(self.answer_one, self.agents, convex=self.convex)
        return distsep.Problem(group, self.capacity, senses=self.sense)

    def answer(self, agents, weight, prices):
        value = (weight * self.cost + self.usage @ prices).reshape(-1, OPTIONS)[agents]
        pick, taken = value.argmin(axis=1), 1.0 * ((value.min(axis=1) < 0) | self.least)
        option = agents * OPTIONS + pick
        usage = sparse.diags_array(taken) @ self.usage[option]
        return self.cost[option] * taken, usage, np.eye(OPTIONS)[pick] * taken[:, None]

    def answer_one(self, agent, weight, prices):
        cost, usage, decision = self.answer(np.array([agent]), weight, prices)
        return cost[0], usage.toarray()[0], decision[0]

    def limits(self):
        low = self.capacity if self.sense != "<=" else np.full(len(self.capacity), -np.inf)
        return low, self.capacity if self.sense != ">=" else np.full(len(self.capacity), np.inf)

    def relaxed_optimum(self):
        once = sparse.kron(sparse.eye(self.agents), np.ones((1, OPTIONS)))
        rows = [(self.usage.T, *self.limits()), (once, self.least, 1)]
        return optimize.milp(self.cost, constraints=rows, bounds=(0, 1)).fun

    def check(self, result):
        """The plan holds and costs what is said, and the bound is what its prices prove."""
        share, (low, high) = np.concatenate(list(result.decisions)), self.limits()
        taken, used = share.reshape(-1, OPTIONS).sum(axis=1), share @ self.usage
        assert result.feasible and (share >= 0).all() and (self.convex or set(share) <= {0, 1})
        assert (taken <= 1 + 1e-9).all() and (taken >= self.least - 1e-9).all()
        assert (used >= low - 1e-7).all() and (used <= high + 1e-7).all()
        assert share @ self.cost == pytest.approx(result.cost, rel=1e-9, abs=1e-9)
        if np.isfinite(result.bound) and result.bound_source == "dual":
            cost, usage, _ = self.answer(np.arange(self.agents), 1.0, result.prices)
            dual = cost.sum() + result.prices @ (usage.sum(axis=0) - self.capacity)
            assert result.bound == pytest.approx(dual, rel=1e-9)


@pytest.mark.parametrize(("way", "shards"), [("options", 1), ("options", 3), ("batch", 2)])
@pytest.mark.parametrize("kind", ["packing", "covering", "equations", "market"])
def test_convex_agents_reach_the_optimum_of_highs(kind, way, shards):
    made = Offers(kind, 1500, 150, convex=True, seed=shards)
    result = distsep.solve(made.problem(way), shards=shards)
    made.check(result)
    best = made.relaxed_optimum()
    assert result.status == "optimal" and result.bound <= best + 1e-9 * abs(best)
    assert result.cost == pytest.approx(best, rel=1.01e-4)


@pytest.mark.parametrize("way", ["options", "batch"])
@pytest.mark.parametrize("kind", ["packing", "covering", "market"])
def test_discrete_agents_get_a_close_plan(kind, way):
    made = Offers(kind, 4000, 50, convex=False)
    result = distsep.solve(made.problem(way), tol=0.01, shards=2)
    made.check(result)
    assert result.status == "optimal"


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("way", ["options", "batch", "function"])
@pytest.mark.parametrize("kind", ["packing", "market"])
def test_there_is_a_plan_from_the_first_sweep_on(kind, way, convex):
    made = Offers(kind, 150 if way == "function" else 3000, 10, convex)
    result = distsep.solve(made.problem(way), max_calls=1, shards=2)
    made.check(result)
    assert result.cost < 0
    if kind == "packing":
        assert (result.history["violation"] == 0).all()


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("calls", [3, 5, 9])
def test_retreat_alone_makes_a_plan_of_any_mixture(monkeypatch, calls, convex):
    monkeypatch.setattr("distsep.methods.planner.recover", lambda *_: "")
    monkeypatch.setattr("distsep.methods.passes.squeeze", lambda *_: None)
    made = Offers("packing", 5000, 500, convex, seed=calls)
    result = distsep.solve(made.problem(), max_calls=calls * 5000, shards=3)
    made.check(result)
    assert result.gap < max(1.8 / calls, 0.3)


def test_passes_alone_solve_many_rows(monkeypatch):
    monkeypatch.setattr(tuning, "LARGEST_LP", 0)
    made = Offers("packing", 60_000, 20_000, convex=True)
    result = distsep.solve(made.problem(), tol=1e-3)
    made.check(result)
    assert (result.status, result.solvers) == ("optimal", ["block Frank-Wolfe"])


@pytest.mark.parametrize("way", ["options", "batch"])
def test_equations_are_met_without_an_lp(monkeypatch, way):
    monkeypatch.setattr(tuning, "LARGEST_LP", 0)
    monkeypatch.setattr("distsep.recovery.convex._squeeze", lambda *_: None)
    made = Offers("equations", 8000, 200, convex=True)
    result = distsep.solve(made.problem(way), shards=2)
    made.check(result)
    assert result.status == "optimal" and "the master LP" not in result.solvers


@pytest.mark.parametrize("seed", [0, 2])
def test_markets_with_few_traders_each_clear_without_an_lp(monkeypatch, seed):
    """Some have buyers alone, whose atoms do not reach 0, and whom a sampled core would miss."""
    monkeypatch.setattr(tuning, "LARGEST_LP", 0)
    monkeypatch.setattr(tuning, "CORE_FOR_A_ROW", 2)
    monkeypatch.setattr(tuning, "MAX_EFFORT", 0)
    monkeypatch.setattr("distsep.recovery.convex._squeeze", lambda *_: None)
    way = market.make(6000, seed, rows=500).ways["batch"]
    result = distsep.solve(way.problem(), shards=2, tol=1e-3)
    checked = way.check(result)
    assert result.status == "optimal" and checked.violation < 1e-7
    assert checked.cost == pytest.approx(result.cost)


def test_whole_agents_meet_many_equations_among_their_own_atoms(monkeypatch):
    """A rounded plan has a few agents too many in some rows, far from the rows that lack them."""
    for dearer in ("branch", "OracleSearch"):
        monkeypatch.setattr(f"distsep.recovery.final_task.{dearer}", None)
    rng, agents, rows = np.random.default_rng(0), 12_000, 800
    row, cost = rng.integers(rows, size=(agents, 6)), rng.uniform(1, 5, (agents, 6))
    usage = sparse.csr_array((np.ones(row.size), row.ravel(), np.arange(row.size + 1)))
    group = distsep.OptionAgents(np.arange(agents).repeat(6), cost.ravel(), usage)
    places = np.bincount(row[:, 0], minlength=rows)
    result = distsep.solve(distsep.Problem(group, places, senses="="), shards=1, tol=1e-3)
    taken = np.array(list(result.decisions)) == 1
    assert (np.bincount(row[taken], minlength=rows) == places).all() and taken.sum() == agents
    bound = (cost + result.prices[row]).min(axis=1).sum() - result.prices @ places
    assert result.status == "optimal" and cost[taken].sum() <= 1.001 * bound


@pytest.mark.parametrize("seed", range(3))
def test_plants_take_up_what_whole_loads_leave_of_each_equation(monkeypatch, seed):
    """Where the plants are at their limit a load has to leave, and elsewhere it need not fit."""
    monkeypatch.setattr(tuning, "MAX_EFFORT", 0)
    monkeypatch.setattr("distsep.recovery.final_task.branch", lambda *_: Recovered(None))
    rng, agents, rows = np.random.default_rng(seed), 8000, 500
    place, size = rng.integers(rows, size=(agents, 4)), rng.lognormal(0, 0.5, (agents, 1))
    home, most = np.arange(4 * rows) % rows, rng.uniform(0.3, 0.8, 4 * rows) * agents / rows
    demand = sparse.csr_array((size.repeat(4), place.ravel(), np.arange(place.size + 1)))
    supply = sparse.csr_array((-most, home, np.arange(len(home) + 1)))
    loads = distsep.OptionAgents(np.arange(agents).repeat(4), rng.random(place.size), demand)
    cost = most * rng.uniform(1, 5, len(home))
    plants = distsep.OptionAgents(np.arange(len(home)), cost, supply, least=0, convex=True)
    problem = distsep.Problem([loads, plants], np.zeros(rows), senses="=")
    result = distsep.solve(problem, shards=1, tol=2e-2)
    assert result.status == "optimal"
    taken, shares = np.split(np.concatenate(list(result.decisions)), [place.size])
    assert np.isin(taken, [0, 1]).all() and (taken.reshape(-1, 4).sum(axis=1) == 1).all()
    assert np.abs(taken @ demand + shares @ supply).max() < 1e-7 and np.ptp(shares) <= 1 + 1e-12


def test_the_master_takes_over_from_passes_that_stall(monkeypatch):
    monkeypatch.setitem(tuning.PATIENCE, "passes", 1)
    monkeypatch.setattr(tuning, "PROGRESS", 1e-3)
    made = Offers("equations", 300, 30, convex=True)
    result = distsep.solve(made.problem(), tol=1e-8)
    made.check(result)
    assert result.status == "optimal" and {"block Frank-Wolfe", "the master LP"} <= {
        *result.solvers
    }


def test_a_run_that_stops_gaining_ends_and_says_so():
    made = Offers("packing", 12, 3, convex=False, seed=3)
    result = distsep.solve(made.problem("batch"), tol=1e-12)
    made.check(result)
    assert result.status == "feasible" and "stopped gaining" in result.message


def test_an_absolute_tolerance_ends_a_run_sooner():
    problem = Offers("packing", 3000, 100, convex=True).problem()
    rough, fine = (distsep.solve(problem, tol=1e-9, abs_tol=each) for each in (100.0, 0.01))
    assert rough.status == fine.status == "optimal" and rough.oracle_calls < fine.oracle_calls
    assert rough.cost - rough.bound <= 100 and fine.cost - fine.bound <= 0.01


def test_an_option_that_the_method_ignores_gets_a_warning(caplog):
    problem = Offers("packing", 20, 2, convex=True).problem()
    with caplog.at_level(logging.WARNING, "distsep"):
        distsep.solve(problem, step=0.5)
        assert "step" in caplog.text and "two-stage" in caplog.text
        caplog.clear()
        distsep.solve(problem, step=0.5, method="dual-subgradient", max_calls=200)
        assert not caplog.text


@pytest.mark.parametrize(("convex", "method"), [(False, "two-stage"), (True, "master")])
def test_a_giant_option_does_not_set_a_rows_tolerance(convex, method):
    value = np.append(-np.random.default_rng(0).uniform(2, 3, 400), np.ones(100))
    usage = np.repeat([[1.0], [-1.0]], [400, 100], axis=0)
    crowd = distsep.OptionAgents(np.arange(500), value, usage, least=0, convex=convex)
    backup = distsep.OptionAgents([0], [1e15], [[-1e12]], least=0, convex=convex)
    result = distsep.solve(distsep.Problem([crowd, backup], [0.0]), method=method, tol=1e-2)
    best = np.sort(value)[:100].sum() + 100
    assert result.feasible and result.usage[0] <= 1e-6
    assert result.bound <= best + 1e-6 and result.cost >= best - 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_branching_proves_nothing_beside_a_huge_usage(seed):
    rng = np.random.default_rng(seed)
    cost, usage = -rng.random(14), 0.5 * rng.random((14, 1))
    usage[[3, 8]] = 2.3e9
    group = distsep.OptionAgents(np.arange(14) // 2, cost, usage, least=0)
    result = distsep.solve(distsep.Problem(group, [0.4]))
    plans = np.array([[0, 0], [1, 0], [0, 1]])[np.indices([3] * 7).reshape(7, -1).T].reshape(-1, 14)
    assert result.bound <= (plans @ cost)[plans @ usage[:, 0] <= 0.4].min() + 1e-9
    assert result.feasible and result.bound_source == "dual"


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("agents", [7, 600])
@pytest.mark.parametrize("small", [1e-6, 1e-12])
def test_a_row_of_capacity_zero_takes_no_tolerance_from_larger_rows(small, agents, convex):
    """The last agent's cheap option uses the closed row, so it must take the dear one."""
    usage = np.tile([[1e6, 0.0], [2e6, 0.0]], (agents, 1))
    usage[-2, 1] = small
    owner, cost = np.repeat(np.arange(agents), 2), np.tile([1.0, 2.0], agents)
    group = distsep.OptionAgents(owner, cost, usage, convex=convex)
    result = distsep.solve(distsep.Problem(group, [3e6 * agents, 0.0]), tol=1e-6)
    assert result.status == "optimal" and result.cost == pytest.approx(agents + 1, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_lone_agent_meets_an_equation_with_options_that_cancel(seed):
    give, take = np.random.default_rng(seed).uniform(0.1, 2, 2)
    group = distsep.OptionAgents([0, 0], [1.0, 2.0], [[-give], [take]], convex=True)
    result = distsep.solve(distsep.Problem(group, [0.0], senses="="))
    assert result.status == "optimal" and result.cost == pytest.approx(1 + give / (give + take))


@pytest.mark.parametrize("convex", [False, True])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_an_oracles_rounding_breaks_no_row_of_capacity_zero(unit, convex):
    usage = unit * np.array([[0.1 + 0.2 - 0.3], [1.0]])
    group = distsep.OptionAgents([0, 0], [2.0, 1.0], usage, convex=convex)
    result = distsep.solve(distsep.Problem(group, [0.0]))
    assert result.status == "optimal" and result.bound == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("agents", [1, 500])
def test_a_row_that_holds_nothing_but_rounding_is_met(agents):
    usage = np.full((agents, 1), 0.1 + 0.2 - 0.3)
    group = distsep.OptionAgents(np.arange(agents), np.ones(agents), usage)
    result = distsep.solve(distsep.Problem(group, [0.0]))
    assert result.status == "optimal" and result.bound == pytest.approx(agents)
