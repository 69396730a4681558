"""Workers and resumed runs must solve the caller's problem, or refuse."""

import importlib
import os
import sys
import textwrap

import numpy as np
import pytest

import distsep
from distsep.runtime.backends import shipping

JOBS = np.random.default_rng(0).uniform(1, 2, (300, 4))
TODAY = np.array([40.0, 30, 20, 10])

ORACLE = """
    import functools, sqlite3, threading
    import numpy as np

    PRICE = np.array([1.0, 2, 3, 4])
    {more}

    def best_hours(jobs, weight, prices):
        cost = jobs * {price}
        chosen = np.eye(4)[np.argmin(weight * cost + prices, axis=1)]
        return (cost * chosen).sum(axis=1), chosen
"""

#: Modules that cannot travel by value: what they add, and how their oracle finds the price.
MODULES = {
    "cached": ("@functools.lru_cache\n    def price(): return PRICE", "price()"),
    "locked": ("LOCK = threading.Lock()", "(LOCK and PRICE)"),
    "lazy": ("def price():\n        import tariff\n        return tariff.PRICE", "price()"),
    "class": ("class Set: price = PRICE; lock = threading.RLock()", "Set.price"),
    "idle connection": (
        "DB, LOCK = sqlite3.connect(':memory:'), threading.Lock()",
        "(LOCK and PRICE)",
    ),
}


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Imports a user's own module, from a folder that the workers do not have."""
    monkeypatch.syspath_prepend(tmp_path)

    def load(more="", price="PRICE"):
        text = textwrap.dedent(ORACLE.format(more=more, price=price))
        (tmp_path / "tariff.py").write_text(text)
        importlib.invalidate_caches()
        return importlib.import_module("tariff")

    yield load
    sys.modules.pop("tariff", None)


def jobs_of(oracle, jobs=JOBS):
    return distsep.Problem(distsep.BatchAgents(oracle, jobs), [0.27 * len(jobs)] * 4)


@pytest.mark.ray
@pytest.mark.parametrize("kind", MODULES)
def test_workers_get_the_values_that_the_caller_has_set(ray_cluster, module, kind):
    tariff = module(*MODULES[kind])
    tariff.PRICE = TODAY
    if kind == "class":
        tariff.Set.price = TODAY
    problem, options = jobs_of(tariff.best_hours), {"tol": 1e-2}
    there = distsep.solve(problem, ray=ray_cluster, shards=1, **options)
    assert there.feasible
    assert there.cost == pytest.approx((there.agent_usage.toarray() * JOBS * TODAY).sum())


def test_a_module_whose_state_cannot_travel_is_named(module):
    tariff = module("DB = sqlite3.connect(':memory:')", "(DB and PRICE)")
    with pytest.raises(distsep.InputError, match=r"module tariff cannot be sent .* its DB"):
        shipping.pack(jobs_of(tariff.best_hours))


@pytest.mark.ray
def test_workers_that_answer_otherwise_are_refused(ray_cluster, module, monkeypatch):
    tariff = module("import os", "PRICE * float(os.environ.get('TARIFF_FACTOR', 1))")
    monkeypatch.setitem(os.environ, "TARIFF_FACTOR", "1.001")
    with pytest.raises(
        distsep.InputError, match=r"another problem.*best_hours in the module tariff"
    ):
        distsep.solve(jobs_of(tariff.best_hours), ray=ray_cluster, shards=2)


@pytest.mark.ray
def test_an_oracle_may_write_into_a_large_global_array(ray_cluster, module):
    tariff = module("SCRATCH = np.zeros(2**21 + 1)", "np.add(PRICE, 0, out=SCRATCH[:4])")
    assert distsep.solve(jobs_of(tariff.best_hours), ray=ray_cluster, tol=1e-2).feasible


def test_large_data_is_shared_and_a_large_global_is_copied(module):
    tariff = module("SCRATCH = np.zeros(2**21 + 1)", "np.add(PRICE, 0, out=SCRATCH[:4])")
    parcel = shipping.pack(jobs_of(tariff.best_hours, np.ones((2**19 + 1, 4))))
    sizes = {
        len(buffer): shared for buffer, shared in zip(parcel.buffers, parcel.shared, strict=True)
    }
    assert sizes == {8 * (2**21 + 1): False, 32 * (2**19 + 1): True} and len(parcel.data) < 2**23


@pytest.mark.parametrize("change", [[0.9] * 4, [0.99] * 4, [1, 1, 1, 0.9], [0.5, 1, 1, 1], [1] * 4])
def test_a_change_that_no_digest_sees_is_refused_after_a_resume(module, tmp_path, change):
    tariff, jobs = module(), np.random.default_rng(0).uniform(1, 2, (3000, 4))
    problem = jobs_of(lambda *question: tariff.best_hours(*question), jobs)
    options = {"checkpoint": tmp_path / "saved", "max_calls": 12_000, "tol": 1e-9}
    distsep.solve(problem, checkpoint_seconds=1e-3, **options)
    tariff.PRICE = tariff.PRICE * change
    if change == [1] * 4:
        assert distsep.solve(problem, resume=True, **options).oracle_calls >= 12_000
    else:
        with pytest.raises(distsep.InputError, match="the problem has changed"):
            distsep.solve(problem, resume=True, **options)
