"""What all reports share. Each template extends `page.html.j2`, and draws with `parts.html.j2`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from distsep import __version__
from distsep.core.arrays import Floats, Ints
from distsep.report import svg
from distsep.report.card import counted, percent

MOST_ROWS = 12  # of any table
_LONGEST_TEXT = 300


def render(template: str, filters: Mapping[str, Callable[..., str]], **values: Any) -> str:
    """A page with no script and nothing to fetch. It needs a `title`, and a `name` to follow it."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"counted": counted, "brief": _brief, "percent": percent, **filters}
    pages.globals |= {"version": __version__, "svg": svg, "most": MOST_ROWS}
    return pages.get_template(template).render(values)


def largest(values: Floats, count: int) -> Ints:
    """The positions of the largest positive values, largest first."""
    found = np.flatnonzero(values > 0)
    if len(found) > count:
        found = np.sort(found[np.argpartition(-values[found], count)[:count]])
    return found[np.argsort(-values[found], kind="stable")]


def _brief(text: str, most: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
