"""The judge itself: its reference is right, and it sees each kind of false claim."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import distsep
from scripts.judge import handover, verdict
from scripts.judge.cases import draw
from scripts.judge.handover import Claim
from scripts.judge.reference import Reference

CASES = [draw(seed) for seed in range(600)]


def first(*traits, without=("inexact", "tightened", "penalty", "giant")):
    return next(c for c in CASES if c.traits >= set(traits) and c.traits.isdisjoint(without))


def honest(case):
    reference = Reference(case)
    cost = reference.model.value(reference.best)
    return Claim("optimal", cost, cost, reference.model.split(reference.best))


def kinds(case, claim):
    return {kind for kind, _ in verdict.faults_of(case, claim, Reference(case))}


def test_every_promised_trait_is_drawn():
    wanted = "batch function compiled options milp cvxpy parts whole-model maximize rescaled "
    wanted += "penalty giant zero-capacity inexact warm shards covering equations tiny large"
    assert set().union(*(case.traits for case in CASES)) >= set(wanted.split())


def test_the_witness_is_a_plan_unless_the_rows_were_tightened():
    for case in CASES[:150]:
        model = Reference(case).model
        assert model.holds(model.witness, 1e-12) or "tightened" in case.traits, case.seed
        assert not model.penalty @ model.witness


def test_the_reference_agrees_with_brute_force():
    small = [c for c in CASES if "discrete" in c.traits and "penalty" not in c.traits]
    small = [c for c in small if sum(g.cost.size for g in c.groups) <= 10]
    small = [c for c in small if all(g.shape == "menu" for g in c.groups)]
    assert len(small) >= 10
    for case in small[:15]:
        reference = Reference(case)
        model = reference.model
        plans = np.array(list(itertools.product((0.0, 1.0), repeat=len(model.cost))))
        costs = [model.value(x) for x in plans if model.holds(x, 1e-12)]
        assert reference.feasible == bool(costs), case.seed
        if costs:
            assert model.value(reference.best) == pytest.approx(min(costs), abs=1e-8), case.seed


@pytest.mark.parametrize("traits", [("discrete", "tiny"), ("convex", "bowl"), ("part-discrete",)])
def test_each_kind_of_false_claim_is_seen(traits):
    case = first(*traits)
    claim = honest(case)
    nudge = 1e-3 * (1 + sum(np.abs(g.cost).sum() for g in case.groups))
    assert kinds(case, claim) == set()
    assert kinds(case, replace(claim, cost=claim.cost - nudge)) == {"misstated cost"}
    assert kinds(case, Claim("no_solution", np.nan, claim.cost + nudge, None)) == {"false bound"}
    assert kinds(case, replace(claim, bound=claim.cost - 50 * nudge)) == {"false optimal"}
    assert kinds(case, Claim("infeasible", np.nan, np.inf, None)) == {"false infeasible"}
    assert "broken row" in kinds(case, replace(claim, plan=[x + 5 for x in claim.plan]))
    used = sum(g.used(x).sum(axis=0) for g, x in zip(case.groups, claim.plan, strict=True))
    assert "broken row" in kinds(
        replace(case, capacity=used + 0.1, senses=np.full(len(used), "=")), claim
    )


@pytest.mark.parametrize(
    ("error", "kind"), [(distsep.OracleError, "false blame"), (ZeroDivisionError, "traceback")]
)
def test_an_exception_is_a_fault(monkeypatch, error, kind):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(handover, "solve", fail)
    assert [found for found, _ in verdict.judge(CASES[0]).faults] == [kind]
