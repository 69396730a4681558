import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distsep.core.answers import Answers, Mixture
from distsep.recovery import min_norm


def mixture_of(seed, agents, rows, kind):
    rng = np.random.default_rng(seed)
    owner = np.repeat(rng.permutation(agents), rng.integers(1, 9, agents))
    usage, cost = rng.normal(size=(len(owner), rows)), rng.normal(size=len(owner))
    weight = rng.random(len(owner)) + 1e-9
    if kind == "degenerate":  # Atoms repeat, and the cost follows from the usage.
        usage = 7.2 * (usage > 0.3)
        cost = usage @ np.arange(rows)
    elif kind == "uneven":
        usage, weight = usage * 10.0 ** rng.integers(-6, 7, rows), weight**12
    weight /= np.bincount(owner, weight)[owner]
    return Mixture(owner, weight, Answers.of(cost, usage, np.arange(len(owner))[:, None]))


def check(mixture, reduced, rows):
    assert reduced.mixed_agents() <= rows + 1
    assert (reduced.weight > 0).all()
    np.testing.assert_allclose(np.bincount(reduced.owner, reduced.weight), 1, rtol=1e-12)
    kept = reduced.atoms.decisions().toarray()[:, 0].astype(int)
    assert (mixture.owner[kept] == reduced.owner).all()
    points = np.column_stack([mixture.atoms.usage(rows).toarray(), mixture.atoms.cost])
    lost = reduced.weight @ points[kept] - mixture.weight @ points
    assert (np.abs(lost) <= 1e-9 * np.abs(points).sum(axis=0)).all()


@settings(max_examples=60)
@given(
    st.integers(0, 10**6),
    st.integers(1, 120),
    st.integers(1, 12),
    st.sampled_from(["generic", "degenerate", "uneven"]),
)
def test_totals_stay_and_few_agents_are_mixed(seed, agents, rows, kind):
    mixture = mixture_of(seed, agents, rows, kind)
    check(mixture, min_norm.reduce_min_norm(mixture, rows), rows)


@pytest.mark.parametrize("kind", ["generic", "degenerate", "uneven"])
def test_wolfe_needs_no_help_from_the_exact_reduction(kind, monkeypatch):
    monkeypatch.delattr(min_norm, "reduce_exact")
    mixture = mixture_of(0, 500, 24, kind)
    check(mixture, min_norm.reduce_min_norm(mixture, 24), 24)


def test_too_many_rows_are_reduced_exactly(monkeypatch):
    monkeypatch.setattr(min_norm, "MAX_ROWS", 3)
    monkeypatch.delattr(min_norm, "_slide_window")
    mixture = mixture_of(0, 40, 6, "generic")
    check(mixture, min_norm.reduce_min_norm(mixture, 6), 6)
