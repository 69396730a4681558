"""The suites, each a section of `docs/benchmark.md`. One takes a few minutes."""

from collections.abc import Sequence
from typing import NamedTuple

from scripts.bench.goals import NEAR_PEER, SPEED_UP, Goal, at_most, ratio, share, sooner


class Line(NamedTuple):
    """One case, in the words of the command."""

    case: str
    rivals: str = ""  # the flags that say who runs beside it, and for how long
    goals: Sequence[Goal] = ()
    title: str = ""  # its name in the headline picture, if it stands there
    before: str = ""  # what commit 05a4716 made of it, in one run to 1e-4 on 2 busy cores


def _brief(case: str, before: str = "", gap: float = 0.02, rivals: str = "") -> Line:
    goals = at_most("gap", gap), at_most("seconds", 6.25)
    return Line(f"{case} --time-limit 5", rivals, goals, before=before and f"05a4716: {before}")


def _near(case: str) -> Line:
    return Line(f"{case} --time-limit 20", "--peers highs --cap 20", NEAR_PEER)


_LP = "--peers ipm,pdlp"
_HUNDREDFOLD = f"{_LP} --patience 105 --cap 120"
_DONE = at_most("gap", 1e-4)

SUITES: dict[str, list[Line]] = {
    "fleet": [
        Line(
            "fleet 10000 --as public",
            "--peers highs --patience 2000 --cap 15",
            title="10,000 vehicles",
        ),
        Line("fleet 100000"),
        Line(
            "fleet 100000 --as public",
            f"{_LP} --patience 2000 --cap 60",
            [ratio("seconds", 1.5)],
            "100,000 vehicles",
        ),
        Line("fleet 1000000"),
        Line("fleet 1000000 --as public", goals=[ratio("seconds", 1.5)]),
        Line("fleet 10000000"),
    ],
    "built-in": [
        Line("fleet 100000"),
        Line("fleet 1000000"),
        Line("fleet 100000 --kind own-96 --limit tight"),
        Line("charge day"),
        Line("charge year"),
        Line("plants ferc_2015-01-01_lw.json --tol 1e-3"),
    ],
    "demand-charges": [
        Line("demand continuous", "--peers highs", [_DONE, *NEAR_PEER]),
        Line("demand mixed", "--peers highs", [_DONE, *NEAR_PEER]),
        Line("charge year --demand-charge 10 --tol 1e-3", goals=[at_most("gap", 1e-3)]),
    ],
    "own-oracles": [
        Line("vehicles 300000 --as compiled", goals=[_DONE, share("seconds", "sweep", 5)]),
        Line("vehicles 300000 --as batch", goals=[_DONE, share("seconds", "sweep", 6)]),
    ],
    "batches": [
        _brief("matching 100000 --as batch", "31 s"),
        _brief("matching 100000 --rows 10000 --as batch", "no plan in 46 s"),
        _brief("matching 100000 --integer --tol 1e-2 --as batch", "no plan in 67 s"),
        _brief("matching 100000 --integer --as batch"),
        _brief("traffic 50000 --as batch", "no plan in 46 s"),
        _brief("knapsack 100000 --as batch", "8 s"),
        _brief("knapsack 100000 --rows 50 --correlated --as batch", "no plan in 52 s"),
        _brief("dispatch 100000", "3 s"),
        _brief("rostering 50000 --as batch"),
        _brief("market 100000"),
        _brief("flights 20000"),
    ],
    "options": [
        Line("matching 100000", _HUNDREDFOLD, [sooner(20)], "100,000 users, 1,000 budgets"),
        Line("matching 100000 --rows 10000", _HUNDREDFOLD, [sooner(20)]),
        Line("traffic 50000", _HUNDREDFOLD, [sooner(20)], "50,000 network flows"),
    ],
    "large": [
        Line("matching 100000 --rows 10000 --tol 1e-3"),
        Line(
            "matching 1000000 --rows 100000 --tol 1e-3",
            goals=[
                at_most("gap", 1e-3),
                at_most("megabytes", 4000),
                ratio("seconds", 15, per="passes"),
                ratio("added", 12),
            ],
        ),
        Line("matching 20000 --options 10 --rows 200 --tol 1e-3 --as allocate", f"{_LP} --cap 8"),
        Line(
            "matching 1000000 --options 10 --integer --tol 1e-3 --as allocate",
            goals=[at_most("gap", 1e-3), at_most("command", 30), at_most("megabytes", 3000)],
        ),
    ],
    "assignment": [
        Line(
            f"assignment 1600 --machines {machines} --kind {kind} --tol {tol} --time-limit 60",
            goals=[at_most("gap", float(tol))],
        )
        for kind, tol in (("C", "1e-3"), ("E", "1e-3"), ("D", "3e-3"))
        for machines in (20, 40, 80)
    ],
    "whole-models": [
        Line(
            "fleet 20000 --as milp",
            "--peers highs --cap 30",
            [sooner(20)],
            "20,000 vehicles as one MILP",
        ),
        Line("fleet 20000 --relax --as milp", "--peers highs,ipm --cap 30", [sooner(20)]),
        Line("fleet 20000 --as mps", goals=[_DONE, share("read", "peer_read", 2)]),
        Line(
            "batteries 800 --as milp", "--peers highs --cap 30", [sooner(3)], "800 homes as one LP"
        ),
        Line("batteries 800", goals=[_DONE, ratio("seconds", 1.5), share("added", "agents", 0.05)]),
        Line("batteries 200 --feeders 50 --time-limit 15", "--peers highs --cap 8", [_DONE]),
        Line("batteries 200 --as cvxpy --time-limit 15", "--peers highs --cap 4", [_DONE]),
    ],
    "other-models": [
        _near("covering 8000"),
        _near("transport 3000"),
        _near("production 20 --tol 1e-2 --as milp"),
        _near("assignment c05100 --as milp"),
        _near("stochastic 500 --as milp"),
        _near("stochastic 50 --servers --as milp"),
        _near("capacity 1000"),
        _near("capacity 100 --integer"),
        _near("batteries 200 --feeders 50 --as milp"),
        _near("fleet 500 --as milp"),
        _near("cutting 5000 --rows 40 --as milp"),
        _near("model gap8_4.txt.lp"),
        _near("model TEST0055.lp"),
        _near("model N1C1W4_M.BPP.lp"),
        _near("model noswot.mps"),
    ],
    "ray": [
        Line("fleet 1000000 --ray local --shards 1"),
        Line("fleet 1000000 --ray local --shards 2", goals=[SPEED_UP]),
    ],
}
