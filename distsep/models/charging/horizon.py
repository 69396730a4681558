"""Which sessions are planned, and when: `--from`, `--to`, `--overlay` and `--now`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from distsep.core.arrays import Ints
from distsep.core.errors import InputError
from distsep.models.charging.files import parse_moment
from distsep.models.charging.grid import Grid, clock_shift, iso_times, seconds
from distsep.models.charging.options import ChargeOptions
from distsep.models.charging.records import Sessions

DAY = 86_400
MOST_DAYS = 3_660
MOST_SLOTS = 1_000_000
#: With more slots in all stays than this, `--partial-slots` cuts at whole minutes only.
_MOST_EXACT_ENTRIES = 3_000_000

_PER_SESSION = (
    *("row", "names", "arrival", "departure", "energy_kwh", "power_kw"),
    *("site", "feeder", "battery_kwh", "initial_kwh", "delivered_kwh"),
    *("charger", "connector", "transaction"),
)


class NoSessions(InputError):
    """No session is left to plan."""


def on_horizon(sessions: Sessions, options: ChargeOptions) -> Sessions:
    """The sessions that arrive in the chosen period, moved to the overlay's date if it has one."""
    if options.since is not None or options.until is not None:
        sessions = _arriving(sessions, options)
    if options.overlay is not None:
        sessions = overlaid(sessions, options.overlay)
    return sessions if options.now is None else _from_now(sessions, options)


def _from_now(sessions: Sessions, options: ChargeOptions) -> Sessions:
    """The stays that are not over, from `--now` on, with the energy that they still need."""
    now = _moment(str(options.now), sessions.zone, "--now")
    if not len(kept := np.flatnonzero(seconds(sessions.departure) > now)):
        (last,) = iso_times(seconds(sessions.departure.max(keepdims=True)), sessions.zone)
        raise NoSessions(f"{sessions.source}: every stay is over by --now; the last ends at {last}")
    notes = [*sessions.notes, f"{len(kept):,} of {len(sessions.row):,} stays are not over by --now"]
    sessions = chosen(sessions, kept)
    arrival, delivered = seconds(sessions.arrival), sessions.delivered_kwh
    if delivered is None and (arrival < now).any():
        notes.append("no column delivered_kwh: those who are there count as having had nothing")
    delivered = np.zeros(len(kept)) if delivered is None else np.nan_to_num(delivered)
    if options.mode != "v2g" and delivered[k := int(delivered.argmin())] < 0:
        raise InputError(
            f"{sessions.source}, row {sessions.row[k]}: the energy delivered is negative, which "
            "only --mode v2g allows"
        )
    needed = sessions.energy_kwh - delivered
    return replace(
        sessions,
        arrival=np.maximum(arrival, now).view("datetime64[s]"),
        energy_kwh=np.where(needed > 1e-6, needed, 0.0),  # What rounding leaves takes no slot.
        delivered_kwh=delivered,
        notes=notes,
    )


def with_partial_slots(grid: Grid, sessions: Sessions, changes: Ints, convex: bool) -> Grid:
    """The slots, cut wherever a stay begins or ends, or a price, limit or load `changes`.

    No load then changes within a slot, so the limits hold at every moment. Chargers that are not
    `convex` need equal slots, and get the longest that keep those cuts, at least a minute.
    """
    arrival, departure = seconds(sessions.arrival), seconds(sessions.departure)
    if convex:
        exact = grid.cut_at(np.concatenate([arrival, departure, changes]))
        first, stop = exact.inside(arrival, departure)
        if (stop - first).sum() <= _MOST_EXACT_ENTRIES:
            return exact
    moments = arrival + -arrival % 60, departure - departure % 60, changes - changes % 60
    grid = grid.cut_at(np.concatenate(moments))
    if not convex and (grid := grid.evened()).count > MOST_SLOTS:
        raise InputError(
            f"--partial-slots makes {grid.count:,} slots in this mode, and the most is "
            f"{MOST_SLOTS:,}. Use --mode continuous, or --from and --to"
        )
    return grid


def grid_for(sessions: Sessions, slot_minutes: int) -> Grid:
    """The slots from the first arrival to the last departure, unless they are too many."""
    arrival, departure = seconds(sessions.arrival), seconds(sessions.departure)
    early, late = int(arrival.argmin()), int(departure.argmax())
    begin, end = int(arrival[early]), int(departure[late])
    if end - begin > min(MOST_DAYS * DAY, MOST_SLOTS * 60 * slot_minutes):
        dates = np.datetime_as_string(np.array([begin, end], "datetime64[s]"), "D")
        raise InputError(
            f"{sessions.source}: from the arrival in row {sessions.row[early]} ({dates[0]}) to the "
            f"departure in row {sessions.row[late]} ({dates[1]}) is {(end - begin) // DAY:,} days, "
            f"but a horizon holds at most {MOST_DAYS:,} days and {MOST_SLOTS:,} slots. Correct "
            "the date, choose arrivals with --from and --to, or use --overlay"
        )
    return Grid.spanning(begin, end, slot_minutes, sessions.zone)


def _moment(text: str, zone: str | None, flag: str) -> int:
    return int(seconds(np.array([parse_moment(text, zone, flag)]))[0])


def _arriving(sessions: Sessions, options: ChargeOptions) -> Sessions:
    arrival, zone = seconds(sessions.arrival), sessions.zone
    since = -np.inf if options.since is None else _moment(options.since, zone, "--from")
    until = np.inf if options.until is None else _moment(options.until, zone, "--to")
    if since >= until:
        raise InputError(f"--to {options.until} must be later than --from {options.since}")
    kept = np.flatnonzero((arrival >= since) & (arrival < until))
    if not len(kept):
        first, last = iso_times(np.array([arrival.min(), arrival.max()]), zone)
        raise NoSessions(
            f"{sessions.source}: no session arrives in the period that --from and --to choose; "
            f"its arrivals run from {first} to {last}"
        )
    note = f"{len(kept):,} of {len(arrival):,} sessions arrive in the chosen period"
    return replace(chosen(sessions, kept), notes=[*sessions.notes, note])


def chosen(sessions: Sessions, kept: Ints) -> Sessions:
    """The sessions at these positions."""
    columns = {name: getattr(sessions, name) for name in _PER_SESSION}
    return replace(sessions, **{name: x.take(kept) for name, x in columns.items() if x is not None})


def overlaid(sessions: Sessions, date: str) -> Sessions:
    """Each session moved by whole days to arrive on the date, and cut at the next day's end."""
    midnight = _moment(date, None, "--overlay")
    if midnight % DAY:
        raise InputError(f"--overlay takes a date without a time, not {date!r}")
    arrival, departure = seconds(sessions.arrival), seconds(sessions.departure)
    arrival = arrival + clock_shift(arrival, sessions.zone)
    departure = departure + clock_shift(departure, sessions.zone)
    move = midnight - arrival // DAY * DAY
    arrival = _from_clock(arrival + move, sessions.zone)
    departure = _from_clock(np.minimum(departure + move, midnight + 2 * DAY), sessions.zone)
    return replace(
        sessions,
        arrival=arrival.view("datetime64[s]"),
        # A short stay across the autumn clock change may end at an earlier clock time.
        departure=np.maximum(departure, arrival).view("datetime64[s]"),
    )


def _from_clock(clock: Ints, zone: str | None) -> Ints:
    """Clock times as moments. A repeated time is the first; a skipped one is the gap's end."""
    if zone is None:
        return clock
    stamps = pd.DatetimeIndex(clock.view("datetime64[s]")).tz_localize(
        zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward"
    )
    return seconds(stamps.tz_convert(None).to_numpy())
