"""Each family's oracles, whole model and checks describe the same problem."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import distsep
from distsep.models.paper_fleet import paper_fleet
from scripts import fleets
from scripts.bench.arguments import parse_case
from scripts.bench.case import FAMILIES
from scripts.bench.entrant import faults
from scripts.bench.suites import SUITES
from scripts.bench.ways import Solve
from scripts.bench.whole import Whole

SMALL = [
    "matching 60 --rows 5",
    "traffic 60 --nodes 12",
    "knapsack 60 --rows 3 --correlated",
    "rostering 80 --sites 1",
    "assignment 40 --machines 4 --kind D",
    "batteries 4 --feeders 2",
    "stochastic 4",
    "fleet 40",
    "fleet 60 --kind own-96 --limit tight",
    "vehicles 40",
]


def case_of(words):
    return parse_case(words.split())[0].case()


def relaxed(whole, shared):
    """The optimum of the LP, and the prices of the shared rows."""
    highs = replace(whole, integer=False).in_highs()
    highs.run()
    duals = np.array(highs.getSolution().row_dual)
    return highs.getInfo().objective_function_value, -whole.sign * duals[shared]


@pytest.mark.parametrize("words", [*SMALL, "dispatch 10 --rows 3"])
def test_the_bound_at_the_prices_of_the_lp_is_its_optimum(words):
    case = case_of(words)
    ways = [way for way in case.ways.values() if isinstance(way, Solve)]
    rows = len(ways[0].problem().rows)
    optimum, prices = relaxed(case.whole(), slice(-rows, None) if "fleet" in words else slice(rows))
    if "fleet" in words:  # Its rows are in units of the mean power.
        prices /= case.ways["built-in"].problem.__self__.power.mean()
    assert case.bound_at(prices) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    "words",
    [
        "matching 60 --rows 5 --as options",
        "matching 60 --rows 5 --as batch",
        "knapsack 60 --rows 3 --as batch",
        "rostering 80 --sites 1 --as batch",
        "assignment 40 --machines 4 --as options",
        "dispatch 30 --rows 3",
        "market 100 --rows 5",
        "flights 30 --columns 9",
        "stochastic 3",
        "cutting 20 --rows 3",
        "fleet 200",
        "vehicles 100 --as batch",
    ],
)
def test_a_solve_passes_the_checks(words, tmp_path):
    entry = parse_case([*words.split(), "--tol", "0.1"])[0]
    figures = replace(entry, warm_up=False).run(tmp_path)
    assert "checked" in figures and figures["wrong"] == []


def test_the_checks_see_each_kind_of_wrong_claim():
    case = case_of("matching 8 --rows 3 --options 3 --integer")
    whole = case.whole()
    x = np.round(optimize.milp(**whole.for_scipy()).x)
    checked = whole.check(x)
    honest = {"status": "optimal", "cost": checked.cost, "bound": checked.cost, "checked": checked}
    assert faults(case, honest, 1e-4) == []
    for change, words in [
        ({"checked": whole.check(x / 2), "cost": checked.cost / 2}, "breaks a limit"),
        ({"checked": whole.check(x + 1)}, "breaks a limit"),
        ({"cost": 1.01 * checked.cost}, "comes to"),
        ({"bound": 0.99 * checked.cost}, "passes its own plan"),
        ({"bound": 1.01 * checked.cost}, "called optimal"),
        ({"bound": None}, "called optimal"),
        ({"proven": 1.01 * checked.cost}, "passes what its prices prove"),
    ]:
        assert words in " ".join(faults(case, honest | change, 1e-4))


def test_the_market_has_an_exact_oracle():
    distsep.check_agents(case_of("market 100 --rows 5").ways["batch"].problem())


def test_the_benchmark_draws_the_fleet_of_the_demo():
    ours, demo = fleets.fleet("paper", 500, "own").problem(), paper_fleet(500)
    assert distsep.solve(ours).cost == distsep.solve(demo).cost


def test_the_flights_take_their_shortest_paths():
    case, prices = case_of("flights 6 --columns 9"), np.random.default_rng(0).uniform(0, 5, 90)
    whole = case.whole()
    priced = whole.cost + prices @ whole.matrix[:90]
    alone = Whole(priced, whole.matrix[90:], whole.low[90:], whole.high[90:], 0, 1, True)
    least = optimize.milp(**alone.for_scipy(), options={"mip_rel_gap": 0}).fun
    assert case.bound_at(prices) == pytest.approx(least - prices @ whole.high[:90])


def test_the_norwegian_cases_hold_their_sessions(shared):
    day, year = (case_of(f"charge {name}").ways["files"].check.__self__ for name in ("day", "year"))
    assert (len(day.need), day.need.sum(), len(year.need)) == (6844, 51_143, 5578)


def test_every_line_of_the_suites_is_a_command():
    lines = [line for suite in SUITES.values() for line in suite]
    named = {parse_case(f"{line.case} {line.rivals}".split())[0].family for line in lines}
    assert named == set(FAMILIES)
