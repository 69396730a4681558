import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsep.core.answers import Answers, Mixture
from distsep.core.settings import Settings
from distsep.methods.two_stage import TwoStage
from distsep.models.paper_fleet import paper_fleet
from distsep.recovery.caratheodory import reduce_exact
from distsep.runtime.backends.threads import ThreadShards
from distsep.shard.outline import Outline
from distsep.shard.run import Run


def dense_totals(mixture, rows):
    points = np.column_stack([mixture.atoms.usage(rows).toarray(), mixture.atoms.cost])
    return mixture.weight @ points, mixture.weight @ np.abs(points)


def check_reduction(mixture, rows):
    reduced = reduce_exact(mixture, rows)
    (before, size), (after, _) = dense_totals(mixture, rows), dense_totals(reduced, rows)
    assert (np.abs(after - before) <= 1e-9 * size).all()
    assert len(reduced.owner) - len(np.unique(mixture.owner)) <= rows + 1
    assert (reduced.weight > 0).all()
    np.testing.assert_allclose(np.add.reduceat(reduced.weight, reduced.runs()[:-1]), 1, atol=1e-12)
    return reduced


@given(
    seed=st.integers(0, 2**32),
    agents=st.integers(1, 120),
    rows=st.integers(1, 9),
    kind=st.sampled_from(["generic", "ties", "twins", "units"]),
)
def test_totals_stay_and_at_most_m_plus_1_extra_atoms_do(seed, agents, rows, kind):
    rng = np.random.default_rng(seed)
    owner = np.repeat(np.arange(agents), rng.integers(1, 6, agents))
    points = rng.normal(size=(len(owner), rows + 1))
    if kind == "ties":
        points = (points > 0.5).astype(float)
    elif kind == "twins":
        points = points[rng.integers(0, min(3, len(owner)), len(owner))]
    elif kind == "units":
        points *= 10.0 ** rng.integers(-6, 7, rows + 1)
    weight = rng.random(len(owner)) ** 4 + 1e-15
    weight /= np.bincount(owner, weight)[owner]
    atoms = Answers.of(points[:, -1], points[:, :-1], np.arange(len(owner))[:, None] + 1.0)
    reduced = check_reduction(Mixture(owner, weight, atoms), rows)
    kept = reduced.atoms.decisions().toarray()[:, 0].astype(int) - 1
    assert (owner[kept] == reduced.owner).all()


@pytest.mark.parametrize("kw", [3.0, 1.2])
def test_the_atoms_of_the_papers_fleet(kw):
    problem = paper_fleet(kw_per_vehicle=kw)
    shards = ThreadShards(problem, 1, 0)
    method = TwoStage(Run(shards, Outline.of(problem), Settings(tol=1e-12)))
    for _ in range(4):
        method.step()
    mixture = shards.shards[0].mixture()
    shards.close()
    assert mixture.mixed_agents() > 25
    assert check_reduction(mixture, 24).mixed_agents() <= 25
