"""`report.html` of any result: its verdict, its course over time, and the rows that matter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distsep.core.arrays import Floats, Ints
from distsep.core.result import Result
from distsep.core.termination import FEASIBILITY
from distsep.report import card, svg
from distsep.report.page import MOST_ROWS, largest, render
from distsep.report.svg import Chart, Series

_FULL = 0.999  # A row counts as full from this share of its capacity.
_SIGNS = {"<=": "≤", ">=": "≥", "=": "=", "": ""}


def result_page(
    result: Result, title: str = "Result", name: str = "", inputs: Sequence[str] = ()
) -> str:
    """The whole page. `name` is the problem's, and `inputs` says how its files were read."""
    senses = np.full(len(result.usage), "<=") if result._senses is None else result._senses
    planned = result.status not in ("infeasible", "unbounded") and np.isfinite(result.max_violation)
    full = _fullness(result, senses) if planned else np.zeros(len(senses))
    limited = np.flatnonzero((senses != "") & planned)
    worth = np.abs(np.nan_to_num(result.prices))
    fullest = limited[np.lexsort((-worth[limited], -full[limited].round(4)))]
    weights = np.zeros(len(senses)) if result.proof is None else result.proof.weights

    def rows(which: Ints) -> list[dict[str, Any]]:
        columns = {"usage": result.usage, "capacity": result.capacity, "price": result.prices}
        columns |= {"full": full, "weight": weights}
        return [
            {"name": result.row_names[j], "sign": _SIGNS[senses[j]]}
            | {name: float(column[j]) for name, column in columns.items()}
            for j in which[:MOST_ROWS]
        ]

    return render(
        "result.html.j2",
        {"figure": _figure},
        title=title,
        name=name,
        inputs=inputs,
        result=result,
        verdict=card.verdict(result),
        figures=card.figures(result),
        fullest=rows(fullest),
        full_count=int((full[limited] >= _FULL).sum()),
        dearest=rows(largest(worth, MOST_ROWS)),
        priced_count=np.count_nonzero(worth),
        priced=np.isfinite(result.gap) and not np.isnan(result.prices).any(),
        at_fault=rows(largest(np.abs(weights), MOST_ROWS)),
        course=_course(result),
        errors=_errors(result),
    )


def _fullness(result: Result, senses: np.ndarray) -> Floats:
    """(m,) 1 for a row at its limit, less for one with room, and more for one that is broken."""
    usage, capacity = result.usage, result.capacity
    excess = np.where(senses == ">=", capacity - usage, usage - capacity)
    excess = np.where(senses == "=", np.abs(excess), excess)
    size = np.maximum(np.abs(capacity), np.abs(usage))
    size = np.where((senses == "<=") & (capacity > 0), capacity, size)
    full = 1 + excess / np.where(size > 0, size, 1.0)
    return full.clip(0.0, 1.0 if result.feasible else None)


def _course(result: Result) -> Chart | None:
    """The bound and the best plan. Early values far from the end would flatten the rest."""
    steps = result.steps
    if len(steps) < 2 or result.status == "infeasible" or not np.isfinite(result.bound):
        return None
    bounds = np.array([step.lower_bound for step in steps])
    plans = np.array([step.cost if step.violation <= FEASIBILITY else np.nan for step in steps])
    away = np.abs(np.append(bounds, plans) - result.bound)
    if not len(known := away[np.isfinite(away)]):
        return None
    reach = 100 * np.median(known[known > 0]) if known.any() else 0.0
    reach = max(reach, abs(result.cost - result.bound) if result.feasible else 0.0)
    bounds, plans = np.where(away <= reach, np.append(bounds, plans), np.nan).reshape(2, -1)
    series = [
        Series("Upper bound" if result.maximize else "Lower bound", "deadline", bounds),
        Series("Best plan", "plan", plans),
    ]
    seconds = np.array([step.seconds for step in steps])
    return svg.over_seconds(series, seconds, "value" if result.maximize else "cost", 260)


def _errors(result: Result) -> Chart | None:
    if len(result.steps) < 2 or result.status == "infeasible":
        return None
    gap, excess = np.array([(step.gap, step.violation) for step in result.steps]).T
    series = [Series("Gap", "plan", gap)]
    if (broken := (excess > FEASIBILITY) & np.isfinite(excess)).sum() > 1:
        series += [Series("Excess over the limits", "arrival", np.where(broken, excess, np.nan))]
    return svg.errors_by_pass(series, 220)


def _figure(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"
