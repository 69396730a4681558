"""Each example runs as written, and its answer is checked by other means."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse

import distsep
from distsep.models.paper_fleet import paper_fleet

DOCS = Path(__file__).resolve().parents[2] / "docs"

# A function with no file, which reads a global variable.
NOTEBOOK = """
import numba
KW = 2.0

@numba.njit
def heater(k, weight, prices):
    slot = k % 23 + (prices[k % 23 + 1] + 0.1 * weight < prices[k % 23])
    return 0.1 * KW * (slot - k % 23), ((slot,), (KW,))
"""


@pytest.fixture
def example(monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")

    return run


def whole_optimum(problem):
    """A problem of MILP agents, solved in one piece."""
    (group,), rows = problem.groups, problem.rows
    blocks = [group.block(k) for k in range(len(group))]

    def joined(name):
        return np.concatenate([getattr(block, name) for block in blocks])

    own = sparse.block_diag([b.matrix for b in blocks]), joined("row_lower"), joined("row_upper")
    sides = np.where([rows.low < 0, rows.high > 0], rows.capacity, [[-np.inf], [np.inf]])
    return optimize.milp(
        joined("cost"),
        constraints=[own, (sparse.hstack([b.usage for b in blocks]), *sides)],
        bounds=(joined("lower"), joined("upper")),
        integrality=joined("integer"),
        options={"mip_rel_gap": 5e-3},
    )


def assert_agree(result, whole):
    assert result.lower_bound <= whole.fun + 1e-6 and whole.mip_dual_bound <= result.cost + 1e-6


def test_one_function(example):
    assert len((DOCS / "examples" / "one_function.py").read_text().splitlines()) <= 20
    names = example("one_function")
    result, jobs = names["result"], names["jobs"]
    hours = [int(decision[0]) for decision in result.decisions]
    assert result.status == "optimal"
    assert np.bincount(hours, [job["kw"] for job in jobs]).max() <= 200 + 1e-6
    assert result.cost == pytest.approx(sum(job["cost"][hours[k]] for k, job in enumerate(jobs)))


@pytest.mark.ray
def test_a_function_in_a_script_gives_the_same_plan_on_ray(example, ray_cluster):
    problem = example("one_function")["problem"]
    plans = [distsep.solve(problem, tol=1e-2, shards=2, ray=ray) for ray in (None, ray_cluster)]
    assert plans[1].backend == "ray" and plans[1].feasible
    assert np.array_equal(*(list(plan.decisions) for plan in plans))


def test_batch_function(example):
    names = example("batch_function")
    result, jobs = names["result"], names["jobs"]
    usage = result.agent_usage.toarray()
    assert result.status == "optimal" and (usage.max(axis=1) == jobs["kw"]).all()
    assert usage.sum(axis=0).max() <= 35_000 + 1e-4
    assert result.cost == pytest.approx(jobs["cost"][usage > 0].sum())
    priced = (jobs["cost"] + np.outer(jobs["kw"], result.prices)).min(axis=1).sum()
    assert result.lower_bound == pytest.approx(priced - 35_000 * result.prices.sum())


def test_compiled_function(example, caplog):
    names = example("compiled_function")
    result, jobs = names["result"], names["jobs"]
    usage = result.agent_usage.toarray()
    assert names["problem"].groups[0].compiled and not caplog.records
    assert result.status == "optimal" and (usage.max(axis=1) == jobs["kw"]).all()
    assert usage.sum(axis=0).max() <= 140_000 + 1e-3
    assert result.cost == pytest.approx(jobs["cost"][usage > 0].sum())
    priced = (jobs["cost"] + np.outer(jobs["kw"], result.prices)).min(axis=1).sum()
    assert result.lower_bound == pytest.approx(priced - 140_000 * result.prices.sum())


def test_compiled_fleet_is_the_papers(example):
    result, built_in = example("compiled_fleet", 10_000)["result"], paper_fleet(10_000)
    (group,), usage = built_in.groups, result.agent_usage.toarray()
    vehicles, on = group.vehicles, (usage > 0).sum(axis=1)
    assert result.status == "optimal" and usage.sum(axis=0).max() <= 30_000 + 1e-4
    assert (vehicles["least"] <= on).all() and (on <= vehicles["most"]).all()
    cost = usage.sum(axis=0) @ group.slot_cost + usage.sum(axis=1) @ vehicles["offset"]
    assert result.cost == pytest.approx(cost)
    best = group.answer(np.arange(10_000), 1.0, result.prices)
    bound = best.cost.sum() + (best.usage(24).sum(axis=0) - 30_000) @ result.prices
    assert result.lower_bound == pytest.approx(bound, rel=1e-9)


@pytest.mark.ray
def test_compiled_oracles_in_a_script_give_the_same_plan_on_ray(ray_cluster):
    fleet = runpy.run_path(str(DOCS / "examples" / "compiled_fleet.py"), run_name="script")
    script = {"__name__": "__main__"}
    exec(NOTEBOOK, script)
    groups = [*fleet["build"](3000).groups, distsep.FunctionAgents(script["heater"], 3000)]
    problem = distsep.Problem(groups, np.full(24, 9500.0))
    plans = [distsep.solve(problem, tol=1e-2, shards=2, ray=ray) for ray in (None, ray_cluster)]
    assert groups[1].compiled and plans[1].backend == "ray" and plans[1].feasible
    assert not (plans[0].agent_usage != plans[1].agent_usage).nnz


def test_listed_options(example):
    names = example("listed_options")
    result, cost, usage = names["result"], names["cost"], names["usage"].tocsr()
    taken = np.concatenate(list(result.decisions))
    assert (taken.reshape(-1, 3).sum(axis=1) == 1).all() and set(taken) == {0, 1}
    assert (taken @ usage).max() <= 130 + 1e-6 and result.cost == pytest.approx(cost @ taken)
    one_each = sparse.kron(sparse.eye_array(1000), np.ones((1, 3)))
    relaxed = optimize.linprog(cost, usage.T, [130] * 20, one_each, np.ones(1000)).fun
    assert result.cost <= 1.005 * relaxed and result.lower_bound <= result.cost


def test_milp_blocks(example):
    names = example("milp_blocks")
    assert names["result"].status == "optimal"
    assert sum(x[1] for x in names["result"].decisions) == 80
    assert_agree(names["result"], whole_optimum(names["problem"]))


def test_cvxpy_problems(example):
    cp = pytest.importorskip("cvxpy")
    names = example("cvxpy_problems")
    result, wishes, kw = names["result"], names["wishes"], cp.Variable((20, 6), nonneg=True)
    limits = [kw <= 5, cp.sum(kw, axis=1) == wishes.sum(axis=1), cp.sum(kw, axis=0) <= 45]
    best = cp.Problem(cp.Minimize(cp.sum_squares(kw - wishes)), limits).solve("CLARABEL")
    assert result.status == "optimal" and result.lower_bound - 1e-6 <= best <= result.cost + 1e-6
    assert result.cost == pytest.approx(((list(result.decisions) - wishes) ** 2).sum(), rel=1e-9)


def test_mixed_kinds(example):
    names = example("mixed_kinds")
    result, orders = names["result"], names["orders"]
    bought, made = np.concatenate(result.decisions[:400]), np.array(result.decisions[400:403])
    assert result.status == "optimal" and ((bought == 0) | (bought == orders["mw"])).all()
    demand = np.bincount(orders["hour"], bought) + result.decisions[-1]
    assert demand == pytest.approx(made.sum(axis=0), abs=1e-7)
    fuel = np.array([1.5, 2.0, 3.0]) @ (made**2).sum(axis=1) / 2
    assert result.cost == pytest.approx(orders["bid"] @ bought - fuel, rel=1e-9)


def test_production(example):
    names = example("production", 600)
    (products, hours), result = names["catalogue"](600), names["result"]
    made = np.array(list(result.decisions))
    assert result.status == "optimal" and (made - products["demand"]).cumsum(axis=1).min() >= 0
    assert (made.sum(axis=0) + products["setup_hours"] @ (made > 0) <= hours * (1 + 1e-9)).all()

    prices, everyone = np.linspace(3, 0, 12), np.arange(10)
    answers = [
        names["build"](10, k).groups[0].answer(everyone, 1.0, prices) for k in ("milp", "batch")
    ]
    by_highs, by_recursion = (each.cost + each.usage(12) @ prices for each in answers)
    assert by_recursion == pytest.approx(by_highs)


def test_portfolios(example):
    cp = pytest.importorskip("cvxpy")
    names = example("portfolios", 8)
    book, result = names["accounts"](8), names["result"]
    items = ({name: column[k] for name, column in book.items()} for k in range(8))
    problems, holdings = zip(*map(names["portfolio"], items), strict=True)
    whole = sum(problems)
    limit = sum(holdings) <= 0.15 * book["size"].sum()
    best = cp.Problem(whole.objective, [*whole.constraints, limit]).solve("CLARABEL")
    assert result.status == "optimal" and result.prices.max() > 0
    assert result.cost - 1e-7 <= best <= result.upper_bound + 1e-7


def test_the_manual_quotes_the_examples_as_they_are():
    code = "".join(path.read_text() for path in (DOCS / "examples").glob("*.py"))
    quoted = [
        part.split("```")[0] for part in (DOCS / "agents.md").read_text().split("```python\n")
    ]
    assert len(quoted) > 4 and all(part in code for part in quoted[1:])
