"""Random whole models in awkward units, against their solutions in tame ones.

`python -m tests.models.test_random_wholes COUNT [SOLVER]` runs more of them.
"""

import sys
from collections import Counter

import pytest

import distsep
from tests.models.programs import disguised, small_random


def judged(seed, solver):
    """Assert that all is true that distsep says of one model. Returns its status."""
    tame = small_random(seed)
    exact, (awkward, factor) = tame.exact(), disguised(tame, seed)
    awkward = awkward.shuffled(seed)
    found = distsep.milp(**awkward.arguments(), options={"solver": solver, "time_limit": 5})
    result = found.distsep
    if exact.status != 0:
        assert result.status in ({2: "infeasible", 3: "unbounded"}[exact.status], "no_solution")
        return result.status
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound / factor <= exact.fun + 2e-6 * (1 + abs(exact.fun))
    if result.feasible:
        awkward.assert_met_by(found.x)
        assert found.fun == pytest.approx(awkward.cost @ found.x, rel=1e-9, abs=1e-9 * factor)
    if result.status == "optimal":
        assert found.fun / factor <= exact.fun + 1.01e-4 * (1 + abs(exact.fun))
    return result.status


def test_highs_settles_each_model_truly():
    statuses = Counter(judged(seed, "highs") for seed in range(60))
    assert set(statuses) == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("seed", [*range(8), 58])
def test_the_decomposition_says_nothing_false(seed):
    judged(seed, "decomposition")


if __name__ == "__main__":
    count, solver, tally = int(sys.argv[1]), (*sys.argv, "auto")[2], Counter()
    for seed in range(count):
        try:
            status = judged(seed, solver)
        except Exception as error:
            status = f"WRONG ({type(error).__name__})"
        if status not in ("optimal", "infeasible", "unbounded"):
            print(f"seed {seed}: {status}", flush=True)
        tally[status] += 1
    print(dict(tally))
    sys.exit(any(status.startswith("WRONG") for status in tally))
