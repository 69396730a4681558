"""The restricted master LP, and the reduction that it does for many rows."""

import numpy as np
import pytest
from scipy import sparse

from distsep.core.answers import Answers, Mixture
from distsep.recovery.reduction import reduce
from distsep.recovery.restricted import Restricted
from tests.master.tables import Tables


@pytest.mark.parametrize("seed", range(25))
def test_the_lp_finds_the_best_mixture_as_atoms_are_added(seed):
    tables = Tables.random(seed)
    (agents, options, count), rows = tables.usage.shape, tables.problem().rows
    owner, ones = np.repeat(np.arange(agents), options), np.ones(count)
    atoms = Answers.of(tables.cost.ravel(), tables.usage.reshape(-1, count))
    start = Mixture.pure(np.arange(agents), atoms.take(options * np.arange(agents)))
    lp, optimum = Restricted(start, rows, ones), tables.optimum(relaxed=True)
    while lp.solve(0 * ones, 1e5 * ones, np.inf) and lp.add(owner, atoms):
        pass
    cost, usage = lp.mixture().totals(count)
    assert np.bincount(lp.owner, lp.weight) == pytest.approx(1)
    assert (np.abs(rows.excess(usage)).max() < 1e-9) == np.isfinite(optimum)
    if np.isfinite(optimum):
        assert cost == pytest.approx(optimum, abs=1e-7)
        assert lp.dual_value(lp.prices) == pytest.approx(optimum, abs=1e-7)


def test_many_rows_are_reduced_to_a_vertex():
    rng, agents, rows = np.random.default_rng(0), 2500, 600
    owner = np.repeat(np.arange(agents), 2)
    entries = rng.uniform(1, 2, 2 * agents), rng.integers(0, rows, 2 * agents)
    usage = sparse.csr_array((*entries, np.arange(2 * agents + 1)), (2 * agents, rows))
    mixture = Mixture(owner, np.full(2 * agents, 0.5), Answers.of(rng.random(2 * agents), usage))
    reduced = reduce(mixture, rows, "exact")
    (cost, used), (before, had) = reduced.totals(rows), mixture.totals(rows)
    assert reduced.mixed_agents() <= rows and cost <= before
    np.testing.assert_allclose(used, had, atol=1e-7)
    np.testing.assert_allclose(np.bincount(reduced.owner, reduced.weight), 1)
