"""A result in a few plain sentences, and as the small card that a notebook shows."""

import math
from html import escape

from distsep.core.result import Result

_ROWS_NAMED = 6
_COLOURS = {"optimal": "#1a9259", "feasible": "#d9820b"}


def percent(share: float) -> str:
    """Rounded up to two digits, so that a claim of "at most so much" stays true."""
    if share <= 0:
        return "0%"
    decimals = max(1 - math.floor(math.log10(100 * share)), 0)
    rounded = math.ceil(100 * share * 10**decimals - 1e-9) / 10**decimals
    text = f"{rounded:.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if decimals else text) + "%"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,000 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def rows_named(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _ROWS_NAMED:,} more" if len(names) > _ROWS_NAMED else ""
    shown = (x if x.isprintable() and len(x) <= 80 else repr(x[:80]) for x in names[:_ROWS_NAMED])
    return ", ".join(shown) + more


def verdict(result: Result) -> tuple[str, str]:
    """What the status and the gap mean: a headline, and the sentences that follow it."""
    if result.status == "unbounded":
        return "There is no best plan.", result.message
    if result.status == "infeasible" and not result.rows_at_fault:
        return "No plan exists.", result.message
    if result.status == "infeasible":
        faults = result.rows_at_fault
        rows = "this row" if len(faults) == 1 else "these rows together"
        return (
            "No plan exists.",
            f"It is proven that no plan can meet {rows}: {rows_named(faults)}.",
        )
    if not result.feasible:
        return "No plan was found.", result.message
    if not math.isfinite(result.gap):
        proven = "Nothing is proven yet about how good it is."
    elif result.gap <= 0:
        proven = "It is proven that no plan is better."
    else:
        margin = f"{abs(result.cost - result.bound):,.3g}"
        proven = f"It is proven that no plan is better by more than {percent(result.gap)}"
        proven += f", which is about {margin}." if "e+" not in margin else "."
    more = "" if result.status == "optimal" else f" {result.message}"
    return "This plan keeps every limit.", proven + more


def figures(result: Result) -> dict[str, str]:
    """The figures that the result has, by their names."""
    shown = {}
    if result.feasible:
        shown["value" if result.maximize else "cost"] = f"{result.cost:,.10g}"
    if result.status != "infeasible" and math.isfinite(result.bound):
        shown["upper bound" if result.maximize else "lower bound"] = f"{result.bound:,.10g}"
    if math.isfinite(result.gap):
        shown["gap"] = percent(result.gap)
    if result.status == "no_solution" and math.isfinite(result.max_violation):
        shown["violation"] = f"{result.max_violation:.3g}"
    return shown


def result_card(result: Result) -> str:
    """HTML that takes its font and colours from the notebook around it."""
    headline, rest = verdict(result)
    cells = "".join(
        f'<div><div style="opacity:.7">{name}</div><b style="font-size:1.3em">{text}</b></div>'
        for name, text in {"status": result.status, **figures(result)}.items()
    )
    sizes = f"{counted(result.agents, 'agent')}, {counted(len(result.usage), 'row')}"
    run = f"{result.seconds['solve']:.3g} s on {counted(result.shards, 'shard')}"
    notes = [f"{sizes}; {run} ({result.backend})", *(result.solvers or [result.method])]
    edge = f"border-left:4px solid {_COLOURS.get(result.status, '#d43c3c')};padding:.3em 1em"
    return (
        f'<div style="{edge}"><div><b>{headline}</b> {escape(rest)}</div>'
        f'<div style="display:flex;flex-wrap:wrap;gap:.3em 2.5em;margin:.6em 0">{cells}</div>'
        f'<div style="opacity:.7">{escape(" · ".join(notes))}</div></div>'
    )
