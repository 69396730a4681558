"""What the suites' cases should reach. A goal is printed as met or missed, with its figure."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from scripts.bench.case import Figures
from scripts.bench.page import fastest_peer, lead

Rows = Sequence[Figures]


class Goal(NamedTuple):
    """`measure` gets the suite's rows so far. The last is that of the goal's own case."""

    name: str
    measure: Callable[[Rows], float]
    limit: float
    at_least: bool = False

    def verdict(self, rows: Rows) -> str:
        """Whether it was met, in a line."""
        try:
            figure = float(self.measure(rows))
        except (KeyError, TypeError):  # A run failed, or has no plan.
            figure = math.nan
        met = figure >= self.limit if self.at_least else figure <= self.limit
        wanted = f"at {'least' if self.at_least else 'most'} {self.limit:g}"
        return f"{'met' if met else 'MISSED'}: {self.name} is {figure:.3g}, and should be {wanted}"


def at_most(name: str, limit: float) -> Goal:
    """One of distsep's figures."""
    return Goal(name, lambda rows: rows[-1]["distsep"][name], limit)


def sooner(times: float) -> Goal:
    """The lead over the fastest peer."""
    return Goal("the lead", lambda rows: lead(rows[-1]), times, at_least=True)


def ratio(name: str, limit: float, per: str | None = None) -> Goal:
    """One of distsep's figures, or a quotient of two, over that of the case before."""

    def measure(rows: Rows) -> float:
        then, now = (
            row["distsep"][name] / (row["distsep"][per] if per else 1) for row in rows[-2:]
        )
        return now / then

    return Goal(f"{name}{f' / {per}' * bool(per)} over the case before", measure, limit)


def share(name: str, per: str, limit: float) -> Goal:
    """The quotient of two of distsep's figures."""
    return Goal(
        f"{name} / {per}", lambda rows: rows[-1]["distsep"][name] / rows[-1]["distsep"][per], limit
    )


def _overtime(rows: Rows) -> float:
    return rows[-1]["distsep"]["seconds"] - 1.5 * fastest_peer(rows[-1])[1]["seconds"]


def _worse(rows: Rows) -> float:
    ours, theirs = rows[-1]["distsep"], fastest_peer(rows[-1])[1].get("cost")
    sign = -1 if ours["maximize"] else 1
    return (
        0 * ours["cost"]
        if theirs is None
        else sign * (ours["cost"] - theirs) / max(abs(theirs), 1e-9)
    )


def _speed_up(rows: Rows) -> float:
    return rows[-2]["distsep"]["seconds"] / rows[-1]["distsep"]["seconds"]


#: Hardly behind the peer, in time and in the plan.
NEAR_PEER = (
    Goal("the time beyond 1.5 times the peer's", _overtime, 1.0),
    Goal("the plan's excess over the peer's", _worse, 1e-4),
)
SPEED_UP = Goal("the speed-up over the case before", _speed_up, 1.6, at_least=True)
NO_SLOWER = Goal(
    "the time over the other commit's",
    lambda rows: rows[-1]["distsep"]["seconds"] / rows[-1]["other"]["seconds"],
    1.2,
)
