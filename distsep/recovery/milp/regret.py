"""Which variables are worth a second look: those that could change at little cost."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from distsep.core.answers import Mixture
from distsep.core.arrays import Floats
from distsep.recovery.milp.stacked import Stacked


@dataclass(frozen=True)
class Regrets:
    """A decision for each agent, and what it seems to cost to depart from it."""

    anchor: Floats  # (n,) each agent's heaviest atom
    #: (n,) the least priced cost of an atom that differs from the anchor here, above the agent's
    #: best. It is -1 where weighted atoms differ, and infinite where no atom does.
    regret: Floats

    @classmethod
    def of(cls, model: Stacked, mixture: Mixture, prices: Floats) -> Self:
        """Compare each agent's atoms with its heaviest."""
        order = np.lexsort((-mixture.weight, mixture.owner))
        heaviest = order[np.flatnonzero(np.diff(mixture.owner[order], prepend=-1))]
        decisions = model.spread(mixture)
        anchors = decisions[heaviest]
        anchor = model.rounded(anchors.T @ np.ones(len(heaviest)))

        priced = mixture.atoms.cost + mixture.atoms.usage(len(prices)) @ prices
        best = np.full(len(heaviest), np.inf)
        np.minimum.at(best, mixture.owner, priced)
        excess = np.where(mixture.weight > 1e-9, -1.0, priced - best[mixture.owner])

        change = (decisions - anchors[mixture.owner]).tocoo()
        noise = np.where(model.integer, 0.5, 1e-9 * np.abs(anchor))
        real = np.abs(change.data) > noise[change.col]
        regret = np.full(len(anchor), np.inf)
        np.minimum.at(regret, change.col[real], excess[change.row[real]])
        return cls(anchor, regret)

    def with_reduced_costs(self, model: Stacked, point: Floats, reduced: Floats) -> Self:
        """Take in what the whole model's LP relaxation says of choices that no atom shows.

        A basic variable has no reduced cost, but it moves only when another of its agent's does.
        """
        own = np.abs(reduced)
        own[own <= 1e-9 * np.abs(model.cost).max()] = np.inf
        cheapest = np.full(len(model.first) - 1, np.inf)
        np.minimum.at(cheapest, model.owner, own)
        regret = np.where(np.isfinite(own), own, cheapest[model.owner])
        regret[np.abs(point - self.anchor) > 1e-6 * (1 + np.abs(point))] = 0.0
        return replace(self, regret=np.minimum(self.regret, regret))
