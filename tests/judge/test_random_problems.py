"""A slice of the random problems. `python -m scripts.judge --seeds 0:10000` runs many more."""

import pytest

from scripts.judge.__main__ import main
from scripts.judge.cases import draw
from scripts.judge.verdict import judge

CASES = [case for case in map(draw, range(120)) if not case.traits & {"large", "many-rows"}]


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case.seed))
def test_no_claim_is_false(case):
    """Calls end the runs and not the clock, so that each ends at the same place every time."""
    limit = {"time_limit": 60} if case.whole_model else {"max_calls": 40 * case.agents}
    verdict = judge(case, **limit)
    assert not verdict.faults, verdict.case


@pytest.mark.parametrize("seed", [25630, 28010])
def test_an_optimum_of_zero_beside_penalties_is_proven_exactly(seed):
    verdict = judge(draw(seed))
    assert (verdict.status, verdict.claim.bound, verdict.faults) == ("optimal", 0, [])


def test_convex_problems_with_exact_oracles_end_optimal():
    hard = {"inexact", "cvxpy", "whole-model", "tightened"}
    easy = [case for case in CASES if "convex" in case.traits and not case.traits & hard]
    assert len(easy) >= 15
    assert [case.seed for case in easy if judge(case).status != "optimal"] == []


def test_the_command_tallies_and_explains(capsys):
    assert main(["--seeds", "0:12", "--only", "batch", "convex", "--time-limit", "60"]) == 0
    assert main(["--seed", "0"]) == 0
    printed = capsys.readouterr().out
    assert "feasible, but no_solution" in printed and "No fault." in printed
