"""The pool of atoms, and the LP and the MILP over it."""

import numpy as np
import pytest
from scipy import sparse

from distsep.core.answers import Answers
from distsep.methods.master.state import Pool
from distsep.recovery.pool import Box, Columns, Search, Vertex, best_choice, best_mixture
from tests.master.tables import Tables


def pool_of(tables):
    """Every option as an atom, and weights that pick each agent's first."""
    agents, options, rows = tables.usage.shape
    owner, usage = np.repeat(np.arange(agents), options), tables.usage.reshape(-1, rows)
    first = (np.arange(len(owner)) % options == 0).astype(float)
    return Columns(owner, tables.cost.ravel(), sparse.csr_array(usage)), first


@pytest.mark.parametrize("seed", range(25))
def test_the_lp_finds_the_best_mixture_from_any_few_atoms(seed):
    tables = Tables.random(seed)
    (columns, first), rows = pool_of(tables), tables.problem().rows
    zeros, optimum = np.zeros(len(rows)), tables.optimum(relaxed=True)
    start = Vertex(first, first > 0, np.zeros(3 * len(rows), bool), zeros)
    box = Box.around(zeros, zeros + 1e5, rows)
    vertex = best_mixture(columns, rows, zeros + 1, box, start, np.zeros(len(first), bool))
    violation = np.abs(rows.excess(columns.usage.T @ vertex.weight)).max()
    assert np.bincount(columns.owner, vertex.weight) == pytest.approx(1)
    assert (violation < 1e-9) == np.isfinite(optimum)
    if np.isfinite(optimum):
        assert columns.cost @ vertex.weight == pytest.approx(optimum, abs=1e-7)
        assert columns.dual_value(rows, vertex.prices) == pytest.approx(optimum, abs=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_the_milp_finds_the_best_plan(seed):
    tables = Tables.random(seed, convex=0.2)
    (columns, first), rows = pool_of(tables), tables.problem().rows
    discrete = np.arange(len(tables.cost)) < tables.discrete
    search = Search(1000, np.inf, -np.inf, 0.0, seed)
    weight = best_choice(columns, rows, np.ones(len(rows)), discrete, first, search)
    cost = np.inf if weight is None else columns.cost @ weight
    assert cost == pytest.approx(tables.optimum(), abs=1e-5)


def test_an_atom_is_kept_once_for_each_agent():
    pool = Pool()
    pool.add(np.array([1, 0, 1]), Answers.of([1, 1, 1], [[2, 0], [2, 0], [2, 0]]))
    places = pool.add(np.array([0, 0, 1]), Answers.of([1, 1, 1], [[0, 2], [2, -0.0], [2, 1e-300]]))
    assert pool.owner.tolist() == [0, 0, 1, 1] and places.tolist() == [1, 0, 3]


def test_pruning_keeps_the_recent_atoms_and_those_in_use():
    pool = Pool()
    for pool.rounds in range(20):
        pool.add(np.array([0]), Answers.of([pool.rounds], [[1.0]]))
    pool.weight[0], pool.planned[1], pool.basic[2] = 1.0, 1.0, True
    pool.prune(4)
    assert pool.cost.tolist() == [0, 1, 2, 17, 18, 19]
