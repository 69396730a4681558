"""A thermal unit as a MILP, in the tight form of Morales-España, Latorre and Ramos.

Only being on is an integer. Starts, stops and start-up categories follow from it.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import sparse

from distsep.core.agents import Block
from distsep.core.arrays import Floats, offsets
from distsep.models.unit_commitment.system import ON, PIECES, RESERVE, START, STOP, Unit

#: (run of variables, hours after the row's own, coefficient)
Term = tuple[int, int, float]
#: By how much a limit falls in the hours after a start, or before a stop, the nearest first.
Cuts = list[float]


class _HourlyRows:
    """Rows that repeat each hour. A term that falls outside the horizon is left out."""

    def __init__(self, hours: int, runs: int) -> None:
        self.hours, self.runs = hours, runs
        self.terms: list[list[Term]] = []
        self.upper: list[Floats] = []
        self.equal: list[bool] = []

    def add(self, terms: Iterable[Term], limit: float = 0.0, equal: bool = False) -> Floats:
        """Add sum(terms) <= limit. Returns the limit of each hour, which may then be changed."""
        self.terms.append([term for term in terms if term[2]])
        self.upper.append(np.full(self.hours, limit))
        self.equal.append(equal)
        return self.upper[-1]

    def matrix(self) -> sparse.csr_array:
        hours, counts = self.hours, [len(terms) for terms in self.terms]
        run, shift, value = np.array([t for terms in self.terms for t in terms], float).T
        when = np.arange(hours) + shift.astype(np.int64)[:, None]
        term, hour = np.nonzero((when >= 0) & (when < hours))
        row = np.repeat(np.arange(len(counts)), counts)[term] * hours + hour
        place = run.astype(np.int64)[term] * hours + when[term, hour]
        order, shape = np.argsort(row, kind="stable"), (len(counts) * hours, self.runs * hours)
        start = offsets(np.bincount(row, minlength=shape[0]))
        return sparse.csr_array((value[term[order]], place[order], start), shape=shape)


def block_of(unit: Unit, hours: int) -> Block:
    """The MILP whose points are the unit's decision vectors."""
    *hot, cold = unit.start_costs
    cost = np.array([unit.idle_cost, cold, 0.0, 0.0, *unit.slopes, *(np.array(hot) - cold)])
    own, shared = _HourlyRows(hours, len(cost)), _HourlyRows(hours, len(cost))
    for constrain in (_switching, _capacity, _ramping, _categories):
        constrain(unit, own)
    shared.add([(ON, 0, unit.minimum), *_output(unit, 0, 1.0)])
    shared.add([(RESERVE, 0, 1.0)])

    lower, upper = np.zeros((len(cost), hours)), np.ones((len(cost), hours))
    upper[RESERVE] = unit.span
    upper[PIECES : PIECES + len(unit.slopes)] = np.diff(unit.knots)[:, None]
    upper[START], upper[STOP, 1:] = unit.start_span >= 0, unit.stop_span >= 0
    lower[ON] = unit.must_run
    lower[ON, : unit.held] = upper[ON, : unit.held] = unit.was_on
    row_upper = np.concatenate(own.upper)
    return Block(
        np.repeat(cost, hours),
        shared.matrix(),
        own.matrix(),
        np.where(np.repeat(own.equal, hours), row_upper, -np.inf),
        row_upper,
        lower.ravel(),
        upper.ravel(),
        np.repeat(np.arange(len(cost)) == ON, hours),
    )


def _output(unit: Unit, shift: int, sign: float) -> list[Term]:
    """p, as the sum of the cost curve's pieces."""
    return [(PIECES + k, shift, sign) for k in range(len(unit.slopes))]


def _switching(unit: Unit, rows: _HourlyRows) -> None:
    """Starts and stops, and the least hours between them."""
    change = [(ON, 0, 1.0), (ON, -1, -1.0), (START, 0, -1.0), (STOP, 0, 1.0)]
    rows.add(change, equal=True)[0] = unit.was_on
    rows.add([(ON, 0, -1.0), *((START, -i, 1.0) for i in range(min(unit.least_up, rows.hours)))])
    stops = ((STOP, -i, 1.0) for i in range(min(unit.least_down, rows.hours)))
    rows.add([(ON, 0, 1.0), *stops], 1.0)


