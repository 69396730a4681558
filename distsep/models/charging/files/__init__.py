"""Charging input files as they come. `docs/charging-files.md` says what is read, and how."""

from distsep.models.charging.files.loads import read_kw_series
from distsep.models.charging.files.opening import Source
from distsep.models.charging.files.options import ReadOptions, parse_columns
from distsep.models.charging.files.prices import read_prices
from distsep.models.charging.files.sessions import read_sessions
from distsep.models.charging.files.sites import SiteLimit, read_site_limits
from distsep.tables.moments import parse_moment

__all__ = [
    "ReadOptions",
    "SiteLimit",
    "Source",
    "parse_columns",
    "parse_moment",
    "read_kw_series",
    "read_prices",
    "read_sessions",
    "read_site_limits",
]
