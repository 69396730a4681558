"""`distsep.milp` beside `scipy.optimize.milp`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint

import distsep
from tests.models import programs

INF = np.inf
A, B = np.array([[-1, 1], [3, 2], [2, 3]]), np.array([1, 12, 12])
REPEATED = sparse.coo_matrix(([1, 1, 0, 3], ([0, 0, 1, 1], [0, 0, 0, 1])))

CALLS = {
    "defaults": ([1, 2], {}),
    "one number": (-3, {"bounds": (0, 2.5), "integrality": 1}),
    "an LP": ([-1, -4], {"constraints": LinearConstraint(A, ub=B)}),
    "a tuple": ([-1, -4], {"constraints": (A, -INF, B), "integrality": [1, 1]}),
    "three constraints": ([-1, -4], {"constraints": [(A[k], -INF, B[k]) for k in range(3)]}),
    "repeated entries": ([-1, -1], {"constraints": [LinearConstraint(REPEATED, 0, 7)]}),
    "no constraints": ([1, -1], {"constraints": [], "bounds": Bounds([-1, 0], [1, 4])}),
    "options": ([1, 1], {"options": {"presolve": False, "mip_rel_gap": 0, "node_limit": 5}}),
    "semi": ([2, 3], {"bounds": (4, 9), "integrality": [2, 3], "constraints": ([1, 1], 1, INF)}),
    "semi, far": (
        [2, 3],
        {"bounds": (4, INF), "integrality": 2, "constraints": ([1, 1], 9e3, INF)},
    ),
    "infeasible": ([1, 1], {"constraints": ([1, 1], -INF, -1)}),
    "infeasible when whole": ([1, 1], {"constraints": ([2, 2], 3, 3), "integrality": 1}),
    "crossed bounds": ([1, 1], {"bounds": (3, 2)}),
    "an empty row": ([1, 1], {"constraints": ([0, 0], 1, 2)}),
    "unbounded": ([-1, 0], {"constraints": ([1, -1], -INF, 1)}),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_result_is_scipy_s(name):
    c, more = CALLS[name]
    ours = distsep.milp(c, **more)
    theirs = optimize.milp(c, **more | {"options": dict(more.get("options", {}))})
    assert isinstance(ours, optimize.OptimizeResult) and set(ours) == {*theirs, "distsep"}
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert isinstance(ours.distsep, distsep.Result)
    for field in ("x", "fun", "mip_dual_bound", "mip_gap"):
        assert (
            ours[field] is None
            if theirs[field] is None
            else np.allclose(ours[field], theirs[field])
        )


@pytest.mark.parametrize("solver", ["auto", "decomposition"])
def test_a_whole_numbered_model_that_is_unbounded_is_called_so(solver):
    more = {"constraints": ([1, -1], -INF, 1), "integrality": 1, "options": {"solver": solver}}
    found = distsep.milp([-1, 0], **more)
    assert (found.status, found.x, found.distsep.status) == (3, None, "unbounded")


@pytest.mark.parametrize("limit", [{"time_limit": 3}, {"node_limit": 3}])
def test_a_limit_gives_status_1_and_the_best_plan(limit):
    model, options = programs.market_split(), dict(limit)
    found = distsep.milp(**model.arguments(), options=options)
    assert (found.status, found.success, options) == (1, False, limit)
    assert found.mip_dual_bound <= found.fun == pytest.approx(model.cost @ found.x)


@pytest.mark.parametrize("whole", [0, 1])
@pytest.mark.parametrize(("unit", "penalty"), [(1, 1e11), (1, 1e15), (1e-9, 1.0), (1e-12, 1e-11)])
def test_small_costs_are_not_lost_beside_huge_ones(whole, unit, penalty):
    costs = unit * np.random.default_rng(0).uniform(1, 10, (10, 4))
    choice = programs.model(
        np.c_[costs, np.full((10, 6), penalty)], programs.each(10, [1] * 10), 1, 1
    )
    model = choice.with_rows(np.tile(np.arange(10), (1, 10)), -INF, 100)
    found = distsep.milp(**model.arguments() | {"integrality": whole})
    optimum = costs.min(axis=1).sum()
    assert found.status == 0 and found.fun == pytest.approx(optimum, rel=1e-4, abs=0)
    assert found.distsep.bound <= optimum * (1 + 1e-9)


def test_a_large_factor_does_not_leak_through_a_whole_variable():
    rows = LinearConstraint([[1, -1e9], [1, 0]], [-INF, 1], [0, INF])
    found = distsep.milp([1, 1000], integrality=[0, 1], constraints=rows)
    assert (found.status, found.x.tolist()) == (0, [1, 1])


@pytest.mark.parametrize("solver", ["highs", "decomposition"])
@pytest.mark.parametrize("upper", [1, INF])
def test_repeated_entries_add_up_and_the_caller_s_matrix_is_left_alone(solver, upper):
    model = replace(programs.fleet(12, slots=6).shuffled(), upper=np.full(72, upper))
    tidy = model.matrix
    entries = np.outer(tidy.data, [1.5, -0.5]).ravel(), tidy.indices.repeat(2), 2 * tidy.indptr
    matrix = sparse.csr_array(entries, copy=True)
    found = distsep.milp(**replace(model, matrix=matrix).arguments(), options={"solver": solver})
    assert found.fun == pytest.approx(model.exact().fun, rel=1e-4) and found.distsep.agents == 12
    assert (matrix.data == entries[0]).all() and (matrix.indices == entries[1]).all()


def test_disp_says_what_was_found(capsys):
    distsep.milp(**programs.fleet(60).arguments(), options={"disp": True})
    assert "Found 60 blocks" in capsys.readouterr().out


def test_an_unknown_option_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="Unrecognized options detected: {'colour'}"):
        assert distsep.milp([1], options={"colour": 3}).success


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"c": [[1, 2]]}, "one-dimensional"),
        ({"c": [1, np.nan]}, "finite"),
        ({"c": sparse.csr_array([[1, 2]])}, "dense"),
        ({"integrality": [1, 4]}, "integers 0-3"),
        ({"integrality": [1, 1, 1]}, "broadcastable"),
        ({"bounds": 3}, "Bounds"),
        ({"bounds": ([0, 0, 0], 1)}, "broadcastable"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"constraints": 5}, "LinearConstraint"),
        ({"constraints": ([1, 2, 3], 0, 1)}, "shape of `A`"),
        ({"constraints": ([1, INF], 0, 1)}, "coefficient inf"),
        ({"options": {"time_limit": -1}}, "time_limit"),
        ({"options": {"node_limit": "many"}}, "refuses the option"),
    ],
)
def test_a_wrong_argument_is_a_value_error_that_names_it(more, words):
    with pytest.raises(ValueError, match=words):
        distsep.milp(**{"c": [1, 2]} | more)


def test_a_model_that_highs_wrongly_calls_unbounded_is_solved():
    model = programs.power_flow(150, lost_load=1e9, seed=1)
    found, tame = distsep.milp(**model.arguments()), replace(model, cost=model.cost / 1e6).exact()
    assert found.status == 0 and found.fun == pytest.approx(1e6 * tame.fun, rel=1e-6)
