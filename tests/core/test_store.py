import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import distsep
from distsep.core.answers import Answers, Mixture
from distsep.shard.build import shard_of

AGENTS, ROWS = 9, 5


def random_atoms(rng, agents, most):
    owner = np.repeat(agents, rng.integers(1, most + 1, len(agents)))
    usage = rng.normal(size=(len(owner), ROWS)) * (rng.random((len(owner), ROWS)) < 0.5)
    decisions = [rng.integers(0, 2, rng.integers(1, 4)) for _ in owner]
    weight = 1 / np.bincount(owner)[owner]
    return Mixture(owner, weight, Answers.of(rng.normal(size=len(owner)), usage, decisions))


def by_agent(mixture):
    atoms, usage, found = mixture.atoms, mixture.atoms.usage(ROWS).toarray(), {}
    for k, agent in enumerate(mixture.owner):
        atom = mixture.weight[k], atoms.cost[k], *usage[k], *atoms.decision(k, ROWS)
        found.setdefault(agent, set()).add(atom)
    return found


@given(st.integers(0, 2**32))
def test_the_store_is_a_dictionary_and_plans_made_of_it_never_change(seed):
    rng = np.random.default_rng(seed)
    shard = shard_of(distsep.Problem(distsep.BatchAgents(print, AGENTS), np.ones(ROWS)), 0, 1, 0)
    expected, plans = {}, []
    for turn in range(12):
        pure = turn % 4 == 3
        some = np.flatnonzero(rng.random(AGENTS) < (0.5 if turn and not pure else 1))
        mixture = random_atoms(rng, some, 1 if pure else 3)
        shard.replace(mixture)
        expected |= by_agent(mixture)
        if pure:
            plans.append((shard.as_plan(), {shard.owners[k]: v for k, v in expected.items()}))
        if rng.random() < 0.2:
            shard.restore(shard.snapshot())
        assert by_agent(shard.mixture()) == expected
    for plan, atoms in plans:
        assert by_agent(plan) == atoms
