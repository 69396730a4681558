"""Settles whether any mixture meets the rows: column generation on the violation, at weight 0."""

import numpy as np

from distsep.core.termination import proves_infeasible
from distsep.methods.master.work import Work
from distsep.recovery.pool import Box, Columns

_SHARPENING_ROUNDS = 15  # The first proof often names rows that play no part.


def probe(work: Work) -> None:
    """Do one round. The phase ends with a proof, a mixture that meets the rows, or neither."""
    run, state = work.run, work.state
    rows, full = run.rows, work.columns()
    columns = Columns(full.owner, np.zeros(len(full.owner)), full.usage)
    solved = work.solve(columns, Box.around(np.zeros(len(rows)), 1 / run.record.unit, rows))
    run.observe("proof", solved.cost, solved.usage)
    state.pricings += 1
    if solved.feasible:
        state.relaxed_cost = min(state.relaxed_cost, solved.cost)
        work.offer(full, state.weight)
        state.suspect_radius, state.phase = (
            max(state.suspect_radius, 100 * state.radius.max()),
            "prices",
        )
        return
    ray = np.where(np.abs(solved.prices * run.record.unit) > 1e-9, solved.prices, 0.0)
    violation = columns.dual_value(rows, ray)
    totals = work.totals(work.ask(work.everyone, 0.0, ray))
    found = float(ray @ (totals.usage - rows.capacity))
    settled = found >= violation - 1e-3 * abs(violation)
    if proves_infeasible(rows, ray, float(ray @ totals.usage) - totals.error, run.scale):
        state.proof_rounds += 1
        if (settled or state.proof_rounds >= _SHARPENING_ROUNDS) and run.try_proof(ray):
            return
    if settled:
        state.stalled = "the rows are missed by too little to prove that they cannot be met"
        state.phase = "prices"
