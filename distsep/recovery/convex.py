"""Makes the core's convex agents meet the rows, while the others stand still.

Passes under slightly tighter capacities are quick at any size. They only come near equations, and
least-squares steps close the rest. The LP is exact too, but its time grows steeply with its size.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from distsep.core import tuning
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Ints
from distsep.core.termination import FEASIBILITY
from distsep.recovery.aim import Aim
from distsep.recovery.restricted import Restricted
from distsep.shard.frank_wolfe import Round, batch_size, visit
from distsep.shard.shard import Shard


def move_convex(core: Shard, agents: Ints, aim: Aim) -> None:
    """Change these agents' mixtures until the rows hold, at as little cost as the effort finds."""
    if not len(agents) or aim.ends(core):
        return
    entries = int(core.mixture(agents).atoms.start[-1])
    rounds = tuning.SEARCH_ROUNDS * (1 + aim.effort)
    if entries > tuning.SMALL_LP:
        # Among quick convex agents, the method's next passes gain more than a long search.
        quick = aim.calls and not any(part.slow for part in core.oracle.parts)
        brief = quick and not aim.effort and len(agents) == len(core)
        _level(core, agents, aim)
        if aim.ends(core) or (brief and aim.holds(core)):
            return
        if aim.calls > rounds * len(agents) / 4 or (quick and aim.effort):
            _squeeze(core, agents, aim, rounds)
        if brief:
            return
        entries = int(core.mixture(agents).atoms.start[-1])
    most = tuning.SMALL_LP if aim.holds(core) else tuning.LARGEST_LP
    if entries <= most * tuning.CORE_GROWTH**aim.effort and not aim.ends(core):
        _blend(core, agents, aim, rounds)


def leeway(core: Shard, aim: Aim) -> Floats:
    """(2, m) how much of a lack, and of an excess, the convex agents may yet take up in equations.

    Whole agents can seldom meet an equation by themselves, so they only have to get within this.
    """
    agents, rows = np.flatnonzero(core.oracle.convex()), core.rows
    if not (rows.equalities.any() and 0 < 2 * len(agents) <= aim.calls) or aim.holds(core):
        return np.zeros((2, len(rows)))
    sides, now = np.array([[-1.0], [1.0]]), core.mixture(agents).totals(len(rows))[1]
    ends = [core.oracle.answer(agents, 0.0, ray) for ray in sides * rows.equalities / aim.unit]
    reach = sides * (now - [end.usage(len(rows)).sum(axis=0) for end in ends])
    # They may not reach that far in all rows at once, and have failed where a row is still off.
    failed = sides * rows.excess(core.totals[:-1]) > FEASIBILITY * aim.scale
    return 0.5 * np.maximum(reach, 0.0) * (rows.equalities & ~failed)


