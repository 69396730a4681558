import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distsep import InputError
from distsep.models.assignment import JobAgents, read
from scripts.check_model import check

ONE = "2 3\n1 2 3\n4 5 6\n7 8 9 10 11 12\n20 30\n"


@given(st.integers(0, 2**32 - 1), st.sampled_from([1.0, 0.0, -1.0]), st.integers(1, 4))
def test_each_job_takes_its_best_machine(seed, weight, machines):
    rng = np.random.default_rng(seed)
    (cost, size), prices = rng.integers(0, 5, (2, 6, machines)), rng.integers(0, 3, machines) / 2
    answers = JobAgents(cost, size).answer(np.arange(6), weight, prices)
    chosen, scores = answers.decisions().toarray(), weight * cost + prices * size
    assert (chosen.sum(axis=1) == 1).all()
    assert ((chosen * scores).sum(axis=1) == scores.min(axis=1)).all()
    assert (answers.usage(machines).toarray() == chosen * size).all()
    assert (answers.cost == (chosen * cost).sum(axis=1)).all()


@pytest.mark.parametrize("seed", range(8))
def test_small_instances_match_brute_force(tmp_path, command, seed):
    rng, maximize = np.random.default_rng(seed), seed % 2 == 1
    cost, size = rng.integers(1, 20, (2, 3, 7))
    capacity = rng.integers(10, 30, 3)
    numbers = " ".join(map(str, [3, 7, *cost.ravel(), *size.ravel(), *capacity]))
    (path := tmp_path / "several").write_text(f"2\n{ONE}{numbers}\n")
    plans = np.eye(3)[np.array(list(itertools.product(range(3), repeat=7)))]
    values = (plans * cost.T).sum(axis=(1, 2))[((plans * size.T).sum(axis=1) <= capacity).all(1)]
    run = command(path, "--instance", 2, *["--maximize"] * maximize)
    if len(values):
        best = values.max() if maximize else values.min()
        assert check(path, run.out, 2, best) == best
    else:
        assert run.code in (3, 4) and not (run.out / "solution.csv").exists()


@pytest.mark.parametrize(
    ("text", "instance", "words"),
    [
        (ONE[:-3], None, "2 machines and 3 jobs, .* make 16 numbers, but it has 15"),
        (ONE.replace("5", "5,5"), None, "line 3: '5,5' is not a number"),
        (ONE.replace("5", "nan"), None, "not a number"),
        (f"2\n{ONE}{ONE}", None, "holds 2 instances; pick one with --instance"),
        (f"2\n{ONE}{ONE}", 3, "no instance 3"),
        ("0 3", None, "whole and positive"),
        ("1000000000 1000000000 1", None, "but it has 3"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, instance, words):
    (path := tmp_path / "jobs").write_text(text)
    with pytest.raises(InputError, match=words):
        read(path, instance)


@pytest.mark.parametrize(
    ("name", "optimum", "tol"),
    [("c05100", 1931, 1e-2), ("d10200", 12430, 1e-2), ("e201600", 180645, 1e-3)],
)
def test_public_instances_come_close(shared, command, name, optimum, tol):
    path = shared / "data" / "gap" / name
    assert check(path, command(path, "--tol", tol).out, optimum=optimum) <= optimum * (1 + tol)