def _capacity(unit: Unit, rows: _HourlyRows) -> None:
    """The most p + reserve, and the most of each piece, in the hours near a start or a stop."""
    steps = np.arange(min(unit.least_up, rows.hours))
    rising = unit.start_span + unit.ramp_up * steps
    falling = min(unit.stop_span, unit.ramp_down) + unit.ramp_down * steps

    def limit(terms: list[Term], usual: float, after_start: Floats, before_stop: Floats) -> None:
        starts, stops = (
            (usual - caps.clip(0, usual)).tolist() for caps in (after_start, before_stop)
        )
        for at_start, at_stop in _exclusive(starts, stops, unit.least_up):
            near = [(START, -i, cut) for i, cut in enumerate(at_start)]
            near += [(STOP, 1 + i, cut) for i, cut in enumerate(at_stop)]
            rows.add([*terms, (ON, 0, -usual), *near])

    top = [*_output(unit, 0, 1.0), (RESERVE, 0, 1.0)]
    limit(top, unit.span, rising, np.array([unit.stop_span]))
    if len(unit.slopes) > 1 or falling[0] < unit.span:
        for k, (low, high) in enumerate(pairwise(unit.knots)):
            limit([(PIECES + k, 0, 1.0)], high - low, rising - low, falling - low)


def _exclusive(starts: Cuts, stops: Cuts, least_up: int) -> list[tuple[Cuts, Cuts]]:
    """Pairs of cuts that may be summed, since no run is short enough to meet one of each."""
    starts, stops = ([cut for cut in cuts if cut] for cuts in (starts, stops))
    if len(starts) + len(stops) <= least_up:
        return [(starts, stops)]
    if least_up == 1:  # One hour may be both the first and the last: then the larger cut holds.
        more = starts[0] - stops[0]
        return [(starts, [max(-more, 0.0)]), ([max(more, 0.0)], stops)]
    return [(starts, stops[: least_up - len(starts)]), (starts[: least_up - len(stops)], stops)]


def _ramping(unit: Unit, rows: _HourlyRows) -> None:
    """The limits on the change of p, where they can bind."""
    up, down, before = unit.ramp_up, unit.ramp_down, unit.was_at
    if up + min(before, 0.0) < unit.span:
        rise = [*_output(unit, 0, 1.0), (RESERVE, 0, 1.0), *_output(unit, -1, -1.0)]
        rise += [(ON, 0, -up), (START, 0, up - max(unit.start_span, 0.0))]
        rows.add(rise)[0] = max(before, 0.0)
    if before < 0:  # It was below its minimum, so it has that much less room in the first hour.
        first = [*_output(unit, 0, 1.0), (RESERVE, 0, 1.0), (ON, 0, -max(up + before, 0.0))]
        rows.add(first, np.inf)[0] = 0.0
    if down < max(unit.span, before):
        last = min(max(unit.stop_span, 0.0), down)
        fall = [*_output(unit, -1, 1.0), *_output(unit, 0, -1.0), (ON, -1, -down)]
        rows.add([*fall, (STOP, 0, down - last)])[0] = down - before


def _categories(unit: Unit, rows: _HourlyRows) -> None:
    """A start costs less than the coldest only if a stop lies in that category's hours."""
    runs = range(PIECES + len(unit.slopes), rows.runs)
    for run, low, high in zip(runs, unit.lags, unit.lags[1:], strict=False):
        lags = range(max(low, unit.least_down), min(high, rows.hours))
        limits = rows.add([(run, 0, 1.0), *((STOP, -i, -1.0) for i in lags)])
        if not unit.was_on:
            limits[max(low - unit.was_off_for, 0) : max(high - unit.was_off_for, 0)] = 1.0
    if runs:
        rows.add([(START, 0, -1.0), *((run, 0, 1.0) for run in runs)])