def _level(core: Shard, agents: Ints, aim: Aim) -> None:
    """Meet the equations by the least relative change of the weights, in Newton steps.

    Where those stall, the atoms at hand do not reach far enough, and ever steeper prices add more.
    """
    left, forces = np.inf, list(tuning.FORCES[: aim.calls // len(agents)])
    while core.rows.equalities.any() and not aim.holds(core) and aim.seconds_left > 0:
        excess, own = core.rows.excess(core.totals[:-1]) / aim.unit, core.mixture(agents)
        if (size := np.abs(excess).sum()) < left / 2:
            off = np.flatnonzero(core.rows.equalities | (excess != 0))
            usage = own.atoms.usage(len(excess))[:, off] @ sparse.diags_array(1 / aim.unit[off])
            core.replace(own.reweighted(_levelled(own, usage, -excess[off])))
            left = size
        elif forces:
            excess[np.abs(excess) < 1e-3 * np.abs(excess).max()] = 0.0
            push = forces.pop(0) * np.sign(excess) * (np.abs(aim.prices) + aim.worth / aim.unit)
            fresh = core.oracle.answer(agents, 1.0, core.rows.project(aim.prices + push))
            core.replace(_leaning(own, fresh, excess, aim.unit))
            left = np.inf
        else:
            return


def _leaning(own: Mixture, fresh: Answers, excess: Floats, unit: Floats) -> Mixture:
    """Each agent moves toward its fresh answer, by its share of what would remove the excess."""
    runs, count = own.runs(), len(unit)
    means = sparse.csr_array((own.weight, np.arange(runs[-1]), runs)) @ own.atoms.usage(count)
    change = (fresh.usage(count) - means) @ sparse.diags_array(1 / unit)
    helps = np.flatnonzero((gain := -(change @ excess)) > 0)
    size, step = abs(change[helps]), np.zeros(len(fresh))
    step[helps] = np.minimum(gain[helps] / (size @ size.sum(axis=0)), 0.5)
    kept = replace(own, weight=own.weight * np.repeat(1 - step, np.diff(runs)))
    both = Mixture.join([kept, Mixture(own.owner[runs[helps]], step[helps], fresh.take(helps))])
    return both.take(np.argsort(both.owner, kind="stable"))


def _levelled(own: Mixture, usage: sparse.csr_array, wanted: Floats) -> Floats:
    """Weights whose `usage` is more by `wanted`, as far as they can stay positive."""
    from scipy.sparse.linalg import cg

    runs, root = own.runs(), np.sqrt(own.weight)
    owner = np.repeat(np.arange(len(runs) - 1), np.diff(runs))
    means = sparse.csr_array((own.weight, np.arange(len(owner)), runs)) @ usage
    moves = sparse.diags_array(root * (np.diff(runs) > 1)[owner]) @ (usage - means[owner])
    size = np.sqrt((moves**2).sum(axis=0))
    scale = (size > 1e-9) / np.maximum(size, 1e-9)
    moves = moves @ sparse.diags_array(scale)
    # Rows that few agents link are nearly dependent, so a long step is damped.
    damping = 1e-12 + tuning.DAMPING * min(np.abs(wanted * scale).max(), 1.0) ** 2
    normal = moves.T @ moves + damping * sparse.eye_array(len(size))
    change = moves @ cg(normal, wanted * scale, rtol=1e-10, maxiter=tuning.LEVELLING)[0]
    growth = change / root
    factor = 1 + growth - np.bincount(owner, own.weight * growth)[owner]
    weight = own.weight * np.where(factor > 1e-4, np.minimum(factor, 100), 0.0)
    return weight / np.bincount(owner, weight)[owner]


def _squeeze(core: Shard, agents: Ints, aim: Aim, passes: int) -> None:
    """Stage 2 on the core. Its violation falls geometrically, so the true capacities soon hold."""
    rows, own = core.rows, core.mixture(agents)
    users = np.bincount(own.atoms.usage(len(rows)).indices, minlength=len(rows))
    crowd = 1 + 0.5 * (users + users.mean()) * len(agents) / len(own.owner)
    rho = aim.worth / (aim.unit**2 * crowd)
    spare = aim.target - core.totals[-1] - aim.prices @ (core.totals[:-1] - rows.capacity)
    spare = tuning.MARGIN_COST * np.clip(abs(spare), 0.1 * aim.allowed, None)
    margin = min(spare / (np.abs(aim.prices) @ aim.unit + aim.worth), tuning.WIDEST_MARGIN)
    capacity = rows.capacity - rows.sides * margin * aim.unit
    centre, batch = aim.prices, batch_size(len(core), all(p.compiled for p in core.oracle.parts))
    chunks = core.chunks(batch)
    chunks = chunks[core.oracle.convex()[chunks[:, 1]]]
    for turn in range(1, passes + 1):
        raw = centre + rho * (core.totals[:-1] - capacity)
        plan = Round(centre, raw, rho, np.full(len(rows), np.inf), batch, order=turn, idle=1)
        visit(core, plan, chunks)
        if not turn % 10:
            _level(core, agents, aim)
        if aim.ends(core) or (2 * turn > passes and aim.holds(core)):
            return
        centre = rows.project(centre + rho * (core.totals[:-1] - capacity))
        rho = rho * tuning.SQUEEZE if turn < tuning.SQUEEZE_PASSES else rho


def _blend(core: Shard, agents: Ints, aim: Aim, rounds: int) -> None:
    """Column generation, in a box around the known prices that opens out where it binds."""
    pool = core.mixture(agents, idle=True)
    cost, usage = pool.totals(len(core.rows))
    rows, fixed = core.rows.less(core.totals[:-1] - usage), core.totals[-1] - cost
    unit = np.minimum(aim.unit, aim.scale)
    lp = Restricted(replace(pool, owner=np.searchsorted(agents, pool.owner)), rows, unit)
    radius = 1e-3 * aim.worth / aim.unit
    for turn in range(rounds):
        if not lp.solve(aim.prices, radius, aim.seconds_left):
            break
        cost, usage = lp.totals()
        off = np.abs(rows.excess(usage)) > 1e-10 * aim.scale
        if (not off.any() and fixed + cost <= aim.target) or aim.seconds_left < 0:
            break
        asking = (turn + 1) * len(agents) <= aim.calls
        added = asking and lp.add(
            np.arange(len(agents)), core.oracle.answer(agents, 1.0, lp.prices)
        )
        binds = off | (np.abs(lp.prices - aim.prices) > 0.99 * radius)
        binds &= radius < tuning.STEEPEST * aim.worth / aim.unit
        if not (added or binds.any()):
            break
        radius = np.where(binds, 4 * radius, radius)
    found = lp.mixture()
    core.replace(replace(found, owner=agents[found.owner]))
