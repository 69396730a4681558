"""A power system as the solver sees it. Hours count from 0, and `p` is output above the minimum."""

from dataclasses import dataclass

from distsep.core.arrays import Floats, Ints

#: The runs, of one value an hour, with which a unit's decision vector starts. A run for each piece
#: of its cost curve follows, and then one for each start-up category but the coldest.
ON, START, STOP, RESERVE, PIECES = range(5)

#: Powers that differ by less than this many MW differ by rounding alone.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Unit:
    """A thermal unit. Its ramp limits hold for p, in the hours of starts and stops too."""

    name: str
    minimum: float
    span: float  # the most p + reserve
    start_span: float  # the same in the hour of a start; negative if it cannot start
    stop_span: float  # the same in the hour before a stop; negative if it cannot stop
    ramp_up: float
    ramp_down: float
    least_up: int  # hours, at least 1
    least_down: int
    must_run: bool

    was_on: bool  # before the first hour
    was_at: float  # p then
    was_off_for: int
    held: int  # for so many hours it must stay on or off, as it was

    knots: Floats  # (k + 1,) values of p, rising from 0 to `span`; k >= 1
    slopes: Floats  # (k,) the cost of a MWh between them; never falling
    idle_cost: float  # of an hour at the minimum
    lags: Ints  # (s,) the hours off from which each start-up category holds, rising from 0
    start_costs: Floats  # (s,) never falling


@dataclass(frozen=True)
class System:
    """The contents of one file."""

    demand: Floats  # (hours,)
    reserves: Floats  # (hours,)
    units: list[Unit]
    renewables: list[str]
    renewable_minimum: Floats  # (renewables, hours)
    renewable_maximum: Floats  # (renewables, hours)
